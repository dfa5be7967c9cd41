//! Merges the session's pending work into the store's answers, without writing it.

use std::collections::HashSet;

use super::{IdentityMap, Slot};
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Object, Shape};
use crate::spec::{Candidate, Filter, Query};
use crate::value::{Total, Value};

/// One row of an answer.
pub(crate) struct Hit {
    /// The sort values, then the selected ones. Not filled in where nothing needs them.
    pub values: Vec<Value<'static>>,
    origin: Origin,
}

enum Origin {
    Session(Slot),
    Store(Stored),
    Projection,
}

/// The session's own say on a query.
struct Own {
    /// The ids on which the store is not to be heard.
    ids: Vec<Key>,
    /// Those of them that satisfy the filter.
    hits: Vec<Hit>,
}

impl Own {
    fn rest_of(&self, filter: &Filter) -> Filter {
        filter.clone().and(!Filter::ids(self.ids.clone()))
    }
}

impl IdentityMap {
    /// Judges in memory the aggregates with a pending change to the filter's fields or to `columns`.
    fn own(&mut self, shape: &'static Shape, filter: &Filter, columns: &[usize]) -> Result<Own> {
        let mut names: Vec<_> = columns.iter().map(|&column| (0, column)).collect();
        filter.names(0, &mut |table, column| names.push((table, column)));
        let mut own = Own { ids: Vec::new(), hits: Vec::new() };
        for slot in self.overruled(shape, &names)? {
            let entry = &self.entries[slot];
            own.ids.push(entry.key.clone());
            let Some(tape) = entry.write(&self.codec, &mut self.scratch)? else { continue };
            let row = Candidate::new(shape, tape);
            own.hits.extend(
                row.satisfies(filter)
                    .then(|| Hit { values: row.pick(columns.iter().copied()), origin: Origin::Session(slot) }),
            );
        }
        Ok(own)
    }

    /// The query's window. With `selected`, only those columns are read, and not the aggregates.
    pub(crate) fn hits(&mut self, query: &Query, selected: Option<&[usize]>) -> Result<Vec<Hit>> {
        self.merged_hits(&self.scoped_query(query)?, selected)
    }

    pub(crate) fn scoped_query(&self, query: &Query) -> Result<Query> {
        let (order, after) = (query.order.clone(), query.after.clone());
        Ok(Query { filter: self.scoped(&query.filter)?, order, after, ..*query })
    }

    pub(super) fn merged_hits(&mut self, query: &Query, selected: Option<&[usize]>) -> Result<Vec<Hit>> {
        let shape = self.shape()?;
        let columns: Vec<usize> = query.order.columns().chain(selected.into_iter().flatten().copied()).collect();
        let mut own = self.own(shape, &query.filter, &columns)?;
        own.hits.retain(|hit| query.reaches(&hit.values));
        own.hits.sort_by(|a, b| query.order.compare(&a.values, &b.values));

        // Any of the session's own may come before the window, and push it back by one.
        let slack = query.offset.min(own.hits.len() as u64);
        let is_whole = query.limit.is_none() && query.offset == 0 && selected.is_none();
        let mut asked = Query {
            offset: query.offset - slack,
            limit: query.limit.map(|limit| limit.saturating_add(slack)),
            ..query.clone()
        };
        asked.order.any &= own.hits.is_empty();
        if !is_whole {
            asked.filter = own.rest_of(&query.filter);
        }
        let stored: Vec<Hit> = match selected {
            Some(selected) => {
                let rows = self.context.read(|transaction| transaction.project(shape, &asked, selected))?;
                rows.into_iter().map(|values| Hit { values, origin: Origin::Projection }).collect()
            }
            None => {
                let overruled: HashSet<&Key> = own.ids.iter().collect();
                let needs_values = !is_whole || !own.hits.is_empty();
                let hit = |stored: Stored| {
                    let mut values = match needs_values {
                        true => Candidate::new(shape, &stored.tape).pick(columns.iter().copied()),
                        false => Vec::new(),
                    };
                    stored.unround(query.order.columns(), &mut values);
                    Hit { values, origin: Origin::Store(stored) }
                };
                let aggregates = self.context.read(|transaction| transaction.query(shape, &asked))?;
                aggregates.into_iter().filter(|stored| !overruled.contains(&stored.key)).map(hit).collect()
            }
        };

        // The store's rows keep their order, which under a column's own collation is not ours.
        let (mut stored, mut own) = (stored.into_iter().peekable(), own.hits.into_iter().peekable());
        let merged = std::iter::from_fn(|| {
            let is_next =
                |hit: &Hit| stored.peek().is_none_or(|other| query.order.compare(&hit.values, &other.values).is_lt());
            own.next_if(is_next).or_else(|| stored.next())
        });
        Ok(merged.skip(slack as usize).take(query.bounds().1).collect())
    }

    /// Takes the aggregates into the session.
    pub(crate) fn admit_hits(&mut self, hits: Vec<Hit>) -> Result<Vec<Slot>> {
        self.slots.reserve(hits.len());
        let slots = hits.into_iter().filter_map(|hit| match hit.origin {
            Origin::Session(slot) => Some(Ok(slot)),
            Origin::Store(stored) => Some(self.admit(stored)),
            Origin::Projection => None,
        });
        slots.collect()
    }

    /// The aggregate as the session sees it, as an object that the session does not keep.
    pub(crate) fn copy_of(&mut self, hit: Hit) -> Result<Option<Box<Object>>> {
        let slot = match hit.origin {
            Origin::Session(slot) => slot,
            Origin::Store(stored) => match self.known(&stored.key) {
                Some(_) => self.admit(stored)?,
                None => return self.codec.read(&stored.tape, &stored.key, stored.version).map(Some),
            },
            Origin::Projection => return Ok(None),
        };
        let entry = &self.entries[slot];
        let copy = entry.object.as_deref().map(|object| {
            self.codec.write(object, Some(&entry.key), &mut self.scratch)?;
            self.codec.read(self.scratch.tape(), &entry.key, entry.stored.as_ref().map_or(0, |stored| stored.version))
        });
        copy.transpose()
    }

    pub(crate) fn count(&mut self, filter: &Filter) -> Result<u64> {
        let (shape, filter) = (self.shape()?, &self.scoped(filter)?);
        let own = self.own(shape, filter, &[])?;
        Ok(self.context.read(|transaction| transaction.count(shape, &own.rest_of(filter)))? + own.hits.len() as u64)
    }

    pub(crate) fn sum(&mut self, filter: &Filter, column: usize) -> Result<Value<'static>> {
        let (shape, filter) = (self.shape()?, &self.scoped(filter)?);
        let own = self.own(shape, filter, &[column])?;
        let mut total = Total::of(shape.root().columns[column].ty.kind);
        total.add(&self.context.read(|transaction| transaction.sum(shape, &own.rest_of(filter), column))?);
        own.hits.iter().for_each(|hit| total.add(&hit.values[0]));
        Ok(total.value())
    }
}
