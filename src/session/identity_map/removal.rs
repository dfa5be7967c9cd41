//! Removing: for good, or logically, by a marker in the root's row.

use super::{IdentityMap, Slot};
use crate::error::{Error, Result};
use crate::mapping::{Key, Shape};
use crate::spec::{Candidate, Filter};
use crate::value::calendar::SECOND;
use crate::value::{Kind, Value};

/// When an aggregate was logically removed, in microseconds. A flag does not store it.
pub(super) type Mark = i64;

/// The value of the marker column, if the type has one.
pub(super) fn marker_value(shape: &Shape, mark: Option<Mark>) -> Option<Value<'static>> {
    Some(match shape.root().columns[shape.marker?].ty.kind {
        Kind::Bool => Value::Bool(mark.is_some()),
        _ => mark.map_or(Value::Null, Value::Timestamp),
    })
}

pub(super) fn mark_on(shape: &'static Shape, tape: &[u8]) -> Option<Mark> {
    let marker = shape.marker?;
    match Candidate::new(shape, tape).values[marker] {
        Value::Timestamp(at) => Some(at),
        Value::Bool(true) => Some(0),
        _ => None,
    }
}

impl IdentityMap {
    /// In whole seconds, which every timestamp column holds.
    fn mark(&self) -> Mark {
        self.context.options.now().div_euclid(SECOND) * SECOND
    }

    /// Selects those that are logically removed.
    pub fn removed(&self) -> Result<Filter> {
        let shape = self.shape()?;
        match shape.marker.zip(marker_value(shape, Some(0))) {
            Some((marker, flag @ Value::Bool(_))) => Ok(Filter::is(marker, flag)),
            Some((marker, _)) => Ok(!Filter::IsNull(marker)),
            None => Err(Error::usage(format!(
                "{} is not removed logically. Give it #[uow(removed_at = \"...\")] or #[uow(removed_flag = \"...\")]",
                shape.name
            ))),
        }
    }

    fn allow_deleting(&self) -> Result<()> {
        let shape = self.shape()?;
        if shape.forbids_removal { Err(Error::RemovalForbidden { aggregate: shape.name }) } else { Ok(()) }
    }

    pub fn remove(&mut self, slots: &[Slot]) -> Result<()> {
        if self.shape()?.marker.is_none() {
            return self.delete(slots);
        }
        slots.iter().try_for_each(|&slot| self.track(slot))?;
        let (unstored, stored): (Vec<Slot>, Vec<Slot>) =
            slots.iter().partition(|&&slot| self.entries[slot].stored.is_none());
        self.drop_objects(&unstored)?;
        let mark = Some(self.mark());
        stored.into_iter().for_each(|slot| self.entries[slot].mark = mark);
        Ok(())
    }

    fn delete(&mut self, slots: &[Slot]) -> Result<()> {
        self.allow_deleting()?;
        slots.iter().try_for_each(|&slot| self.track(slot))?;
        self.drop_objects(slots)
    }

    /// Their events stay behind.
    fn drop_objects(&mut self, slots: &[Slot]) -> Result<()> {
        let events = slots.iter().map(|&slot| self.entries[slot].events(&self.codec)).collect::<Result<Vec<_>>>()?;
        for (&slot, events) in slots.iter().zip(events) {
            let entry = &mut self.entries[slot];
            (entry.object, entry.mark, entry.events_of_removed) = (None, None, events);
        }
        Ok(())
    }

    fn find_even_if_removed(&mut self, id: Key) -> Result<Option<Slot>> {
        self.removed()?;
        let key = &self.keys_among(vec![id], true)?[0];
        self.load(std::slice::from_ref(key), true)?;
        Ok(self.known(key).filter(|&slot| self.entries[slot].object.is_some()))
    }

    pub fn restore(&mut self, id: Key) -> Result<Option<Slot>> {
        let Some(slot) = self.find_even_if_removed(id)? else { return Ok(None) };
        self.track(slot)?;
        self.entries[slot].mark = None;
        Ok(Some(slot))
    }

    pub fn purge(&mut self, id: Key) -> Result<()> {
        let slot = self.find_even_if_removed(id)?;
        self.delete(slot.as_slice())
    }

    pub fn bulk_remove(&mut self, filter: &Filter) -> Result<u64> {
        let shape = self.shape()?;
        match shape.marker.zip(marker_value(shape, Some(self.mark()))) {
            Some(marker) => self.update_where(filter, &[marker]),
            None => self.allow_deleting().and_then(|()| self.remove_where(filter)),
        }
    }

    pub fn bulk_purge(&mut self, filter: Filter) -> Result<u64> {
        let filter = self.removed()?.and(filter);
        self.allow_deleting().and_then(|()| self.remove_where(&filter))
    }
}
