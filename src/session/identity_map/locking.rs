//! Aggregates that must not change under the session: locked now, or checked at commit.

use std::collections::{HashMap, HashSet};

use super::{Entry, Hit, IdentityMap, Slot, removal};
use crate::backend::{Lock, Wait};
use crate::change::Check;
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};

/// How many candidates a claim reads at a time, at least.
const CANDIDATES: u64 = 256;

impl IdentityMap {
    pub fn find_at(&mut self, key: Key, version: u64) -> Result<Option<Slot>> {
        let (shape, slot) = (self.shape()?, self.find_one(key)?);
        match slot.map(|slot| &self.entries[slot]) {
            // Not through the context: a retry could never bring that version back.
            Some(entry) if !entry.is_at(version) => Err(crate::error::Error::Conflict {
                aggregate: shape.name,
                id: entry.key.to_string(),
                version,
                found: Some(entry.next_version.saturating_sub(1)),
            }),
            _ => Ok(slot.inspect(|&slot| self.entries[slot].expected = true)),
        }
    }

    pub fn find_for_decision(&mut self, key: Key) -> Result<Option<Slot>> {
        let slot = self.find_one(key)?;
        self.decided.extend(slot);
        Ok(slot)
    }

    /// To be called after `collect_changes`. What is written has a guard instead.
    pub fn collect_checks(&self, checks: &mut Vec<Check>) {
        let unwritten =
            self.decided.iter().map(|&slot| &self.entries[slot]).filter(|entry| !entry.may_be_dirty && !entry.written);
        checks.extend(unwritten.filter_map(|entry| {
            let (shape, version) = ((self.codec.shape)().ok()?.stored(), entry.stored.as_ref()?.version);
            Some(Check { shape, key: entry.key.clone(), version: Some(version), will_write: false })
        }));
    }

    pub fn find_for_update(&mut self, key: Key, wait: Wait) -> Result<Option<Slot>> {
        self.lock(std::slice::from_ref(&key), Lock::Exclusive(wait))?;
        Ok(self.member(&key))
    }

    /// Picks without a lock, locks by id, and asks again. `ORDER BY ... LIMIT ... SKIP LOCKED` in
    /// one statement would make MariaDB lock every row that it has to sort.
    pub fn claim(&mut self, query: &Query, count: usize) -> Result<Vec<Slot>> {
        let shape = self.shape()?;
        let (sorted, limit) = (query.order.keys.len(), CANDIDATES.max(count as u64));
        let (mut window, mut claimed, mut seen) =
            (Query { limit: Some(limit), ..query.clone() }, Vec::new(), HashSet::new());
        let key_of = |hit: &Hit| hit.values[sorted..].iter().cloned().collect::<Key>();
        while claimed.len() < count {
            let hits = self.hits(&window, Some(&shape.root().key))?;
            window.after = hits.last().map(|last| last.values[..sorted].to_vec());
            let mut candidates = hits.iter().map(key_of).filter(|key| seen.insert(key.clone())).peekable();
            while claimed.len() < count && candidates.peek().is_some() {
                let next: Vec<Key> = candidates.by_ref().take(count - claimed.len()).collect();
                let locked = Filter::ids(self.lock(&next, Lock::Free)?);
                if locked != Filter::Always(false) {
                    let still = self.hits(
                        &Query { filter: query.filter.clone().and(locked), ..query.clone() },
                        Some(&shape.root().key),
                    )?;
                    claimed.extend(still.iter().filter_map(|hit| self.member(&key_of(hit))));
                }
            }
            if (hits.len() as u64) < limit {
                break;
            }
        }
        Ok(claimed)
    }

    /// Locks the aggregates and brings the session up to date on them. Gives those that it holds.
    fn lock(&mut self, keys: &[Key], lock: Lock) -> Result<Vec<Key>> {
        let shape = self.shape()?;
        self.refresh(keys)?;
        let is_own = |entry: &Entry| entry.stored.is_none() || entry.written;
        let keys = keys.iter().filter(|key| !key[0].is_null()).cloned();
        let (mut held, wanted): (Vec<_>, Vec<_>) =
            keys.partition(|key| self.known(key).is_some_and(|slot| is_own(&self.entries[slot])));
        if wanted.is_empty() {
            return Ok(held);
        }
        let locked: HashMap<Key, u64> =
            self.context.read(|transaction| transaction.lock(shape, &wanted, lock))?.into_iter().collect();
        let mut missing = Vec::new();
        for key in wanted.into_iter().filter(|key| lock != Lock::Free || locked.contains_key(key)) {
            let version = locked.get(&key).copied();
            let slot = self.known(&key);
            if slot.is_none_or(|slot| self.entries[slot].stored.as_ref().map(|stored| stored.version) != version) {
                slot.map_or(Ok(()), |slot| self.let_go(shape, slot))?;
                missing.extend(version.map(|_| key.clone()));
            }
            held.extend(version.map(|_| key));
        }
        self.load_locked(shape, missing, &locked).map(|()| held)
    }

    /// Forgets an aggregate that has changed in the store, unless the session has built on it.
    fn let_go(&mut self, shape: &'static Shape, slot: Slot) -> Result<()> {
        let is_edited = self.entries[slot].may_be_dirty && !matches!(self.change_of(shape, slot), Ok(None));
        let Entry { key, stored, expected, .. } = &self.entries[slot];
        if is_edited || *expected || self.decided.contains(&slot) {
            return self.context.fail(shape.conflict(key, stored.as_ref().map_or(0, |stored| stored.version)));
        }
        self.forget(&key.clone())
    }

    /// A statement of its own, since one that waited for the lock has the children from before.
    fn load_locked(&mut self, shape: &'static Shape, keys: Vec<Key>, locked: &HashMap<Key, u64>) -> Result<()> {
        let loaded = self.context.read(|transaction| transaction.load(shape, &keys))?;
        let mut loaded: HashMap<_, _> = loaded.into_iter().map(|stored| (stored.key.clone(), stored)).collect();
        for key in keys {
            match loaded.remove(&key) {
                Some(stored) if stored.version == locked[&key] => {
                    if removal::mark_on(shape, &stored.tape).is_none() {
                        self.admit(stored)?;
                    }
                }
                // A lock sees the present, and a read under a stricter isolation the past.
                stored => return self.context.fail(shape.conflict(&key, stored.map_or(0, |stored| stored.version))),
            }
        }
        Ok(())
    }
}

impl Entry {
    /// Whether this is the version that was read, which the session's own flush does not change.
    fn is_at(&self, version: u64) -> bool {
        self.stored.is_some() && version.checked_add(1) == Some(self.next_version)
    }
}
