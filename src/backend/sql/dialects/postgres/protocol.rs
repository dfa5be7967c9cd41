//! Transactions, locks and errors on PostgreSQL.

use std::time::Duration;

use diesel::QueryResult;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::{Postgres, errors, positions};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::{Driver, Fence, Origin};
use crate::backend::sql::connection::failure::diagnosis::Diagnosis;
use crate::backend::sql::connection::pool::milliseconds;
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::render::statement::Statement;
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};

impl Protocol for Postgres {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }

    fn begin(&self, isolation: Isolation, _: Origin) -> &'static [&'static str] {
        match isolation {
            Isolation::ReadCommitted => &["BEGIN ISOLATION LEVEL READ COMMITTED"],
            Isolation::RepeatableRead => &["BEGIN ISOLATION LEVEL REPEATABLE READ"],
            Isolation::Serializable => &["BEGIN ISOLATION LEVEL SERIALIZABLE"],
        }
    }

    fn was_rolled_back(&self, _: &Error, _: Origin, _: Fence) -> bool {
        // No error ends a transaction, so the borrower did.
        false
    }

    fn limit_lock_wait(&self, connection: &mut Connection, timeout: Duration) -> Result<Option<Value<'static>>> {
        if timeout.is_zero() {
            return Ok(None);
        }
        let usual = connection.only_value("SELECT current_setting('lock_timeout')")?;
        set_lock_timeout(connection, Value::text(milliseconds(timeout).max(1).to_string())).map(|()| Some(usual))
    }

    fn restore_lock_wait(&self, connection: &mut Connection, usual: Value<'static>) -> Result<()> {
        // After a failure, the rollback puts it back.
        if connection.is_sound() { set_lock_timeout(connection, usual) } else { Ok(()) }
    }

    fn locks_are_local(&self, _: &mut Connection) -> Result<bool> {
        Ok(false)
    }

    fn lock_routed_inserts(&self, connection: &mut Connection, table: &str, number: u8) -> Result<()> {
        let sql = "SELECT 1 FROM pg_advisory_xact_lock(hashtext(?), ?::int)";
        connection
            .fetch_unrecorded(&Statement::with(
                connection.syntax(),
                sql,
                [Value::text(table), Value::Int(number.into())],
            ))
            .map(drop)
    }

    fn try_cast(
        &self,
        connection: &mut Connection,
        value: Value<'_>,
        column: &ColumnDef,
    ) -> Result<Option<ValueError>> {
        let may_round = column.may_round();
        let mut sql = Statement::new(connection.syntax(), "SELECT concat(v) = concat(v::");
        sql.push(if may_round { &column.declared } else { "text" }).push(") FROM (SELECT ");
        sql.bind(value, column).push(" AS v) AS s");
        let reason = match connection.fetch_unrecorded(&sql.once()) {
            Ok(rows) if may_round && rows != [[Value::Bool(true)]] => "it would be cut or rounded to fit",
            Ok(_) => return Ok(None),
            Err(error) if errors::is_about_a_value(&error) => "it is not a valid",
            Err(error) => return Err(error),
        };
        Ok(Some(ValueError::new(format!("{reason} {}", column.declared))))
    }

    fn position(&self, connection: &mut Connection) -> Result<LogPosition> {
        positions::written(connection)
    }

    fn replayed(&self, driver: &mut dyn Driver) -> QueryResult<Option<LogPosition>> {
        positions::replayed(driver)
    }
}

/// For the rest of the transaction.
fn set_lock_timeout(connection: &mut Connection, value: Value<'_>) -> Result<()> {
    connection
        .fetch_unrecorded(&Statement::with(connection.syntax(), "SELECT set_config('lock_timeout', ?, true)", [value]))
        .map(drop)
}
