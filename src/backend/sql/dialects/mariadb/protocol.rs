//! Transactions, locks and errors on MariaDB.

use std::time::Duration;

use diesel::QueryResult;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::{Mariadb, errors};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::{Driver, Fence, Origin};
use crate::backend::sql::connection::failure::diagnosis::Diagnosis;
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};

impl Protocol for Mariadb {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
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

    fn limit_lock_wait(&self, _: &mut Connection, _: Duration) -> Result<Option<Value<'static>>> {
        Ok(None)
    }

    fn restore_lock_wait(&self, _: &mut Connection, _: Value<'static>) -> Result<()> {
        Ok(())
    }

    fn locks_are_local(&self, connection: &mut Connection) -> Result<bool> {
        let is_galera = "SELECT count(*) FROM information_schema.global_variables WHERE variable_name = 'WSREP_ON' AND variable_value = 'ON'";
        Ok(connection.only_value(is_galera)? == Value::Int(1))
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
