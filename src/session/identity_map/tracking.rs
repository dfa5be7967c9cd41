//! Snapshots: when they are taken, compared and renewed.

use super::{IdentityMap, InStore, Slot};
use crate::change::{self, Change, ChangeSet};
use crate::error::{Error, Result};
use crate::mapping::{Shape, tree};

impl IdentityMap {
    /// To be called before an object can change.
    pub(super) fn track(&mut self, slot: Slot) -> Result<()> {
        let entry = &mut self.entries[slot];
        if let (Some(InStore { snapshot: snapshot @ None, .. }), Some(object)) = (&mut entry.stored, &entry.object) {
            // From the object and not from the rows, so that what loading normalises is no change.
            self.codec.write(&**object, Some(&entry.key), &mut self.scratch)?;
            *snapshot = Some(self.scratch.tape().into());
        }
        if !std::mem::replace(&mut entry.suspect, true) {
            self.suspects.push(slot);
        }
        if !std::mem::replace(&mut entry.lent, true) {
            self.pending.lent.push(slot);
        }
        Ok(())
    }

    /// Also clears the suspects that turn out not to have changed.
    pub fn collect_changes(&mut self, changes: &mut Vec<Change>) -> Result<()> {
        if self.suspects.is_empty() {
            return Ok(());
        }
        let shape = self.shape()?;
        let outcome = (0..self.suspects.len()).try_for_each(|nth| {
            let slot = self.suspects[nth];
            let change = self.change_of(shape, slot)?;
            self.entries[slot].suspect = change.is_some();
            changes.extend(change);
            Ok(())
        });
        self.suspects.retain(|&slot| self.entries[slot].suspect);
        outcome
    }

    fn change_of(&mut self, shape: &'static Shape, slot: Slot) -> Result<Option<Change>> {
        let entry = &self.entries[slot];
        let key = &entry.key;
        let old = entry.state();
        let Some(object) = entry.object.as_deref() else {
            return old.map_or(Ok(None), |old| change::diff(shape, key, Some(old), None, entry.next_version));
        };
        self.codec.write(object, Some(key), &mut self.scratch)?;
        let tape = self.scratch.tape();
        if old.as_ref().is_some_and(|old| old.tape == tape) {
            return Ok(None);
        }
        if tree::key(shape, tape) != *key {
            return Err(Error::IdChanged { aggregate: shape.name, id: key.to_string() });
        }
        let change = change::diff(shape, key, old, Some(tape), entry.next_version)?;
        if change.is_some() {
            self.codec.validate(object, key)?;
            if shape.converted {
                // What could not be loaded again must not be stored.
                self.codec.read(tape, key, entry.next_version)?;
            }
        }
        Ok(change)
    }

    pub fn mark_flushed(&mut self, changes: &ChangeSet) {
        let Ok(shape) = (self.codec.shape)() else { return };
        for change in changes.aggregates.iter().filter(|change| std::ptr::eq(change.shape, shape)) {
            let entry = &mut self.entries[self.slots[&change.key]];
            let stored =
                |tape| InStore { version: change.to, snapshot: Some(tape), positions: change.positions.clone() };
            entry.stored = change.tape.clone().map(stored);
            (entry.suspect, entry.written) = (false, true);
            if let Some(object) = &mut entry.object {
                (self.codec.set_version)(&mut **object, change.to);
            }
        }
        self.suspects.clear();
        self.pending.forget_changes();
    }
}
