//! The methods that only read, which both kinds of blocking repository have.

use std::fmt;

use super::finder::Finder;
use super::{ReadRepository, Repository};
use crate::error::Result;
use crate::mapping::Mapping;
use crate::session::context::SessionContext;
use crate::session::finder::Viewed;
use crate::session::read_only::AsyncReadRepository;
use crate::session::repositories::AnyRepository;
use crate::session::repository::AsyncRepository;
use crate::session::untyped::UntypedRepository;
use crate::spec::{Field, Specification, Summable};
use crate::waiting::block_on;

macro_rules! reading {
    ($($repository:ident on $core:ident),*) => {$(
        impl<M: Mapping> $repository<M> {
            /// The aggregate with this id, only to look at. It takes no snapshot.
            ///
            /// ```
            /// # include!("../../doctest_fixture.rs");
            /// # fn main() -> Result<(), diesel_uow::Error> {
            /// # let (store, id) = shop()?;
            /// # let mut session = store.begin()?;
            /// # let orders = session.repository::<Order>();
            /// assert_eq!(orders.view(&id)?.map(|order| order.lines.len()), Some(2));
            /// # Ok(()) }
            /// ```
            pub fn view(&mut self, id: &M::Id) -> Result<Option<&M::Aggregate>> {
                block_on(self.0.view(id))
            }

            /// As [`of_ids`](Repository::of_ids), only to look at. It takes no snapshots.
            pub fn view_all<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<&M::Aggregate>>
            where
                M::Id: 'i,
            {
                block_on(self.0.view_all(ids))
            }

            /// As [`matching`](Repository::matching), only to look at. It takes no snapshots.
            pub fn view_matching(&mut self, specification: &Specification<M>) -> Result<Vec<&M::Aggregate>> {
                block_on(self.0.view_matching(specification))
            }

            /// As [`one_matching`](Repository::one_matching), only to look at. It takes no snapshot.
            pub fn view_one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&M::Aggregate>> {
                block_on(self.0.view_one_matching(specification))
            }

            /// Starts a query over the logically removed ones, which no other finder sees. See
            /// [`restore`](Repository::restore) for an example.
            pub fn find_removed(&mut self, specification: &Specification<M>) -> Finder<'_, M, Viewed> {
                Finder(self.0.find_removed(specification))
            }

            /// Whether there is an aggregate with this id. It does not load it.
            pub fn contains(&mut self, id: &M::Id) -> Result<bool> {
                block_on(self.0.contains(id))
            }

            /// How many aggregates there are, with the session's own adds and removals.
            pub fn len(&mut self) -> Result<u64> {
                block_on(self.0.len())
            }

            /// Whether there are none.
            pub fn is_empty(&mut self) -> Result<bool> {
                block_on(self.0.is_empty())
            }

            /// How many satisfy the specification. It loads none.
            pub fn count(&mut self, specification: &Specification<M>) -> Result<u64> {
                block_on(self.0.count(specification))
            }

            /// Whether any satisfies the specification. It loads none.
            pub fn exists(&mut self, specification: &Specification<M>) -> Result<bool> {
                block_on(self.0.exists(specification))
            }

            /// The sum of a root's field over those that satisfy the specification: exact, unless
            /// it is of floats, and zero if there are none.
            ///
            /// ```
            /// # include!("../../doctest_fixture.rs");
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
                block_on(self.0.sum(field, among))
            }

            /// The least value of a root's field, `None`s aside.
            pub fn min<T>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<Option<T>> {
                block_on(self.0.min(field, among))
            }

            /// The greatest value of a root's field, `None`s aside.
            pub fn max<T>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<Option<T>> {
                block_on(self.0.max(field, among))
            }

            /// The version that the session read or last flushed, or else the one that is stored.
            /// `None` if there is no such aggregate, or if it is new and not yet flushed. Under
            /// [`guard = "values"`](crate::guide::without_a_version#versions-and-events) it is a hash.
            ///
            /// ```
            /// # include!("../../doctest_fixture.rs");
            /// # fn main() -> Result<(), diesel_uow::Error> {
            /// # let (store, id) = shop()?;
            /// assert_eq!(store.read_only(|session| session.repository::<Order>().version_of(&id))?, Some(1));
            /// # Ok(()) }
            /// ```
            pub fn version_of(&mut self, id: &M::Id) -> Result<Option<u64>> {
                block_on(self.0.version_of(id))
            }
        }

        impl<M: Mapping> AnyRepository for $repository<M> {
            fn new(context: SessionContext) -> Self {
                Self($core::new(context))
            }

            fn untyped(&mut self) -> &mut UntypedRepository {
                &mut self.0.untyped
            }
        }

        impl<M: Mapping> fmt::Debug for $repository<M> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}<{}>", stringify!($repository), M::ROOT.name)
            }
        }
    )*};
}

reading!(Repository on AsyncRepository, ReadRepository on AsyncReadRepository);
