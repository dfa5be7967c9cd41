//! The blocking repository.

mod locking;
mod removal;

use super::finder::Finder;
use crate::error::Result;
use crate::mapping::Mapping;
use crate::session::finder::Lent;
use crate::session::repository::AsyncRepository;
use crate::spec::Specification;
use crate::waiting::block_on;

/// The set of all aggregates of one type, as one session sees it.
///
/// It lends its members the way `HashMap::get_mut` does, and has no `save`: change an aggregate,
/// and the session finds out at commit. One stored aggregate is one object in a session, however
/// often it is looked up.
///
/// ```
/// # include!("../../doctest_fixture.rs");
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, _) = shop()?;
/// store.unit_of_work(|session| {
///     let orders = session.repository::<Order>();
///     let id = orders.next_identity()?;
///     orders.add(Order::new(id))?;
///     orders.of_id(&id)?.unwrap().status = Status::Paid;
///     assert_eq!(orders.len()?, 2);
///     Ok(())
/// })
/// # }
/// ```
pub struct Repository<M: Mapping>(pub(crate) AsyncRepository<M>);

impl<M: Mapping> Repository<M> {
    /// The aggregate with this id, whole.
    pub fn of_id(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        block_on(self.0.of_id(id))
    }

    /// The aggregates with these ids, loaded together, in the order of the ids. An id that is
    /// missing or repeated is passed over.
    ///
    /// ```
    /// # include!("../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// # let mut session = store.begin()?;
    /// # let orders = session.repository::<Order>();
    /// for order in orders.of_ids(&[id, OrderId(404)])? {
    ///     order.status = Status::Paid;
    /// }
    /// assert_eq!(session.changes()?.len(), 1);
    /// # Ok(()) }
    /// ```
    pub fn of_ids<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<&mut M::Aggregate>>
    where
        M::Id: 'i,
    {
        block_on(self.0.of_ids(ids))
    }

    /// Several aggregates at once, each in the place of its id. The same id twice is an error.
    ///
    /// ```
    /// # include!("../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, a) = shop()?;
    /// # let mut session = store.begin()?;
    /// # let orders = session.repository::<Order>();
    /// # let b = orders.add(Order::new(OrderId(2)))?.id;
    /// if let [Some(from), Some(to)] = orders.of_ids_disjoint([&a, &b])? {
    ///     to.lines.append(&mut from.lines);
    /// }
    /// # session.commit() }
    /// ```
    pub fn of_ids_disjoint<const N: usize>(&mut self, ids: [&M::Id; N]) -> Result<[Option<&mut M::Aggregate>; N]> {
        block_on(self.0.of_ids_disjoint(ids))
    }

    /// The aggregates that satisfy the specification, in the order of their ids.
    ///
    /// Like every query, it sees the session's pending work without writing it.
    ///
    /// ```
    /// # include!("../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// # let mut session = store.begin()?;
    /// # let orders = session.repository::<Order>();
    /// let open = Order::fields().status().eq(Status::Open);
    /// for order in orders.matching(&open)? {
    ///     order.status = Status::Paid;
    /// }
    /// assert!(!orders.exists(&open)?);
    /// # Ok(()) }
    /// ```
    pub fn matching(&mut self, specification: &Specification<M>) -> Result<Vec<&mut M::Aggregate>> {
        block_on(self.0.matching(specification))
    }

    /// The only aggregate that satisfies the specification. Several are [`Error::SeveralMatch`](crate::Error::SeveralMatch).
    pub fn one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&mut M::Aggregate>> {
        block_on(self.0.one_matching(specification))
    }

    /// Starts a query that can be sorted, paged, streamed or narrowed to some fields.
    pub fn find(&mut self, specification: &Specification<M>) -> Finder<'_, M, Lent> {
        Finder(self.0.find(specification))
    }

    /// Adds an aggregate to the set, and lends it back. It is written at commit.
    ///
    /// Adding one that equals a member which the session holds does nothing. Any other use of a
    /// taken id is [`Error::Duplicate`](crate::Error::Duplicate): at once if the session knows the id, else at commit.
    pub fn add(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        block_on(self.0.add(aggregate))
    }

    /// Lends the member that has this aggregate's id, and adds the aggregate if there is none.
    ///
    /// Unlike [`add`](Self::add), it inserts at once. So of several sessions that race for one id, each gets the
    /// aggregate that won. [Use cases](crate::guide::use_cases#adding-what-may-be-there) says when the loser fails instead.
    ///
    /// ```
    /// # include!("../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let mut session = diesel_uow::Store::in_memory().begin()?;
    /// let customers = session.repository::<Customer>();
    /// customers.add_if_absent(Customer { name: "grace".into(), points: 0 })?.points += 5;
    /// assert_eq!(customers.add_if_absent(Customer { name: "grace".into(), points: 0 })?.points, 5);
    /// # Ok(()) }
    /// ```
    pub fn add_if_absent(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        block_on(self.0.add_if_absent(aggregate))
    }

    /// Adds all of the aggregates, or on an error none of them.
    pub fn add_all(&mut self, aggregates: impl IntoIterator<Item = M::Aggregate>) -> Result<()> {
        block_on(self.0.add_all(aggregates))
    }

    /// An id for a new aggregate: a UUIDv7 (as text, if the id is text), or an integer that no
    /// other session or process is given.
    ///
    /// Integers come from the column's sequence on PostgreSQL if it has one, and otherwise from
    /// the table `uow_identities`, which is created at first use.
    pub fn next_identity(&mut self) -> Result<M::Id> {
        block_on(self.0.next_identity())
    }
}
