//! The last resort for rows that require each other, such as a store and its manager. Each database has its own.

use super::{Tangle, allowed, movable, step};
use crate::catalog::{Binding, ForeignKey};
use crate::error::{Error, Result};
use crate::plan::graph::{Cause, Edge};
use crate::plan::paths;
use crate::plan::write::{Verb, Write};
use crate::value::{Kind, Value};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Circles {
    /// Foreign keys are checked at the end of a statement, which can write several tables.
    OneStatement,
    /// All foreign keys can be made to wait for the commit.
    DeferAll,
    /// One of the rows refers to some other row for a moment.
    Borrow,
}

/// A stored row that the change set leaves alone.
pub(crate) struct Lender {
    pub binding: std::sync::Arc<Binding>,
    pub table: usize,
    pub row: Vec<Value<'static>>,
}

impl<'a> Tangle<'a> {
    /// Whether the cycle could be broken.
    pub(super) fn break_circle(
        &mut self,
        cycle: &[Edge<'a>],
        circles: Circles,
        lenders: &[Lender],
        at_most: usize,
    ) -> bool {
        match circles {
            Circles::OneStatement if self.write_together(cycle) => true,
            Circles::DeferAll => {
                // Children that their parent's delete has taken along would pass for another writer's work.
                let (links, others): (Vec<_>, Vec<_>) = cycle.iter().partition(|edge| self.cascades_to_child(edge));
                [others, links].iter().any(|edges| edges.iter().filter(|edge| self.defer_all(edge)).count() > 0)
            }
            Circles::OneStatement | Circles::Borrow => {
                cycle.iter().filter(|edge| self.borrow(edge, lenders).is_some()).take(at_most).count() > 0
            }
        }
    }

    fn cascades_to_child(&self, edge: &Edge<'a>) -> bool {
        let Cause::LetsGo(key) = edge.cause else { return false };
        key.may_cascade && !self.writes[edge.from].table.cascading_keys().any(|other| std::ptr::eq(other, key))
    }

    fn ignore(&mut self, edge: &Edge<'a>) -> bool {
        self.ignored.insert((edge.cause.id(), Some((edge.from, edge.to))))
    }

    fn write_together(&mut self, cycle: &[Edge<'a>]) -> bool {
        let fits = |edge: &Edge<'a>| {
            let verb = match edge.cause {
                Cause::Provides(_) => Verb::Insert,
                Cause::LetsGo(_) => Verb::Delete,
                Cause::Frees(_) | Cause::Sequence => return false,
            };
            [edge.from, edge.to].map(|at| &self.writes[at]).iter().all(|write| {
                let def = &write.table.def;
                write.verb == verb && !def.is_view && !def.is_redirected && !def.has_policies
            })
        };
        if !cycle.iter().all(fits) {
            return false;
        }
        cycle.iter().for_each(|edge| _ = self.ignore(edge));
        let mut members = Vec::from_iter(cycle.iter().map(|edge| edge.from));
        members.dedup();
        self.circles.push(members);
        true
    }

    fn defer_all(&mut self, edge: &Edge<'a>) -> bool {
        let can_wait = match edge.cause {
            Cause::Provides(_) => true,
            // A cascade does not wait, so it may reach only a row that goes anyway.
            Cause::LetsGo(key) => {
                !key.may_cascade || [edge.from, edge.to].iter().all(|&at| self.writes[at].verb == Verb::Delete)
            }
            Cause::Frees(_) | Cause::Sequence => false,
        };
        self.defers_all |= can_wait;
        can_wait && self.ignore(edge)
    }

    fn borrow(&mut self, edge: &Edge<'a>, lenders: &[Lender]) -> Option<()> {
        let (at, key) = match edge.cause {
            Cause::Provides(key) => (edge.to, key),
            Cause::LetsGo(key) => (edge.from, key),
            Cause::Frees(_) | Cause::Sequence => return None,
        };
        let write = &self.writes[at];
        let is_findable =
            write.verb == Verb::Delete || (write.verb == Verb::Insert && write.table.mapped.serial_key().is_none());
        // A trigger would act on a reference that nobody has asked for.
        if self.split.contains(&at) || !is_findable || write.table.def.may_intercept() {
            return None;
        }
        let first = lenders.iter().find_map(|lender| referring_to(write, key, lender))?;
        self.split(at, first);
        Some(())
    }

    /// Lets the first write of each circle wait, and be waited for, in the place of all.
    pub(super) fn contract_circles(&self, edges: &mut [Edge<'a>]) -> Result<()> {
        if self.circles.is_empty() {
            return Ok(());
        }
        let mut leader = Vec::from_iter(0..self.writes.len());
        self.circles.iter().for_each(|circle| circle.iter().for_each(|&at| leader[at] = circle[0]));
        edges.iter_mut().for_each(|edge| (edge.from, edge.to) = (leader[edge.from], leader[edge.to]));
        let left = paths::cycles(self.writes.len(), edges);
        left.first().map_or(Ok(()), |cycle| Err(Error::NoWriteOrder { rows: self.describe(cycle) }))
    }
}

/// The first half of an insert or a delete, after which the row refers to the lender.
fn referring_to<'a>(write: &Write<'a>, key: &ForeignKey, lender: &Lender) -> Option<Write<'a>> {
    let (table, target) = (write.table, &lender.binding.tables[lender.table]);
    if target.def.name != key.target {
        return None;
    }
    let (row, mut values) = (if write.verb == Verb::Insert { &write.after } else { &write.before }, Vec::new());
    for (&real, name) in key.columns.iter().zip(&key.target_columns) {
        let (ours, theirs) = (table.mapped_to[real]?, target.mapped_to[target.def.column(name)?]?);
        let are_alike = matches!((table.kind(ours), target.kind(theirs)), (Kind::Int { .. }, Kind::Int { .. }))
            || table.kind(ours) == target.kind(theirs);
        if !are_alike || lender.row[theirs].is_null() {
            return None;
        }
        values.extend((row[ours] != lender.row[theirs]).then(|| (ours, lender.row[theirs].clone())));
    }
    let (def, columns) = (&table.def, Vec::from_iter(values.iter().map(|(column, _)| *column)));
    let is_free = |&column: &usize| {
        let real = table.real[column];
        movable(write, &[real]) == [column]
            && !def.uniques.iter().any(|unique| def.inputs(unique.expressions()).contains(&real))
            && def.foreign_keys.iter().filter(|key| key.columns.contains(&real)).count() == 1
    };
    let first = if write.verb == Verb::Insert {
        let mut first = write.clone();
        values.into_iter().for_each(|(column, value)| first.after.to_mut()[column] = value);
        first
    } else {
        step(write, values)
    };
    (!columns.is_empty() && columns.iter().all(is_free) && allowed(&first, &columns, super::Strategy::UncheckedStandIn))
        .then_some(first)
}
