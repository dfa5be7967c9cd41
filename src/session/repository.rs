//! The typed face of an identity map.

use std::fmt;
use std::marker::PhantomData;

use super::identity_map::{IdentityMap, Slot};
use super::link::Link;
use super::shelf::Shelved;
use crate::error::{Error, Result};
use crate::mapping::{Codec, Key, Mapping, Object, id_of, key_of, typed_mut};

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
    map: IdentityMap,
    mapping: PhantomData<fn() -> M>,
}

/// The methods that read, which both kinds of repository have.
macro_rules! reading {
    ($repository:ident) => {
        impl<M: Mapping> $repository<M> {
            pub(super) fn new(link: Link) -> Self {
                Self { map: IdentityMap::new(link, Codec::of::<M>()), mapping: PhantomData }
            }

            /// The aggregate with this id, only to look at. It takes no snapshot.
            ///
            /// ```
            /// # include!("../doctest_fixture.rs");
            /// # fn main() -> Result<(), diesel_uow::Error> {
            /// # let (store, id) = shop()?;
            /// # let mut session = store.begin()?;
            /// # let orders = session.repository::<Order>();
            /// assert_eq!(orders.view(&id)?.map(|order| order.lines.len()), Some(2));
            /// # Ok(()) }
            /// ```
            pub fn view(&mut self, id: &M::Id) -> Result<Option<&M::Aggregate>> {
                Ok(self.view_all([id])?.pop())
            }

            /// As [`of_ids`](crate::Repository::of_ids), only to look at. It takes no snapshots.
            pub fn view_all<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<&M::Aggregate>>
            where
                M::Id: 'i,
            {
                let slots = self.map.find_distinct(&$crate::session::repository::keys::<M>(ids)?)?;
                Ok(slots.into_iter().filter_map(|slot| self.map.get(slot)).map($crate::mapping::typed::<M>).collect())
            }

            /// Whether there is an aggregate with this id. It does not load it.
            pub fn contains(&mut self, id: &M::Id) -> Result<bool> {
                Ok(self.map.version(&$crate::mapping::key_of::<M>(id)?)?.is_some())
            }

            /// How many aggregates there are, with the session's own adds and removals.
            pub fn len(&mut self) -> Result<u64> {
                self.map.len()
            }

            /// Whether there are none.
            pub fn is_empty(&mut self) -> Result<bool> {
                Ok(self.len()? == 0)
            }

            /// The version that the session read or last flushed, or else the one that is stored.
            /// `None` if there is no such aggregate, or if it is new and not yet flushed.
            ///
            /// ```
            /// # include!("../doctest_fixture.rs");
            /// # fn main() -> Result<(), diesel_uow::Error> {
            /// # let (store, id) = shop()?;
            /// assert_eq!(store.read_only(|session| session.repository::<Order>().version_of(&id))?, Some(1));
            /// # Ok(()) }
            /// ```
            pub fn version_of(&mut self, id: &M::Id) -> Result<Option<u64>> {
                Ok(self.map.version(&$crate::mapping::key_of::<M>(id)?)?.flatten())
            }
        }

        impl<M: Mapping> Shelved for $repository<M> {
            fn map(&mut self) -> &mut IdentityMap {
                &mut self.map
            }
        }

        impl<M: Mapping> fmt::Debug for $repository<M> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}<{}>", stringify!($repository), M::ROOT.name)
            }
        }
    };
}
pub(super) use reading;

pub(super) fn keys<'i, M: Mapping<Id: 'i>>(ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<Key>> {
    ids.into_iter().map(key_of::<M>).collect()
}

impl<M: Mapping> Repository<M> {
    /// The aggregate with this id, whole.
    pub fn of_id(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        let Some(slot) = self.map.find(&[key_of::<M>(id)?])?[0] else { return Ok(None) };
        Ok(self.map.lend_one(slot)?.map(typed_mut::<M>))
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
        let slots = self.map.find_distinct(&keys::<M>(ids)?)?;
        self.lend_all(slots)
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
        let keys = keys::<M>(ids)?;
        if let Some((key, _)) = keys.iter().zip(0..).find(|(key, place)| keys[..*place].contains(key)) {
            return Err(Error::usage(format!("of_ids_disjoint was given {} {key} twice", M::ROOT.name)));
        }
        let slots = self.map.find(&keys)?;
        let mut lent = self.map.lend(&slots)?.into_iter();
        Ok(std::array::from_fn(|_| lent.next().flatten().map(typed_mut::<M>)))
    }

    /// Adds an aggregate to the set, and lends it back. It is written at commit.
    ///
    /// Adding one that equals a member which the session holds does nothing. Any other use of a
    /// taken id is [`Error::Duplicate`]: at once if the session knows the id, else at commit.
    pub fn add(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        let (slot, _) = self.map.add(Box::new(aggregate))?;
        Ok(self.map.lend_one(slot)?.map(typed_mut::<M>).expect("what was just added is a member"))
    }

    /// Adds all of the aggregates, or on an error none of them.
    pub fn add_all(&mut self, aggregates: impl IntoIterator<Item = M::Aggregate>) -> Result<()> {
        self.map.add_all(&mut aggregates.into_iter().map(|aggregate| Box::new(aggregate) as Box<Object>))
    }

    /// Removes an aggregate with all its children. Removing a non-member does nothing.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// # let mut session = store.begin()?;
    /// # let orders = session.repository::<Order>();
    /// orders.remove(&id)?;
    /// assert!(!orders.contains(&id)?);
    /// # session.commit() }
    /// ```
    pub fn remove(&mut self, id: &M::Id) -> Result<()> {
        self.remove_all([id])
    }

    /// Removes several aggregates, which are loaded together first.
    pub fn remove_all<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<()>
    where
        M::Id: 'i,
    {
        self.map.remove(&keys::<M>(ids)?)
    }

    /// An id for a new aggregate: a UUIDv7 (as text, if the id is text), or an integer that no
    /// other session or process is given.
    ///
    /// Integers come from the column's sequence on PostgreSQL if it has one, and otherwise from
    /// the table `uow_identities`, which is created at first use.
    pub fn next_identity(&mut self) -> Result<M::Id> {
        id_of::<M>(&self.map.next_identity()?)
    }

    fn lend_all(&mut self, slots: Vec<Slot>) -> Result<Vec<&mut M::Aggregate>> {
        let slots: Vec<_> = slots.into_iter().map(Some).collect();
        Ok(self.map.lend(&slots)?.into_iter().flatten().map(typed_mut::<M>).collect())
    }
}

reading!(Repository);
