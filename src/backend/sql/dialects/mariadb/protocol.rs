//! Transactions, locks and errors on MariaDB.

use std::time::Duration;

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind, Error as DieselError};

use super::{Mariadb, errors, settings};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::{Driver, Fence, Origin, Sent, Settings};
use crate::backend::sql::connection::failure::diagnosis::{Cause, Diagnosis};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};
use crate::waiting::Reply;

impl Protocol for Mariadb {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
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
        // No table routes inserts here.
        Reply::now(Ok(()))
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
