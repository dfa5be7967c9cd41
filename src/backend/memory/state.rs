//! What a transaction in memory sees: a committed state, under what it has written itself.

use std::collections::HashMap;
use std::sync::Arc;

use super::table::Table;
use super::{MemoryTransaction, Record, TypeKey};
use crate::backend::Isolation;
use crate::mapping::assemble::RowNumbers;
use crate::mapping::shape::Guard;
use crate::mapping::{Key, Shape, digest};

/// A commit copies only what a snapshot still shares.
pub(super) type Tables = Arc<HashMap<TypeKey, Arc<Table>>>;

/// What one write replaced among the transaction's own.
pub(super) type Undo = (TypeKey, Key, Option<Option<Record>>);

pub(super) fn table_mut<'a>(tables: &'a mut Tables, shape: &'static Shape) -> &'a mut Table {
    Arc::make_mut(Arc::make_mut(tables).entry(TypeKey(shape)).or_insert_with(|| Arc::new(Table::new(shape))))
}

impl MemoryTransaction {
    /// The state that the isolation shows.
    pub(super) fn visible<T>(&self, read: impl FnOnce(&Tables) -> T) -> T {
        match self.isolation {
            Isolation::ReadCommitted => read(&self.store.committed.read()),
            _ => read(self.snapshot.get_or_init(|| self.store.committed.read().clone())),
        }
    }

    pub(super) fn record<'a>(&'a self, tables: &'a Tables, shape: &'static Shape, key: &Key) -> Option<&'a Record> {
        match self.written.get(&TypeKey(shape)).and_then(|written| written.get(key)) {
            Some(record) => record.as_ref(),
            None => tables.get(&TypeKey(shape))?.records.get(key),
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

    pub(super) fn put(&mut self, shape: &'static Shape, key: &Key, mut record: Option<Record>) {
        if let (Guard::Values, Some(record)) = (shape.guard, &mut record) {
            record.version = digest(&record.tape, &RowNumbers::default());
        }
        for claim in record.iter().flat_map(|record| record.claims(shape)) {
            let claimants = self.claimants.entry((TypeKey(shape), claim)).or_default();
            claimants.extend((!claimants.contains(key)).then(|| key.clone()));
        }
        let replaced = self.written.entry(TypeKey(shape)).or_default().insert(key.clone(), record);
        if !self.savepoints.is_empty() {
            self.undo.push((TypeKey(shape), key.clone(), replaced));
        }
    }

    pub(super) fn undo_after(&mut self, kept: usize) {
        for (shape, key, replaced) in self.undo.drain(kept..).rev() {
            let written = self.written.entry(shape).or_default();
            match replaced {
                Some(record) => written.insert(key, record),
                None => written.remove(&key),
            };
        }
    }
}
