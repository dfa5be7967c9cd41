//! How sessions are kept apart: isolation levels and locks.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::change::{ChangeSet, Check};
use crate::error::{Error, Result};
use crate::mapping::Key;

/// How much a session sees of what others commit while it runs. See
/// [`Store::with_isolation`](crate::Store::with_isolation).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Isolation {
    /// Each read sees what was committed before it. Aggregates are still whole, and no update is lost.
    #[default]
    ReadCommitted,
    /// All reads see the state of the first one.
    RepeatableRead,
    /// Sessions commit only if they could have run one after the other.
    Serializable,
}

/// How long [`of_id_for_update`](crate::Repository::of_id_for_update) waits for another session's lock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// For as long as the store's lock timeout.
    Yes,
    /// Not at all.
    No,
    /// For this long. MariaDB rounds it up to whole seconds.
    AtMost(Duration),
}

/// A lock on roots, held to the end of the transaction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Lock {
    /// Keeps writers out.
    Shared,
    Exclusive(Wait),
    /// Exclusive, on those that no one else holds.
    Free,
}

impl Lock {
    /// `None` leaves it to the store.
    pub fn timeout(self) -> Option<Duration> {
        match self {
            Self::Exclusive(Wait::No) => Some(Duration::ZERO),
            Self::Exclusive(Wait::AtMost(timeout)) => Some(timeout),
            _ => None,
        }
    }

    /// The locks that the checks of a change set take, each with the checks that it serves.
    pub fn for_checks(changes: &ChangeSet) -> Vec<(Self, Vec<Key>, &[Check])> {
        let runs = changes.checks.chunk_by(|a, b| std::ptr::eq(a.shape, b.shape) && a.will_write == b.will_write);
        runs.map(|run| {
            let lock = if run[0].will_write { Self::Exclusive(Wait::Yes) } else { Self::Shared };
            (lock, run.iter().map(|check| check.key.clone()).collect(), run)
        })
        .collect()
    }
}

/// The search for the aggregates that satisfy a filter, with each of them locked.
///
/// While a lock is waited for, its holder may take that aggregate out of the filter, or bring another
/// in. So it asks again, until all in one answer were locked before it. A steady stream of new ones
/// could keep that from ever happening, so after some rounds those count as having come later.
pub(crate) struct LockRounds {
    found: Vec<Key>,
    locked: HashSet<Key>,
    misses: HashMap<Key, usize>,
    rounds: usize,
}

impl LockRounds {
    const MOST: usize = 8;
    /// One that is seen this often and never locked was not removed and added again each time.
    const MISSES: usize = 3;

    /// `found` is the first answer to the filter.
    pub fn new(found: Vec<Key>) -> Self {
        Self { found, locked: HashSet::new(), misses: HashMap::new(), rounds: 0 }
    }

    /// Those to lock before the filter is asked again. `None` at the end.
    pub fn wanted(&self, withheld: impl FnOnce(&Key) -> Error) -> Result<Option<Vec<Key>>> {
        let wanted = Vec::from_iter(self.found.iter().filter(|key| !self.locked.contains(*key)).cloned());
        if wanted.is_empty() || self.rounds == Self::MOST {
            return Ok(None);
        }
        match wanted.iter().find(|key| self.misses.get(*key) == Some(&Self::MISSES)) {
            Some(key) => Err(withheld(key)),
            None => Ok(Some(wanted)),
        }
    }

    /// Ends a round with those that were locked, and the filter's answer after that.
    pub fn note(&mut self, locked: Vec<Key>, found: Vec<Key>) {
        self.locked.extend(locked);
        for key in std::mem::replace(&mut self.found, found) {
            if !self.locked.contains(&key) {
                *self.misses.entry(key).or_default() += 1;
            }
        }
        self.rounds += 1;
    }

    pub fn finish(mut self) -> Vec<Key> {
        self.found.retain(|key| self.locked.contains(key));
        self.found
    }
}
