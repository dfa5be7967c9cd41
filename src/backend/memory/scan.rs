//! Answers queries in memory, by looking at every aggregate that could be meant.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::table::Table;
use super::{MemoryTransaction, Record, Tables, TypeKey};
use crate::mapping::{Key, Shape};
use crate::spec::{Candidate, Query};

/// The stored and the written, by key. What was written wins.
fn merged<'a>(
    committed: impl Iterator<Item = (&'a Key, &'a Record)>,
    written: impl Iterator<Item = (&'a Key, &'a Option<Record>)>,
) -> impl Iterator<Item = (&'a Key, &'a Record)> {
    let (mut committed, mut written) = (committed.peekable(), written.peekable());
    let next = move || {
        let Some((key, record)) = written.next_if(|(key, _)| committed.peek().is_none_or(|(other, _)| key <= other))
        else {
            return committed.next().map(Some);
        };
        committed.next_if(|(other, _)| *other == key);
        Some(record.as_ref().map(|record| (key, record)))
    };
    std::iter::from_fn(next).flatten()
}

impl MemoryTransaction {
    /// Visits the query's window in its order, all in one committed state.
    pub(super) fn scan(&self, shape: &'static Shape, query: &Query, visit: impl FnMut(&Key, &Record, &Candidate<'_>)) {
        self.visible(|tables| self.scan_in(tables, shape, query, visit));
    }

    fn scan_in(
        &self,
        tables: &Tables,
        shape: &'static Shape,
        query: &Query,
        mut visit: impl FnMut(&Key, &Record, &Candidate<'_>),
    ) {
        let (no_records, no_writes) = (Table::new(shape), BTreeMap::new());
        let committed = tables.get(&TypeKey(shape)).map_or(&no_records, |table| table);
        let written = self.written.get(&TypeKey(shape)).unwrap_or(&no_writes);
        let in_order = query.order.keys.is_empty() || query.order.is_by_id(shape);
        let start = query.after.as_ref().filter(|_| in_order).map(|after| after.iter().cloned().collect::<Key>());
        let range = || (start.clone().map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);

        let rows = merged(committed.candidates(&query.filter, range().0), written.range(range()))
            .map(|(key, record)| (key, record, record.candidate(shape)));
        let rows = rows.filter(|(.., row)| row.satisfies(&query.filter));
        let (offset, limit) = query.bounds();
        if in_order {
            return rows.skip(offset).take(limit).for_each(|(key, record, row)| visit(key, record, &row));
        }
        let sorted = rows.map(|(key, record, row)| (row.pick(query.order.columns()), (key, record)));
        query.window(sorted).for_each(|(key, record)| visit(key, record, &record.candidate(shape)));
    }
}
