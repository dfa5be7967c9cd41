//! What a transaction in memory sees: a committed state, under what it has written itself.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::{MemoryTransaction, Record, TypeKey, type_key};
use crate::backend::Isolation;
use crate::mapping::{Key, Shape};

/// A commit copies only what a snapshot still shares.
pub(super) type Tables = Arc<HashMap<TypeKey, Arc<BTreeMap<Key, Record>>>>;

/// What one write replaced among the transaction's own.
pub(super) type Undo = (TypeKey, Key, Option<Option<Record>>);

impl MemoryTransaction {
    /// The state that the isolation shows.
    pub(super) fn visible<T>(&self, read: impl FnOnce(&Tables) -> T) -> T {
        match self.isolation {
            Isolation::ReadCommitted => read(&self.store.committed.read()),
            _ => read(self.snapshot.get_or_init(|| self.store.committed.read().clone())),
        }
    }

    fn record<'a>(&'a self, tables: &'a Tables, shape: &'static Shape, key: &Key) -> Option<&'a Record> {
        match self.written.get(&type_key(shape)).and_then(|written| written.get(key)) {
            Some(record) => record.as_ref(),
            None => tables.get(&type_key(shape))?.get(key),
        }
    }

    /// Visits those of the keys that exist, all in one committed state.
    pub(super) fn find<T>(&self, shape: &'static Shape, keys: &[Key], found: impl Fn(&Key, &Record) -> T) -> Vec<T> {
        self.visible(|tables| {
            keys.iter().filter_map(|key| Some(found(key, self.record(tables, shape, key)?))).collect()
        })
    }

    /// What a write or a lock meets, at any isolation.
    pub(super) fn latest<T>(&self, shape: &'static Shape, key: &Key, found: impl Fn(&Record) -> T) -> Option<T> {
        self.record(&self.store.committed.read(), shape, key).map(found)
    }

    pub(super) fn put(&mut self, shape: &'static Shape, key: &Key, record: Option<Record>) {
        let replaced = self.written.entry(type_key(shape)).or_default().insert(key.clone(), record);
        if !self.savepoints.is_empty() {
            self.undo.push((type_key(shape), key.clone(), replaced));
        }
    }

    pub(super) fn undo_after(&mut self, kept: usize) {
        for (type_key, key, replaced) in self.undo.drain(kept..).rev() {
            let written = self.written.entry(type_key).or_default();
            match replaced {
                Some(record) => written.insert(key, record),
                None => written.remove(&key),
            };
        }
    }
}
