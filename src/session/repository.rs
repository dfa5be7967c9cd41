//! The repository as users see it: typed, with `&mut` aggregates.

mod locking;
mod removal;

use std::marker::PhantomData;

use super::finder::{AsyncFinder, KeysetPage, Lent, Viewed};
use super::identity_map::Slot;
use super::reading::keys_of;
use super::scope::Removed;
use super::untyped::{UntypedRepository, absent, identities, keys};
use crate::error::{Error, Result};
use crate::mapping::{Key, Mapping, Object, id_of, key_of, typed_mut};
use crate::spec::{Cursor, Specification};

/// A [`Repository`](crate::Repository) for async code. Two repositories of one session may be awaited together, and
/// then take turns on its connection.
pub struct AsyncRepository<M: Mapping> {
    pub(super) untyped: UntypedRepository,
    pub(super) mapping: PhantomData<fn() -> M>,
}

impl<M: Mapping> AsyncRepository<M> {
    /// The aggregate with this id, whole.
    /// See [`Repository::of_id`](crate::Repository::of_id).
    pub async fn of_id(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        self.lend_found(id, async |untyped, key| untyped.find_one(key).await).await
    }

    async fn lend_found(
        &mut self,
        id: &M::Id,
        find: impl AsyncFnOnce(&mut UntypedRepository, Key) -> Result<Option<Slot>>,
    ) -> Result<Option<&mut M::Aggregate>> {
        let key = keys::of_id(&mut self.untyped, key_of::<M>(id)?).await?;
        let Some(slot) = find(&mut self.untyped, key).await? else { return Ok(None) };
        Ok(self.untyped.map.lend_one(slot)?.map(typed_mut::<M>))
    }

    /// The aggregates with these ids, loaded together, in the order of the ids.
    /// See [`Repository::of_ids`](crate::Repository::of_ids).
    pub fn of_ids<'i>(
        &mut self,
        ids: impl IntoIterator<Item = &'i M::Id>,
    ) -> impl Future<Output = Result<Vec<&mut M::Aggregate>>>
    where
        M::Id: 'i,
    {
        let ids = keys_of::<M>(ids);
        async move {
            let keys = keys::of_ids(&mut self.untyped, ids?, Removed::Excluded).await?;
            self.of_keys(&keys).await
        }
    }

    pub(crate) async fn of_keys(&mut self, keys: &[Key]) -> Result<Vec<&mut M::Aggregate>> {
        let slots = self.untyped.find_distinct(keys).await?;
        Ok(self.untyped.map.lend_all(slots)?.map(typed_mut::<M>).collect())
    }

    /// Several aggregates at once, each in the place of its id.
    /// See [`Repository::of_ids_disjoint`](crate::Repository::of_ids_disjoint).
    pub async fn of_ids_disjoint<const N: usize>(
        &mut self,
        ids: [&M::Id; N],
    ) -> Result<[Option<&mut M::Aggregate>; N]> {
        let keys = keys::of_ids(&mut self.untyped, keys_of::<M>(ids)?, Removed::Excluded).await?;
        if let Some((key, _)) = keys.iter().zip(0..).find(|(key, place)| keys[..*place].contains(key)) {
            return Err(Error::usage(format!("of_ids_disjoint was given {} {key} twice", M::ROOT.name)));
        }
        let slots = self.untyped.find(&keys).await?;
        let mut lent = self.untyped.map.lend(&slots)?.into_iter();
        Ok(std::array::from_fn(|_| lent.next().flatten().map(typed_mut::<M>)))
    }

    /// The aggregates that satisfy the specification, in the order of their ids.
    /// See [`Repository::matching`](crate::Repository::matching).
    pub async fn matching(&mut self, specification: &Specification<M>) -> Result<Vec<&mut M::Aggregate>> {
        self.find(specification).all().await
    }

    /// The only aggregate that satisfies the specification.
    /// See [`Repository::one_matching`](crate::Repository::one_matching).
    pub async fn one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&mut M::Aggregate>> {
        self.find(specification).one().await
    }

    /// Starts a query that can be sorted, paged, streamed or narrowed to some fields.
    /// See [`Repository::find`](crate::Repository::find).
    pub fn find(&mut self, specification: &Specification<M>) -> AsyncFinder<'_, M, Lent> {
        AsyncFinder::new(&mut self.untyped, specification, Lent)
    }

    /// Loads a chunk of a batch job.
    pub(crate) async fn keys_after(
        &mut self,
        specification: &Specification<M>,
        cursor: Option<&Cursor>,
        size: u32,
    ) -> Result<KeysetPage<Key>> {
        AsyncFinder::new(&mut self.untyped, specification, Viewed).keys_after(cursor, size).await
    }

    /// Adds an aggregate to the set, and lends it back.
    /// See [`Repository::add`](crate::Repository::add).
    pub async fn add(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        let (slot, _) = self.untyped.add(Box::new(aggregate)).await?;
        Ok(self.untyped.map.lend_one(slot)?.map(typed_mut::<M>).expect("what was just added is a member"))
    }

    /// Lends the member that has this aggregate's id, and adds the aggregate if there is none.
    /// See [`Repository::add_if_absent`](crate::Repository::add_if_absent).
    pub async fn add_if_absent(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        let slot = absent::add_if_absent(&mut self.untyped, Box::new(aggregate)).await?;
        Ok(self.untyped.map.lend_one(slot)?.map(typed_mut::<M>).expect("it was found or added"))
    }

    /// Adds all of the aggregates, or on an error none of them.
    /// See [`Repository::add_all`](crate::Repository::add_all).
    pub fn add_all(&mut self, aggregates: impl IntoIterator<Item = M::Aggregate>) -> impl Future<Output = Result<()>> {
        self.untyped.add_all(aggregates.into_iter().map(|aggregate| Box::new(aggregate) as Box<Object>).collect())
    }

    /// An id for a new aggregate: a UUIDv7 (as text, if the id is text), or an integer that no other session or
    /// process is given.
    /// See [`Repository::next_identity`](crate::Repository::next_identity).
    pub async fn next_identity(&mut self) -> Result<M::Id> {
        id_of::<M>(&identities::next_identity(&mut self.untyped).await?)
    }
}
