//! How sessions are kept apart: isolation levels and locks.

use std::time::Duration;

use crate::change::{ChangeSet, Check};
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
    pub fn for_checks(changes: &ChangeSet) -> impl Iterator<Item = (Self, Vec<Key>, &[Check])> {
        let runs = changes.checks.chunk_by(|a, b| std::ptr::eq(a.shape, b.shape) && a.will_write == b.will_write);
        runs.map(|run| {
            let lock = if run[0].will_write { Self::Exclusive(Wait::Yes) } else { Self::Shared };
            (lock, run.iter().map(|check| check.key.clone()).collect(), run)
        })
    }
}
