//! A job over any number of aggregates, with one unit of work for each chunk.

use super::{Retry, Store};
use crate::error::Error;
use crate::mapping::{Key, Mapping, id_of};
use crate::session::finder::KeysetPage;
use crate::session::{AsyncRepository, Session};
use crate::spec::{Cursor, Specification};
use crate::waiting::block_on;

/// From [`Store::batch`].
///
/// ```
/// # include!("../doctest_fixture.rs");
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, _) = shop()?;
/// let mut checkpoint = None;
/// let done = store
///     .batch(&Order::fields().status().eq(Status::Open))
///     .chunk_size(500)
///     .on_progress(|progress| checkpoint = Some(progress.cursor.to_string()))
///     .for_each(|order| {
///         order.note = Some("reminded".into());
///         Ok::<_, diesel_uow::Error>(())
///     })?;
/// assert_eq!(done, 1);
/// # Ok(()) }
/// ```
#[must_use]
pub struct Batch<'a, M> {
    store: &'a Store,
    job: Job<M>,
    on_progress: Box<dyn FnMut(&Progress) + 'a>,
}

/// How far a [`Batch`] has come. All up to here is committed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Progress {
    /// How many aggregates this run has been through.
    pub done: u64,
    /// Where to resume.
    pub cursor: Cursor,
}

/// The options that both kinds of batch have.
macro_rules! batch_options {
    () => {
        /// How many aggregates share a unit of work. The default is 1,000.
        pub fn chunk_size(mut self, chunk_size: u32) -> Self {
            self.job.chunk_size = chunk_size;
            self
        }

        /// Runs a chunk again if it loses a race, as [`Store::retrying`](crate::Store::retrying) does.
        pub fn retrying(mut self, retry: Retry) -> Self {
            self.job.retry = retry;
            self
        }

        /// Starts after the cursor of an earlier run with the same specification.
        pub fn resume_from(mut self, cursor: impl Into<Option<Cursor>>) -> Self {
            self.job.cursor = cursor.into();
            self
        }
    };
}

impl<'a, M: Mapping> Batch<'a, M> {
    pub(super) fn new(store: &'a Store, specification: &Specification<M>) -> Self {
        Self { store, job: Job::new(specification), on_progress: Box::new(|_| ()) }
    }

    batch_options!();

    /// Called after each chunk is committed.
    pub fn on_progress(self, callback: impl FnMut(&Progress) + 'a) -> Self {
        Self { on_progress: Box::new(callback), ..self }
    }

    /// Runs `work` on each aggregate, and gives their number. An error rolls its chunk back and
    /// ends the job; the chunks before it stay.
    pub fn for_each<E: From<Error>>(self, mut work: impl FnMut(&mut M::Aggregate) -> Result<(), E>) -> Result<u64, E> {
        self.run(|session, keys| {
            block_on(session.repository::<M>().0.of_keys(keys))?.into_iter().try_for_each(&mut work)
        })
    }

    /// As [`for_each`](Self::for_each), with the session and the ids of a chunk that it has loaded.
    pub fn for_each_chunk<E: From<Error>>(
        self,
        mut work: impl FnMut(&mut Session, &[M::Id]) -> Result<(), E>,
    ) -> Result<u64, E> {
        self.run(|session, keys| work(session, &ids_of::<M>(keys)?))
    }

    fn run<E: From<Error>>(mut self, mut work: impl FnMut(&mut Session, &[Key]) -> Result<(), E>) -> Result<u64, E> {
        loop {
            let chunk = self.store.retrying(self.job.retry).unit_of_work(|session| {
                let chunk = block_on(self.job.load(&mut session.repository::<M>().0))?;
                if !chunk.items.is_empty() {
                    work(session, &chunk.items)?;
                }
                Ok::<_, E>(chunk)
            })?;
            if let Some(done) = self.job.advance(chunk, &mut self.on_progress) {
                return Ok(done);
            }
        }
    }
}

/// What a batch goes through, and how far it has come.
pub(super) struct Job<M> {
    specification: Specification<M>,
    pub chunk_size: u32,
    pub retry: Retry,
    pub cursor: Option<Cursor>,
    done: u64,
}

impl<M: Mapping> Job<M> {
    pub fn new(specification: &Specification<M>) -> Self {
        Self {
            specification: specification.clone(),
            chunk_size: 1000,
            retry: Retry::default().attempts(1),
            cursor: None,
            done: 0,
        }
    }

    pub async fn load(&self, repository: &mut AsyncRepository<M>) -> Result<KeysetPage<Key>, Error> {
        repository.keys_after(&self.specification, self.cursor.as_ref(), self.chunk_size).await
    }

    /// Moves past a chunk that is committed. After the last one, it gives the number of aggregates.
    pub fn advance(&mut self, chunk: KeysetPage<Key>, mut on_progress: impl FnMut(&Progress)) -> Option<u64> {
        self.done += chunk.items.len() as u64;
        chunk.end.iter().for_each(|cursor| on_progress(&Progress { done: self.done, cursor: cursor.clone() }));
        self.cursor = chunk.end;
        chunk.next.is_none().then_some(self.done)
    }
}

pub(super) fn ids_of<M: Mapping>(keys: &[Key]) -> Result<Vec<M::Id>, Error> {
    keys.iter().map(|key| id_of::<M>(key)).collect()
}
