//! Taking aggregates out of the set, and bringing logically removed ones back.

use super::Repository;
use crate::error::Result;
use crate::mapping::{Mapping, key_of, shape_of, typed_mut};
use crate::session::reading::keys_of;
use crate::session::untyped::{queries, removal};
use crate::spec::{Query, Specification};

impl<M: Mapping> Repository<M> {
    /// Removes an aggregate with all its children, or marks it if its type is removed logically.
    /// Removing a non-member does nothing.
    ///
    /// ```
    /// # include!("../../doctest_fixture.rs");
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
        let keys = keys_of::<M>(&mut self.untyped, ids)?;
        let slots = self.untyped.find_distinct(&keys)?;
        removal::remove(&mut self.untyped, &slots)
    }

    /// Removes those that satisfy the specification, and gives their number. They are loaded, and
    /// their versions are checked at commit; [`bulk_remove`](crate::Session::bulk_remove) does neither.
    pub fn remove_matching(&mut self, specification: &Specification<M>) -> Result<u64> {
        let hits = queries::hits(&mut self.untyped, &Query::new(shape_of::<M>()?, specification.resolve()?), None)?;
        let slots = queries::take_in(&mut self.untyped, hits)?;
        removal::remove(&mut self.untyped, &slots).map(|()| slots.len() as u64)
    }

    /// Makes a logically removed aggregate a member again, and lends it. A member stays as it is.
    ///
    /// ```
    /// #[derive(diesel_uow::Aggregate)]
    /// #[uow(table = "notes", removed_at = "removed_at")]
    /// struct Note { #[uow(id)] id: i64 }
    ///
    /// let mut session = diesel_uow::Store::in_memory().begin()?;
    /// session.repository::<Note>().add(Note { id: 1 })?;
    /// session.flush()?;
    ///
    /// let notes = session.repository::<Note>();
    /// notes.remove(&1)?;
    /// assert_eq!(notes.find_removed(&diesel_uow::Specification::everything()).all()?.len(), 1);
    ///
    /// notes.restore(&1)?;
    /// assert!(notes.contains(&1)?);
    /// # Ok::<_, diesel_uow::Error>(())
    /// ```
    pub fn restore(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        let Some(slot) = removal::restore(&mut self.untyped, key_of::<M>(id)?)? else { return Ok(None) };
        Ok(self.untyped.map.lend_one(slot)?.map(typed_mut::<M>))
    }

    /// Deletes the rows of an aggregate whose type is removed logically, be it marked or not.
    pub fn purge(&mut self, id: &M::Id) -> Result<()> {
        removal::purge(&mut self.untyped, key_of::<M>(id)?)
    }
}
