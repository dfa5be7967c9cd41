//! Transactions, locks and errors on MariaDB.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind, Error as DieselError};

use super::{Mariadb, errors, seconds, settings};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::{Bound, Driver, Fence, Origin, Sent, Settings};
use crate::backend::sql::connection::failure::diagnosis::{Cause, Diagnosis};
use crate::backend::sql::connection::pool::PoolOptions;
use crate::backend::sql::connection::protocol::{Protocol, SetUp};
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};
use crate::waiting::Reply;

impl Protocol for Mariadb {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }

    fn set_up(&self, options: &PoolOptions) -> Vec<SetUp> {
        let mut sql = format!("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED; SET {}", settings::needed());
        if let Some(seconds) = options.lock_timeout.map(seconds) {
            // The second is for locks on whole tables, which a dump or a migration holds.
            sql += &format!(", innodb_lock_wait_timeout = {seconds}, lock_wait_timeout = {seconds}");
        }
        if let Some(timeout) = options.statement_timeout {
            sql += &format!(", max_statement_time = {:.3}", timeout.as_secs_f64().clamp(0.001, 31_536_000.0));
        }
        // Galera: a read sees what other nodes have committed. Not every build has the variable.
        let galera = "SET wsrep_sync_wait = IF(@@wsrep_on, @@wsrep_sync_wait | 3, 0)".to_owned();
        vec![SetUp::required(sql), SetUp { sql: galera, unless: Some("'wsrep_") }]
    }

    /// Diesel does not pass the error's number on, and its message is in the server's language.
    fn identify<'a>(&self, driver: &'a mut dyn Driver, error: DieselError) -> Reply<'a, DieselError> {
        Reply::later(async move {
            let DieselError::DatabaseError(kind, info) = error else { return error };
            if errors::diagnose(kind, &*info).cause == Cause::ConnectionLost {
                return DieselError::DatabaseError(kind, info);
            }
            // If this fails, the next statement does too, and the message is all there is to go by.
            let errors = driver.ask("SHOW ERRORS").await.unwrap_or_default();
            let number = errors.iter().find_map(|row| match &row[..] {
                [_, number, message] if message.as_text() == Some(info.message()) => number.as_int(),
                _ => None,
            });
            errors::numbered(kind, &*info, number)
        })
    }

    fn adapt_settings<'a>(&self, driver: &'a mut dyn Driver, known: Settings) -> Sent<'a, bool> {
        Reply::later(async move {
            if known == Settings::LikelyFit || driver.ask(&settings::are_fit()).await? == [[Value::Int(1)]] {
                return Ok(false);
            }
            driver.script(&settings::adapt()).await.map(|()| true)
        })
    }

    fn restore_settings<'a>(&self, driver: &'a mut dyn Driver) -> Sent<'a, ()> {
        Reply::later(async move { driver.script(&settings::restore()).await })
    }

    /// `tx_read_only` leaves the open transaction as it is, and binds those after it. The
    /// application's own SQL gets the mode that it was written for.
    fn fence<'a>(&self, driver: &'a mut dyn Driver, origin: Origin, fence: Fence) -> Sent<'a, ()> {
        let mode = if origin == Origin::Adapted { ", sql_mode = @uow_sql_mode" } else { "" };
        let bar = if fence == Fence::BlocksWrites { ", SESSION tx_read_only = 1" } else { "" };
        Reply::later(
            async move { driver.script(&format!("SET @uow_read_only = @@session.tx_read_only{bar}{mode}")).await },
        )
    }

    /// The borrower may have changed any setting.
    fn lift_fence<'a>(&self, driver: &'a mut dyn Driver, origin: Origin) -> Sent<'a, ()> {
        let needed = if origin == Origin::Application { String::new() } else { format!(", {}", settings::needed()) };
        Reply::later(async move { driver.script(&format!("SET SESSION tx_read_only = @uow_read_only{needed}")).await })
    }

    fn begin(&self, isolation: Isolation, origin: Origin) -> &'static [&'static str] {
        match isolation {
            // Our own connections have that level already.
            Isolation::ReadCommitted if origin == Origin::Ours => &["BEGIN"],
            Isolation::ReadCommitted => &["SET TRANSACTION ISOLATION LEVEL READ COMMITTED", "BEGIN"],
            Isolation::RepeatableRead => &["SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "BEGIN"],
            Isolation::Serializable => &["SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN"],
        }
    }

    fn execute_until<'a>(
        &self,
        driver: &'a mut dyn Driver,
        statement: Bound<'a>,
        _: &'a AtomicBool,
    ) -> Sent<'a, usize> {
        // Async sessions have a driver of their own here.
        driver.execute(statement)
    }

    fn was_rolled_back(&self, error: &Error, _: Origin, fence: Fence) -> bool {
        fence == Fence::BlocksWrites && matches!(error, Error::Deadlock { .. } | Error::LockTimeout { .. })
    }

    fn limit_lock_wait<'a>(&'a self, _: &'a mut Connection, _: Duration) -> Reply<'a, Result<Option<Value<'static>>>> {
        Reply::now(Ok(None))
    }

    fn restore_lock_wait<'a>(&'a self, _: &'a mut Connection, _: Value<'static>) -> Reply<'a, Result<()>> {
        Reply::now(Ok(()))
    }

    fn locks_are_local<'a>(&'a self, connection: &'a mut Connection) -> Reply<'a, Result<bool>> {
        Reply::later(async move {
            let is_galera = "SELECT count(*) FROM information_schema.global_variables WHERE variable_name = 'WSREP_ON' AND variable_value = 'ON'";
            Ok(connection.only_value(is_galera).await? == Value::Int(1))
        })
    }

    fn lock_routed_inserts<'a>(&'a self, _: &'a mut Connection, _: &'a str, _: u8) -> Reply<'a, Result<()>> {
        // A locking read waits for another's insert here, so nobody need take turns.
        Reply::now(Ok(()))
    }

    /// DDL commits what came before it, so two that ran one migration would both store that.
    fn lock_migrations<'a>(&'a self, connection: &'a mut Connection) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            let lock = "SELECT GET_LOCK(concat('uow_migrations_', md5(coalesce(database(), ''))), @@lock_wait_timeout)";
            // Some versions of Galera refuse the lock, and none takes it on the other nodes.
            if connection.locks_are_local().await? || connection.only_value(lock).await? == Value::Int(1) {
                return Ok(());
            }
            Err(Error::Migration { source: "another store is still migrating this database".into() })
        })
    }

    fn roll_back_migration<'a>(&self, driver: &'a mut dyn Driver) -> Sent<'a, bool> {
        Reply::later(async move {
            let is_open = driver.ask("SELECT @@in_transaction").await? != [[Value::Int(0)]];
            driver.script("ROLLBACK; UNLOCK TABLES").await.map(|()| is_open)
        })
    }

    fn try_cast<'a>(
        &'a self,
        _: &'a mut Connection,
        _: Value<'a>,
        _: &'a ColumnDef,
    ) -> Reply<'a, Result<Option<ValueError>>> {
        // No column has a cast here.
        Reply::now(Ok(None))
    }

    fn position<'a>(&'a self, _: &'a mut Connection) -> Reply<'a, Result<LogPosition>> {
        Reply::now(Ok(LogPosition::default()))
    }

    fn replayed<'a>(&'a self, _: &'a mut dyn Driver) -> Sent<'a, Option<LogPosition>> {
        Reply::now(Ok(None))
    }
}
