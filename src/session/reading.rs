//! The methods that only read, which both kinds of repository have.

use std::fmt;
use std::marker::PhantomData;

use super::context::SessionContext;
use super::finder::{Finder, Viewed};
use super::read_only::ReadRepository;
use super::repositories::AnyRepository;
use super::repository::Repository;
use super::scope::Removed;
use super::untyped::{UntypedRepository, keys, queries};
use crate::error::Result;
use crate::mapping::{Codec, Key, Mapping, key_of, shape_of, typed};
use crate::spec::{Field, Filter, Query, Sort, Specification, Summable};
use crate::value::{Scalar, Value};

pub(super) fn keys_of<'i, M: Mapping<Id: 'i>>(
    untyped: &mut UntypedRepository,
    ids: impl IntoIterator<Item = &'i M::Id>,
) -> Result<Vec<Key>> {
    keys::of_ids(untyped, ids.into_iter().map(key_of::<M>).collect::<Result<_>>()?, Removed::Excluded)
}

/// The first value in an order, among the rows that have one.
fn extreme<M: Mapping, T>(
    untyped: &mut UntypedRepository,
    field: &Field<M, T>,
    sort: Sort<M>,
    among: &Specification<M>,
) -> Result<Option<T>> {
    let among = among.clone().and(field.has_value());
    Finder::new(untyped, &among, Viewed).sort_by(sort).select(field.clone()).first()
}

macro_rules! reading {
    ($($repository:ident)*) => {$(
        impl<M: Mapping> $repository<M> {
            pub(super) fn new(context: SessionContext) -> Self {
                Self { untyped: UntypedRepository::new(context, Codec::of::<M>()), mapping: PhantomData }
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
                let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?)?;
                let slot = self.untyped.find_one(key)?;
                Ok(slot.and_then(|slot| self.untyped.map.get(slot)).map(typed::<M>))
            }

            /// As [`of_ids`](Repository::of_ids), only to look at. It takes no snapshots.
            pub fn view_all<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<&M::Aggregate>>
            where
                M::Id: 'i,
            {
                let keys = keys_of::<M>(&mut self.untyped, ids)?;
                let slots = self.untyped.find_distinct(&keys)?;
                Ok(slots.into_iter().filter_map(|slot| self.untyped.map.get(slot)).map(typed::<M>).collect())
            }

            /// As [`matching`](Repository::matching), only to look at. It takes no snapshots.
            pub fn view_matching(&mut self, specification: &Specification<M>) -> Result<Vec<&M::Aggregate>> {
                Finder::new(&mut self.untyped, specification, Viewed).all()
            }

            /// As [`one_matching`](Repository::one_matching), only to look at. It takes no snapshot.
            pub fn view_one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&M::Aggregate>> {
                Finder::new(&mut self.untyped, specification, Viewed).one()
            }

            /// Starts a query over the logically removed ones, which no other finder sees. See
            /// [`restore`](Repository::restore) for an example.
            pub fn find_removed(&mut self, specification: &Specification<M>) -> Finder<'_, M, Viewed> {
                Finder::new(&mut self.untyped, specification, Viewed).among_removed()
            }

            /// Whether there is an aggregate with this id. It does not load it.
            pub fn contains(&mut self, id: &M::Id) -> Result<bool> {
                let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?)?;
                Ok(self.untyped.version(&key)?.is_some())
            }

            /// How many aggregates there are, with the session's own adds and removals.
            pub fn len(&mut self) -> Result<u64> {
                queries::count(&mut self.untyped, &Filter::Always(true))
            }

            /// Whether there are none.
            pub fn is_empty(&mut self) -> Result<bool> {
                Ok(!self.exists(&Specification::everything())?)
            }

            /// How many satisfy the specification. It loads none.
            pub fn count(&mut self, specification: &Specification<M>) -> Result<u64> {
                queries::count(&mut self.untyped, &specification.resolve()?)
            }

            /// Whether any satisfies the specification. It loads none.
            pub fn exists(&mut self, specification: &Specification<M>) -> Result<bool> {
                let query = Query::unordered(specification.resolve()?, Some(1));
                Ok(!queries::hits(&mut self.untyped, &query, Some(&[]))?.is_empty())
            }

            /// The sum of a root's field over those that satisfy the specification: exact, unless
            /// it is of floats, and zero if there are none.
            ///
            /// ```
            /// # include!("../doctest_fixture.rs");
            /// # fn main() -> Result<(), diesel_uow::Error> {
            /// # let (store, _) = shop()?;
            /// # let mut session = store.begin()?;
            /// let (customers, all) = (session.repository::<Customer>(), diesel_uow::Specification::everything());
            /// customers.add(Customer { name: "bo".into(), points: 7 })?;
            /// assert_eq!(customers.sum(Customer::fields().points(), &all)?, 7_i64);
            /// assert_eq!(customers.max(Customer::fields().name(), &all)?.as_deref(), Some("bo"));
            /// # Ok(()) }
            /// ```
            pub fn sum<T: Summable>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<T::Sum> {
                let shape = shape_of::<M>()?;
                let column = field.column(shape)?;
                let sum: Value<'_> = queries::sum(&mut self.untyped, &among.clone().and(field.reached()).resolve()?, column)?;
                T::Sum::from_value(sum).map_err(|error| shape.value_error(0, column, None, error))
            }

            /// The least value of a root's field, `None`s aside.
            pub fn min<T>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<Option<T>> {
                extreme(&mut self.untyped, &field, field.asc(), among)
            }

            /// The greatest value of a root's field, `None`s aside.
            pub fn max<T>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<Option<T>> {
                extreme(&mut self.untyped, &field, field.desc(), among)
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
                let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?)?;
                Ok(self.untyped.version(&key)?.flatten())
            }
        }

        impl<M: Mapping> AnyRepository for $repository<M> {
            fn untyped(&mut self) -> &mut UntypedRepository {
                &mut self.untyped
            }
        }

        impl<M: Mapping> fmt::Debug for $repository<M> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}<{}>", stringify!($repository), M::ROOT.name)
            }
        }
    )*};
}

reading!(Repository ReadRepository);
