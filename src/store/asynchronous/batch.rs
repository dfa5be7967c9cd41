//! A job over any number of aggregates, for async code.

use super::AsyncStore;
use crate::error::Error;
use crate::mapping::{Key, Mapping};
use crate::session::AsyncSession;
use crate::spec::{Cursor, Specification};
use crate::store::Retry;
use crate::store::batch::{Job, Progress, ids_of};

/// From [`AsyncStore::batch`]. It works as a [`Batch`](crate::query::Batch) does. Each call of the closure runs a
/// clone of it, for the reason that [`AsyncRetrying`](crate::AsyncRetrying) gives.
#[must_use]
pub struct AsyncBatch<'a, M> {
    store: &'a AsyncStore,
    job: Job<M>,
    on_progress: Box<dyn FnMut(&Progress) + Send + 'a>,
}

impl<'a, M: Mapping> AsyncBatch<'a, M> {
    pub(super) fn new(store: &'a AsyncStore, specification: &Specification<M>) -> Self {
        Self { store, job: Job::new(specification), on_progress: Box::new(|_| ()) }
    }

    batch_options!();

    /// Called after each chunk is committed.
    pub fn on_progress(self, callback: impl FnMut(&Progress) + Send + 'a) -> Self {
        Self { on_progress: Box::new(callback), ..self }
    }

    /// Runs `work` on each aggregate in turn, and gives their number. An error rolls its chunk back and ends the job.
    pub async fn for_each<E: From<Error>>(
        self,
        work: impl AsyncFn(&mut M::Aggregate) -> Result<(), E> + Clone,
    ) -> Result<u64, E> {
        let work = &work;
        self.run(async |session, keys| each::<M, E>(session, keys, work.clone()).await).await
    }

    /// As [`for_each`](Self::for_each), with the session and the ids of a chunk that it has loaded.
    pub async fn for_each_chunk<E: From<Error>>(
        self,
        work: impl AsyncFn(&mut AsyncSession, &[M::Id]) -> Result<(), E> + Clone,
    ) -> Result<u64, E> {
        let work = &work;
        self.run(async |session, keys| with_ids::<M, E>(session, keys, work.clone()).await).await
    }

    async fn run<E: From<Error>>(
        mut self,
        work: impl AsyncFnOnce(&mut AsyncSession, &[Key]) -> Result<(), E> + Copy,
    ) -> Result<u64, E> {
        let (store, job) = (self.store.retrying(self.job.retry), &mut self.job);
        loop {
            let now = &*job;
            let chunk = store
                .run(async |session| {
                    let chunk = now.load(session.repository::<M>()).await?;
                    if !chunk.items.is_empty() {
                        with_keys(session, &chunk.items, work).await?;
                    }
                    Ok::<_, E>(chunk)
                })
                .await?;
            if let Some(done) = job.advance(chunk, &mut self.on_progress) {
                return Ok(done);
            }
        }
    }
}

// These call a closure by value. A call through a reference would make the future not `Send`.

async fn with_keys<E>(
    session: &mut AsyncSession,
    keys: &[Key],
    work: impl AsyncFnOnce(&mut AsyncSession, &[Key]) -> Result<(), E>,
) -> Result<(), E> {
    work(session, keys).await
}

async fn with_ids<M: Mapping, E: From<Error>>(
    session: &mut AsyncSession,
    keys: &[Key],
    work: impl AsyncFnOnce(&mut AsyncSession, &[M::Id]) -> Result<(), E>,
) -> Result<(), E> {
    work(session, &ids_of::<M>(keys)?).await
}

async fn each<M: Mapping, E: From<Error>>(
    session: &mut AsyncSession,
    keys: &[Key],
    work: impl AsyncFnOnce(&mut M::Aggregate) -> Result<(), E> + Clone,
) -> Result<(), E> {
    for aggregate in session.repository::<M>().of_keys(keys).await? {
        work.clone()(aggregate).await?;
    }
    Ok(())
}
