//! The methods that only read, which both kinds of repository have.

use std::fmt;
use std::marker::PhantomData;

use super::context::SessionContext;
use super::finder::{AsyncFinder, Viewed};
use super::read_only::AsyncReadRepository;
use super::repositories::AnyRepository;
use super::repository::AsyncRepository;

use super::untyped::{UntypedRepository, keys, queries};
use crate::error::Result;
use crate::mapping::{Codec, Key, Mapping, key_of, shape_of, typed};
use crate::spec::{Field, Filter, Query, Sort, Specification, Summable};
use crate::value::{Scalar, Value};

/// Ids become keys before the first wait, so that no future holds the caller's iterator. The compiler often cannot
/// prove such a future to be `Send`.
pub(super) fn keys_of<'i, M: Mapping<Id: 'i>>(ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<Key>> {
    ids.into_iter().map(key_of::<M>).collect()
}

/// The first value in an order, among the rows that have one.
async fn extreme<M: Mapping, T>(
    untyped: &mut UntypedRepository,
    field: &Field<M, T>,
    sort: Sort<M>,
    among: &Specification<M>,
) -> Result<Option<T>> {
    let among = among.clone().and(field.has_value());
    AsyncFinder::new(untyped, &among, Viewed).sort_by(sort).select(field.clone()).first().await
}

macro_rules! reading {
    ($($repository:ident)*) => {$(
        impl<M: Mapping> $repository<M> {
            /// The aggregate with this id, only to look at.
            /// See [`Repository::view`](crate::Repository::view).
            pub async fn view(&mut self, id: &M::Id) -> Result<Option<&M::Aggregate>> {
                let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?).await?;
                let slot = self.untyped.find_one(key).await?;
                Ok(slot.and_then(|slot| self.untyped.map.get(slot)).map(typed::<M>))
            }

            /// As [`Repository::view_all`](crate::Repository::view_all).
            pub fn view_all<'i>(
                &mut self,
                ids: impl IntoIterator<Item = &'i M::Id>,
            ) -> impl Future<Output = Result<Vec<&M::Aggregate>>>
            where
                M::Id: 'i,
            {
                let ids = keys_of::<M>(ids);
                async move {
                    let slots = self.untyped.find_distinct_ids(ids?).await?;
                    Ok(slots.into_iter().filter_map(|slot| self.untyped.map.get(slot)).map(typed::<M>).collect())
                }
            }

            /// As [`Repository::view_matching`](crate::Repository::view_matching).
            pub async fn view_matching(&mut self, specification: &Specification<M>) -> Result<Vec<&M::Aggregate>> {
                AsyncFinder::new(&mut self.untyped, specification, Viewed).all().await
            }

            /// As [`Repository::view_one_matching`](crate::Repository::view_one_matching).
            pub async fn view_one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&M::Aggregate>> {
                AsyncFinder::new(&mut self.untyped, specification, Viewed).one().await
            }

            /// Starts a query over the logically removed ones, which no other finder sees.
            /// See [`Repository::find_removed`](crate::Repository::find_removed).
            pub fn find_removed(&mut self, specification: &Specification<M>) -> AsyncFinder<'_, M, Viewed> {
                AsyncFinder::new(&mut self.untyped, specification, Viewed).among_removed()
            }

            /// Whether there is an aggregate with this id.
            /// See [`Repository::contains`](crate::Repository::contains).
            pub async fn contains(&mut self, id: &M::Id) -> Result<bool> {
                let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?).await?;
                Ok(self.untyped.version(&key).await?.is_some())
            }

            /// How many aggregates there are, with the session's own adds and removals.
            /// See [`Repository::len`](crate::Repository::len).
            pub async fn len(&mut self) -> Result<u64> {
                queries::count(&mut self.untyped, &Filter::Always(true)).await
            }

            /// Whether there are none.
            /// See [`Repository::is_empty`](crate::Repository::is_empty).
            pub async fn is_empty(&mut self) -> Result<bool> {
                Ok(!self.exists(&Specification::everything()).await?)
            }

            /// How many satisfy the specification.
            /// See [`Repository::count`](crate::Repository::count).
            pub async fn count(&mut self, specification: &Specification<M>) -> Result<u64> {
                queries::count(&mut self.untyped, &specification.resolve()?).await
            }

            /// Whether any satisfies the specification.
            /// See [`Repository::exists`](crate::Repository::exists).
            pub async fn exists(&mut self, specification: &Specification<M>) -> Result<bool> {
                let query = Query::unordered(specification.resolve()?, Some(1));
                Ok(!queries::hits(&mut self.untyped, &query, Some(&[])).await?.is_empty())
            }

            /// The sum of a root's field over those that satisfy the specification: exact, unless it is of floats,
            /// and zero if there are none.
            /// See [`Repository::sum`](crate::Repository::sum).
            pub async fn sum<T: Summable>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<T::Sum> {
                let shape = shape_of::<M>()?;
                let column = field.column(shape)?;
                let filter = among.clone().and(field.reached()).resolve()?;
                let sum: Value<'_> = queries::sum(&mut self.untyped, &filter, column).await?;
                T::Sum::from_value(sum).map_err(|error| shape.value_error(0, column, None, error))
            }

            /// The least value of a root's field, `None`s aside.
            /// See [`Repository::min`](crate::Repository::min).
            pub async fn min<T>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<Option<T>> {
                extreme(&mut self.untyped, &field, field.asc(), among).await
            }

            /// The greatest value of a root's field, `None`s aside.
            /// See [`Repository::max`](crate::Repository::max).
            pub async fn max<T>(&mut self, field: Field<M, T>, among: &Specification<M>) -> Result<Option<T>> {
                extreme(&mut self.untyped, &field, field.desc(), among).await
            }

            /// The version that the session read or last flushed, or else the one that is stored.
            /// See [`Repository::version_of`](crate::Repository::version_of).
            pub async fn version_of(&mut self, id: &M::Id) -> Result<Option<u64>> {
                let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?).await?;
                Ok(self.untyped.version(&key).await?.flatten())
            }
        }

        impl<M: Mapping> AnyRepository for $repository<M> {
            fn new(context: SessionContext) -> Self {
                Self { untyped: UntypedRepository::new(context, Codec::of::<M>()), mapping: PhantomData }
            }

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

reading!(AsyncRepository AsyncReadRepository);
