//! The blocking look-ups that also say what must hold between the session and other writers.

use super::Repository;
use crate::backend::Wait;
use crate::error::Result;
use crate::mapping::Mapping;
use crate::waiting::block_on;

impl<M: Mapping> Repository<M> {
    /// As [`of_id`](Self::of_id), if the aggregate has the version that a client saw, as in
    /// `If-Match`. Otherwise it is [`Error::Conflict`](crate::Error::Conflict) with the version
    /// `found`, which is not retryable.
    ///
    /// ```
    /// # include!("../../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// # let mut session = store.begin()?;
    /// # let orders = session.repository::<Order>();
    /// assert!(orders.of_id_at(&id, 1)?.is_some());
    /// assert!(matches!(orders.of_id_at(&id, 7), Err(diesel_uow::Error::Conflict { found: Some(1), .. })));
    /// # Ok(()) }
    /// ```
    pub fn of_id_at(&mut self, id: &M::Id, version: u64) -> Result<Option<&mut M::Aggregate>> {
        block_on(self.0.of_id_at(id, version))
    }

    /// As [`of_id`](Self::of_id), for an aggregate that a decision rests on. If another writer has
    /// changed it by the time of the commit, that is a conflict, even though this session only
    /// read it. Its version does not rise. `None` promises nothing.
    ///
    /// ```
    /// # include!("../../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// store.unit_of_work(|session| {
    ///     let (orders, customers) = session.repositories::<(Order, Customer)>();
    ///     let order = orders.of_id(&id)?.unwrap();
    ///     if customers.of_id_for_decision(&order.customer)?.unwrap().points > 100 {
    ///         order.note = Some("free shipping".into());
    ///     }
    ///     Ok(())
    /// })
    /// # }
    /// ```
    pub fn of_id_for_decision(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        block_on(self.0.of_id_for_decision(id))
    }

    /// Locks the aggregate until the session ends, and gives its latest state. A wait that runs
    /// out is [`Error::LockTimeout`](crate::Error::LockTimeout). SQLite locks the whole database.
    ///
    /// If the session holds an older state, that is replaced. If it has edited that state,
    /// expected its version or read it for a decision, this is a conflict.
    ///
    /// ```
    /// # include!("../../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// use diesel_uow::{Error, Wait};
    ///
    /// let (mut first, mut second) = (store.begin()?, store.begin()?);
    /// first.repository::<Order>().of_id_for_update(&id, Wait::Yes)?;
    ///
    /// let busy = second.repository::<Order>().of_id_for_update(&id, Wait::No);
    /// assert!(matches!(busy, Err(Error::LockTimeout { .. })));
    /// # Ok(()) }
    /// ```
    pub fn of_id_for_update(&mut self, id: &M::Id, wait: Wait) -> Result<Option<&mut M::Aggregate>> {
        block_on(self.0.of_id_for_update(id, wait))
    }
}
