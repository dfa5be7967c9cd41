//! Bounds the prepared statements on each connection, since Diesel's cache never evicts one.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use parking_lot::RwLock;

use crate::backend::sql::capabilities::Capabilities;
use crate::backend::sql::render::statement::Statement;

pub(crate) struct PreparedShapes {
    hasher: RandomState,
    /// Queries have a share of their own, so that they cannot crowd out the rest.
    admitted: [RwLock<HashSet<u64>>; 2],
    /// Of each share.
    limit: AtomicUsize,
    generation: AtomicU32,
}

impl PreparedShapes {
    pub fn new(capabilities: &Capabilities, connections: u32) -> Self {
        const USUAL: usize = 128;
        let share = |total: usize| (total / connections.max(1) as usize).min(USUAL);
        let limit = capabilities.prepared_per_pool.map_or(USUAL, share);
        let (hasher, admitted, generation) = Default::default();
        Self { hasher, admitted, limit: AtomicUsize::new(limit), generation }
    }

    /// Starts over with half as many, since the server has run out.
    pub fn halve(&self) {
        self.limit.store(self.limit.load(Ordering::Relaxed) / 2, Ordering::Relaxed);
        self.admitted.iter().for_each(|share| share.write().clear());
    }

    pub fn should_keep(&self, statement: &Statement<'_>) -> bool {
        if !statement.recurs {
            return false;
        }
        let (hash, share) = (self.hasher.hash_one(&statement.sql), &self.admitted[usize::from(statement.is_query)]);
        let limit = self.limit.load(Ordering::Relaxed);
        let (known, room) = {
            let admitted = share.read();
            (admitted.contains(&hash), admitted.len() < limit)
        };
        known
            || (room && {
                let mut admitted = share.write();
                admitted.len() < limit && admitted.insert(hash)
            })
    }

    /// Goes into a comment, unless it is 0.
    pub fn generation(&self) -> u32 {
        self.generation.load(Ordering::Relaxed)
    }

    /// Gives every statement a new text. After a column changes its type, PostgreSQL refuses the
    /// statements that were prepared before, and Diesel would never prepare them again.
    pub fn renew(&self) {
        self.generation.fetch_add(1, Ordering::Relaxed);
    }
}
