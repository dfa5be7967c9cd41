//! How entries were before a nested unit of work, so that they can return there.
//!
//! The session has flushed when one starts, so no entry has a pending change. An entry is noted
//! when it is first touched, which keeps the cost apart from the size of the session.

use std::collections::{BTreeSet, HashMap};

use super::removal::Mark;
use super::{IdentityMap, InStore, Slot};
use crate::error::Result;

#[derive(Default)]
pub(super) struct Frame {
    /// Later entries are new since.
    entries: usize,
    touched: HashMap<Slot, Before>,
    decided: BTreeSet<Slot>,
    changed: u64,
}

struct Before {
    /// `None` if there was no object.
    tape: Option<Box<[u8]>>,
    stored: Option<InStore>,
    mark: Option<Mark>,
    written: bool,
}

impl IdentityMap {
    pub fn open_frame(&mut self) {
        let (entries, decided, changed) = (self.entries.len(), self.decided.clone(), self.changed);
        self.frames.push(Frame { entries, touched: HashMap::new(), decided, changed });
    }

    /// To be called before an entry changes.
    pub(super) fn note(&mut self, slot: Slot) -> Result<()> {
        let is_first = |frame: &&mut Frame| slot < frame.entries && !frame.touched.contains_key(&slot);
        let Some(frame) = self.frames.last_mut().filter(is_first) else { return Ok(()) };
        let entry = &self.entries[slot];
        let tape = entry.write(&self.codec, &mut self.scratch)?.map(Box::from);
        frame
            .touched
            .insert(slot, Before { tape, stored: entry.stored.clone(), mark: entry.mark, written: entry.written });
        Ok(())
    }

    pub fn keep_frame(&mut self) {
        if let Some((inner, outer)) = self.frames.pop().zip(self.frames.last_mut()) {
            for (slot, before) in inner.touched.into_iter().filter(|(slot, _)| *slot < outer.entries) {
                outer.touched.entry(slot).or_insert(before);
            }
        }
    }

    /// A map without a frame was first used inside, and is emptied.
    pub fn undo_frame(&mut self) {
        let frame = self.frames.pop().unwrap_or_default();
        self.forget_events();
        self.dirty_candidates.drain(..).for_each(|slot| self.entries[slot].may_be_dirty = false);
        std::mem::take(&mut self.pending).lent.into_iter().for_each(|slot| self.entries[slot].lent = false);
        self.entries.drain(frame.entries..).for_each(|entry| _ = self.slots.remove(&entry.key));
        (self.decided, self.changed) = (frame.decided, frame.changed);

        for (slot, Before { tape, stored, mark, written }) in frame.touched {
            let entry = &mut self.entries[slot];
            let version = stored.as_ref().map_or(0, |stored| stored.version);
            (entry.stored, entry.mark, entry.written) = (stored, mark, written);
            // It may return to a state from before an earlier cascade.
            entry.side_effects = 0;
            if !entry.write(&self.codec, &mut self.scratch).is_ok_and(|now| now == tape.as_deref()) {
                entry.object = tape.as_ref().and_then(|tape| self.codec.read(tape, &entry.key, version).ok());
            }
            entry.clear_events(&self.codec);
            entry.object.iter_mut().for_each(|object| (self.codec.set_version)(&mut **object, version));
            if entry.object.is_some() == tape.is_some() {
                self.slots.insert(entry.key.clone(), slot);
            } else {
                // It cannot be built again, so its next look-up asks the store, and says why.
                self.slots.remove(&entry.key);
            }
        }
    }
}
