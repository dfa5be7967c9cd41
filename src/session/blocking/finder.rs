//! The blocking finder, and its stream.

use crate::error::Result;
use crate::mapping::Mapping;
use crate::session::finder::stream::Rows;
use crate::session::finder::{AsyncFinder, KeysetPage, Lent, Output, Page, Selected, Slice, Viewed};
use crate::spec::{Cursor, Projection, Sort};
use crate::waiting::block_on;

/// From [`Repository::find`](crate::Repository::find). `O` says what it gives: `&mut T`, `&T` or
/// selected fields.
///
/// It sees the session's pending work without writing it. The order always ends with the id,
/// ascending, and `None` sorts as the least value.
///
/// ```
/// # use diesel_uow::Specification;
/// # include!("../../doctest_fixture.rs");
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
pub struct Finder<'r, M, O>(pub(super) AsyncFinder<'r, M, O>);

impl<'r, M: Mapping, O: Output<M>> Finder<'r, M, O> {
    /// Sorts by a field. A further call breaks the ties of the earlier ones.
    pub fn sort_by(self, sort: Sort<M>) -> Self {
        Self(self.0.sort_by(sort))
    }

    /// Gives `&T`, and takes no snapshots.
    pub fn view(self) -> Finder<'r, M, Viewed> {
        Finder(self.0.view())
    }

    /// Gives one field of each root, or a tuple of fields, and loads no aggregates.
    #[allow(clippy::type_complexity, reason = "an alias cannot hold `impl Fn`")]
    pub fn select<P: Projection<M>>(self, fields: P) -> Finder<'r, M, Selected<P, impl Fn(P::Row) -> P::Row>> {
        Finder(self.0.select(fields))
    }

    /// As [`select`](Self::select), into a read model of your own.
    ///
    /// ```
    /// # use diesel_uow::Specification;
    /// # include!("../../doctest_fixture.rs");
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
        Finder(self.0.select_into(fields, build))
    }

    /// Everything that matches.
    pub fn all(self) -> Result<Vec<O::Item<'r>>> {
        block_on(self.0.all())
    }

    /// The first that matches.
    pub fn first(self) -> Result<Option<O::Item<'r>>> {
        block_on(self.0.first())
    }

    /// The page with this number, counted from 0, and the total.
    pub fn page(self, number: u64, size: u32) -> Result<Page<O::Item<'r>>> {
        block_on(self.0.page(number, size))
    }

    /// As [`page`](Self::page), without the cost of counting.
    pub fn slice(self, number: u64, size: u32) -> Result<Slice<O::Item<'r>>> {
        block_on(self.0.slice(number, size))
    }

    /// The rows after a cursor, or the first ones. With an index on the sort fields, a deep page
    /// costs what the first does, and rows that come and go meanwhile shift nothing.
    ///
    /// A cursor belongs to one filter, with its values, and one order.
    ///
    /// ```
    /// # use diesel_uow::Specification;
    /// # include!("../../doctest_fixture.rs");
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
        block_on(self.0.after(cursor, size))
    }

    /// Everything that matches, in constant memory, as owned values that the session does not track.
    ///
    /// It reads a thousand at a time by keyset. Each aggregate is from one committed state, but
    /// the stream as a whole is not. Without a sort, its order is the database's order of ids.
    ///
    /// ```
    /// # use diesel_uow::Specification;
    /// # include!("../../doctest_fixture.rs");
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
        self.0.rows().map(Stream)
    }
}

impl<'r, M: Mapping> Finder<'r, M, Lent> {
    /// Locks and lends the first `count` that match, and passes over those that another session
    /// has locked. Workers that share a queue get different aggregates without waiting, except on
    /// SQLite, where they take turns.
    ///
    /// ```
    /// # include!("../../doctest_fixture.rs");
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
        block_on(self.0.claim(count))
    }
}

/// From [`Finder::stream`]. It ends after an error from the store.
pub struct Stream<'r, M, O>(Rows<'r, M, O>);

impl<M: Mapping, O: Output<M>> Iterator for Stream<'_, M, O> {
    type Item = Result<O::Owned>;

    fn next(&mut self) -> Option<Self::Item> {
        block_on(self.0.next()).transpose()
    }
}
