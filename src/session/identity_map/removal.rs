//! Removing: for good, or logically, by a marker in the root's row.

use super::{IdentityMap, Slot};
use crate::error::Result;
use crate::mapping::Shape;
use crate::spec::Candidate;
use crate::value::{Kind, Value};

/// When an aggregate was logically removed, in microseconds. A flag does not store it.
pub(crate) type Mark = i64;

/// The value of the marker column, if the type has one.
pub(crate) fn marker_value(shape: &Shape, mark: Option<Mark>) -> Option<Value<'static>> {
    Some(match shape.root().columns[shape.marker?].ty.kind {
        Kind::Bool => Value::Bool(mark.is_some()),
        _ => mark.map_or(Value::Null, Value::Timestamp),
    })
}

pub(crate) fn mark_on(shape: &'static Shape, tape: &[u8]) -> Option<Mark> {
    let marker = shape.marker?;
    match Candidate::new(shape, tape).values[marker] {
        Value::Timestamp(at) => Some(at),
        Value::Bool(true) => Some(0),
        _ => None,
    }
}

impl IdentityMap {
    /// Removes them logically. One that the store does not have yet is dropped.
    pub fn mark_removed(&mut self, slots: &[Slot], mark: Mark) -> Result<()> {
        slots.iter().try_for_each(|&slot| self.track(slot))?;
        let (unstored, stored): (Vec<Slot>, Vec<Slot>) =
            slots.iter().partition(|&&slot| self.entries[slot].stored.is_none());
        self.drop_objects(&unstored)?;
        stored.into_iter().for_each(|slot| self.entries[slot].mark = Some(mark));
        Ok(())
    }

    pub fn restore(&mut self, slot: Slot) -> Result<()> {
        self.track(slot).map(|()| self.entries[slot].mark = None)
    }

    /// Removes them for good.
    pub fn delete(&mut self, slots: &[Slot]) -> Result<()> {
        slots.iter().try_for_each(|&slot| self.track(slot))?;
        self.drop_objects(slots)
    }

    /// Their events stay behind.
    fn drop_objects(&mut self, slots: &[Slot]) -> Result<()> {
        slots.iter().try_for_each(|&slot| self.entries[slot].events(&self.codec).map(drop))?;
        for &slot in slots {
            self.take_events(slot)?;
            (self.entries[slot].object, self.entries[slot].mark) = (None, None);
        }
        Ok(())
    }
}
