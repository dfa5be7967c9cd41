//! Changes by statement, and what they mean for the objects that a session holds.

use super::IdentityMap;
use crate::backend::{Isolation, Lock, Wait, lock_matching};
use crate::change::{self, ChangeSet};
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::storage::{self, Storage};
use crate::value::Value;

const CHUNK: usize = 1000;

impl IdentityMap {
    /// The session has just flushed, as before `remove_where`.
    pub fn update_where(&mut self, filter: &Filter, values: &[(usize, Value<'static>)]) -> Result<u64> {
        let (shape, filter) = (self.shape()?, &self.scoped(filter)?);
        if !shape.format.has_field_columns() || self.context.options.is_watched() {
            return self.rewrite(shape, filter, Some(values));
        }
        let updated = self.context.write(|transaction| transaction.update_where(shape, filter, values))?;
        self.forget_written(&updated)
    }

    pub(super) fn remove_where(&mut self, filter: &Filter) -> Result<u64> {
        let (shape, filter) = (self.shape()?, &self.scoped(filter)?);
        if !shape.format.has_field_columns() || self.context.options.is_watched() {
            return self.rewrite(shape, filter, None);
        }
        let removed = self.context.write(|transaction| transaction.remove_where(shape, filter))?;
        self.forget_written(&removed)
    }

    fn forget_written(&mut self, keys: &[Key]) -> Result<u64> {
        self.changed += keys.len() as u64;
        keys.iter().try_for_each(|key| self.forget(key)).map(|()| keys.len() as u64)
    }

    /// Updates or deletes as a flush does, where a statement cannot or where the old values count.
    fn rewrite(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: Option<&[(usize, Value<'static>)]>,
    ) -> Result<u64> {
        let is_strict = self.context.options.transaction.isolation != Isolation::ReadCommitted;
        // A snapshot still shows one that another writer has removed.
        let withheld =
            |key: &Key| if is_strict { shape.conflict(key, 0) } else { shape.ignored(Some(key), &shape.root().name) };
        let find = |transaction: &mut Storage| ids(transaction, shape, filter);
        let lock = |transaction: &mut Storage, keys: &[Key]| {
            let mut locked = Vec::new();
            for chunk in keys.chunks(CHUNK) {
                locked.extend(
                    transaction.lock(shape, chunk, Lock::Exclusive(Wait::Yes))?.into_iter().map(|(key, _)| key),
                );
            }
            Ok(locked)
        };
        let found = self.context.read(find)?;
        let keys = self.context.write(|transaction| lock_matching(transaction, found, find, lock, withheld))?;
        for chunk in keys.chunks(CHUNK) {
            let changes = self.context.write(|transaction| {
                let still = transaction.query(shape, &Query::new(shape, Filter::ids(chunk.to_vec())))?;
                let change = |stored| {
                    let stored = storage::filled(shape, stored)?;
                    let tape = values.map(|values| storage::updated(shape, &stored, values)).transpose()?;
                    let mut change =
                        change::touch(shape, &stored.key, Some((&stored).into()), tape.as_deref(), stored.version + 1)?;
                    change.keeps(&stored.long_numbers(shape))?;
                    storage::lower(&mut change, Some(&stored.tape)).map(|()| change)
                };
                still.into_iter().map(change).collect()
            })?;
            let changes = self.context.recorded(ChangeSet::new(changes, Vec::new()))?;
            self.context.flush(&changes)?;
        }
        self.forget_written(&keys)
    }

    /// The next look-up asks the store again.
    pub(super) fn forget(&mut self, key: &Key) -> Result<()> {
        let Some(&slot) = self.slots.get(key) else { return Ok(()) };
        self.note(slot)?;
        self.slots.remove(key);
        (self.entries[slot].object, self.entries[slot].stored) = (None, None);
        Ok(())
    }
}

/// A chunk at a time, since a filter on documents is answered by loading them.
fn ids(transaction: &mut Storage, shape: &'static Shape, filter: &Filter) -> Result<Vec<Key>> {
    let (mut query, mut keys) = (Query { limit: Some(CHUNK as u64), ..Query::new(shape, filter.clone()) }, Vec::new());
    loop {
        let ids = transaction.project(shape, &query, &[])?;
        query.after = ids.last().filter(|_| ids.len() == CHUNK).cloned();
        keys.extend(ids.into_iter().map(Key::from_iter));
        if query.after.is_none() {
            return Ok(keys);
        }
    }
}
