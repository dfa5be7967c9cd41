//! Catches up with what the session's own writes did to other aggregates, by a cascade or a trigger.
//!
//! After such a write, the aggregates that it may have reached are in doubt. Each is read again at
//! its next look-up, so a session that holds many pays only for those that it uses.

use std::collections::HashMap;

use super::{IdentityMap, InStore, Slot, removal};
use crate::change::{self, State};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::Object;
use crate::mapping::assemble::{Extent, Positions, Stored};
use crate::mapping::tape::Writer;

impl IdentityMap {
    /// To be called after the session has written, when no change is pending.
    pub fn note_side_effects(&mut self) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        let shape = (self.codec.shape)()?;
        self.side_effects = self.context.write(|transaction| transaction.side_effects(shape))?;
        // The flush has just locked and checked these, so what has become of them is its own doing.
        let decided = Vec::from_iter(self.decided.iter().map(|&slot| self.entries[slot].key.clone()));
        self.refresh(&decided).or_else(|error| self.context.fail(error))
    }

    pub(super) fn is_in_doubt(&self, slot: Slot) -> bool {
        let entry = &self.entries[slot];
        entry.side_effects < self.side_effects
            && entry.stored.is_some()
            && entry.object.is_some()
            && !entry.may_be_dirty
    }

    /// Reads those of the aggregates again that are in doubt.
    pub(super) fn refresh(&mut self, keys: &[Key]) -> Result<()> {
        if self.side_effects == 0 {
            return Ok(());
        }
        let mut slots =
            Vec::from_iter(keys.iter().filter_map(|key| self.known(key)).filter(|&slot| self.is_in_doubt(slot)));
        if slots.is_empty() {
            return Ok(());
        }
        slots.sort_unstable();
        slots.dedup();
        let (shape, keys) = (self.shape()?, Vec::from_iter(slots.iter().map(|&slot| self.entries[slot].key.clone())));
        let loaded = self.context.read(|transaction| transaction.load(shape, &keys))?;
        let mut loaded: HashMap<_, _> = loaded.into_iter().map(|stored| (stored.key.clone(), stored)).collect();
        slots.into_iter().zip(keys).try_for_each(|(slot, key)| match loaded.remove(&key) {
            Some(stored) => self.catch_up(slot, stored),
            None => self.forget(&key),
        })
    }

    /// Takes on the stored state. The object stays if it is the same, with its fields that are not stored.
    pub(super) fn catch_up(&mut self, slot: Slot, stored: Stored) -> Result<()> {
        let (shape, entry) = (self.shape()?, &self.entries[slot]);
        // Another version is another writer's, unless the session holds the lock. That must stay a conflict.
        if entry.written || entry.stored.as_ref().is_some_and(|held| held.version == stored.version) {
            self.note(slot)?;
            let fresh = self.codec.read(&stored.tape, &stored.key, stored.version)?;
            let is_same = self.get(slot).map_or(Ok(false), |held| self.are_alike(held, &*fresh, &stored.key))?;
            let entry = &mut self.entries[slot];
            match entry.object.as_mut().filter(|_| is_same) {
                Some(held) => (self.codec.set_version)(&mut **held, stored.version),
                None => entry.object = Some(fresh),
            }
            entry.mark = removal::mark_on(shape, &stored.tape);
            entry.stored = Some(InStore::of(shape, stored));
        }
        self.entries[slot].side_effects = self.side_effects;
        Ok(())
    }

    /// Whether they would be stored the same.
    pub(super) fn are_alike(&self, a: &Object, b: &Object, key: &Key) -> Result<bool> {
        let (shape, mut tapes) = (self.shape()?, [Writer::default(), Writer::default()]);
        self.codec.write(a, Some(key), &mut tapes[0])?;
        self.codec.write(b, Some(key), &mut tapes[1])?;
        let state =
            State { tape: tapes[0].tape(), version: 0, positions: &Positions::default(), extent: Extent::default() };
        Ok(change::diff(shape, key, Some(state), Some(tapes[1].tape()), 0)?.is_none())
    }
}
