//! Running an async unit of work again after it lost a race.

use super::AsyncStore;
use crate::error::Error;
use crate::session::{AsyncReadSession, AsyncSession};
use crate::store::{Retry, Tenant};

/// From [`AsyncStore::retrying`]. A pause holds neither a thread nor a connection.
///
/// Each attempt runs a clone of the closure, since the compiler cannot prove that calling one async closure twice is
/// `Send`. A closure that only borrows can always be cloned. To count attempts, borrow an atomic.
///
/// ```
/// # include!("../../doctest_fixture.rs");
/// # #[tokio::main]
/// # async fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, id) = (diesel_uow::AsyncStore::in_memory(), OrderId(1));
/// # store.unit_of_work(async |session| session.repository::<Order>().add_all([Order::new(id)]).await).await?;
/// store.retrying(diesel_uow::Retry::default()).unit_of_work(async |session| {
///     session.repository::<Order>().of_id(&id).await?.unwrap().status = Status::Paid;
///     Ok(())
/// }).await
/// # }
/// ```
#[derive(Debug, Clone)]
pub struct AsyncRetrying {
    pub(super) store: AsyncStore,
    pub(in crate::store) retry: Retry,
}

impl AsyncRetrying {
    /// The store beneath, which does not retry.
    pub fn store(&self) -> &AsyncStore {
        &self.store
    }

    /// As [`AsyncStore::for_tenant`].
    #[must_use]
    pub fn for_tenant(&self, tenant: impl Tenant) -> Self {
        self.store.for_tenant(tenant).retrying(self.retry)
    }

    /// As [`AsyncStore::with_actor`].
    #[must_use]
    pub fn with_actor(&self, actor: impl Into<String>) -> Self {
        self.store.with_actor(actor).retrying(self.retry)
    }

    /// As [`AsyncStore::unit_of_work`], each attempt on a new session. The error is that of the last.
    pub async fn unit_of_work<T, E: From<Error>>(
        &self,
        work: impl AsyncFn(&mut AsyncSession) -> Result<T, E> + Clone,
    ) -> Result<T, E> {
        self.run(work).await
    }

    pub(super) async fn run<T, E: From<Error>>(
        &self,
        work: impl AsyncFnOnce(&mut AsyncSession) -> Result<T, E> + Clone,
    ) -> Result<T, E> {
        let (store, mut made) = (&self.store.0, 0);
        loop {
            match AsyncSession::run(store.session().0, work.clone()).await {
                (Err(_), setback) if store.tries_again(self.retry, &mut made, setback).await => {}
                (outcome, _) => return outcome,
            }
        }
    }

    /// As [`AsyncStore::read_only`]. A reader can lose a race at serializable, and on a replica.
    pub async fn read_only<T, E: From<Error>>(
        &self,
        work: impl AsyncFn(&mut AsyncReadSession) -> Result<T, E> + Clone,
    ) -> Result<T, E> {
        let (store, mut made) = (&self.store.0, 0);
        loop {
            match AsyncReadSession::run(store.read_session().0, work.clone()).await {
                (Err(_), setback) if store.tries_again(self.retry, &mut made, setback).await => {}
                (outcome, _) => return outcome,
            }
        }
    }
}
