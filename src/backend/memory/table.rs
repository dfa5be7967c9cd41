//! The committed aggregates of one type, and the partitions that are kept up with them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;

use super::Record;
use super::uniques::Claim;
use crate::backend::Partition;
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Op};
use crate::value::Value;

#[derive(Clone)]
pub(super) struct Table {
    pub shape: &'static Shape,
    pub records: BTreeMap<Key, Record>,
    pub holders: HashMap<Claim, Key>,
    /// Each with a copy of its members, so that reading them touches nothing else.
    partitions: Vec<(Partition, BTreeMap<Key, Record>)>,
}

type Entries<'a> = Box<dyn Iterator<Item = (&'a Key, &'a Record)> + 'a>;

impl Table {
    pub fn new(shape: &'static Shape) -> Self {
        Self { shape, records: BTreeMap::new(), holders: HashMap::new(), partitions: Vec::new() }
    }

    pub fn put(&mut self, key: Key, record: Option<Record>) {
        if !self.shape.root().unique.is_empty() {
            for claim in self.records.get(&key).into_iter().flat_map(|old| old.claims(self.shape)) {
                // Within one commit, it may have passed to another already.
                if self.holders.get(&claim) == Some(&key) {
                    self.holders.remove(&claim);
                }
            }
            self.holders.extend(record.iter().flat_map(|new| new.claims(self.shape)).map(|claim| (claim, key.clone())));
        }
        for (partition, members) in &mut self.partitions {
            match &record {
                Some(record) if record.candidate(self.shape).satisfies(&partition.filter) => {
                    members.insert(key.clone(), record.clone())
                }
                _ => members.remove(&key),
            };
        }
        match record {
            Some(record) => self.records.insert(key, record),
            None => self.records.remove(&key),
        };
    }

    pub fn add_partition(&mut self, partition: Partition) -> Result<()> {
        if !partition.is_among(self.partitions.iter().map(|(known, _)| known))? {
            let members =
                self.records.iter().filter(|(_, record)| record.candidate(self.shape).satisfies(&partition.filter));
            let members = members.map(|(key, record)| (key.clone(), record.clone())).collect();
            self.partitions.push((partition, members));
        }
        Ok(())
    }

    /// By key from `start` on, at least those that satisfy the filter.
    pub fn candidates<'a>(&'a self, filter: &'a Filter, start: Bound<Key>) -> Entries<'a> {
        let is_reached = {
            let start = start.clone();
            move |key: &&Key| std::ops::RangeBounds::contains(&(start.as_ref(), Bound::Unbounded), *key)
        };
        let listed = |keys: Box<dyn Iterator<Item = &'a Key> + 'a>| -> Entries<'a> {
            Box::new(keys.filter_map(|key| self.records.get_key_value(key)))
        };
        let ids = filter
            .conjuncts()
            .into_iter()
            .find_map(|part| if let Filter::Ids(keys) = part { Some(keys) } else { None });
        if let Some(keys) = ids {
            return listed(Box::new(keys.chunk_by(Key::eq).map(|same| &same[0]).filter(is_reached)));
        }
        let holding =
            self.partitions.iter().filter(|(partition, _)| filter.implies(&partition.filter, self.shape, None));
        if let Some((_, members)) = holding.min_by_key(|(_, members)| members.len()) {
            return Box::new(members.range((start, Bound::Unbounded)));
        }
        match filter {
            Filter::Junction { all: false, parts } if parts.iter().all(|part| self.span(part).1 > 0) => {
                let keys: BTreeSet<&Key> =
                    parts.iter().flat_map(|part| self.spanned(part, start.clone())).map(|(key, _)| key).collect();
                listed(Box::new(keys.into_iter()))
            }
            _ => self.spanned(filter, start),
        }
    }

    /// The least key that can satisfy the filter, and how many of its parts are fixed.
    fn span(&self, filter: &Filter) -> (Vec<Value<'static>>, usize) {
        let bound = |column: usize, ops: &[Op]| {
            filter.conjuncts().into_iter().find_map(|part| match part {
                Filter::Compare(own, op, value) if *own == column && ops.contains(op) => Some(value.clone()),
                _ => None,
            })
        };
        let key = &self.shape.root().key;
        let mut least: Vec<_> = key.iter().map_while(|&column| bound(column, &[Op::Eq])).collect();
        let fixed = least.len();
        least.extend(key.get(fixed).and_then(|&column| bound(column, &[Op::Gt, Op::Ge])));
        (least, fixed)
    }

    fn spanned(&self, filter: &Filter, start: Bound<Key>) -> Entries<'_> {
        let (least, fixed) = self.span(filter);
        let least = Key::from_iter(least);
        let start = if matches!(&start, Bound::Excluded(key) if *key >= least) {
            start
        } else {
            Bound::Included(least.clone())
        };
        Box::new(
            self.records.range((start, Bound::Unbounded)).take_while(move |(key, _)| key[..fixed] == least[..fixed]),
        )
    }
}
