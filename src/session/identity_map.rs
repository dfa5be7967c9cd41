//! The aggregates of one type that a session knows: one object for each id, with its snapshot.

mod bulk;
mod identities;
mod pending;
mod querying;
mod tracking;

use std::collections::{HashMap, HashSet};

use self::identities::Reserve;
use self::pending::Pending;
pub(crate) use self::querying::Hit;
use super::link::Link;
use crate::change::{self, State};
use crate::error::Result;
use crate::mapping::assemble::{Positions, Stored};
use crate::mapping::tape::Writer;
use crate::mapping::{Codec, Key, Object, Shape, tree};

/// The place of an entry. Entries are never moved or dropped.
pub(crate) type Slot = usize;

pub(crate) struct IdentityMap {
    link: Link,
    codec: Codec,
    slots: HashMap<Key, Slot>,
    entries: Vec<Entry>,
    /// The entries that may differ from the store. Only these are ever compared.
    suspects: Vec<Slot>,
    pending: Pending,
    scratch: Writer,
    reserve: Reserve,
}

struct Entry {
    key: Key,
    /// `None` once it is removed.
    object: Option<Box<Object>>,
    /// `None` while the store does not have it.
    stored: Option<InStore>,
    /// The version that this unit of work gives it, if it writes it at all.
    next_version: u64,
    suspect: bool,
    /// Whether it is in `Pending::lent`.
    lent: bool,
    /// Whether this unit of work has flushed it.
    written: bool,
}

struct InStore {
    version: u64,
    /// Taken when the object is first lent as `&mut` or removed.
    snapshot: Option<Box<[u8]>>,
    positions: Positions,
}

impl Entry {
    /// As the store has it, once there is a snapshot.
    fn state(&self) -> Option<State<'_>> {
        let stored = self.stored.as_ref()?;
        Some(State { tape: stored.snapshot.as_deref()?, version: stored.version, positions: &stored.positions })
    }
}

impl IdentityMap {
    pub(super) fn new(link: Link, codec: Codec) -> Self {
        Self {
            link,
            codec,
            slots: HashMap::new(),
            entries: Vec::new(),
            suspects: Vec::new(),
            pending: Pending::default(),
            scratch: Writer::default(),
            reserve: Reserve::default(),
        }
    }

    fn shape(&self) -> Result<&'static Shape> {
        self.link.check()?;
        (self.codec.shape)()
    }

    /// The slot of an id on which the session has the last word. It has none on one that it added
    /// and removed again without writing it.
    fn known(&self, key: &Key) -> Option<Slot> {
        let has_a_say = |entry: &Entry| entry.object.is_some() || entry.stored.is_some() || entry.written;
        self.slots.get(key).copied().filter(|&slot| has_a_say(&self.entries[slot]))
    }

    fn member(&self, key: &Key) -> Option<Slot> {
        self.slots.get(key).copied().filter(|&slot| self.entries[slot].object.is_some())
    }

    /// For each key, its slot if it is a member. Those that are not known yet load together.
    pub fn find(&mut self, keys: &[Key]) -> Result<Vec<Option<Slot>>> {
        let shape = self.shape()?;
        let mut unknown: Vec<Key> = keys.iter().filter(|key| self.known(key).is_none()).cloned().collect();
        unknown.sort_unstable();
        unknown.dedup();
        if !unknown.is_empty() {
            let loaded = self.link.read(|transaction| transaction.load(shape, &unknown))?;
            self.slots.reserve(loaded.len());
            loaded.into_iter().try_for_each(|stored| self.admit(stored).map(drop))?;
        }
        Ok(keys.iter().map(|key| self.member(key)).collect())
    }

    pub fn find_one(&mut self, key: Key) -> Result<Option<Slot>> {
        Ok(self.find(&[key])?[0])
    }

    /// The members among the keys, each once, in the order of the keys.
    pub fn find_distinct(&mut self, keys: &[Key]) -> Result<Vec<Slot>> {
        let mut seen = HashSet::with_capacity(keys.len());
        Ok(self.find(keys)?.into_iter().flatten().filter(|&slot| seen.insert(slot)).collect())
    }

    /// Takes in what was loaded, unless the session knows the id already.
    fn admit(&mut self, Stored { key, version, tape, positions }: Stored) -> Result<Slot> {
        if let Some(slot) = self.known(&key) {
            return Ok(slot);
        }
        let object = self.codec.read(&tape, &key, version)?;
        let stored = InStore { version, snapshot: None, positions };
        Ok(self.insert(key, object, Some(stored)))
    }

    fn insert(&mut self, key: Key, object: Box<Object>, stored: Option<InStore>) -> Slot {
        let next_version = stored.as_ref().map_or(1, |stored| stored.version.saturating_add(1));
        self.slots.insert(key.clone(), self.entries.len());
        self.entries.push(Entry {
            key,
            object: Some(object),
            stored,
            next_version,
            suspect: false,
            lent: false,
            written: false,
        });
        self.entries.len() - 1
    }

    pub fn get(&self, slot: Slot) -> Option<&Object> {
        self.entries[slot].object.as_deref()
    }

    /// Lends the objects in distinct slots, all at once.
    pub fn lend(&mut self, slots: &[Option<Slot>]) -> Result<Vec<Option<&mut Object>>> {
        let mut wanted: Vec<(Slot, usize)> =
            slots.iter().zip(0..).filter_map(|(slot, place)| Some(((*slot)?, place))).collect();
        wanted.iter().try_for_each(|&(slot, _)| self.track(slot))?;
        wanted.sort_unstable();
        let mut lent: Vec<_> = slots.iter().map(|_| None).collect();
        let (mut entries, mut passed) = (self.entries.iter_mut(), 0);
        for (slot, place) in wanted {
            lent[place] = entries.nth(slot - passed).and_then(|entry| entry.object.as_deref_mut());
            passed = slot + 1;
        }
        Ok(lent)
    }

    pub fn lend_all(&mut self, slots: Vec<Slot>) -> Result<impl Iterator<Item = &mut Object>> {
        Ok(self.lend(&slots.into_iter().map(Some).collect::<Vec<_>>())?.into_iter().flatten())
    }

    pub fn lend_one(&mut self, slot: Slot) -> Result<Option<&mut Object>> {
        self.track(slot)?;
        Ok(self.entries[slot].object.as_deref_mut())
    }

    /// Gives the slot, and whether the object is new to the set.
    pub fn add(&mut self, object: Box<Object>) -> Result<(Slot, bool)> {
        let shape = self.shape()?;
        self.codec.write(&*object, None, &mut self.scratch)?;
        let key = tree::key(shape, self.scratch.tape());
        let slot = match self.slots.get(&key).map(|&slot| (slot, &mut self.entries[slot].object)) {
            None => self.insert(key, object, None),
            Some((slot, Some(member))) => {
                let mut tape = Writer::default();
                self.codec.write(&**member, Some(&key), &mut tape)?;
                let state = State { tape: tape.tape(), version: 0, positions: &Positions::default() };
                let differs = change::diff(shape, &key, Some(state), Some(self.scratch.tape()), 0)?.is_some();
                return if differs { Err(shape.duplicate(&key)) } else { Ok((slot, false)) };
            }
            Some((slot, removed)) => {
                *removed = Some(object);
                slot
            }
        };
        self.track(slot).map(|()| (slot, true))
    }

    /// Adds all of them, or none.
    pub fn add_all(&mut self, objects: &mut dyn Iterator<Item = Box<Object>>) -> Result<()> {
        let mut added = Vec::new();
        for object in objects {
            let outcome = self
                .add(object)
                .inspect_err(|_| added.iter().for_each(|&slot: &Slot| self.entries[slot].object = None));
            added.extend(Some(outcome?).filter(|(_, is_new)| *is_new).map(|(slot, _)| slot));
        }
        self.link.check()
    }

    pub fn remove(&mut self, keys: &[Key]) -> Result<()> {
        let slots = self.find_distinct(keys)?;
        self.remove_slots(&slots)
    }

    pub fn remove_slots(&mut self, slots: &[Slot]) -> Result<()> {
        slots.iter().try_for_each(|&slot| self.track(slot))?;
        slots.iter().for_each(|&slot| self.entries[slot].object = None);
        Ok(())
    }

    /// Whether it is a member, and if so the version that the store has, if any.
    pub fn version(&mut self, key: &Key) -> Result<Option<Option<u64>>> {
        let shape = self.shape()?;
        if let Some(entry) = self.known(key).map(|slot| &self.entries[slot]) {
            return Ok(entry.object.as_ref().map(|_| entry.stored.as_ref().map(|stored| stored.version)));
        }
        let found = self.link.read(|transaction| transaction.versions(shape, std::slice::from_ref(key)))?;
        Ok(found.into_iter().find(|(found, _)| found == key).map(|(_, version)| Some(version)))
    }

    /// Whether nothing was lent, added or removed since the last flush.
    pub fn is_clean(&self) -> bool {
        self.suspects.is_empty()
    }
}
