//! Queries on an aggregate in any storage format.
//!
//! The backend answers for tables, and for the fields that the head of a document repeats. Any other
//! query is evaluated here on each loaded document, so that serde's options and upgrade steps count.

use std::pin::pin;

use super::{Storage, document, filled, serialized};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::assemble::Stored;
use crate::mapping::serialized::{SerializedForm, StorageFormat};
use crate::spec::{Candidate, Filter, Ordering, Query, SortKey, Window};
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
    pub async fn query(&mut self, shape: &'static Shape, query: &Query) -> Result<Vec<Stored>> {
        super::loading(shape).around(pin!(self.answer(shape, query))).await
    }

    async fn answer(&mut self, shape: &'static Shape, query: &Query) -> Result<Vec<Stored>> {
        let Some(form) = serialized(shape) else { return self.0.query(shape, query).await };
        match self.route(shape, form, query, &[]).await? {
            Route::Delegated(query, _) => {
                let heads = self.0.query(&form.head, &query).await?;
                self.lift(shape, heads).await
            }
            Route::Evaluated(form, among) => self.window(shape, form, among, query).await,
        }
    }

    pub async fn project(
        &mut self,
        shape: &'static Shape,
        query: &Query,
        columns: &[usize],
    ) -> Result<Vec<Vec<Value<'static>>>> {
        let Some(form) = serialized(shape) else { return self.0.project(shape, query, columns).await };
        let found = match self.route(shape, form, query, columns).await? {
            Route::Delegated(query, columns) => return self.0.project(&form.head, &query, &columns).await,
            Route::Evaluated(form, among) => self.window(shape, form, among, query).await?,
        };
        let columns = query.order.columns().chain(columns.iter().copied());
        Ok(found.iter().map(|stored| Candidate::new(shape, &stored.tape).pick(columns.clone())).collect())
    }

    pub async fn count(&mut self, shape: &'static Shape, filter: &Filter) -> Result<u64> {
        let Some(form) = serialized(shape) else { return self.0.count(shape, filter).await };
        let query = Query::unordered(filter.clone(), None);
        match self.route(shape, form, &query, &[]).await? {
            Route::Delegated(query, _) => self.0.count(&form.head, &query.filter).await,
            Route::Evaluated(form, among) => {
                let (mut scan, mut count) = (Scan::new(shape, form, among, &query), 0);
                while scan.next(self).await?.is_some() {
                    count += 1;
                }
                Ok(count)
            }
        }
    }

    pub async fn sum(&mut self, shape: &'static Shape, filter: &Filter, column: usize) -> Result<Value<'static>> {
        let Some(form) = serialized(shape) else { return self.0.sum(shape, filter, column).await };
        let query = Query::unordered(filter.clone(), None);
        match self.route(shape, form, &query, &[column]).await? {
            Route::Delegated(query, columns) => self.0.sum(&form.head, &query.filter, columns[0]).await,
            Route::Evaluated(form, among) => {
                let (mut scan, mut total) =
                    (Scan::new(shape, form, among, &query), Total::of(shape.root().columns[column].ty.kind));
                while let Some(stored) = scan.next(self).await? {
                    total.add(&Candidate::new(shape, &stored.tape).values[column]);
                }
                Ok(total.value())
            }
        }
    }

    async fn route(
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
            if !self.0.project(&form.head, &outdated, &[]).await?.is_empty() {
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

    async fn window(
        &mut self,
        shape: &'static Shape,
        form: &'static SerializedForm,
        among: Filter,
        query: &Query,
    ) -> Result<Vec<Stored>> {
        let mut scan = Scan::new(shape, form, among, query);
        if query.order.keys.is_empty() || query.order.is_by_id(shape) {
            let ((mut offset, limit), mut found) = (query.bounds(), Vec::new());
            while found.len() < limit
                && let Some(stored) = scan.next(self).await?
            {
                found.extend((offset == 0).then_some(stored));
                offset = offset.saturating_sub(1);
            }
            return Ok(found);
        }
        let mut window = Window::new(query);
        while let Some(stored) = scan.next(self).await? {
            window.offer(Candidate::new(shape, &stored.tape).pick(query.order.columns()), stored);
        }
        Ok(window.rows().collect())
    }
}

/// The documents that satisfy a filter, by id. It loads no more than are taken.
struct Scan<'a> {
    shape: &'static Shape,
    form: &'static SerializedForm,
    filter: &'a Filter,
    heads: Query,
    chunk: std::vec::IntoIter<Stored>,
    is_last_chunk: bool,
}

impl<'a> Scan<'a> {
    fn new(shape: &'static Shape, form: &'static SerializedForm, among: Filter, query: &'a Query) -> Self {
        let mut heads = Query { limit: Some(CHUNK), ..Query::new(&form.head, among) };
        match query.order.is_by_id(shape) {
            true => (heads.after, heads.order.any) = (query.after.clone(), query.order.any),
            false => heads.order.any = !heads.filter.orders_uuids(),
        }
        Self { shape, form, filter: &query.filter, heads, chunk: Vec::new().into_iter(), is_last_chunk: false }
    }

    async fn next(&mut self, storage: &mut Storage) -> Result<Option<Stored>> {
        loop {
            for head in &mut self.chunk {
                let stored = filled(self.shape, document::lift(self.shape, self.form, &head)?)?;
                if Candidate::new(self.shape, &stored.tape).satisfies(self.filter) {
                    return Ok(Some(stored));
                }
            }
            if self.is_last_chunk {
                return Ok(None);
            }
            let loaded = storage.0.query(&self.form.head, &self.heads).await?;
            self.is_last_chunk = (loaded.len() as u64) < CHUNK;
            self.heads.after = loaded.last().map(|last| last.key.to_vec());
            self.chunk = loaded.into_iter();
        }
    }
}
