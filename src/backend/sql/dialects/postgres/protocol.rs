//! Transactions, locks and errors on PostgreSQL.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind, Error as DieselError};

use super::{Postgres, errors, positions};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::{Bound, Driver, Fence, Origin, Sent, Settings};
use crate::backend::sql::connection::failure::diagnosis::Diagnosis;
use crate::backend::sql::connection::pool::{PoolOptions, milliseconds};
use crate::backend::sql::connection::protocol::{Protocol, SetUp};
use crate::backend::sql::render::statement::Statement;
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};
use crate::waiting::Reply;

impl Protocol for Postgres {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }

    fn set_up(&self, options: &PoolOptions) -> Vec<SetUp> {
        let timeouts = [("lock_timeout", options.lock_timeout), ("statement_timeout", options.statement_timeout)];
        // To PostgreSQL, 0 means no limit.
        let set = |(name, timeout): (&str, Option<_>)| Some(format!("SET {name} = {}", milliseconds(timeout?).max(1)));
        timeouts.into_iter().filter_map(set).map(SetUp::required).collect()
    }

    fn identify<'a>(&self, _: &'a mut dyn Driver, error: DieselError) -> Reply<'a, DieselError> {
        Reply::now(error)
    }

    fn adapt_settings<'a>(&self, _: &'a mut dyn Driver, _: Settings) -> Sent<'a, bool> {
        Reply::now(Ok(false))
    }

    fn restore_settings<'a>(&self, _: &'a mut dyn Driver) -> Sent<'a, ()> {
        Reply::now(Ok(()))
    }

    fn fence<'a>(&self, _: &'a mut dyn Driver, _: Origin, _: Fence) -> Sent<'a, ()> {
        Reply::now(Ok(()))
    }

    fn lift_fence<'a>(&self, _: &'a mut dyn Driver, _: Origin) -> Sent<'a, ()> {
        Reply::now(Ok(()))
    }

    fn begin(&self, isolation: Isolation, _: Origin) -> &'static [&'static str] {
        match isolation {
            Isolation::ReadCommitted => &["BEGIN ISOLATION LEVEL READ COMMITTED"],
            Isolation::RepeatableRead => &["BEGIN ISOLATION LEVEL REPEATABLE READ"],
            Isolation::Serializable => &["BEGIN ISOLATION LEVEL SERIALIZABLE"],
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

    fn was_rolled_back(&self, _: &Error, _: Origin, _: Fence) -> bool {
        // No error ends a transaction, so the borrower did.
        false
    }

    fn limit_lock_wait<'a>(
        &'a self,
        connection: &'a mut Connection,
        timeout: Duration,
    ) -> Reply<'a, Result<Option<Value<'static>>>> {
        Reply::later(async move {
            if timeout.is_zero() {
                return Ok(None);
            }
            let usual = connection.only_value("SELECT current_setting('lock_timeout')").await?;
            set_lock_timeout(connection, Value::text(milliseconds(timeout).max(1).to_string()))
                .await
                .map(|()| Some(usual))
        })
    }

    fn restore_lock_wait<'a>(&'a self, connection: &'a mut Connection, usual: Value<'static>) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            // After a failure, the rollback puts it back.
            if connection.is_sound() { set_lock_timeout(connection, usual).await } else { Ok(()) }
        })
    }

    fn locks_are_local<'a>(&'a self, _: &'a mut Connection) -> Reply<'a, Result<bool>> {
        Reply::now(Ok(false))
    }

    fn lock_routed_inserts<'a>(
        &'a self,
        connection: &'a mut Connection,
        table: &'a str,
        number: u8,
    ) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            let sql = "SELECT 1 FROM pg_advisory_xact_lock(hashtext(?), ?::int)";
            connection
                .fetch_unrecorded(&Statement::with(
                    connection.syntax(),
                    sql,
                    [Value::text(table), Value::Int(number.into())],
                ))
                .await
                .map(drop)
        })
    }

    /// Of two that run one migration, the slower rolls back. A lock of the session would not survive a pooler.
    fn lock_migrations<'a>(&'a self, _: &'a mut Connection) -> Reply<'a, Result<()>> {
        Reply::now(Ok(()))
    }

    /// A local setting outlives its statement only inside a transaction.
    fn roll_back_migration<'a>(&self, driver: &'a mut dyn Driver) -> Sent<'a, bool> {
        Reply::later(async move {
            let is_open = driver.script("SELECT set_config('uow.is_open', 'yes', true)").await.is_err()
                || driver.ask("SELECT current_setting('uow.is_open', true)").await? == [[Value::text("yes")]];
            if is_open { driver.script("ROLLBACK").await.map(|()| true) } else { Ok(false) }
        })
    }

    fn try_cast<'a>(
        &'a self,
        connection: &'a mut Connection,
        value: Value<'a>,
        column: &'a ColumnDef,
    ) -> Reply<'a, Result<Option<ValueError>>> {
        Reply::later(async move {
            let may_round = column.may_round();
            let mut sql = Statement::new(connection.syntax(), "SELECT concat(v) = concat(v::");
            sql.push(if may_round { &column.declared } else { "text" }).push(") FROM (SELECT ");
            sql.bind(value, column).push(" AS v) AS s");
            let reason = match connection.fetch_unrecorded(&sql.once()).await {
                Ok(rows) if may_round && rows != [[Value::Bool(true)]] => "it would be cut or rounded to fit",
                Ok(_) => return Ok(None),
                Err(error) if errors::is_about_a_value(&error) => "it is not a valid",
                Err(error) => return Err(error),
            };
            Ok(Some(ValueError::new(format!("{reason} {}", column.declared))))
        })
    }

    fn position<'a>(&'a self, connection: &'a mut Connection) -> Reply<'a, Result<LogPosition>> {
        Reply::later(positions::written(connection))
    }

    fn replayed<'a>(&'a self, driver: &'a mut dyn Driver) -> Sent<'a, Option<LogPosition>> {
        Reply::later(positions::replayed(driver))
    }
}

/// For the rest of the transaction.
async fn set_lock_timeout(connection: &mut Connection, value: Value<'_>) -> Result<()> {
    connection
        .fetch_unrecorded(&Statement::with(connection.syntax(), "SELECT set_config('lock_timeout', ?, true)", [value]))
        .await
        .map(drop)
}
