//! The repository as users see it: typed, with `&mut` aggregates.

mod locking;
mod removal;

use std::marker::PhantomData;

use super::finder::{Finder, KeysetPage, Lent, Viewed};
use super::identity_map::Slot;
use super::reading::keys_of;
use super::untyped::{UntypedRepository, identities, keys};
use crate::error::{Error, Result};
use crate::mapping::{Key, Mapping, Object, id_of, key_of, typed_mut};
use crate::spec::{Cursor, Specification};

/// The set of all aggregates of one type, as one session sees it.
///
/// It lends its members the way `HashMap::get_mut` does, and has no `save`: change an aggregate,
/// and the session finds out at commit. One stored aggregate is one object in a session, however
/// often it is looked up.
///
/// ```
/// # include!("../doctest_fixture.rs");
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
pub struct Repository<M: Mapping> {
    pub(super) untyped: UntypedRepository,
    pub(super) mapping: PhantomData<fn() -> M>,
}

impl<M: Mapping> Repository<M> {
    /// The aggregate with this id, whole.
    pub fn of_id(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        self.lend_found(id, UntypedRepository::find_one)
    }

    fn lend_found(
        &mut self,
        id: &M::Id,
        find: impl FnOnce(&mut UntypedRepository, Key) -> Result<Option<Slot>>,
    ) -> Result<Option<&mut M::Aggregate>> {
        let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?)?;
        let Some(slot) = find(&mut self.untyped, key)? else { return Ok(None) };
        Ok(self.untyped.map.lend_one(slot)?.map(typed_mut::<M>))
    }

    /// The aggregates with these ids, loaded together, in the order of the ids. An id that is
    /// missing or repeated is passed over.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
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
        let keys = keys_of::<M>(&mut self.untyped, ids)?;
        self.of_keys(&keys)
    }

    pub(crate) fn of_keys(&mut self, keys: &[Key]) -> Result<Vec<&mut M::Aggregate>> {
        let slots = self.untyped.find_distinct(keys)?;
        Ok(self.untyped.map.lend_all(slots)?.map(typed_mut::<M>).collect())
    }

    /// Several aggregates at once, each in the place of its id. The same id twice is an error.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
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
        let keys = keys_of::<M>(&mut self.untyped, ids)?;
        if let Some((key, _)) = keys.iter().zip(0..).find(|(key, place)| keys[..*place].contains(key)) {
            return Err(Error::usage(format!("of_ids_disjoint was given {} {key} twice", M::ROOT.name)));
        }
        let slots = self.untyped.find(&keys)?;
        let mut lent = self.untyped.map.lend(&slots)?.into_iter();
        Ok(std::array::from_fn(|_| lent.next().flatten().map(typed_mut::<M>)))
    }

    /// The aggregates that satisfy the specification, in the order of their ids.
    ///
    /// Like every query, it sees the session's pending work without writing it.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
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
        self.find(specification).all()
    }

    /// The only aggregate that satisfies the specification. Several are [`Error::SeveralMatch`].
    pub fn one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&mut M::Aggregate>> {
        self.find(specification).one()
    }

    /// Starts a query that can be sorted, paged, streamed or narrowed to some fields.
    pub fn find(&mut self, specification: &Specification<M>) -> Finder<'_, M, Lent> {
        Finder::new(&mut self.untyped, specification, Lent)
    }

    /// Loads a chunk of a batch job.
    pub(crate) fn keys_after(
        &mut self,
        specification: &Specification<M>,
        cursor: Option<&Cursor>,
        size: u32,
    ) -> Result<KeysetPage<Key>> {
        Finder::new(&mut self.untyped, specification, Viewed).keys_after(cursor, size)
    }

    /// Adds an aggregate to the set, and lends it back. It is written at commit.
    ///
    /// Adding one that equals a member which the session holds does nothing. Any other use of a
    /// taken id is [`Error::Duplicate`]: at once if the session knows the id, else at commit.
    pub fn add(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        let (slot, _) = self.untyped.add(Box::new(aggregate))?;
        Ok(self.untyped.map.lend_one(slot)?.map(typed_mut::<M>).expect("what was just added is a member"))
    }

    /// Adds all of the aggregates, or on an error none of them.
    pub fn add_all(&mut self, aggregates: impl IntoIterator<Item = M::Aggregate>) -> Result<()> {
        self.untyped.add_all(&mut aggregates.into_iter().map(|aggregate| Box::new(aggregate) as Box<Object>))
    }

    /// An id for a new aggregate: a UUIDv7 (as text, if the id is text), or an integer that no
    /// other session or process is given.
    ///
    /// Integers come from the column's sequence on PostgreSQL if it has one, and otherwise from
    /// the table `uow_identities`, which is created at first use.
    pub fn next_identity(&mut self) -> Result<M::Id> {
        id_of::<M>(&identities::next_identity(&mut self.untyped)?)
    }
}
