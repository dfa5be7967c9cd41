//! Takes events out of the objects, so that a handler can have both an event and the session.

use std::any::TypeId;

use super::{IdentityMap, Slot};
use crate::error::Result;
use crate::mapping::events::Taken;

/// Some events of one aggregate, in the order in which it raised them.
pub(crate) struct Unhandled {
    pub events: Taken,
    pub names: Vec<String>,
}

impl IdentityMap {
    /// To be called whenever an object is lent.
    pub(super) fn note_raiser(&mut self, slot: Slot) {
        let raises = self.shape().is_ok_and(|shape| shape.has_events || shape.has_local_events);
        if raises && !std::mem::replace(&mut self.entries[slot].may_have_raised, true) {
            self.raisers.push(slot);
        }
    }

    /// The entry keeps what a flush is to store of them.
    pub(super) fn take_events(&mut self, slot: Slot) -> Result<()> {
        let entry = &mut self.entries[slot];
        let Some(object) = &mut entry.object else { return Ok(()) };
        let (raised, mut taken) = (self.codec.events(&**object, &entry.key)?, Vec::new());
        if raised.is_empty() {
            return Ok(());
        }
        (self.codec.take_events)(&mut **object, &mut taken);
        let mut names = raised.iter().map(|event| event.name.clone());
        self.unhandled.extend(
            taken.into_iter().map(|events| Unhandled { names: names.by_ref().take(events.count).collect(), events }),
        );
        entry.taken_events.extend(raised);
        Ok(())
    }

    /// All that were raised since the last call.
    pub fn gather_events(&mut self) -> Result<Vec<Unhandled>> {
        for nth in 0..self.raisers.len() {
            let slot = self.raisers[nth];
            self.take_events(slot)?;
            let entry = &self.entries[slot];
            // The domain's object is built again without its events, and that may fail.
            if let Some(object) = &entry.object
                && !self.codec.events(&**object, &entry.key)?.is_empty()
            {
                let reason =
                    "its events cannot be taken from it: its record does not convert back, or has events again";
                return Err(self.shape()?.invalid(&entry.key, reason.to_owned()));
            }
        }
        let unhandled = std::mem::take(&mut self.unhandled);
        self.forget_events();
        Ok(unhandled)
    }

    pub fn forget_events(&mut self) {
        self.raisers.drain(..).for_each(|slot| self.entries[slot].may_have_raised = false);
        self.unhandled.clear();
    }

    /// Those of the events that `gather_events` would give.
    pub fn unhandled_types(&self) -> Vec<TypeId> {
        let entries = self.raisers.iter().map(|&slot| &self.entries[slot]);
        let own = entries.filter_map(|entry| self.codec.events(entry.object.as_deref()?, &entry.key).ok()).flatten();
        let taken = self.unhandled.iter().filter(|taken| !taken.names.is_empty());
        own.filter_map(|event| event.rust_type).chain(taken.map(|taken| taken.events.rust_type)).collect()
    }
}
