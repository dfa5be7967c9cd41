//! All input and output: what a session asks of a store, and the two kinds of store that answer.

pub(crate) mod memory;
pub(crate) mod sql;

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use diesel_migrations::EmbeddedMigrations;
use parking_lot::Mutex;

pub use self::sql::{Dialect, Statements};
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::value::Value;

/// How long SQLite and the memory store wait for a lock, unless told otherwise.
pub(crate) const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Default)]
pub(crate) struct TransactionOptions {
    /// Where to record the statements that are sent.
    pub log: Option<Arc<Mutex<Statements>>>,
}

pub(crate) trait Backend: Send + Sync {
    /// Costs nothing until it is used.
    fn transaction(self: Arc<Self>, options: &TransactionOptions) -> Box<dyn Transaction>;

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

    /// The query's window, in its order.
    fn query(&mut self, shape: &'static Shape, query: &Query) -> Result<Vec<Stored>>;

    /// For each root in the window, its sort values and then those of `columns`.
    fn project(&mut self, shape: &'static Shape, query: &Query, columns: &[usize]) -> Result<Vec<Vec<Value<'static>>>>;

    fn count(&mut self, shape: &'static Shape, filter: &Filter) -> Result<u64>;

    fn sum(&mut self, shape: &'static Shape, filter: &Filter, column: usize) -> Result<Value<'static>>;

    /// Sets columns of the roots, and raises their versions.
    fn update_where(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: &[(usize, Value<'static>)],
    ) -> Result<u64>;

    fn remove_where(&mut self, shape: &'static Shape, filter: &Filter) -> Result<Vec<Key>>;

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
