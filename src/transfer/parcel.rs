//! One aggregate on its way: all the rows that a store has for it.

use super::selection::Part;
use crate::change::{self, Change, Generating, RowChange};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::assemble::Stored;
use crate::spec::Candidate;
use crate::value::{Value, json};

#[derive(Clone)]
pub(super) struct Parcel {
    /// Its place among the parts.
    pub part: usize,
    /// In the stored shape.
    pub root: Stored,
    /// Those of a stream, in order.
    pub events: Vec<Stored>,
}

/// Tells a parcel from all others.
pub(super) type Label = (usize, Key);

impl Parcel {
    pub fn label(&self) -> Label {
        (self.part, self.root.key.clone())
    }

    /// Whether the two would be exported alike.
    pub fn is_same(&self, other: &Self, part: &Part) -> bool {
        let is_identical = |a: &Stored, b: &Stored| a.version == b.version && a.tape == b.tape;
        (self.events.is_empty() && other.events.is_empty() && is_identical(&self.root, &other.root))
            || matches!((part.layout.line(self), part.layout.line(other)), (Ok(a), Ok(b)) if json::is_equal(&a, &b))
    }

    /// Every row of the stored shape, with its link.
    pub fn rows(&self, part: &Part) -> Result<Vec<RowChange>> {
        Ok(change::touch(part.stored(), &self.root.key, None, Some(&self.root.tape), self.root.version)?.rows)
    }
}

/// What puts `new` in the place of `old`: the change of the root, and those of a stream's events.
pub(super) fn exchange(
    part: &Part,
    old: Option<&Parcel>,
    new: Option<&Parcel>,
) -> Result<Option<(Change, Vec<Change>)>> {
    let Some(Parcel { root, .. }) = new.or(old) else { return Ok(None) };
    let (before, after) = (old.map(|old| (&old.root).into()), new.map(|new| &*new.root.tape));
    let root = change::compare_states(part.stored(), &root.key, before, after, root.version, Generating::Copied)?;
    let Some(shape) = part.shape.events() else {
        return Ok(Some((root, Vec::new())));
    };
    let values =
        |event: &Stored| -> Vec<Value<'static>> { Candidate::new(shape, &event.tape).pick(0..shape.version()) };
    let gone = old.into_iter().flat_map(|old| &old.events).map(|event| Change::delete(shape, event.key.to_vec()));
    let come =
        new.into_iter().flat_map(|new| &new.events).map(|event| Change::insert(shape, values(event), event.version));
    Ok(Some((root, gone.chain(come).collect())))
}
