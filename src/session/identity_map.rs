//! The aggregates of one type that a session knows: one object for each id, with its snapshot.
//!
//! It does no input or output. `untyped` feeds it what the store gives.

mod events;
mod guards;
mod journal;
mod numbering;
mod pending;
mod removal;
mod staleness;
mod stamps;
mod tracking;

use std::collections::{BTreeSet, HashMap};

pub(super) use self::events::Unhandled;
use self::journal::Frame;
use self::pending::Pending;
pub(super) use self::pending::PendingAnswer;
pub(super) use self::removal::{Mark, mark_on, marker_value};
pub(super) use self::stamps::Stamping;
use crate::change::{Generating, State};
use crate::error::{Error, Result};
use crate::mapping::assemble::{Extent, RowNumbers, Stored};
use crate::mapping::events::Raised;
use crate::mapping::long_numbers::LongNumbers;
use crate::mapping::tape::Writer;
use crate::mapping::{Codec, Key, Object, Shape, tree};

/// The place of an entry. Entries never move, and only undoing a nested unit of work drops any.
pub(crate) type Slot = usize;

pub(crate) struct IdentityMap {
    pub codec: Codec,
    slots: HashMap<Key, Slot>,
    entries: Vec<Entry>,
    /// The entries that may differ from the store. Only these are ever compared.
    dirty_candidates: Vec<Slot>,
    pending: Pending,
    /// The entries that were lent since their events were last taken, in that order.
    raisers: Vec<Slot>,
    /// Taken, and not yet given to the session.
    unhandled: Vec<Unhandled>,
    /// The entries that were read for a decision.
    decided: BTreeSet<Slot>,
    /// Those that the last flush wrote, if their type is read back.
    flushed: Vec<Key>,
    /// Those that were inserted since the last flush, ahead of the work that was pending.
    inserted_early: Vec<Key>,
    /// One for each nested unit of work that is running.
    frames: Vec<Frame>,
    /// How many aggregates this unit of work has written.
    changed: u64,
    /// How many of the session's writes may have reached these aggregates by a cascade or a trigger.
    side_effects: u64,
    scratch: Writer,
}

struct Entry {
    key: Key,
    /// `None` once it is removed for good.
    object: Option<Box<Object>>,
    /// Set while it is logically removed.
    mark: Option<Mark>,
    /// `None` while the store does not have it.
    stored: Option<InStore>,
    /// The version that this unit of work gives it, if it writes it at all.
    next_version: u64,
    may_be_dirty: bool,
    /// Whether it is in `Pending::lent`.
    lent: bool,
    /// Whether this unit of work has flushed it.
    written: bool,
    /// Whether a client expects this version, so that no other may take its place.
    expected: bool,
    /// The events that were taken out of its objects since the last flush: for handlers, or at a removal.
    taken_events: Vec<Raised>,
    /// Whether it is in `raisers`.
    may_have_raised: bool,
    /// How many side effects came before it was last read.
    side_effects: u64,
}

#[derive(Clone)]
struct InStore {
    version: u64,
    /// Taken when the object is first lent as `&mut` or removed.
    snapshot: Option<Box<[u8]>>,
    numbers: RowNumbers,
    extent: Extent,
    long_numbers: LongNumbers,
    /// Whether it was flushed, and is yet to be loaded again.
    awaits_reading: bool,
    /// Whether all of its rows are locked, as they are if it has no version column.
    is_locked_whole: bool,
    /// The version of the values that are shown, if those came from nobody knows whom. `version` then matches nothing.
    shown_version: Option<u64>,
}

impl InStore {
    fn of(shape: &'static Shape, stored: Stored) -> Self {
        let long_numbers = stored.long_numbers(shape);
        Self {
            version: stored.version,
            snapshot: None,
            numbers: stored.numbers,
            extent: stored.extent,
            long_numbers,
            awaits_reading: false,
            is_locked_whole: false,
            shown_version: None,
        }
    }
}

impl Entry {
    /// The version that a write gives it. A trigger may have raised the stored one further.
    fn version_to_write(&self) -> u64 {
        self.stored.as_ref().map_or(self.next_version, |stored| stored.version.max(self.next_version))
    }

    fn is_member(&self) -> bool {
        self.object.is_some() && self.mark.is_none()
    }

    /// Its tape as it is now, if it has an object.
    fn write<'w>(&self, codec: &Codec, writer: &'w mut Writer) -> Result<Option<&'w [u8]>> {
        let Some(object) = &self.object else { return Ok(None) };
        codec.write(&**object, Some(&self.key), writer)?;
        removal::marker_value((codec.shape)()?, self.mark).inspect(|marker| writer.push(marker));
        Ok(Some(writer.tape()))
    }

    /// Those that the next flush would store.
    fn events(&self, codec: &Codec) -> Result<Vec<Raised>> {
        let own = self.object.as_deref().map_or(Ok(Vec::new()), |object| codec.events(object, &self.key))?;
        Ok(if self.taken_events.is_empty() { own } else { [&self.taken_events[..], &own].concat() })
    }

    fn clear_events(&mut self, codec: &Codec) {
        if !self.events(codec).is_ok_and(|events| events.is_empty()) {
            self.taken_events.clear();
            self.object.iter_mut().for_each(|object| codec.clear_events(&mut **object));
        }
    }

    /// As the store has it, once there is a snapshot.
    fn state(&self) -> Option<State<'_>> {
        let InStore { version, snapshot, numbers, extent, .. } = self.stored.as_ref()?;
        Some(State { tape: snapshot.as_deref()?, version: *version, numbers, extent: *extent })
    }
}

impl IdentityMap {
    pub(super) fn new(codec: Codec) -> Self {
        Self {
            codec,
            slots: HashMap::new(),
            entries: Vec::new(),
            dirty_candidates: Vec::new(),
            pending: Pending::default(),
            raisers: Vec::new(),
            unhandled: Vec::new(),
            decided: BTreeSet::new(),
            flushed: Vec::new(),
            inserted_early: Vec::new(),
            frames: Vec::new(),
            changed: 0,
            side_effects: 0,
            scratch: Writer::default(),
        }
    }

    fn shape(&self) -> Result<&'static Shape> {
        (self.codec.shape)()
    }

    /// The slot of an id that need not be looked up in the store. One that was added and removed
    /// again, without a write, is not known.
    pub fn known(&self, key: &Key) -> Option<Slot> {
        let is_known = |entry: &Entry| entry.object.is_some() || entry.stored.is_some() || entry.written;
        self.slots.get(key).copied().filter(|&slot| is_known(&self.entries[slot]))
    }

    pub fn member(&self, key: &Key) -> Option<Slot> {
        self.slots.get(key).copied().filter(|&slot| self.entries[slot].is_member())
    }

    pub fn key(&self, slot: Slot) -> &Key {
        &self.entries[slot].key
    }

    /// `None` while the store does not have it.
    pub fn stored_version(&self, slot: Slot) -> Option<u64> {
        self.entries[slot].stored.as_ref().map(|stored| stored.version)
    }

    /// As `stored_version`, for a client to send back.
    pub fn shown_version(&self, slot: Slot) -> Option<u64> {
        self.entries[slot].stored.as_ref().map(|stored| stored.shown_version.unwrap_or(stored.version))
    }

    pub fn reserve(&mut self, more: usize) {
        self.slots.reserve(more);
        self.entries.reserve(more);
    }

    /// Takes in what was loaded, unless the session knows the id already.
    pub fn insert_loaded(&mut self, stored: Stored) -> Result<Slot> {
        match self.known(&stored.key) {
            Some(slot) if self.is_in_doubt(slot) => return self.catch_up(slot, stored).map(|()| slot),
            Some(slot) => return Ok(slot),
            None => {}
        }
        let (shape, object) = ((self.codec.shape)()?, self.codec.read(&stored.tape, &stored.key, stored.version)?);
        let mark = removal::mark_on(shape, &stored.tape);
        let slot = self.insert(stored.key.clone(), object, Some(InStore::of(shape, stored)));
        self.entries[slot].mark = mark;
        Ok(slot)
    }

    fn insert(&mut self, key: Key, object: Box<Object>, stored: Option<InStore>) -> Slot {
        let next_version = stored.as_ref().map_or(1, |stored| stored.version.saturating_add(1));
        self.slots.insert(key.clone(), self.entries.len());
        self.entries.push(Entry {
            key,
            object: Some(object),
            mark: None,
            stored,
            next_version,
            may_be_dirty: false,
            lent: false,
            written: false,
            expected: false,
            taken_events: Vec::new(),
            may_have_raised: false,
            side_effects: self.side_effects,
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

    pub fn key_of(&mut self, object: &Object) -> Result<Key> {
        self.codec.write(object, None, &mut self.scratch)?;
        Ok(tree::key(self.shape()?, self.scratch.tape()))
    }

    /// Gives the slot, and whether the object is new to the set.
    pub fn add(&mut self, key: Key, object: Box<Object>) -> Result<(Slot, bool)> {
        let shape = self.shape()?;
        let slot = match self.slots.get(&key).map(|&slot| (slot, &self.entries[slot])) {
            None => self.insert(key, object, None),
            Some((_, Entry { mark: Some(_), .. })) => return Err(shape.duplicate(&key)),
            Some((slot, Entry { object: Some(member), .. })) => {
                let differs = !self.are_alike(&**member, &*object, &key, Generating::Database)?;
                let events = self.codec.events(&*object, &key)?;
                // Local events cannot be compared.
                let would_lose_events = events.iter().any(|event| event.json.is_none())
                    || (!events.is_empty() && events != self.codec.events(&**member, &key)?);
                return if differs || would_lose_events { Err(shape.duplicate(&key)) } else { Ok((slot, false)) };
            }
            Some((_, entry))
                if shape.events().is_some() && (entry.stored.is_some() || !entry.taken_events.is_empty()) =>
            {
                return Err(Error::usage(format!(
                    "the stream of {} {key} ends in this session. Flush before you start another",
                    shape.name
                )));
            }
            Some((_, entry)) if entry.stored.is_some() && shape.takes_defaults() => {
                return Err(Error::usage(format!(
                    "{} {key} is removed in this session, and its row would not get new defaults. Flush before you add another",
                    shape.name
                )));
            }
            Some((slot, _)) => {
                self.note(slot)?;
                self.entries[slot].object = Some(object);
                slot
            }
        };
        self.track(slot).map(|()| (slot, true))
    }

    /// Takes back an `add` of a new object.
    pub fn undo_add(&mut self, slot: Slot) {
        self.entries[slot].object = None;
    }

    /// A copy of the object as it is now, which the session does not keep.
    pub fn copy(&mut self, slot: Slot) -> Result<Option<Box<Object>>> {
        let (entry, version) = (&self.entries[slot], self.stored_version(slot).unwrap_or(0));
        let copy = entry.object.as_deref().map(|object| {
            self.codec.write(object, Some(&entry.key), &mut self.scratch)?;
            self.codec.read(self.scratch.tape(), &entry.key, version)
        });
        copy.transpose()
    }

    /// The next look-up asks the store again.
    pub fn forget(&mut self, key: &Key) -> Result<()> {
        let Some(&slot) = self.slots.get(key) else { return Ok(()) };
        self.note(slot)?;
        self.slots.remove(key);
        (self.entries[slot].object, self.entries[slot].stored) = (None, None);
        Ok(())
    }

    pub fn needs_stamps(&self) -> bool {
        !self.is_clean() && self.shape().is_ok_and(|shape| !shape.stamps.is_empty())
    }

    /// Whether nothing was lent, added or removed since the last flush.
    pub fn is_clean(&self) -> bool {
        self.dirty_candidates.is_empty()
    }
}
