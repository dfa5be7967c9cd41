//! Transactions, locks and errors on SQLite.

use std::time::Duration;

use diesel::QueryResult;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::{Sqlite, errors};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::{Driver, Fence, Origin};
use crate::backend::sql::connection::failure::diagnosis::Diagnosis;
use crate::backend::sql::connection::pool::milliseconds;
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};

impl Protocol for Sqlite {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }

    fn begin(&self, isolation: Isolation, _: Origin) -> &'static [&'static str] {
        // Taking the write lock at once waits for it. Upgrading a read lock would fail.
        if isolation == Isolation::ReadCommitted { &["BEGIN IMMEDIATE"] } else { &["BEGIN"] }
    }

    fn was_rolled_back(&self, _: &Error, origin: Origin, _: Fence) -> bool {
        // The hook that `fence` sets on our own connections turns every commit into a rollback.
        origin == Origin::Ours
    }

    fn limit_lock_wait(&self, connection: &mut Connection, timeout: Duration) -> Result<Option<Value<'static>>> {
        let usual = connection.only_value("PRAGMA busy_timeout")?;
        connection.script(&busy_timeout(timeout)).map(|()| Some(usual))
    }

    fn restore_lock_wait(&self, connection: &mut Connection, usual: Value<'static>) -> Result<()> {
        connection.restore(&busy_timeout(Duration::from_millis(usual.as_int().unwrap_or(0).unsigned_abs())))
    }

    fn locks_are_local(&self, _: &mut Connection) -> Result<bool> {
        Ok(false)
    }

    fn lock_routed_inserts(&self, _: &mut Connection, _: &str, _: u8) -> Result<()> {
        // No table routes inserts here.
        Ok(())
    }

    fn try_cast(&self, _: &mut Connection, _: Value<'_>, _: &ColumnDef) -> Result<Option<ValueError>> {
        // No column has a cast here.
        Ok(None)
    }

    fn position(&self, _: &mut Connection) -> Result<LogPosition> {
        Ok(LogPosition::default())
    }

    fn replayed(&self, _: &mut dyn Driver) -> QueryResult<Option<LogPosition>> {
        Ok(None)
    }
}

pub(super) fn busy_timeout(timeout: Duration) -> String {
    format!("PRAGMA busy_timeout = {}", milliseconds(timeout))
}
