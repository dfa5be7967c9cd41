//! Locks on aggregates in memory, held until a transaction ends, with deadlocks found at once.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::TypeKey;
use crate::error::{Error, Result};
use crate::mapping::Key;

type Resource = (TypeKey, Key);

pub(super) struct Owner {
    id: u64,
    held: Vec<Resource>,
}

impl Owner {
    pub fn count(&self) -> usize {
        self.held.len()
    }
}

#[derive(Default)]
pub(super) struct Locks {
    owners: AtomicU64,
    table: Mutex<Table>,
    released: Condvar,
}

#[derive(Default)]
struct Table {
    holders: HashMap<Resource, u64>,
    waiting: HashMap<u64, Resource>,
}

impl Table {
    /// Whether `holder` waits, perhaps through others, for a lock of `owner`.
    fn waits_for(&self, holder: u64, owner: u64) -> bool {
        let next = |holder: &u64| self.holders.get(self.waiting.get(holder)?).copied();
        std::iter::successors(Some(holder), next).take(self.waiting.len() + 1).any(|holder| holder == owner)
    }
}

impl Locks {
    pub fn owner(&self) -> Owner {
        Owner { id: self.owners.fetch_add(1, Ordering::Relaxed), held: Vec::new() }
    }

    pub fn acquire(&self, owner: &mut Owner, resource: Resource, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        let mut table = self.table.lock();
        while let Some(&holder) = table.holders.get(&resource) {
            if holder == owner.id {
                return Ok(());
            }
            let Some(left) = timeout.checked_sub(started.elapsed()).filter(|left| !left.is_zero()) else {
                return Err(Error::LockTimeout { source: "another session holds the aggregate".into() });
            };
            if table.waits_for(holder, owner.id) {
                return Err(Error::Deadlock { source: "two sessions wait for each other's aggregates".into() });
            }
            table.waiting.insert(owner.id, resource.clone());
            self.released.wait_for(&mut table, left);
            table.waiting.remove(&owner.id);
        }
        table.holders.insert(resource.clone(), owner.id);
        owner.held.push(resource);
        Ok(())
    }

    /// All but the first few.
    pub fn release(&self, owner: &mut Owner, kept: usize) {
        if owner.held.len() <= kept {
            return;
        }
        let mut table = self.table.lock();
        for resource in owner.held.drain(kept..) {
            table.holders.remove(&resource);
        }
        self.released.notify_all();
    }
}
