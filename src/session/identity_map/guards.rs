//! The aggregates whose version the unit of work relies on, though it may not write them.

use super::{IdentityMap, Slot};
use crate::change::Check;
use crate::error::{Error, Result};
use crate::mapping::Key;

impl IdentityMap {
    /// Fails unless this is the version that was read, which the session's own flush does not change.
    pub fn expect_version(&mut self, slot: Slot, version: u64) -> Result<()> {
        let (aggregate, entry) = (self.shape()?.name, &mut self.entries[slot]);
        if entry.stored.is_none() || version.checked_add(1) != Some(entry.next_version) {
            let found = Some(entry.next_version.saturating_sub(1));
            return Err(Error::Conflict { aggregate, id: entry.key.to_string(), version, found });
        }
        entry.expected = true;
        Ok(())
    }

    pub fn note_decision(&mut self, slot: Slot) {
        self.decided.insert(slot);
    }

    /// From now on, whatever changes its values is the session's own doing.
    pub fn note_whole_lock(&mut self, key: &Key) -> Result<()> {
        let Some(slot) = self.known(key) else { return Ok(()) };
        self.note(slot)?;
        self.entries[slot].stored.iter_mut().for_each(|stored| stored.is_locked_whole = true);
        Ok(())
    }

    /// Those that were read for a decision.
    pub fn decided(&self) -> Vec<Key> {
        self.decided.iter().map(|&slot| self.entries[slot].key.clone()).collect()
    }

    /// Whether no other session can change it, since this one has added or written it.
    pub fn is_held(&self, slot: Slot) -> bool {
        self.entries[slot].stored.is_none() || self.entries[slot].written
    }

    /// Whether the session has built on the state that it holds, so that no newer one may replace it.
    pub fn is_relied_on(&mut self, slot: Slot) -> Result<bool> {
        let is_edited =
            self.entries[slot].may_be_dirty && !matches!(self.change_of(self.shape()?, slot, None), Ok(None));
        Ok(is_edited || self.entries[slot].expected || self.decided.contains(&slot))
    }

    /// To be called after `collect_changes`. What is written has a guard instead.
    pub fn collect_checks(&self, checks: &mut Vec<Check>) {
        let unwritten =
            self.decided.iter().map(|&slot| &self.entries[slot]).filter(|entry| !entry.may_be_dirty && !entry.written);
        checks.extend(unwritten.filter_map(|entry| {
            let (shape, version) = ((self.codec.shape)().ok()?.stored(), entry.stored.as_ref()?.version);
            Some(Check { shape, key: entry.key.clone(), version: Some(version), will_write: false })
        }));
    }
}
