//! The blocking calls that take aggregates out of the set, and bring logically removed ones back.

use super::Repository;
use crate::error::Result;
use crate::mapping::Mapping;
use crate::spec::Specification;
use crate::waiting::block_on;

impl<M: Mapping> Repository<M> {
    /// Removes an aggregate with all its children, or marks it if its type is removed logically.
    /// Removing a non-member does nothing.
    ///
    /// ```
    /// # include!("../../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// # let mut session = store.begin()?;
    /// # let orders = session.repository::<Order>();
    /// orders.remove(&id)?;
    /// assert!(!orders.contains(&id)?);
    /// # session.commit() }
    /// ```
    pub fn remove(&mut self, id: &M::Id) -> Result<()> {
        block_on(self.0.remove(id))
    }

    /// Removes several aggregates, which are loaded together first.
    pub fn remove_all<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<()>
    where
        M::Id: 'i,
    {
        block_on(self.0.remove_all(ids))
    }

    /// Removes those that satisfy the specification, and gives their number. They are loaded, and
    /// their versions are checked at commit; [`bulk_remove`](crate::Session::bulk_remove) does neither.
    pub fn remove_matching(&mut self, specification: &Specification<M>) -> Result<u64> {
        block_on(self.0.remove_matching(specification))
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
        block_on(self.0.restore(id))
    }

    /// Deletes the rows of an aggregate whose type is removed logically, be it marked or not.
    pub fn purge(&mut self, id: &M::Id) -> Result<()> {
        block_on(self.0.purge(id))
    }
}
