//! How a database begins transactions, waits for locks and reports errors.

use std::time::Duration;

use diesel::QueryResult;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::Connection;
use super::driver::{Driver, Fence, Origin};
use super::failure::diagnosis::Diagnosis;
use crate::backend::sql::render::syntax::Syntax;
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};

/// It has no default methods, so that the compiler lists what a new database lacks.
pub(crate) trait Protocol: Syntax {
    /// What an error from the database means. Start from `Diagnosis::standard`, and set `quotes_values`
    /// for every other message that may hold the value of a field.
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis;

    /// The statements that begin a transaction. Only the first may be sent again on a new connection.
    fn begin(&self, isolation: Isolation, origin: Origin) -> &'static [&'static str];

    /// Whether it is certain that nothing was committed, when a lent transaction has ended with this error.
    fn was_rolled_back(&self, error: &Error, origin: Origin, fence: Fence) -> bool;

    /// Sets how long the next lock is waited for, unless `Syntax::wait_clause` says it. Gives the setting to put back.
    fn limit_lock_wait(&self, connection: &mut Connection, timeout: Duration) -> Result<Option<Value<'static>>>;

    /// Puts that setting back, whether or not the lock was taken.
    fn restore_lock_wait(&self, connection: &mut Connection, usual: Value<'static>) -> Result<()>;

    /// Whether the server is a node of a cluster, whose other nodes do not see its locks.
    fn locks_are_local(&self, connection: &mut Connection) -> Result<bool>;

    /// Takes one of several locks, to the end of the transaction, for a table that has `routes_inserts` set.
    fn lock_routed_inserts(&self, connection: &mut Connection, table: &str, number: u8) -> Result<()>;

    /// Why a column with a `cast` would not keep an encoded value as it is. `None` if it would.
    fn try_cast(&self, connection: &mut Connection, value: Value<'_>, column: &ColumnDef)
    -> Result<Option<ValueError>>;

    /// How far a replica must have come to have all that is committed now.
    fn position(&self, connection: &mut Connection) -> Result<LogPosition>;

    /// How far a replica has come. `None` if the server is no replica.
    fn replayed(&self, driver: &mut dyn Driver) -> QueryResult<Option<LogPosition>>;
}
