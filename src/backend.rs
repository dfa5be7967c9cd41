//! All input and output. `Backend` and `Transaction` are what a session asks of a store, in words that
//! suit any kind of store. `memory` and `sql` answer.

mod locking;
pub(crate) mod memory;
pub(crate) mod sql;
mod statements;

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

pub use self::locking::{Isolation, Wait};
pub(crate) use self::locking::{Lock, LockRounds};
pub use self::sql::Dialect;
pub use self::statements::Statements;
use crate::change::{Change, ChangeSet, Check};
use crate::error::{Error, Result, Source};
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::value::Value;
use crate::waiting::{Reply, Waiting};

/// How long a store without a server waits for a lock, unless told otherwise.
pub(crate) const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Default)]
pub(crate) struct TransactionOptions {
    pub isolation: Isolation,
    pub access: Access,
    /// How far a replica must have come to serve it.
    pub position: LogPosition,
    /// The `queue` of the `Admission` that its caller holds.
    pub admitted_by: Option<usize>,
    /// Uses no statement that was prepared earlier, so that a migration since cannot fail it.
    pub is_fresh: bool,
    /// Where to record the statements that are sent.
    pub log: Option<Arc<Mutex<Statements>>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Access {
    #[default]
    ReadWrite,
    /// A replica may serve it.
    ReadOnly,
}

/// What becomes of the work that followed a savepoint.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Release {
    Keep,
    Undo,
}

/// A point in a primary's log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LogPosition {
    /// Each starts a new log, which uses the same offsets again.
    pub failovers: u32,
    pub offset: u64,
}

pub(crate) trait Backend: Send + Sync {
    /// Costs nothing until it is used.
    fn transaction(self: Arc<Self>, options: &TransactionOptions) -> Box<dyn Transaction>;

    /// OpenTelemetry's `db.system.name`. `None` in memory.
    fn system(&self) -> Option<&'static str>;

    /// Fails if the store cannot hold the shape.
    fn check(&self, shape: &'static Shape) -> Reply<'_, Result<()>>;

    /// Creates what the shape needs and the store lacks.
    fn create_tables(&self, shape: &'static Shape) -> Reply<'_, Result<()>>;

    fn add_partition(&self, partition: Partition) -> Reply<'_, Result<()>>;

    /// How far a replica must have come to have all that is committed now.
    fn position(&self) -> Reply<'_, Result<LogPosition>>;

    fn connections(&self) -> ConnectionCounts;

    fn waiting(&self) -> Waiting;

    /// Waits, without a thread, until a transaction could start at once. `None` if it always can.
    #[cfg(feature = "tokio")]
    fn admit<'a>(&'a self, options: &'a TransactionOptions) -> Admitting<'a>;

    /// In memory, the shapes that it has anything of.
    #[cfg(feature = "json")]
    fn shapes_held(&self) -> Vec<&'static Shape> {
        Vec::new()
    }
}

/// Summed over the primary and the replicas.
#[derive(Default)]
pub(crate) struct ConnectionCounts {
    pub most: u64,
    pub used: u64,
    pub idle: u64,
    /// How many sessions wait for one.
    pub waiting: u64,
    /// How often such a wait has run out.
    pub timeouts: u64,
}

#[cfg(feature = "tokio")]
pub(crate) type Admitting<'a> = std::pin::Pin<Box<dyn Future<Output = Result<Option<Admission>>> + Send + 'a>>;

/// The right to one connection, until it is dropped.
#[cfg(feature = "tokio")]
pub(crate) struct Admission {
    /// Tells the primary and the replicas apart.
    pub queue: usize,
    permit: tokio::sync::OwnedSemaphorePermit,
}

/// The store's own connection, for code of the application that knows its type.
pub(crate) type Lent<'a> = &'a mut (dyn Any + Send);

/// A foreign key of any table that points at one of an aggregate's.
#[cfg(feature = "json")]
pub(crate) struct Incoming {
    table: usize,
    pub from: crate::mapping::shape::TableName,
    /// Each of its columns, with the one that it points at.
    columns: Vec<(String, String)>,
}

/// A named filter on a stored shape.
#[derive(Debug, Clone)]
pub(crate) struct Partition {
    pub shape: &'static Shape,
    pub name: String,
    pub filter: Filter,
}

impl Partition {
    /// Whether it is among these already. Another under its name is an error.
    pub fn is_among<'a>(&self, mut known: impl Iterator<Item = &'a Self>) -> Result<bool> {
        match known.find(|other| std::ptr::eq(other.shape, self.shape) && other.name == self.name) {
            Some(other) if other.filter != self.filter => Err(self.refused("another specification has that name")),
            found => Ok(found.is_some()),
        }
    }

    pub fn refused(&self, reason: &str) -> Error {
        Error::unsupported(format!("{} cannot have the partition \"{}\": {reason}", self.shape.name, self.name))
    }
}

/// The store's side of one session. Dropping it rolls back.
pub(crate) trait Transaction: Send {
    /// Begins now, and not at the first write or lock.
    fn begin(&mut self) -> Reply<'_, Result<()>>;

    /// Locks the roots that exist, and gives their latest versions.
    fn lock<'a>(&'a mut self, shape: &'static Shape, keys: &'a [Key], lock: Lock)
    -> Reply<'a, Result<Vec<(Key, u64)>>>;

    /// Locks the aggregates of the checks, and fails if one has changed.
    fn verify<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            for (lock, keys, run) in Lock::for_checks(changes) {
                let found: HashMap<_, _> = self.lock(run[0].shape, &keys, lock).await?.into_iter().collect();
                if let Some(Check { shape, key, version, .. }) =
                    run.iter().find(|check| found.get(&check.key) != check.version.as_ref())
                {
                    return Err(version.map_or_else(|| shape.duplicate(key), |version| shape.conflict(key, version)));
                }
            }
            Ok(())
        })
    }

    /// From here on, a failure undoes no more than what follows, where the database allows.
    fn savepoint(&mut self) -> Reply<'_, Result<()>>;

    /// Ends the last savepoint.
    fn release(&mut self, release: Release) -> Reply<'_, Result<()>>;

    /// Those of the aggregates that exist, each from one committed state. A lenient collation may
    /// add some whose ids are only alike.
    fn load<'a>(&'a mut self, shape: &'static Shape, keys: &'a [Key]) -> Reply<'a, Result<Vec<Stored>>>;

    fn versions<'a>(&'a mut self, shape: &'static Shape, keys: &'a [Key]) -> Reply<'a, Result<Vec<(Key, u64)>>>;

    /// The query's window, in its order.
    fn query<'a>(&'a mut self, shape: &'static Shape, query: &'a Query) -> Reply<'a, Result<Vec<Stored>>>;

    /// For each root in the window, its sort values and then those of `columns`.
    fn project<'a>(
        &'a mut self,
        shape: &'static Shape,
        query: &'a Query,
        columns: &'a [usize],
    ) -> Reply<'a, Result<Vec<Vec<Value<'static>>>>>;

    fn count<'a>(&'a mut self, shape: &'static Shape, filter: &'a Filter) -> Reply<'a, Result<u64>>;

    fn sum<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        column: usize,
    ) -> Reply<'a, Result<Value<'static>>>;

    /// Sets columns of the roots, raises their versions, and gives their ids.
    fn update_where<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        values: &'a [(usize, Value<'static>)],
    ) -> Reply<'a, Result<Vec<Key>>>;

    /// As `update_where`, for one of the library's own tables. It gives their number.
    #[cfg(feature = "json")]
    fn update_records<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        values: &'a [(usize, Value<'static>)],
    ) -> Reply<'a, Result<u64>> {
        Reply::later(async move { self.update_where(shape, filter, values).await.map(|keys| keys.len() as u64) })
    }

    fn remove_where<'a>(&'a mut self, shape: &'static Shape, filter: &'a Filter) -> Reply<'a, Result<Vec<Key>>>;

    /// A number that rises with each write that may have changed other rows of the shape than its
    /// own, by a cascade or a trigger. Memory has neither.
    fn side_effects(&mut self, _shape: &'static Shape) -> Reply<'_, Result<u64>> {
        Reply::now(Ok(0))
    }

    /// How many digits after the second's point a timestamp column of the root holds.
    fn time_digits(&mut self, _shape: &'static Shape, _column: usize) -> Reply<'_, Result<u32>> {
        Reply::now(Ok(6))
    }

    /// Integer ids that no one else will be given.
    fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Reply<'_, Result<Vec<i64>>>;

    /// The real tables of a shape. `None` in memory.
    #[cfg(feature = "json")]
    fn binding(&mut self, _shape: &'static Shape) -> Reply<'_, Result<Option<Arc<crate::catalog::Binding>>>> {
        Reply::now(Ok(None))
    }

    /// The foreign keys that point at a shape's tables, as they are now. Memory has none.
    #[cfg(feature = "json")]
    fn incoming(&mut self, _shape: &'static Shape) -> Reply<'_, Result<Vec<Incoming>>> {
        Reply::now(Ok(Vec::new()))
    }

    /// Those of the aggregates in the nth part of `going` that a row outside all of `going` refers to through
    /// a foreign key. Until the transaction ends, no other comes to refer to them.
    #[cfg(feature = "json")]
    fn referred_to<'a>(
        &'a mut self,
        _nth: usize,
        _key: &'a Incoming,
        _going: &'a [(&'static Shape, Vec<Key>)],
    ) -> Reply<'a, Result<Vec<Key>>> {
        Reply::now(Ok(Vec::new()))
    }

    /// Moves sequences past the ids that were inserted without them.
    #[cfg(feature = "json")]
    fn advance_sequences(&mut self, _shape: &'static Shape) -> Reply<'_, Result<()>> {
        Reply::now(Ok(()))
    }

    fn preview<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<Statements>>;

    fn flush<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>>;

    /// Writes a change that `takes_id`, and gives that id.
    fn insert_numbered<'a>(&'a mut self, change: &'a Change) -> Reply<'a, Result<Value<'static>>>;

    /// As `flush`, and fails if a trigger on its deletes has changed or deleted any other row.
    #[cfg(feature = "json")]
    fn flush_confined<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        Reply::later(self.flush(changes))
    }

    /// Writes the last changes and commits.
    fn commit<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>>;

    /// Rolls back what is not committed, and frees the locks and the connection.
    fn end(&mut self) -> Reply<'_, ()>;

    /// False once a statement has failed in it. It then takes nothing but a return to a savepoint.
    fn is_sound(&self) -> bool;

    /// Whether there is a savepoint to return to.
    fn has_savepoint(&self) -> bool;

    /// Lends the connection, inside the transaction. Nothing but `take_back` may follow.
    fn lend(&mut self) -> Reply<'_, Result<Lent<'_>>>;

    /// Ends the loan, with the borrower's error if it had one. It fails unless the transaction is as it should be.
    fn take_back(&mut self, failure: Option<Source>) -> Reply<'_, Result<()>>;
}
