//! Queries on an aggregate in any storage format.
//!
//! The backend answers for tables, and for the fields that the head of a document repeats. Any other
//! query is evaluated here on each loaded document, so that serde's options and upgrade steps count.

use super::{Storage, document, filled, serialized};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::assemble::Stored;
use crate::mapping::serialized::{SerializedForm, StorageFormat};
use crate::spec::{Candidate, Filter, Ordering, Query, SortKey};
use crate::value::{Total, Value};

/// How many documents are held at a time.
const CHUNK: u64 = 500;

enum Route {
    /// The backend's answer to this, with these columns of the head, is the answer.
    Delegated(Query, Vec<usize>),
    /// No aggregate satisfies the query whose head does not satisfy this.
    Evaluated(&'static SerializedForm, Filter),
}

impl Storage {
    pub fn query(&mut self, shape: &'static Shape, query: &Query) -> Result<Vec<Stored>> {
        super::loading(shape).around(|| self.answer(shape, query))
    }

    fn answer(&mut self, shape: &'static Shape, query: &Query) -> Result<Vec<Stored>> {
        let Some(form) = serialized(shape) else { return self.0.query(shape, query) };
        match self.route(shape, form, query, &[])? {
            Route::Delegated(query, _) => self.0.query(&form.head, &query).and_then(|heads| self.lift(shape, heads)),
            Route::Evaluated(form, among) => self.window(shape, form, among, query),
        }
    }

    pub fn project(
        &mut self,
        shape: &'static Shape,
        query: &Query,
        columns: &[usize],
    ) -> Result<Vec<Vec<Value<'static>>>> {
        let Some(form) = serialized(shape) else { return self.0.project(shape, query, columns) };
        let found = match self.route(shape, form, query, columns)? {
            Route::Delegated(query, columns) => return self.0.project(&form.head, &query, &columns),
            Route::Evaluated(form, among) => self.window(shape, form, among, query)?,
        };
        let columns = query.order.columns().chain(columns.iter().copied());
        Ok(found.iter().map(|stored| Candidate::new(shape, &stored.tape).pick(columns.clone())).collect())
    }

    pub fn count(&mut self, shape: &'static Shape, filter: &Filter) -> Result<u64> {
        let Some(form) = serialized(shape) else { return self.0.count(shape, filter) };
        let query = Query::unordered(filter.clone(), None);
        match self.route(shape, form, &query, &[])? {
            Route::Delegated(query, _) => self.0.count(&form.head, &query.filter),
            Route::Evaluated(form, among) => self.evaluate(shape, form, among, &query, |found| found.count() as u64),
        }
    }

    pub fn sum(&mut self, shape: &'static Shape, filter: &Filter, column: usize) -> Result<Value<'static>> {
        let Some(form) = serialized(shape) else { return self.0.sum(shape, filter, column) };
        let query = Query::unordered(filter.clone(), None);
        match self.route(shape, form, &query, &[column])? {
            Route::Delegated(query, columns) => self.0.sum(&form.head, &query.filter, columns[0]),
            Route::Evaluated(form, among) => self.evaluate(shape, form, among, &query, |found| {
                let mut total = Total::of(shape.root().columns[column].ty.kind);
                found.for_each(|stored| total.add(&Candidate::new(shape, &stored.tape).values[column]));
                total.value()
            }),
        }
    }

    fn route(
        &mut self,
        shape: &Shape,
        form: &'static SerializedForm,
        query: &Query,
        columns: &[usize],
    ) -> Result<Route> {
        let mut named: Vec<Option<usize>> =
            query.order.columns().chain(columns.iter().copied()).map(|column| form.copy_of(column)).collect();
        query.filter.names(0, &mut |table, column| named.push(form.copy_of(column).filter(|_| table == 0)));
        if matches!(shape.format, StorageFormat::Stream(_)) && named.contains(&None) {
            return Err(Error::unsupported(format!(
                "{} is stored as a stream of events, and can only be found by its id. To search by its fields, keep a \
                 read model: an aggregate in tables that the same unit of work, or a relay of its events, brings up to date",
                shape.name
            )));
        }
        let filter = query.filter.moved(&|column| form.copy_of(column));
        if named.iter().flatten().any(|&column| form.is_index(column)) {
            let certain = query.filter.moved(&|column| form.copy_of(column).filter(|&copy| !form.is_index(copy)));
            let outdated = Query::unordered(certain.and(document::outdated(form)), Some(1));
            if !self.0.project(&form.head, &outdated, &[])?.is_empty() {
                return Ok(Route::Evaluated(form, filter.or(outdated.filter)));
            }
        }
        let Some(named) = named.into_iter().collect::<Option<Vec<usize>>>() else {
            return Ok(Route::Evaluated(form, filter));
        };
        let keys: Vec<_> =
            query.order.keys.iter().zip(&named).map(|(key, &column)| SortKey { column, ..*key }).collect();
        let columns = named[keys.len()..][..columns.len()].to_vec();
        let order = Ordering { keys, any: query.order.any };
        Ok(Route::Delegated(Query { filter, order, after: query.after.clone(), ..*query }, columns))
    }

    fn window(
        &mut self,
        shape: &'static Shape,
        form: &'static SerializedForm,
        among: Filter,
        query: &Query,
    ) -> Result<Vec<Stored>> {
        self.evaluate(shape, form, among, query, |found| {
            if query.order.keys.is_empty() || query.order.is_by_id(shape) {
                return found.skip(query.bounds().0).take(query.bounds().1).collect();
            }
            let sorted = |stored: Stored| (Candidate::new(shape, &stored.tape).pick(query.order.columns()), stored);
            query.window(found.map(sorted)).collect()
        })
    }

    /// Hands on the documents that satisfy the filter, by id, loading no more than are taken.
    fn evaluate<T>(
        &mut self,
        shape: &'static Shape,
        form: &'static SerializedForm,
        among: Filter,
        query: &Query,
        take: impl FnOnce(&mut dyn Iterator<Item = Stored>) -> T,
    ) -> Result<T> {
        let mut heads = Query { limit: Some(CHUNK), ..Query::new(&form.head, among) };
        match query.order.is_by_id(shape) {
            true => (heads.after, heads.order.any) = (query.after.clone(), query.order.any),
            false => heads.order.any = !heads.filter.orders_uuids(),
        }
        let (mut chunk, mut is_last, mut failure) = (Vec::new().into_iter(), false, None);
        let mut next = || loop {
            if let Some(head) = chunk.next() {
                let stored = filled(shape, document::lift(shape, form, &head)?)?;
                if Candidate::new(shape, &stored.tape).satisfies(&query.filter) {
                    return Ok(Some(stored));
                }
            } else if is_last {
                return Ok(None);
            } else {
                let loaded = self.0.query(&form.head, &heads)?;
                (is_last, heads.after) = ((loaded.len() as u64) < CHUNK, loaded.last().map(|last| last.key.to_vec()));
                chunk = loaded.into_iter();
            }
        };
        let taken = take(&mut std::iter::from_fn(|| next().map_err(|error| failure = Some(error)).ok()?).fuse());
        failure.map_or(Ok(taken), Err)
    }
}
