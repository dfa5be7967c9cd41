//! Units of work from async code: each waits for a connection as a task, and then runs on one of
//! tokio's threads for blocking work.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Retry, Retrying, Store};
use crate::backend::{Access, TransactionOptions};
use crate::error::Error;
use crate::session::{ReadSession, Session, Setback};
use crate::waiting::joined;

impl Store {
    /// As [`unit_of_work`](Self::unit_of_work), without blocking the runtime, which needs its timer.
    /// Waiting for a connection holds no thread. A panic in `work` reaches the caller. To await inside
    /// `work`, use an [`AsyncStore`](crate::AsyncStore).
    ///
    /// # Dropping the future
    ///
    /// | While | Then |
    /// | --- | --- |
    /// | it waits for a connection or a thread | `work` never runs. |
    /// | `work` runs | It runs to its end, and is rolled back. |
    /// | it commits | The commit goes on, and its outcome is not reported. |
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// store.unit_of_work_async(move |session| session.repository::<Order>().remove(&id)).await?;
    /// assert!(store.read_only_async(|session| session.repository::<Order>().is_empty()).await?);
    /// # Ok(()) }
    /// ```
    pub async fn unit_of_work_async<T, E>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        self.off_runtime(Access::ReadWrite, |store, wanted| {
            store.session().run(|session| wanted.keeps(work(session))).0
        })
        .await?
    }

    /// As [`read_only`](Self::read_only), in the way of [`unit_of_work_async`](Self::unit_of_work_async).
    pub async fn read_only_async<T, E>(
        &self,
        work: impl FnOnce(&mut ReadSession) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        self.off_runtime(Access::ReadOnly, |store, _| store.read_only(work)).await?
    }

    async fn off_runtime<T: Send + 'static>(
        &self,
        access: Access,
        work: impl FnOnce(&Self, &Wanted) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let options = TransactionOptions { access, ..self.options.transaction.clone() };
        let admission = self.backend.admit(&options).await?;
        let store =
            self.with(|options| options.transaction.admitted_by = admission.as_ref().map(|admission| admission.queue));
        let wanted = Wanted(Arc::new(AtomicBool::new(true)));
        let _until_dropped = Wanted(wanted.0.clone());
        let job = move || {
            let _admission = admission;
            wanted.is_set().then(|| work(&store, &wanted))
        };
        #[cfg(feature = "tracing")]
        let job = {
            let (span, subscriber) = (tracing::Span::current(), tracing::dispatcher::get_default(Clone::clone));
            move || tracing::dispatcher::with_default(&subscriber, || span.in_scope(job))
        };
        joined(tokio::task::spawn_blocking(job)).await.flatten().ok_or_else(abandoned)
    }
}

impl Retrying {
    /// As [`Store::unit_of_work_async`]. A pause holds neither a thread nor a connection.
    pub async fn unit_of_work_async<T, E>(
        &self,
        mut work: impl FnMut(&mut Session) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        self.off_runtime(Access::ReadWrite, move |store, wanted| {
            store.session().run(|session| wanted.keeps(work(session)))
        })
        .await
    }

    /// As [`Store::read_only_async`].
    pub async fn read_only_async<T, E>(
        &self,
        mut work: impl FnMut(&mut ReadSession) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        self.off_runtime(Access::ReadOnly, move |store, _| store.read_session().run(&mut work)).await
    }

    /// `attempt` also tells why it failed.
    async fn off_runtime<T, E>(
        &self,
        access: Access,
        mut attempt: impl FnMut(&Store, &Wanted) -> (Result<T, E>, Setback) + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        let (Retry { attempts, .. }, mut number) = (self.retry, 1);
        loop {
            let outcome;
            (outcome, attempt) =
                self.store.off_runtime(access, |store, wanted| (attempt(store, wanted), attempt)).await?;
            match outcome {
                (Err(_), setback) if self.retry.covers(setback) && number < attempts => {
                    tokio::time::sleep(self.retry.pause_after(number)).await
                }
                (outcome, _) => return outcome,
            }
            self.store.options.counters.retries.raise();
            number += 1;
        }
    }
}

/// Whether anyone still waits for the outcome. Dropping one of two that share it says no.
struct Wanted(Arc<AtomicBool>);

impl Wanted {
    fn is_set(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }

    fn keeps<T, E: From<Error>>(&self, outcome: Result<T, E>) -> Result<T, E> {
        if self.is_set() { outcome } else { Err(abandoned().into()) }
    }
}

impl Drop for Wanted {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Release);
    }
}

pub(crate) fn abandoned() -> Error {
    Error::Finished { cause: "its future was dropped, or the runtime is shutting down".to_owned(), retryable: false }
}
