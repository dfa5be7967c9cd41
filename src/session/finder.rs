//! A query in the making: what to find, in which order, in what form, and how much of it.

mod output;
mod pages;
pub(super) mod stream;

use std::marker::PhantomData;

pub use self::output::{Lent, Output, Selected, Viewed};
pub use self::pages::{KeysetPage, Page, Slice};
use self::stream::Rows;
use super::untyped::queries::{self, Hit};
use super::untyped::{UntypedRepository, locks};
use crate::error::{Error, Result};
use crate::mapping::{Key, Mapping, shape_of, typed_mut};
use crate::spec::{Cursor, Filter, Ordering, Projection, Query, Sort, Specification};

/// A [`Finder`](crate::query::Finder) for async code.
#[must_use]
pub struct AsyncFinder<'r, M, O> {
    untyped: &'r mut UntypedRepository,
    filter: Result<Filter>,
    sorts: Vec<Sort<M>>,
    any_order: bool,
    output: O,
}

impl<'r, M: Mapping, O: Output<M>> AsyncFinder<'r, M, O> {
    pub(super) fn new(untyped: &'r mut UntypedRepository, specification: &Specification<M>, output: O) -> Self {
        Self { untyped, filter: specification.resolve(), sorts: Vec::new(), any_order: false, output }
    }

    fn giving<P>(self, output: P) -> AsyncFinder<'r, M, P> {
        AsyncFinder { untyped: self.untyped, filter: self.filter, sorts: self.sorts, any_order: self.any_order, output }
    }

    fn in_any_order(self) -> Self {
        Self { any_order: self.sorts.is_empty(), ..self }
    }

    /// Sorts by a field.
    /// See [`Finder::sort_by`](crate::query::Finder::sort_by).
    pub fn sort_by(mut self, sort: Sort<M>) -> Self {
        self.sorts.push(sort);
        self
    }

    /// Gives `&T`, and takes no snapshots.
    /// See [`Finder::view`](crate::query::Finder::view).
    pub fn view(self) -> AsyncFinder<'r, M, Viewed> {
        self.giving(Viewed)
    }

    /// Gives one field of each root, or a tuple of fields, and loads no aggregates.
    /// See [`Finder::select`](crate::query::Finder::select).
    #[allow(clippy::type_complexity, reason = "an alias cannot hold `impl Fn`")]
    pub fn select<P: Projection<M>>(self, fields: P) -> AsyncFinder<'r, M, Selected<P, impl Fn(P::Row) -> P::Row>> {
        self.select_into(fields, std::convert::identity)
    }

    /// As [`Finder::select_into`](crate::query::Finder::select_into).
    pub fn select_into<P: Projection<M>, T, F: Fn(P::Row) -> T>(
        self,
        fields: P,
        build: F,
    ) -> AsyncFinder<'r, M, Selected<P, F>> {
        self.giving(Selected { fields, build })
    }

    fn ready(self) -> Result<Ready<'r, M, O>> {
        let shape = shape_of::<M>()?;
        let sorts = self.sorts.iter().map(|sort| sort.resolve(shape)).collect::<Result<Vec<_>>>()?;
        let filter = self.filter?;
        let order = Ordering { any: self.any_order && !filter.orders_uuids(), ..Ordering::new(shape, sorts) };
        let query = Query { order, ..Query::new(shape, filter) };
        Ok(Ready {
            untyped: self.untyped,
            query,
            columns: self.output.columns()?,
            output: self.output,
            mapping: PhantomData,
        })
    }

    /// Everything that matches.
    /// See [`Finder::all`](crate::query::Finder::all).
    pub async fn all(self) -> Result<Vec<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let hits = ready.hits(0, None).await?;
        ready.deliver(hits)
    }

    /// The first that matches.
    /// See [`Finder::first`](crate::query::Finder::first).
    pub async fn first(self) -> Result<Option<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let hits = ready.hits(0, Some(1)).await?;
        Ok(ready.deliver(hits)?.pop())
    }

    /// The only one that matches. Several are [`Error::SeveralMatch`].
    pub(super) async fn one(self) -> Result<Option<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let hits = ready.hits(0, Some(2)).await?;
        if let [a, b] = &hits[..] {
            let id = |hit: &Hit| hit.values.iter().cloned().collect::<Key>().to_string();
            return Err(Error::SeveralMatch { aggregate: M::ROOT.name, ids: [id(a), id(b)] });
        }
        Ok(ready.deliver(hits)?.pop())
    }

    /// The page with this number, counted from 0, and the total.
    /// See [`Finder::page`](crate::query::Finder::page).
    pub async fn page(self, number: u64, size: u32) -> Result<Page<O::Item<'r>>> {
        let (mut ready, offset) = (self.ready()?, offset(number, size)?);
        let hits = ready.hits(offset, Some(size.into())).await?;
        // A page that is the last one tells the total by itself.
        let is_last = hits.len() < size as usize && (number == 0 || !hits.is_empty());
        let total = if is_last {
            offset + hits.len() as u64
        } else {
            queries::count(ready.untyped, &ready.query.filter).await?
        };
        Ok(Page { items: ready.deliver(hits)?, number, size, total })
    }

    /// As [`Finder::slice`](crate::query::Finder::slice).
    pub async fn slice(self, number: u64, size: u32) -> Result<Slice<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let (hits, has_next) = ready.hits_and_more(offset(number, size)?, size).await?;
        Ok(Slice { items: ready.deliver(hits)?, has_next })
    }

    /// The rows after a cursor, or the first ones.
    /// See [`Finder::after`](crate::query::Finder::after).
    pub async fn after(self, cursor: Option<&Cursor>, size: u32) -> Result<KeysetPage<O::Item<'r>>> {
        let (mut ready, shape) = (self.ready()?, shape_of::<M>()?);
        let scoped = ready.untyped.scope()?.query(&ready.query)?;
        ready.query.after = cursor.map(|cursor| cursor.values(shape, &scoped)).transpose()?;
        let (hits, has_next) = ready.hits_and_more(offset(0, size)?, size).await?;
        let end = hits.last().map(|last| Cursor::at(shape, &scoped, &last.values));
        Ok(KeysetPage { items: ready.deliver(hits)?, next: end.clone().filter(|_| has_next), end })
    }

    /// Everything that matches, a chunk at a time.
    pub(super) fn rows(self) -> Result<Rows<'r, M, O>> {
        let mut ready = self.in_any_order().ready()?;
        // Pending work can only be merged in our own order, and the order must not change midway.
        ready.query.order.any &= ready.untyped.map.is_clean();
        Ok(Rows::new(ready))
    }

    /// Everything that matches, in constant memory, as a `futures::Stream`. It reads nothing until it is polled, and
    /// ends after an error from the store. See [`Finder::stream`](crate::query::Finder::stream).
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// use futures_util::TryStreamExt;
    ///
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), diesel_uow::Error> {
    /// # let mut session = diesel_uow::AsyncStore::in_memory().begin().await?;
    /// let orders = session.repository::<Order>();
    /// orders.add(Order::new(OrderId(1))).await?;
    ///
    /// let mut open = orders.find(&Order::fields().status().eq(Status::Open)).stream()?;
    /// while let Some(order) = open.try_next().await? {
    ///     assert_eq!(order.id, OrderId(1));
    /// }
    /// # Ok(()) }
    /// ```
    #[cfg(feature = "tokio")]
    pub fn stream(self) -> Result<impl futures_util::Stream<Item = Result<O::Owned>> + Unpin> {
        use futures_util::StreamExt;

        let rows =
            futures_util::stream::unfold(self.rows()?, async |mut rows| Some((rows.next().await.transpose()?, rows)));
        Ok(Box::pin(rows.fuse()))
    }
}

impl<'r, M: Mapping> AsyncFinder<'r, M, Lent> {
    /// Locks and lends the first `count` that match, and passes over those that another session has locked.
    /// See [`Finder::claim`](crate::query::Finder::claim).
    pub async fn claim(self, count: u32) -> Result<Vec<&'r mut M::Aggregate>> {
        let Ready { untyped, query, .. } = self.ready()?;
        let slots = locks::claim(untyped, &query, count as usize).await?;
        Ok(untyped.map.lend_all(slots)?.map(typed_mut::<M>).collect())
    }
}

impl<M: Mapping> AsyncFinder<'_, M, Viewed> {
    pub(super) fn among_removed(self) -> Self {
        Self {
            filter: self
                .untyped
                .scope()
                .and_then(|scope| scope.removed())
                .and_then(|removed| Ok(removed.and(self.filter?))),
            ..self
        }
    }

    /// A keyset page that is loaded into the session, in whichever order the database finds best.
    pub(super) async fn keys_after(self, cursor: Option<&Cursor>, size: u32) -> Result<KeysetPage<Key>> {
        self.in_any_order().giving(output::Keys).after(cursor, size).await
    }
}

fn offset(number: u64, size: u32) -> Result<u64> {
    if size == 0 {
        Err(Error::usage("the size of a page must be at least 1"))
    } else {
        Ok(number.saturating_mul(size.into()))
    }
}

/// A finder whose query is worked out.
struct Ready<'r, M, O> {
    untyped: &'r mut UntypedRepository,
    query: Query,
    columns: Option<Vec<usize>>,
    output: O,
    mapping: PhantomData<fn() -> M>,
}

impl<'r, M: Mapping, O: Output<M>> Ready<'r, M, O> {
    async fn hits(&mut self, offset: u64, limit: Option<u64>) -> Result<Vec<Hit>> {
        (self.query.offset, self.query.limit) = (offset, limit);
        queries::hits(self.untyped, &self.query, self.columns.as_deref()).await
    }

    /// Asks for one more, to see whether there is one.
    async fn hits_and_more(&mut self, offset: u64, size: u32) -> Result<(Vec<Hit>, bool)> {
        let mut hits = self.hits(offset, Some(u64::from(size) + 1)).await?;
        let has_more = hits.len() > size as usize;
        hits.truncate(size as usize);
        Ok((hits, has_more))
    }

    fn deliver(self, hits: Vec<Hit>) -> Result<Vec<O::Item<'r>>> {
        self.output.deliver(self.untyped, &self.query, hits)
    }
}
