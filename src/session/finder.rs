//! A query in the making: what to find, in which order, in what form, and how much of it.

mod output;
mod pages;
mod stream;

use std::marker::PhantomData;

pub use self::output::{Lent, Output, Selected, Viewed};
pub use self::pages::{KeysetPage, Page, Slice};
pub use self::stream::Stream;
use super::untyped::queries::{self, Hit};
use super::untyped::{UntypedRepository, locks};
use crate::error::{Error, Result};
use crate::mapping::{Key, Mapping, shape_of, typed_mut};
use crate::spec::{Cursor, Filter, Ordering, Projection, Query, Sort, Specification};

/// From [`Repository::find`](crate::Repository::find). `O` says what it gives: `&mut T`, `&T` or
/// selected fields.
///
/// It sees the session's pending work without writing it. The order always ends with the id,
/// ascending, and `None` sorts as the least value.
///
/// ```
/// # use diesel_uow::Specification;
/// # include!("../doctest_fixture.rs");
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, id) = shop()?;
/// # let mut session = store.begin()?;
/// # let orders = session.repository::<Order>();
/// let order = Order::fields();
/// let open = order.status().eq(Status::Open);
/// orders.add(Order::new(OrderId(2)))?;
///
/// let page = orders.find(&open).sort_by(order.id().desc()).view().page(0, 1)?;
/// assert_eq!((page.items[0].id, page.total), (OrderId(2), 2));
///
/// let rows = orders.find(&open).select((order.id(), order.note())).all()?;
/// assert_eq!(rows, [(id, None), (OrderId(2), None)]);
/// # Ok(()) }
/// ```
#[must_use]
pub struct Finder<'r, M, O> {
    untyped: &'r mut UntypedRepository,
    filter: Result<Filter>,
    sorts: Vec<Sort<M>>,
    any_order: bool,
    output: O,
}

impl<'r, M: Mapping, O: Output<M>> Finder<'r, M, O> {
    pub(super) fn new(untyped: &'r mut UntypedRepository, specification: &Specification<M>, output: O) -> Self {
        Self { untyped, filter: specification.resolve(), sorts: Vec::new(), any_order: false, output }
    }

    fn giving<P>(self, output: P) -> Finder<'r, M, P> {
        Finder { untyped: self.untyped, filter: self.filter, sorts: self.sorts, any_order: self.any_order, output }
    }

    fn in_any_order(self) -> Self {
        Self { any_order: self.sorts.is_empty(), ..self }
    }

    /// Sorts by a field. A further call breaks the ties of the earlier ones.
    pub fn sort_by(mut self, sort: Sort<M>) -> Self {
        self.sorts.push(sort);
        self
    }

    /// Gives `&T`, and takes no snapshots.
    pub fn view(self) -> Finder<'r, M, Viewed> {
        self.giving(Viewed)
    }

    /// Gives one field of each root, or a tuple of fields, and loads no aggregates.
    #[allow(clippy::type_complexity, reason = "an alias cannot hold `impl Fn`")]
    pub fn select<P: Projection<M>>(self, fields: P) -> Finder<'r, M, Selected<P, impl Fn(P::Row) -> P::Row>> {
        self.select_into(fields, std::convert::identity)
    }

    /// As [`select`](Self::select), into a read model of your own.
    ///
    /// ```
    /// # use diesel_uow::Specification;
    /// # include!("../doctest_fixture.rs");
    /// struct Summary { id: OrderId, paid: bool }
    ///
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// let order = Order::fields();
    /// let summaries = store.read_only(|session| {
    ///     let everything = session.repository::<Order>().find(&Specification::everything());
    ///     everything.select_into((order.id(), order.status()), |(id, status)| Summary { id, paid: status == Status::Paid }).all()
    /// })?;
    /// assert!(!summaries[0].paid);
    /// # Ok(()) }
    /// ```
    pub fn select_into<P: Projection<M>, T, F: Fn(P::Row) -> T>(
        self,
        fields: P,
        build: F,
    ) -> Finder<'r, M, Selected<P, F>> {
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
    pub fn all(self) -> Result<Vec<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let hits = ready.hits(0, None)?;
        ready.deliver(hits)
    }

    /// The first that matches.
    pub fn first(self) -> Result<Option<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let hits = ready.hits(0, Some(1))?;
        Ok(ready.deliver(hits)?.pop())
    }

    /// The only one that matches. Several are [`Error::SeveralMatch`].
    pub(super) fn one(self) -> Result<Option<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let hits = ready.hits(0, Some(2))?;
        if let [a, b] = &hits[..] {
            let id = |hit: &Hit| hit.values.iter().cloned().collect::<Key>().to_string();
            return Err(Error::SeveralMatch { aggregate: M::ROOT.name, ids: [id(a), id(b)] });
        }
        Ok(ready.deliver(hits)?.pop())
    }

    /// The page with this number, counted from 0, and the total.
    pub fn page(self, number: u64, size: u32) -> Result<Page<O::Item<'r>>> {
        let (mut ready, offset) = (self.ready()?, offset(number, size)?);
        let hits = ready.hits(offset, Some(size.into()))?;
        // A page that is the last one tells the total by itself.
        let is_last = hits.len() < size as usize && (number == 0 || !hits.is_empty());
        let total =
            if is_last { offset + hits.len() as u64 } else { queries::count(ready.untyped, &ready.query.filter)? };
        Ok(Page { items: ready.deliver(hits)?, number, size, total })
    }

    /// As [`page`](Self::page), without the cost of counting.
    pub fn slice(self, number: u64, size: u32) -> Result<Slice<O::Item<'r>>> {
        let mut ready = self.ready()?;
        let (hits, has_next) = ready.hits_and_more(offset(number, size)?, size)?;
        Ok(Slice { items: ready.deliver(hits)?, has_next })
    }

    /// The rows after a cursor, or the first ones. With an index on the sort fields, a deep page
    /// costs what the first does, and rows that come and go meanwhile shift nothing.
    ///
    /// A cursor belongs to one filter, with its values, and one order.
    ///
    /// ```
    /// # use diesel_uow::Specification;
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// # let mut session = store.begin()?;
    /// # let orders = session.repository::<Order>();
    /// # orders.add(Order::new(OrderId(2)))?;
    /// let all = Specification::everything();
    /// let context = orders.find(&all).after(None, 1)?.next.unwrap().to_string();
    ///
    /// let second = orders.find(&all).after(Some(&context.parse()?), 1)?;
    /// assert_eq!((second.items[0].id, second.next), (OrderId(2), None));
    /// # Ok(()) }
    /// ```
    pub fn after(self, cursor: Option<&Cursor>, size: u32) -> Result<KeysetPage<O::Item<'r>>> {
        let (mut ready, shape) = (self.ready()?, shape_of::<M>()?);
        let scoped = ready.untyped.scope()?.query(&ready.query)?;
        ready.query.after = cursor.map(|cursor| cursor.values(shape, &scoped)).transpose()?;
        let (hits, has_next) = ready.hits_and_more(offset(0, size)?, size)?;
        let end = hits.last().map(|last| Cursor::at(shape, &scoped, &last.values));
        Ok(KeysetPage { items: ready.deliver(hits)?, next: end.clone().filter(|_| has_next), end })
    }

    /// Everything that matches, in constant memory, as owned values that the session does not track.
    ///
    /// It reads a thousand at a time by keyset. Each aggregate is from one committed state, but
    /// the stream as a whole is not. Without a sort, its order is the database's order of ids.
    ///
    /// ```
    /// # use diesel_uow::Specification;
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// # let mut session = store.begin()?;
    /// let mut lines = 0;
    /// for order in session.repository::<Order>().find(&Specification::everything()).stream()? {
    ///     lines += order?.lines.len();
    /// }
    /// assert_eq!(lines, 2);
    /// # Ok(()) }
    /// ```
    pub fn stream(self) -> Result<Stream<'r, M, O>> {
        let mut ready = self.in_any_order().ready()?;
        // Pending work can only be merged in our own order, and the order must not change midway.
        ready.query.order.any &= ready.untyped.map.is_clean();
        Ok(Stream::new(ready))
    }
}

impl<'r, M: Mapping> Finder<'r, M, Lent> {
    /// Locks and lends the first `count` that match, and passes over those that another session
    /// has locked. Workers that share a queue get different aggregates without waiting, except on
    /// SQLite, where they take turns.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// let open = Order::fields().status().eq(Status::Open);
    /// let (mut first, mut second) = (store.begin()?, store.begin()?);
    ///
    /// assert_eq!(first.repository::<Order>().find(&open).claim(10)?.len(), 1);
    /// assert_eq!(second.repository::<Order>().find(&open).claim(10)?.len(), 0);
    /// # Ok(()) }
    /// ```
    pub fn claim(self, count: u32) -> Result<Vec<&'r mut M::Aggregate>> {
        let Ready { untyped, query, .. } = self.ready()?;
        let slots = locks::claim(untyped, &query, count as usize)?;
        Ok(untyped.map.lend_all(slots)?.map(typed_mut::<M>).collect())
    }
}

impl<M: Mapping> Finder<'_, M, Viewed> {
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
    pub(super) fn keys_after(self, cursor: Option<&Cursor>, size: u32) -> Result<KeysetPage<Key>> {
        self.in_any_order().giving(output::Keys).after(cursor, size)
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
    fn hits(&mut self, offset: u64, limit: Option<u64>) -> Result<Vec<Hit>> {
        (self.query.offset, self.query.limit) = (offset, limit);
        queries::hits(self.untyped, &self.query, self.columns.as_deref())
    }

    /// Asks for one more, to see whether there is one.
    fn hits_and_more(&mut self, offset: u64, size: u32) -> Result<(Vec<Hit>, bool)> {
        let mut hits = self.hits(offset, Some(u64::from(size) + 1))?;
        let has_more = hits.len() > size as usize;
        hits.truncate(size as usize);
        Ok((hits, has_more))
    }

    fn deliver(self, hits: Vec<Hit>) -> Result<Vec<O::Item<'r>>> {
        self.output.deliver(self.untyped, &self.query, hits)
    }
}
