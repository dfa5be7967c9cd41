//! How a database begins transactions, waits for locks and reports errors.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use diesel::QueryResult;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind, Error as DieselError};

use super::Connection;
use super::driver::{Bound, Driver, Fence, Origin, Sent, Settings};
use super::failure::diagnosis::Diagnosis;
use super::pool::PoolOptions;
use crate::backend::sql::render::syntax::Syntax;
use crate::backend::{Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};
use crate::waiting::Reply;

/// It has no default methods, so that the compiler lists what a new database lacks.
pub(crate) trait Protocol: Syntax {
    /// What an error from the database means. Start from `Diagnosis::standard`, and set `quotes_values`
    /// for every other message that may hold the value of a field.
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis;

    /// What each new connection of a pool of our own is sent.
    fn set_up(&self, options: &PoolOptions) -> Vec<SetUp>;

    /// Adds what Diesel leaves out of an error that has just occurred.
    fn identify<'a>(&self, driver: &'a mut dyn Driver, error: DieselError) -> Reply<'a, DieselError>;

    /// At each checkout from an application's pool. True if it changed what `restore_settings` must put back.
    fn adapt_settings<'a>(&self, driver: &'a mut dyn Driver, known: Settings) -> Sent<'a, bool>;

    fn restore_settings<'a>(&self, driver: &'a mut dyn Driver) -> Sent<'a, ()>;

    /// Before the connection is lent. If the transaction ends meanwhile, this keeps what follows
    /// from being committed alone.
    fn fence<'a>(&self, driver: &'a mut dyn Driver, origin: Origin, fence: Fence) -> Sent<'a, ()>;

    fn lift_fence<'a>(&self, driver: &'a mut dyn Driver, origin: Origin) -> Sent<'a, ()>;

    /// The statements that begin a transaction. Only the first may be sent again on a new connection.
    fn begin(&self, isolation: Isolation, origin: Origin) -> &'static [&'static str];

    /// Executes a statement on a thread that cannot be interrupted. A long wait for a lock ends once `is_cancelled` is set.
    #[cfg_attr(not(feature = "tokio"), allow(dead_code))]
    fn execute_until<'a>(
        &self,
        driver: &'a mut dyn Driver,
        statement: Bound<'a>,
        is_cancelled: &'a AtomicBool,
    ) -> Sent<'a, usize>;

    /// Whether it is certain that nothing was committed, when a lent transaction has ended with this error.
    fn was_rolled_back(&self, error: &Error, origin: Origin, fence: Fence) -> bool;

    /// Sets how long the next lock is waited for, unless `Syntax::wait_clause` says it. Gives the setting to put back.
    fn limit_lock_wait<'a>(
        &'a self,
        connection: &'a mut Connection,
        timeout: Duration,
    ) -> Reply<'a, Result<Option<Value<'static>>>>;

    /// Puts that setting back, whether or not the lock was taken.
    fn restore_lock_wait<'a>(&'a self, connection: &'a mut Connection, usual: Value<'static>) -> Reply<'a, Result<()>>;

    /// Whether the server is a node of a cluster, whose other nodes do not see its locks.
    fn locks_are_local<'a>(&'a self, connection: &'a mut Connection) -> Reply<'a, Result<bool>>;

    /// Takes one of several locks, to the end of the transaction, for a table whose keys do not keep its ids apart.
    fn lock_routed_inserts<'a>(
        &'a self,
        connection: &'a mut Connection,
        table: &'a str,
        number: u8,
    ) -> Reply<'a, Result<()>>;

    /// Keeps other stores from migrating until the connection is closed, unless transactions see to that.
    fn lock_migrations<'a>(&'a self, connection: &'a mut Connection) -> Reply<'a, Result<()>>;

    /// Rolls back a transaction that a migration has begun by itself. True if there was one.
    fn roll_back_migration<'a>(&self, driver: &'a mut dyn Driver) -> Sent<'a, bool>;

    /// Why a column with a `cast` would not keep an encoded value as it is. `None` if it would.
    fn try_cast<'a>(
        &'a self,
        connection: &'a mut Connection,
        value: Value<'a>,
        column: &'a ColumnDef,
    ) -> Reply<'a, Result<Option<ValueError>>>;

    /// How far a replica must have come to have all that is committed now.
    fn position<'a>(&'a self, connection: &'a mut Connection) -> Reply<'a, Result<LogPosition>>;

    /// How far a replica has come. `None` if the server is no replica.
    fn replayed<'a>(&'a self, driver: &'a mut dyn Driver) -> Sent<'a, Option<LogPosition>>;
}

/// A script that sets a connection up.
pub(crate) struct SetUp {
    pub sql: String,
    /// An error with this in its message only shows that the server has no such setting.
    pub unless: Option<&'static str>,
}

impl SetUp {
    pub fn required(sql: String) -> Self {
        Self { sql, unless: None }
    }

    pub fn check(&self, outcome: QueryResult<()>) -> QueryResult<()> {
        outcome.or_else(|error| {
            if self.unless.is_some_and(|words| error.to_string().contains(words)) { Ok(()) } else { Err(error) }
        })
    }
}
