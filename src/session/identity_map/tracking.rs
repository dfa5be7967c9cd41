//! Snapshots: when they are taken, compared and renewed.

use super::{IdentityMap, InStore, Slot, Stamping, stamps};
use crate::change::{self, Change, ChangeSet};
use crate::error::Result;
use crate::mapping::{Key, Shape, tree};
use crate::storage;

impl IdentityMap {
    /// To be called before an object can change.
    pub(super) fn track(&mut self, slot: Slot) -> Result<()> {
        self.note(slot)?;
        self.note_raiser(slot);
        let entry = &mut self.entries[slot];
        if entry.stored.as_ref().is_some_and(|stored| stored.snapshot.is_none()) {
            // From the object and not from the rows, so that what loading normalises is no change.
            let snapshot = entry.write(&self.codec, &mut self.scratch)?.map(Box::from);
            entry.stored = entry.stored.take().map(|stored| InStore { snapshot, ..stored });
        }
        if !std::mem::replace(&mut entry.may_be_dirty, true) {
            self.dirty_candidates.push(slot);
        }
        if !std::mem::replace(&mut entry.lent, true) {
            self.pending.lent.push(slot);
        }
        Ok(())
    }

    /// Also clears the dirty candidates that turn out not to have changed.
    pub fn collect_changes(&mut self, changes: &mut Vec<Change>, stamping: Option<&Stamping<'_>>) -> Result<()> {
        if self.dirty_candidates.is_empty() {
            return Ok(());
        }
        let shape = self.shape()?;
        let outcome = (0..self.dirty_candidates.len()).try_for_each(|nth| {
            let slot = self.dirty_candidates[nth];
            let change = self.change_of(shape, slot, stamping)?;
            self.entries[slot].may_be_dirty = change.is_some();
            changes.extend(change);
            Ok(())
        });
        self.dirty_candidates.retain(|&slot| self.entries[slot].may_be_dirty);
        outcome
    }

    pub fn change_of(
        &mut self,
        shape: &'static Shape,
        slot: Slot,
        stamping: Option<&Stamping<'_>>,
    ) -> Result<Option<Change>> {
        let entry = &self.entries[slot];
        let key = &entry.key;
        let (old, events) = (entry.state(), entry.events(&self.codec)?);
        let (snapshot, tape) = (old.as_ref().map(|old| old.tape), entry.write(&self.codec, &mut self.scratch)?);
        if snapshot == tape && events.is_empty() {
            return Ok(None);
        }
        if let Some(now) = tape.map(|tape| tree::key(shape, tape)).filter(|now| now != key) {
            return Err(shape.key_changed(key, &now));
        }
        let unedited = snapshot.zip(tape).map(|(snapshot, tape)| stamps::without_edits(shape, key, snapshot, tape));
        let (written, unedited) = (tape, unedited.transpose()?.flatten());
        let tape = unedited.as_deref().or(tape);
        let change = match snapshot.or(tape) {
            None => Some(Change::empty(shape, key.clone(), None, entry.version_to_write())),
            Some(_) if events.is_empty() => change::diff(shape, key, old, tape, entry.version_to_write())?,
            Some(_) => Some(change::touch(shape, key, old, tape, entry.version_to_write())?),
        };
        let Some(mut change) = change else { return Ok(None) };
        shape.check_writable()?;
        if let Some((stamping, tape)) = stamping.zip(tape).filter(|_| change.alters_a_value()) {
            let stamped = stamping.apply(key, tape, snapshot.is_none())?;
            // The object is built from it after the flush.
            self.codec.read(&stamped, key, entry.version_to_write())?;
            change = change::touch(shape, key, entry.state(), Some(&stamped), entry.version_to_write())?;
        }
        change.is_rebuilt = !shape.stamps.is_empty() && change.tape.as_deref() != written;
        if let Some((object, tape)) = entry.object.as_deref().zip(written) {
            self.codec.validate(object, key)?;
            // What could not be loaded again must not be stored, nor what would raise events again.
            if shape.converted {
                let loaded = self.codec.read(tape, key, entry.version_to_write())?;
                if !self.codec.events(&*loaded, key)?.is_empty() {
                    let reason = "it would have events as soon as it is loaded. Is #[serde(skip)] missing?";
                    return Err(shape.invalid(key, reason.to_owned()));
                }
                storage::compare(shape, key, tape, &*loaded)?;
            }
        }
        entry.stored.iter().try_for_each(|stored| change.keeps(&stored.long_numbers))?;
        change.events = events;
        storage::lower(&mut change, snapshot).map(|()| Some(change))
    }

    /// How many aggregates this unit of work will have written, after `collect_changes`.
    pub fn changed(&self) -> u64 {
        self.changed + self.dirty_candidates.iter().filter(|&&slot| !self.entries[slot].written).count() as u64
    }

    /// Forgets the aggregates that a bulk call has written, and gives their number.
    pub fn forget_written(&mut self, keys: &[Key]) -> Result<u64> {
        self.changed += keys.len() as u64;
        keys.iter().try_for_each(|key| self.forget(key)).map(|()| keys.len() as u64)
    }

    pub fn mark_flushed(&mut self, changes: &ChangeSet) {
        let Ok(shape) = (self.codec.shape)() else { return };
        self.changed = self.changed();
        for change in changes.aggregates.iter().filter(|change| std::ptr::eq(change.shape, shape)) {
            self.mark_written(change);
        }
        self.dirty_candidates.clear();
        self.pending.forget_changes();
    }

    /// For one aggregate that was written ahead of the others.
    pub fn mark_one_flushed(&mut self, slot: Slot, change: &Change) -> Result<()> {
        self.take_events(slot)?;
        self.mark_written(change);
        self.changed += 1;
        self.inserted_early.push(change.key.clone());
        if let Some(at) = self.dirty_candidates.iter().rposition(|&other| other == slot) {
            self.dirty_candidates.remove(at);
        }
        self.pending.forget(slot);
        Ok(())
    }

    fn mark_written(&mut self, change: &Change) {
        let shape = change.shape;
        let entry = &mut self.entries[self.slots[&change.key]];
        let (mut numbers, extent) = (change.numbers.clone(), change.extent);
        if let Some(stored) = entry.stored.as_ref().filter(|_| shape.has_versioned_children()) {
            numbers.keep_versions(&stored.numbers);
            for row in &change.rows {
                numbers.forget_version(row.table, || Key::pick(row.values(), &shape.tables[row.table].full_key()));
            }
        }
        let long_numbers = entry.stored.take().map(|stored| stored.long_numbers).unwrap_or_default();
        let (version, awaits_reading) = (change.to, shape.reads_back());
        let stored = |tape| InStore {
            version,
            snapshot: Some(tape),
            numbers,
            extent,
            long_numbers,
            awaits_reading,
            is_locked_whole: false,
            shown_version: None,
        };
        self.flushed.extend(awaits_reading.then(|| change.key.clone()));
        entry.stored = change.tape.clone().map(stored);
        (entry.may_be_dirty, entry.written) = (false, entry.written || !change.rows.is_empty());
        if let Some(stored) = entry.stored.as_mut().filter(|_| change.is_rebuilt) {
            let rebuilt = stored.snapshot.take().and_then(|tape| self.codec.read(&tape, &change.key, change.to).ok());
            entry.object = rebuilt.or(entry.object.take());
        }
        if !change.events.is_empty() {
            entry.taken_events.clear();
            entry.object.iter_mut().for_each(|object| self.codec.clear_events(&mut **object));
        }
        if let Some(object) = &mut entry.object {
            (self.codec.set_version)(&mut **object, change.to);
        }
    }
}
