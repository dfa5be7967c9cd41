//! Integer ids in memory: a counter for each sequence, or else for each type.

use std::collections::HashMap;

use super::{Memory, MemoryTransaction, TypeKey};
use crate::backend::Transaction;
use crate::change::{self, Change, ChangeSet};
use crate::error::Result;
use crate::mapping::{Shape, tree};
use crate::value::Value;

#[derive(PartialEq, Eq, Hash)]
pub(super) enum Counter {
    Named(&'static str),
    Own(TypeKey),
}

pub(super) type Counters = HashMap<Counter, i64>;

impl Memory {
    pub(super) fn reserve_ids(&self, shape: &'static Shape, count: u32) -> Result<Vec<i64>> {
        let sequence = shape.root().columns[shape.id()[0]].sequence;
        let highest = self.highest_root(shape).max(self.highest_child(shape)?);
        let mut counters = self.counters.lock();
        let last =
            counters.entry(sequence.map_or(Counter::Own(TypeKey(shape)), |it| Counter::Named(it.name))).or_default();
        let start = highest.unwrap_or(0).max(*last);
        *last = start.saturating_add(count.into());
        Ok((start..*last).map(|id| id + 1).collect())
    }

    fn highest_root(&self, shape: &'static Shape) -> Option<i64> {
        let committed = self.committed.read();
        let ids = committed.get(&TypeKey(shape))?.records.keys().rev().filter_map(|key| key.last()?.as_int());
        ids.take(if shape.tenant.is_some() { usize::MAX } else { 1 }).max()
    }

    /// Among the children of any type that are in the shape's table.
    fn highest_child(&self, shape: &Shape) -> Result<Option<i64>> {
        let (root, mut highest) = (shape.root(), None);
        for table in self.committed.read().values() {
            let id_in = |index: usize| {
                let child = Some(&table.shape.tables[index]).filter(|child| index > 0 && child.name == root.name)?;
                child.columns.iter().position(|column| column.name == root.columns[shape.id()[0]].name)
            };
            let ids = Vec::from_iter((0..table.shape.tables.len()).map(id_in));
            for (key, record) in table.records.iter().take_while(|_| ids.iter().any(Option::is_some)) {
                tree::each_row(table.shape, &record.tape, key, &mut |index, row| {
                    highest = highest.max(ids[index].and_then(|id| row[id].as_int()));
                })?;
            }
        }
        Ok(highest)
    }
}

impl MemoryTransaction {
    pub(super) async fn add_numbered(&mut self, draft: &Change) -> Result<Value<'static>> {
        let shape = draft.shape;
        loop {
            let id = self.store.reserve_ids(shape, 1)?.pop().map(Value::Int).ok_or_else(|| shape.ids_used_up())?;
            let tape = tree::with_id(shape, draft.tape.as_deref().unwrap_or_default(), &id);
            let key = tree::key(shape, &tape);
            // The counter knows only the ids that are committed.
            if self.latest(shape, &key, |_| ()).is_none() {
                let change = change::touch(shape, &key, None, Some(&tape), draft.to)?;
                return self.flush(&ChangeSet::new(vec![change], Vec::new())).await.map(|()| id);
            }
        }
    }
}
