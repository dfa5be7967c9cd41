//! Puts a change set in an order that the keys of the schema allow, in as few batches as it can.
//!
//! Version guards come first, in the one order that all sessions share. Then come deletes with
//! children first, updates, and inserts with parents first. That order of tables is all that most
//! commits need. Where it is not, single rows wait for each other (`graph`), and rows that wait in
//! a circle get a detour (`detour`).

mod batch;
mod detour;
mod graph;
mod made_keys;
mod moves;
mod overlaps;
mod paths;
mod relinking;
mod stand_in;
#[cfg(test)]
mod tests;
mod write;

use std::sync::Arc;

pub(crate) use self::detour::{Circles, Lender};
pub(crate) use self::made_keys::MadeKeys;
pub(crate) use self::relinking::{needs_links, relinked};
pub(crate) use self::write::{Source, Verb, Write};
use crate::catalog::{Binding, BoundTable, ForeignKey};
use crate::change::{Change, ChangeSet, RowChange};
use crate::error::Result;

#[derive(Debug, Default)]
pub(crate) struct Plan<'a> {
    /// The constraints to defer before the first batch, each with its table.
    pub deferred: Vec<(&'a BoundTable, &'a str)>,
    /// Whether every foreign key must wait for the commit.
    pub defers_all: bool,
    pub batches: Vec<Batch<'a>>,
    /// Whether no row waits for another, so that only the order of the tables was followed.
    pub is_unordered: bool,
}

/// Writes that differ only in their values. Inserts must keep their order; the rest need none.
#[derive(Debug)]
pub(crate) struct Batch<'a> {
    pub writes: Vec<Write<'a>>,
    /// If batches must share a statement, the first says how many they are. Otherwise 0.
    pub together: usize,
}

impl<'a> Batch<'a> {
    fn of(writes: Vec<Write<'a>>) -> Self {
        Self { writes, together: 0 }
    }

    /// The first write, which stands for all in table, verb and columns.
    pub fn first_write(&self) -> &Write<'a> {
        &self.writes[0]
    }
}

/// A row that is written with a reference.
pub(crate) struct Referrer<'a> {
    pub change: &'a Change,
    pub row: &'a RowChange,
    pub key: &'a ForeignKey,
    /// Those of the key that are mapped.
    pub columns: Vec<usize>,
}

/// What the database and the transaction offer for breaking cycles.
#[derive(Clone, Copy)]
pub(crate) struct Means<'a> {
    pub reinsert: Reinsert,
    pub circles: Circles,
    pub lenders: &'a [Lender],
}

impl Means<'_> {
    /// For tables whose cycles need no more than that.
    pub const PLAIN: Self = Self { reinsert: Reinsert::Allowed, circles: Circles::Borrow, lenders: &[] };
}

/// Whether a row may step aside by being deleted and inserted again.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Reinsert {
    Allowed,
    /// The catalog cannot be read as it is now, so a cascade may have come that it does not show.
    Forbidden,
}

impl Plan<'_> {
    pub fn reinserts(&self) -> bool {
        self.batches.iter().any(|batch| batch.first_write().detour && batch.first_write().after.is_empty())
    }

    /// Fails if it inserts a child that has a generated id or key already.
    pub fn refuse_renumbering(&self) -> Result<()> {
        for Batch { writes, .. } in self.batches.iter().filter(|batch| batch.first_write().verb == Verb::Insert) {
            let table = writes[0].table.mapped;
            for id in table.serial_key().into_iter().chain(table.repeated.iter().copied()) {
                let has_id = |write: &&Write<'_>| {
                    let value = &write.after[id];
                    write.change.leaves_to_database(table, id) && !value.is_null() && value.as_awaited().is_none()
                };
                if let Some(write) = writes.iter().find(has_id) {
                    return Err(write.change.renumbering(write.index, &write.after[id]));
                }
            }
        }
        Ok(())
    }

    /// The rows of one type that come to refer to another row, which a delete of this plan might take
    /// away. A cascade would then undo their write, where the foreign key should refuse it.
    pub fn referrers_at_risk<'c>(&self, changes: &'c ChangeSet, binding: &'c Binding) -> Vec<Referrer<'c>> {
        let may_cascade = |form: &Write<'_>| form.verb == Verb::Delete && form.table.def.may_be_referenced();
        if !self.batches.iter().map(Batch::first_write).any(may_cascade) {
            return Vec::new();
        }
        let mut referrers = Vec::new();
        for change in changes.stored().filter(|change| std::ptr::eq(change.shape, binding.shape)) {
            for (row, after) in change.rows.iter().filter_map(|row| Some((row, row.after.as_ref()?))) {
                let table = &binding.tables[row.table];
                for key in table.cascading_keys() {
                    let columns = Vec::from_iter(key.columns.iter().filter_map(|&real| table.mapped_to[real]));
                    let is_sent = |&column: &usize| table.mapped.columns[column].generated.is_none();
                    let is_written = (row.before.is_none() && columns.iter().all(is_sent))
                        || columns.iter().any(|column| row.changed.contains(column));
                    if is_written && !columns.is_empty() && !columns.iter().any(|&column| after[column].is_null()) {
                        referrers.push(Referrer { change, row, key, columns });
                    }
                }
            }
        }
        referrers
    }

    /// Whether it takes a step that is only safe if all the foreign keys to a table are known.
    pub fn relies_on_referrers(&self, table: &BoundTable) -> bool {
        let mut writes = self.batches.iter().filter(|batch| std::ptr::eq(batch.first_write().table, table));
        writes.any(|batch| batch.first_write().detour || batch.writes.iter().any(Write::may_be_rewritten))
    }
}

/// `bindings` has one entry for each shape in the change set.
pub(crate) fn plan<'a>(changes: &'a ChangeSet, bindings: &'a [Arc<Binding>], means: Means<'_>) -> Result<Plan<'a>> {
    let (guards, mut writes) = write::collect(changes, bindings);
    let tables = graph::Tables::of(bindings);
    let moved = moves::join(&mut writes);
    moves::refuse_rewrites(&writes)?;
    overlaps::refuse(&writes)?;
    if !moved && tables.order_suffices(&writes) && writes.iter().all(|write| write.made_keys().is_empty()) {
        writes.iter_mut().for_each(Write::delete_with_siblings);
        let batches = batch::batches(guards, writes, &[], &[], &tables);
        return Ok(Plan { batches, is_unordered: true, ..Plan::default() });
    }
    let untangled = detour::untangle(writes, &tables, means)?;
    Ok(Plan {
        is_unordered: untangled.was_free,
        deferred: untangled.deferred,
        defers_all: untangled.defers_all,
        batches: batch::batches(guards, untangled.writes, &untangled.edges, &untangled.circles, &tables),
    })
}
