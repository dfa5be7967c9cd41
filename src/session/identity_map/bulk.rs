//! Changes by statement, and what they mean for the objects that a session holds.

use super::IdentityMap;
use crate::backend::{Lock, Wait};
use crate::change::{self, ChangeSet};
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::storage;
use crate::value::Value;

impl IdentityMap {
    /// The session has just flushed, as before `remove_where`.
    pub fn update_where(&mut self, filter: &Filter, values: &[(usize, Value<'static>)]) -> Result<u64> {
        let (shape, filter) = (self.shape()?, &self.scoped(filter)?);
        if shape.kept.is_some() || self.link.options.is_watched() {
            return self.rewrite(shape, filter, Some(values));
        }
        let held: Vec<Key> =
            self.entries.iter().filter(|entry| entry.object.is_some()).map(|entry| entry.key.clone()).collect();
        let (stale, count) = self.link.write(|transaction| {
            let among_held = Query::new(shape, filter.clone().and(Filter::ids(held)));
            let stale = if among_held.filter == Filter::Always(false) {
                Vec::new()
            } else {
                transaction.project(shape, &among_held, &[])?
            };
            Ok((stale, transaction.update_where(shape, filter, values)?))
        })?;
        self.changed += count;
        stale.into_iter().try_for_each(|id| self.forget(&id.into_iter().collect()))?;
        Ok(count)
    }

    pub(super) fn remove_where(&mut self, filter: &Filter) -> Result<u64> {
        let (shape, filter) = (self.shape()?, &self.scoped(filter)?);
        if shape.kept.is_some() || self.link.options.is_watched() {
            return self.rewrite(shape, filter, None);
        }
        let removed = self.link.write(|transaction| transaction.remove_where(shape, filter))?;
        self.changed += removed.len() as u64;
        removed.iter().try_for_each(|key| self.forget(key))?;
        Ok(removed.len() as u64)
    }

    /// Updates or deletes as a flush does, where a statement cannot or where the old values count.
    fn rewrite(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: Option<&[(usize, Value<'static>)]>,
    ) -> Result<u64> {
        const CHUNK: u64 = 1000;
        let (mut query, mut count) = (Query { limit: Some(CHUNK), ..Query::new(shape, filter.clone()) }, 0);
        loop {
            let ids = self.link.read(|transaction| transaction.project(shape, &query, &[]))?;
            query.after = ids.last().filter(|_| ids.len() as u64 == CHUNK).cloned();
            let keys: Vec<Key> = ids.into_iter().map(Key::from_iter).collect();
            let changes = self.link.write(|transaction| {
                transaction.lock(shape, &keys, Lock::Exclusive(Wait::Yes))?;
                let still = transaction.query(shape, &Query::new(shape, filter.clone().and(Filter::ids(keys))))?;
                let change = |stored| {
                    let stored = storage::filled(shape, stored)?;
                    let tape = values.map(|values| storage::updated(shape, &stored, values)).transpose()?;
                    let mut change =
                        change::touch(shape, &stored.key, Some((&stored).into()), tape.as_deref(), stored.version + 1)?;
                    storage::lower(&mut change, Some(&stored.tape)).map(|()| change)
                };
                still.into_iter().map(change).collect()
            })?;
            let changes = self.link.recorded(ChangeSet::new(changes, Vec::new()))?;
            self.link.flush(&changes)?;
            changes.aggregates.iter().try_for_each(|change| self.forget(&change.key))?;
            count += changes.len() as u64;
            if query.after.is_none() {
                self.changed += count;
                return Ok(count);
            }
        }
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
