//! All input and output: what a session asks of a store, and the two kinds of store that answer.

pub(crate) mod memory;
pub(crate) mod sql;

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use diesel_migrations::EmbeddedMigrations;

pub use self::sql::{Dialect, Statements};
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};

/// How long SQLite and the memory store wait for a lock, unless told otherwise.
pub(crate) const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) trait Backend: Send + Sync {
    /// Costs nothing until it is used.
    fn transaction(self: Arc<Self>) -> Box<dyn Transaction>;

    /// `None` in memory.
    fn dialect(&self) -> Option<Dialect>;

    fn check(self: Arc<Self>, shape: &'static Shape) -> Result<()>;

    fn create_tables(self: Arc<Self>, shape: &'static Shape) -> Result<()>;

    fn migrate(self: Arc<Self>, migrations: EmbeddedMigrations) -> Result<()>;
}

/// The store's side of one session. Dropping it rolls back.
pub(crate) trait Transaction: Send {
    /// Those of the aggregates that exist, each from one committed state. A lenient collation may
    /// add some whose ids are only alike.
    fn load(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<Stored>>;

    fn versions(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<(Key, u64)>>;

    fn count(&mut self, shape: &'static Shape) -> Result<u64>;

    /// Integer ids that no one else will be given.
    fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Result<Vec<i64>>;

    fn preview(&mut self, changes: &ChangeSet) -> Result<Statements>;

    fn flush(&mut self, changes: &ChangeSet) -> Result<()>;

    /// Writes the last changes and commits.
    fn commit(&mut self, changes: &ChangeSet) -> Result<()>;

    /// Whether it holds writes or locks, which a rollback would undo.
    fn is_open(&self) -> bool;

    /// Lends the Diesel connection, inside the transaction.
    fn lend(&mut self, borrower: &mut dyn FnMut(&mut dyn Any) -> diesel::QueryResult<()>) -> Result<()>;
}
