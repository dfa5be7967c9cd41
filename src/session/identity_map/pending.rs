//! Which fields the session has changed, and in which aggregates.
//!
//! An object can only change while it is lent, so each is examined once for each time that it was.
//! A query then finds the few that concern it without looking at the rest.

use std::collections::{BTreeSet, HashMap};

use super::{IdentityMap, Slot, Stamping};
use crate::change::{self, Change};
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::{Candidate, Filter, MEMBERSHIP};
use crate::value::Value;

/// A table and a column.
pub(super) type Name = (usize, usize);

/// The aggregate was added or removed, which concerns every query.
const WHOLE: Name = (0, MEMBERSHIP);

#[derive(Default)]
pub(super) struct Pending {
    /// Lent since they were last examined.
    pub lent: Vec<Slot>,
    names: HashMap<Slot, Vec<Name>>,
    slots: HashMap<Name, BTreeSet<Slot>>,
}

impl Pending {
    fn set(&mut self, slot: Slot, names: Vec<Name>) {
        for name in self.names.remove(&slot).into_iter().flatten() {
            self.slots.entry(name).or_default().remove(&slot);
        }
        names.iter().for_each(|name| _ = self.slots.entry(*name).or_default().insert(slot));
        self.names.extend((!names.is_empty()).then_some((slot, names)));
    }

    pub fn forget(&mut self, slot: Slot) {
        self.set(slot, Vec::new());
    }

    pub fn forget_changes(&mut self) {
        (self.names, self.slots) = Default::default();
    }
}

/// The part of a query's answer that the session's pending work decides.
pub(crate) struct PendingAnswer {
    /// The aggregates for which the store's answer is out of date.
    pub ids: Vec<Key>,
    /// Those of them that satisfy the filter, each with the values that were asked for.
    pub matches: Vec<(Slot, Vec<Value<'static>>)>,
}

impl PendingAnswer {
    /// What is left for the store to answer.
    pub fn rest_of(&self, filter: &Filter) -> Filter {
        filter.clone().and(!Filter::ids(self.ids.clone()))
    }
}

impl IdentityMap {
    /// Evaluates a filter on the aggregates with a pending change to its fields or to `columns`.
    /// With a `stamping`, that is any change, since it moves the stamps.
    pub fn evaluate_pending(
        &mut self,
        filter: &Filter,
        columns: &[usize],
        stamping: Option<&Stamping<'_>>,
    ) -> Result<PendingAnswer> {
        let shape = self.shape()?;
        let mut slots = self.changed_in(shape, &names_of(filter, columns))?;
        slots.extend(self.pending.names.keys().take_while(|_| stamping.is_some()));
        let mut answer = PendingAnswer { ids: Vec::new(), matches: Vec::new() };
        for slot in slots {
            let entry = &self.entries[slot];
            answer.ids.push(entry.key.clone());
            let Some(tape) = entry.write(&self.codec, &mut self.scratch)? else { continue };
            let snapshot = entry.state().map(|state| state.tape);
            let stamped = stamping.map(|stamping| stamping.as_flushed(&entry.key, snapshot, tape)).transpose()?;
            let row = Candidate::new(shape, stamped.as_deref().unwrap_or(tape));
            answer.matches.extend(row.satisfies(filter).then(|| (slot, row.pick(columns.iter().copied()))));
        }
        Ok(answer)
    }

    /// Whether the answer depends on stamps that are yet to be set.
    pub fn asks_for_stamps(&self, filter: &Filter, columns: &[usize]) -> bool {
        let stamps = self.shape().map_or(&[][..], |shape| &shape.stamps);
        let may_have_changes = !(self.pending.lent.is_empty() && self.pending.names.is_empty());
        let is_stamp = |name: &Name| stamps.iter().any(|&(column, _)| *name == (0, column));
        !stamps.is_empty() && may_have_changes && names_of(filter, columns).iter().any(is_stamp)
    }

    /// The aggregates that were added or removed, or in which one of the fields was changed.
    fn changed_in(&mut self, shape: &'static Shape, names: &[Name]) -> Result<BTreeSet<Slot>> {
        while let Some(&slot) = self.pending.lent.last() {
            let names = self.changed_names(shape, slot)?;
            self.pending.set(slot, names);
            self.pending.lent.pop();
            self.entries[slot].lent = false;
        }
        Ok(names.iter().chain([&WHOLE]).filter_map(|name| self.pending.slots.get(name)).flatten().copied().collect())
    }

    fn changed_names(&mut self, shape: &'static Shape, slot: Slot) -> Result<Vec<Name>> {
        let entry = &self.entries[slot];
        let old = match (entry.state(), &entry.object) {
            (Some(old), Some(_)) => old,
            (None, None) => return Ok(Vec::new()),
            _ => return Ok(vec![WHOLE]),
        };
        entry.write(&self.codec, &mut self.scratch)?;
        if old.tape == self.scratch.tape() {
            return Ok(Vec::new());
        }
        // Half-way through an edit, it need not be fit to be stored.
        let change = change::diff(shape, &entry.key, Some(old), Some(self.scratch.tape()), 0);
        Ok(change.map_or(vec![WHOLE], |change| change.iter().flat_map(names_in).collect()))
    }
}

fn names_of(filter: &Filter, columns: &[usize]) -> Vec<Name> {
    let mut names = Vec::from_iter(columns.iter().map(|&column| (0, column)));
    filter.names(0, &mut |table, column| names.push((table, column)));
    names
}

fn names_in(change: &Change) -> BTreeSet<Name> {
    let mut names = BTreeSet::new();
    for row in &change.rows {
        names.extend(row.changed.iter().map(|&column| (row.table, column)));
        names.extend((row.before.is_none() || row.after.is_none()).then_some((row.table, MEMBERSHIP)));
    }
    names
}
