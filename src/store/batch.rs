//! A job over any number of aggregates, with one unit of work for each chunk.

use super::{Retry, Store};
use crate::error::Error;
use crate::mapping::{Key, Mapping, id_of};
use crate::session::Session;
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
    specification: Specification<M>,
    chunk_size: u32,
    retry: Retry,
    cursor: Option<Cursor>,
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

impl<'a, M: Mapping> Batch<'a, M> {
    pub(super) fn new(store: &'a Store, specification: &Specification<M>) -> Self {
        Self {
            store,
            specification: specification.clone(),
            chunk_size: 1000,
            retry: Retry::default().attempts(1),
            cursor: None,
            on_progress: Box::new(|_| ()),
        }
    }

    /// How many aggregates share a unit of work. The default is 1,000.
    pub fn chunk_size(self, chunk_size: u32) -> Self {
        Self { chunk_size, ..self }
    }

    /// Runs a chunk again if it loses a race, as [`Store::retrying`] does.
    pub fn retrying(self, retry: Retry) -> Self {
        Self { retry, ..self }
    }

    /// Starts after the cursor of an earlier run with the same specification.
    pub fn resume_from(self, cursor: impl Into<Option<Cursor>>) -> Self {
        Self { cursor: cursor.into(), ..self }
    }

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
        self.run(|session, keys| work(session, &keys.iter().map(|key| id_of::<M>(key)).collect::<Result<Vec<_>, _>>()?))
    }

    fn run<E: From<Error>>(mut self, mut work: impl FnMut(&mut Session, &[Key]) -> Result<(), E>) -> Result<u64, E> {
        let mut done = 0;
        loop {
            let (count, end, has_next) = self.store.retrying(self.retry).unit_of_work(|session| {
                let page = block_on(session.repository::<M>().0.keys_after(
                    &self.specification,
                    self.cursor.as_ref(),
                    self.chunk_size,
                ))?;
                if !page.items.is_empty() {
                    work(session, &page.items)?;
                }
                Ok::<_, E>((page.items.len() as u64, page.end, page.next.is_some()))
            })?;
            done += count;
            end.iter().for_each(|cursor| (self.on_progress)(&Progress { done, cursor: cursor.clone() }));
            if !has_next {
                return Ok(done);
            }
            self.cursor = end;
        }
    }
}
