//! Counters, for whichever metrics library the application has.

use super::Store;

/// From [`Store::statistics`]. Those of the pool are summed over the primary and the replicas, and
/// are zero in memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// The most connections that it may hold.
    pub max_connections: u64,
    /// How many are in use now.
    pub used_connections: u64,
    /// How many are open and free now.
    pub idle_connections: u64,
    /// How many sessions wait for a connection now.
    pub waiting: u64,
    /// How often a wait for a connection has run out.
    pub checkout_timeouts: u64,
    /// How many sessions have committed.
    pub commits: u64,
    /// How often one has met [`Error::Conflict`](crate::Error::Conflict) at a write or a lock.
    pub conflicts: u64,
    /// How often one has met [`Error::Deadlock`](crate::Error::Deadlock).
    pub deadlocks: u64,
    /// How often [`retrying`](Store::retrying) has run a unit of work again.
    pub retries: u64,
}

impl Store {
    /// The state of the pool, and what all stores that share it have counted since it was opened.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// assert_eq!((store.statistics().commits, store.statistics().conflicts), (1, 0));
    /// # Ok(()) }
    /// ```
    pub fn statistics(&self) -> Statistics {
        let (connections, counters) = (self.backend.connections(), &self.options.counters);
        Statistics {
            max_connections: connections.most,
            used_connections: connections.used,
            idle_connections: connections.idle,
            waiting: connections.waiting,
            checkout_timeouts: connections.timeouts,
            commits: counters.commits.get(),
            conflicts: counters.conflicts.get(),
            deadlocks: counters.deadlocks.get(),
            retries: counters.retries.get(),
        }
    }
}
