//! Catches up with what the session's own writes did to other aggregates, by a cascade or a trigger.
//!
//! After such a write, the aggregates that it may have reached are in doubt. Each is read again at
//! its next look-up, so a session that holds many pays only for those that it uses.

use super::{IdentityMap, InStore, Slot, removal};
use crate::change::{self, Generating, State};
use crate::error::Result;
use crate::mapping::assemble::{Extent, RowNumbers, Stored};
use crate::mapping::shape::Guard;
use crate::mapping::tape::Writer;
use crate::mapping::{Key, Object, Shape};

impl IdentityMap {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn holds_only_one(&self) -> bool {
        self.entries.len() == 1
    }

    /// How many of the session's writes may have reached this aggregate type by now.
    pub fn set_side_effects(&mut self, count: u64) {
        self.side_effects = count;
    }

    /// Those that must be read again right after a flush: what it has locked and checked, and what it has
    /// written without knowing the outcome.
    pub fn due_after_flush(&mut self) -> Vec<Key> {
        [self.decided(), std::mem::take(&mut self.flushed)].concat()
    }

    pub fn has_early_inserts(&self) -> bool {
        !self.inserted_early.is_empty()
    }

    /// Those of them that are still members.
    pub fn take_early_inserts(&mut self) -> Vec<Slot> {
        std::mem::take(&mut self.inserted_early).iter().filter_map(|key| self.member(key)).collect()
    }

    /// Whether the store lacks a row that the session has written.
    pub fn has_lost_rows(&self, slot: Slot, stored: Option<&Stored>) -> Result<bool> {
        let entry = &self.entries[slot];
        let Some((written, stored)) = entry.state().zip(stored) else { return Ok(stored.is_none()) };
        let change = change::compare_states(
            self.shape()?,
            &entry.key,
            Some(written),
            Some(&stored.tape),
            0,
            Generating::Copied,
        )?;
        Ok(change.rows.iter().any(|row| row.after.is_none()))
    }

    /// The slots of those keys that are in doubt, each once.
    pub fn in_doubt(&self, keys: &[Key]) -> Vec<Slot> {
        if self.side_effects == 0 && !self.shape().is_ok_and(Shape::reads_back) {
            return Vec::new();
        }
        let mut slots =
            Vec::from_iter(keys.iter().filter_map(|key| self.known(key)).filter(|&slot| self.is_in_doubt(slot)));
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    pub(super) fn is_in_doubt(&self, slot: Slot) -> bool {
        let entry = &self.entries[slot];
        entry.stored.as_ref().is_some_and(|stored| stored.awaits_reading || entry.side_effects < self.side_effects)
            && entry.object.is_some()
            && !entry.may_be_dirty
    }

    /// Takes on the stored state. The object stays if it is the same, with its fields that are not stored.
    pub fn catch_up(&mut self, slot: Slot, mut stored: Stored) -> Result<()> {
        let (shape, entry) = (self.shape()?, &self.entries[slot]);
        // Another version is another writer's, unless the session holds the lock. That must stay a conflict.
        let is_locked_whole = entry.stored.as_ref().is_some_and(|held| held.is_locked_whole);
        let is_locked =
            entry.written || is_locked_whole || (shape.guard == Guard::Values && self.decided.contains(&slot));
        let is_ours = is_locked || entry.stored.as_ref().is_some_and(|held| held.version == stored.version);
        if is_ours || shape.guard == Guard::Values {
            // Other values may be a cascade's or another writer's. They are shown, with a version that matches nothing.
            let shown_version = (!is_ours).then(|| std::mem::take(&mut stored.version));
            // The root's lock does not cover its children. One that another program has changed must stay a conflict.
            entry.stored.iter().for_each(|held| stored.numbers.keep_versions(&held.numbers));
            self.note(slot)?;
            let fresh = self.codec.read(&stored.tape, &stored.key, stored.version)?;
            let is_same = self
                .get(slot)
                .map_or(Ok(false), |held| self.are_alike(held, &*fresh, &stored.key, Generating::Copied))?;
            let entry = &mut self.entries[slot];
            match entry.object.as_mut().filter(|_| is_same) {
                Some(held) => (self.codec.set_version)(&mut **held, stored.version),
                None => entry.object = Some(fresh),
            }
            entry.mark = removal::mark_on(shape, &stored.tape);
            entry.stored = Some(InStore { is_locked_whole, shown_version, ..InStore::of(shape, stored) });
        }
        self.entries[slot].side_effects = self.side_effects;
        Ok(())
    }

    /// Whether they would be stored the same.
    pub(super) fn are_alike(&self, a: &Object, b: &Object, key: &Key, generating: Generating) -> Result<bool> {
        let (shape, mut tapes) = (self.shape()?, [Writer::default(), Writer::default()]);
        self.codec.write(a, Some(key), &mut tapes[0])?;
        self.codec.write(b, Some(key), &mut tapes[1])?;
        let state =
            State { tape: tapes[0].tape(), version: 0, numbers: &RowNumbers::default(), extent: Extent::default() };
        Ok(!change::compare_states(shape, key, Some(state), Some(tapes[1].tape()), 0, generating)?.alters_a_value())
    }
}
