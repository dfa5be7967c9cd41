//! Locks on aggregates in memory, held until a transaction ends, with deadlocks found at once.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::TypeKey;
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::waiting::{Signal, Waiting};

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

pub(super) struct Locks {
    owners: AtomicU64,
    table: Mutex<Table>,
    released: Signal,
    pub mode: Waiting,
}

#[derive(Default)]
struct Table {
    holders: HashMap<Resource, u64>,
    waiting: HashMap<u64, Resource>,
}

impl Table {
    /// The error is the other owner that holds it.
    fn take(&mut self, owner: &mut Owner, resource: &Resource) -> Result<(), u64> {
        match self.holders.get(resource) {
            Some(&holder) if holder != owner.id => return Err(holder),
            Some(_) => {}
            None => {
                self.holders.insert(resource.clone(), owner.id);
                owner.held.push(resource.clone());
            }
        }
        Ok(())
    }

    /// Whether `holder` waits, perhaps through others, for a lock of `owner`.
    fn waits_for(&self, holder: u64, owner: u64) -> bool {
        let next = |holder: &u64| self.holders.get(self.waiting.get(holder)?).copied();
        std::iter::successors(Some(holder), next).take(self.waiting.len() + 1).any(|holder| holder == owner)
    }
}

/// Ends an owner's wait, also when its future is dropped.
struct Waiter<'a>(&'a Locks, u64);

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.0.table.lock().waiting.remove(&self.1);
    }
}

impl Locks {
    pub fn new(mode: Waiting) -> Self {
        Self { owners: AtomicU64::new(0), table: Mutex::default(), released: Signal::default(), mode }
    }

    pub fn owner(&self) -> Owner {
        Owner { id: self.owners.fetch_add(1, Ordering::Relaxed), held: Vec::new() }
    }

    pub async fn acquire(&self, owner: &mut Owner, resource: Resource, timeout: Duration) -> Result<()> {
        if self.table.lock().take(owner, &resource).is_ok() {
            return Ok(());
        }
        let timed_out = || Err(Error::LockTimeout { source: "another session holds the aggregate".into() });
        if timeout.is_zero() {
            return timed_out();
        }
        let _waiter = Waiter(self, owner.id);
        let taken = self.released.until(|| self.take_or_queue(owner, &resource));
        self.mode.at_most(timeout, taken).await.unwrap_or_else(timed_out)
    }

    /// `None` if the owner must wait.
    fn take_or_queue(&self, owner: &mut Owner, resource: &Resource) -> Option<Result<()>> {
        let mut table = self.table.lock();
        table.waiting.remove(&owner.id);
        match table.take(owner, resource) {
            Ok(()) => Some(Ok(())),
            Err(holder) if table.waits_for(holder, owner.id) => {
                Some(Err(Error::Deadlock { source: "two sessions wait for each other's aggregates".into() }))
            }
            Err(_) => {
                table.waiting.insert(owner.id, resource.clone());
                None
            }
        }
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
        drop(table);
        self.released.raise();
    }
}
