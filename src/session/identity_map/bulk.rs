//! Changes by statement, and what they mean for the objects that a session holds.

use super::IdentityMap;
use crate::error::Result;
use crate::mapping::Key;
use crate::spec::{Filter, Query};
use crate::value::Value;

impl IdentityMap {
    /// The session has just flushed, as before `remove_where`.
    pub fn update_where(&mut self, filter: &Filter, values: &[(usize, Value<'static>)]) -> Result<u64> {
        let (shape, filter) = (self.shape()?, &self.scoped(filter)?);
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
        let removed = self.link.write(|transaction| transaction.remove_where(shape, filter))?;
        self.changed += removed.len() as u64;
        removed.iter().try_for_each(|key| self.forget(key))?;
        Ok(removed.len() as u64)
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
