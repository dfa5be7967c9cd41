//! Keys that the database makes for new rows, and that other rows of the same flush repeat.
//!
//! Until its row is inserted, such a key is a `Value::awaited`. So the plan is sent in stages.

use std::collections::HashMap;
use std::ops::Range;

use super::Plan;
use super::graph::{Cause, Edge};
use super::write::{Verb, Write};
use crate::change::ChangeSet;
use crate::mapping::Key;
use crate::value::Value;

/// Those that are known by now.
#[derive(Debug, Default)]
pub(crate) struct MadeKeys(HashMap<i64, Value<'static>>);

impl MadeKeys {
    /// Stands for the id of the one change that `takes_id`.
    pub fn root_id() -> Value<'static> {
        Value::awaited(0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn note(&mut self, awaited: &Value<'_>, made: Value<'static>) {
        self.0.extend(awaited.as_awaited().map(|nth| (nth, made)));
    }

    /// The value itself, unless it stands for a key that is known.
    pub fn resolve<'v>(&'v self, value: &'v Value<'static>) -> &'v Value<'static> {
        value.as_awaited().and_then(|nth| self.0.get(&nth)).unwrap_or(value)
    }

    pub fn resolve_row(&self, row: &[Value<'static>]) -> Vec<Value<'static>> {
        row.iter().map(|value| self.resolve(value).clone()).collect()
    }

    /// The changes as they were stored.
    pub fn resolve_all(&self, changes: &ChangeSet) -> ChangeSet {
        let mut changes = changes.clone();
        for change in &mut changes.aggregates {
            change.rows.iter_mut().flat_map(|row| &mut row.after).for_each(|after| *after = self.resolve_row(after));
            if change.takes_id {
                change.key = Key::pick(change.rows[0].values(), &change.shape.root().key);
            }
        }
        changes
    }
}

impl Write<'_> {
    /// The columns whose values must be learned from this insert.
    pub fn made_keys(&self) -> Vec<usize> {
        let table = self.table.mapped;
        if self.verb != Verb::Insert || (self.change.shape.relinked.is_none() && !self.change.takes_id) {
            return Vec::new();
        }
        let is_made = |&column: &usize| {
            self.after[column].as_awaited().is_some() && self.change.leaves_to_database(table, column)
        };
        (0..self.after.len()).filter(is_made).collect()
    }

    fn awaited_keys(&self) -> impl Iterator<Item = i64> {
        let is_sent = |&(column, _): &(usize, _)| self.before.is_empty() || self.set.contains(&column);
        let sent = self.after.iter().enumerate().filter(is_sent).map(|(_, value)| value);
        sent.chain(self.by.iter().filter_map(|&column| self.before.get(column))).filter_map(Value::as_awaited)
    }
}

/// No foreign key need say that a write waits for a key, and no deferred one lets it go first.
pub(super) fn edges<'a>(writes: &[Write<'a>]) -> Vec<Edge<'a>> {
    let mut makers = HashMap::new();
    for (at, write) in writes.iter().enumerate() {
        makers.extend(write.made_keys().into_iter().filter_map(|column| Some((write.after[column].as_awaited()?, at))));
    }
    let mut edges = Vec::new();
    for (to, write) in writes.iter().enumerate().filter(|_| !makers.is_empty()) {
        let awaited = write.awaited_keys().filter_map(|key| makers.get(&key)).filter(|&&from| from != to);
        edges.extend(awaited.map(|&from| Edge { from, to, cause: Cause::Sequence, doubtful: false }));
    }
    edges
}

impl Plan<'_> {
    pub fn makes_keys(&self) -> bool {
        self.batches.iter().any(|batch| !batch.first_write().made_keys().is_empty())
    }

    /// The batches, cut after each statement that makes keys. The last run may be empty.
    pub fn stages(&self) -> Vec<Range<usize>> {
        let (mut stages, mut start, mut at) = (Vec::new(), 0, 0);
        while let Some(batch) = self.batches.get(at) {
            let statement = &self.batches[at..at + batch.together.max(1)];
            at += statement.len();
            if statement.iter().any(|batch| !batch.first_write().made_keys().is_empty()) {
                stages.push(std::mem::replace(&mut start, at)..at);
            }
        }
        stages.push(start..at);
        stages
    }
}
