//! Taking aggregates out of the set, and bringing logically removed ones back.

use super::AsyncRepository;
use crate::error::Result;
use crate::mapping::{Mapping, key_of, shape_of, typed_mut};
use crate::session::reading::keys_of;
use crate::session::untyped::{queries, removal};
use crate::spec::{Query, Specification};

impl<M: Mapping> AsyncRepository<M> {
    /// Removes an aggregate with all its children, or marks it if its type is removed logically.
    /// See [`Repository::remove`](crate::Repository::remove).
    pub async fn remove(&mut self, id: &M::Id) -> Result<()> {
        self.remove_all([id]).await
    }

    /// Removes several aggregates, which are loaded together first.
    /// See [`Repository::remove_all`](crate::Repository::remove_all).
    pub fn remove_all<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> impl Future<Output = Result<()>>
    where
        M::Id: 'i,
    {
        let ids = keys_of::<M>(ids);
        async move {
            let slots = self.untyped.find_distinct_ids(ids?).await?;
            removal::remove(&mut self.untyped, &slots)
        }
    }

    /// Removes those that satisfy the specification, and gives their number.
    /// See [`Repository::remove_matching`](crate::Repository::remove_matching).
    pub async fn remove_matching(&mut self, specification: &Specification<M>) -> Result<u64> {
        let hits =
            queries::hits(&mut self.untyped, &Query::new(shape_of::<M>()?, specification.resolve()?), None).await?;
        let slots = queries::take_in(&mut self.untyped, hits)?;
        removal::remove(&mut self.untyped, &slots).map(|()| slots.len() as u64)
    }

    /// Makes a logically removed aggregate a member again, and lends it.
    /// See [`Repository::restore`](crate::Repository::restore).
    pub async fn restore(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        let Some(slot) = removal::restore(&mut self.untyped, key_of::<M>(id)?).await? else { return Ok(None) };
        Ok(self.untyped.map.lend_one(slot)?.map(typed_mut::<M>))
    }

    /// Deletes the rows of an aggregate whose type is removed logically, be it marked or not.
    /// See [`Repository::purge`](crate::Repository::purge).
    pub async fn purge(&mut self, id: &M::Id) -> Result<()> {
        removal::purge(&mut self.untyped, key_of::<M>(id)?).await
    }
}
