//! Locks on aggregates in memory, held until a transaction ends.
//! Waiters are served in turn, and deadlocks are found at once.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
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
    pub mode: Waiting,
}

#[derive(Default)]
struct Table {
    held: HashMap<Resource, Held>,
    waiting: HashMap<u64, Resource>,
}

struct Held {
    holder: u64,
    /// Each waiter, and what tells it that the lock was handed to it.
    queue: VecDeque<(u64, Arc<Signal>)>,
}

impl Table {
    fn holder(&self, resource: &Resource) -> Option<u64> {
        self.held.get(resource).map(|held| held.holder)
    }

    /// Whether `holder` waits, perhaps through others, for a lock of `owner`.
    fn waits_for(&self, holder: u64, owner: u64) -> bool {
        let next = |holder: &u64| self.holder(self.waiting.get(holder)?);
        std::iter::successors(Some(holder), next).take(self.waiting.len() + 1).any(|holder| holder == owner)
    }
}

/// Ends a wait, also when its future is dropped. A lock that was handed over meanwhile is the owner's to release.
struct Waiter<'a> {
    locks: &'a Locks,
    owner: &'a mut Owner,
    resource: &'a Resource,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut table = self.locks.table.lock();
        table.waiting.remove(&self.owner.id);
        match table.held.get_mut(self.resource) {
            Some(held) if held.holder != self.owner.id => held.queue.retain(|(waiter, _)| *waiter != self.owner.id),
            Some(_) => self.owner.held.push(self.resource.clone()),
            None => {}
        }
    }
}

fn timed_out() -> Error {
    Error::LockTimeout { source: "another session holds the aggregate".into() }
}

impl Locks {
    pub fn new(mode: Waiting) -> Self {
        Self { owners: AtomicU64::new(0), table: Mutex::default(), mode }
    }

    pub fn owner(&self) -> Owner {
        Owner { id: self.owners.fetch_add(1, Ordering::Relaxed), held: Vec::new() }
    }

    pub async fn acquire(&self, owner: &mut Owner, resource: Resource, timeout: Duration) -> Result<()> {
        let (id, Some(handed_over)) = (owner.id, self.take_or_queue(owner, &resource, timeout)?) else { return Ok(()) };
        let _waiter = Waiter { locks: self, owner, resource: &resource };
        let is_ours = || (self.table.lock().holder(&resource) == Some(id)).then_some(());
        self.mode.at_most(timeout, handed_over.until(is_ours)).await.ok_or_else(timed_out)
    }

    /// `None` if the owner has the lock now.
    fn take_or_queue(&self, owner: &mut Owner, resource: &Resource, timeout: Duration) -> Result<Option<Arc<Signal>>> {
        let mut table = self.table.lock();
        match table.holder(resource) {
            None => {
                table.held.insert(resource.clone(), Held { holder: owner.id, queue: VecDeque::new() });
                owner.held.push(resource.clone());
                Ok(None)
            }
            Some(holder) if holder == owner.id => Ok(None),
            Some(_) if timeout.is_zero() => Err(timed_out()),
            Some(holder) if table.waits_for(holder, owner.id) => {
                Err(Error::Deadlock { source: "two sessions wait for each other's aggregates".into() })
            }
            Some(_) => {
                let signal = Arc::<Signal>::default();
                table.waiting.insert(owner.id, resource.clone());
                table.held.entry(resource.clone()).and_modify(|held| held.queue.push_back((owner.id, signal.clone())));
                Ok(Some(signal))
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
            let Some(Held { mut queue, .. }) = table.held.remove(&resource) else { continue };
            if let Some((holder, signal)) = queue.pop_front() {
                table.waiting.remove(&holder);
                table.held.insert(resource, Held { holder, queue });
                signal.raise();
            }
        }
    }
}
