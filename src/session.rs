//! One unit of work: its repositories, its pending changes, and its end.

// Without `tokio`, the async types are private, and the blocking ones do not use every method.
#![cfg_attr(not(feature = "tokio"), allow(dead_code))]

pub(crate) mod blocking;
mod bulk_calls;
mod context;
pub(crate) mod finder;
pub(crate) mod handlers;
#[cfg(feature = "json")]
pub(crate) mod history;
mod identity_map;
mod lending;
mod nested;
mod numbering;
#[cfg(feature = "json")]
pub(crate) mod once;
mod options;
mod read_only;
mod reading;
mod repositories;
mod repository;
mod scope;
mod untyped;
mod writing;

use std::collections::BTreeMap;
use std::fmt;
use std::pin::pin;
use std::sync::Arc;

pub use self::blocking::{ReadRepository, ReadSession, Repository, Session};
use self::context::SessionContext;
pub(crate) use self::context::Setback;
use self::handlers::{EventQueue, Handled};
use self::identity_map::Stamping;
pub(crate) use self::options::{SessionOptions, Tenancy};
#[cfg(feature = "tokio")]
pub use self::read_only::AsyncReadRepository;
pub use self::read_only::AsyncReadSession;
pub use self::repositories::Mappings;
use self::repositories::RepositorySet;
pub use self::repository::AsyncRepository;
use self::untyped::identities::Reserve;

use crate::backend::{Access, Backend, Statements};
use crate::change::{Change, ChangeSet};
use crate::error::{Error, Result};
use crate::mapping::events::Raised;
use crate::mapping::{HasIdentity, Mapping, identity_of, identity_shape_of};
use crate::spec::{Assignment, Specification};

/// A session as a caller's closure gets it: the async one itself, or the blocking one around it.
pub(crate) trait Facade<S> {
    fn core(&mut self) -> &mut S;
}

impl<S> Facade<S> for S {
    fn core(&mut self) -> &mut S {
        self
    }
}

/// One unit of work, and one transaction, for async code. It works as a [`Session`] does.
///
/// Dropping the future of a call that is under way finishes the session, and rolls it back.
pub struct AsyncSession {
    repositories: RepositorySet,
    /// For each type of child, by the address of its identity's shape.
    child_ids: BTreeMap<usize, Reserve>,
    events: EventQueue,
    /// Since the last flush.
    published: Vec<Raised>,
    /// What the commit writes to the row of a unit of work that runs only once.
    result: Option<Box<Change>>,
}

impl AsyncSession {
    pub(crate) fn new(backend: &Arc<dyn Backend>, options: Arc<SessionOptions>) -> Self {
        Self {
            repositories: RepositorySet::new(SessionContext::new(backend, options, Access::ReadWrite)),
            child_ids: BTreeMap::new(),
            events: EventQueue::default(),
            published: Vec::new(),
            result: None,
        }
    }

    pub(crate) async fn begun(self) -> Result<Self> {
        self.repositories.context.begin().await.map(|()| self)
    }

    /// Begins, works and commits. Also tells why it failed.
    pub(crate) fn run<S: Handled, T, E: From<Error>>(
        session: S,
        work: impl AsyncFnOnce(&mut S) -> Result<T, E>,
    ) -> impl Future<Output = (Result<T, E>, Setback)> {
        Self::run_and(session, work, |_, _| Ok(()))
    }

    /// `note` sees the outcome of the work before the commit.
    async fn run_and<S: Handled, T, E: From<Error>>(
        mut session: S,
        work: impl AsyncFnOnce(&mut S) -> Result<T, E>,
        note: impl FnOnce(&mut Self, &T) -> Result<()>,
    ) -> (Result<T, E>, Setback) {
        let context = session.core().repositories.context.clone();
        let worked = match context.begin().await {
            Ok(()) => context.span.enter(pin!(work(&mut session))).await,
            Err(error) => Err(error.into()),
        };
        let value = match worked.and_then(|value| Ok(note(session.core(), &value).map(|()| value)?)) {
            Ok(value) => value,
            Err(error) => {
                context.end().await;
                return (Err(error), context.setback());
            }
        };
        let committed = Self::write_and_end(&mut session).await;
        let setback = match &committed {
            Err(Error::Handler { .. } | Error::Finished { .. }) => context.setback(),
            committed => committed.as_ref().err().map_or(Setback::Other, Setback::of),
        };
        (committed.map(|()| value).map_err(E::from), setback)
    }

    /// The set of all aggregates of one type.
    /// See [`Session::repository`](crate::Session::repository).
    pub fn repository<M: Mapping>(&mut self) -> &mut AsyncRepository<M> {
        self.repositories.get()
    }

    /// Two to eight repositories at once. See [`Session::repositories`].
    #[cfg(feature = "tokio")]
    pub fn repositories<T: Mappings>(&mut self) -> T::AsyncRepositories<'_> {
        T::lend_async(&mut self.repositories)
    }

    /// An id for a new child.
    /// See [`Session::next_identity_of`](crate::Session::next_identity_of).
    pub async fn next_identity_of<E: HasIdentity>(&mut self) -> Result<E::Id> {
        self.repositories.context.check()?;
        let shape = identity_shape_of::<E>()?;
        let reserve = self.child_ids.entry(std::ptr::from_ref(shape).addr()).or_default();
        identity_of::<E>(&reserve.next(&self.repositories.context, shape).await?)
    }

    /// Flushes, then inserts an aggregate under the id that the database gives it, and lends it with that id.
    /// See [`Session::add_numbered`](crate::Session::add_numbered).
    pub async fn add_numbered<M: Mapping>(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        self.add_numbered_in::<AsyncRepository<M>, M>(Box::new(aggregate)).await
    }

    /// Has the commit write an event that belongs to no aggregate to the outbox.
    /// See [`Session::publish`](crate::Session::publish).
    #[cfg(feature = "json")]
    pub fn publish<E: serde::Serialize>(&mut self, event: &E) -> Result<()> {
        self.repositories.context.check()?;
        let refusal = |error: crate::value::ValueError| {
            Error::usage(format!("{} cannot be published: {}", std::any::type_name::<E>(), error.0))
        };
        self.published.push(Raised::of(event, None).map_err(refusal)?);
        Ok(())
    }

    /// What has changed since it was loaded or last flushed.
    /// See [`Session::changes`](crate::Session::changes).
    pub fn changes(&mut self) -> Result<ChangeSet> {
        Ok(ChangeSet { awaits_handlers: self.awaits_handlers(), ..self.collect_changes(&[])? })
    }

    /// As they are to be written.
    async fn stamped_changes(&mut self) -> Result<ChangeSet> {
        if !self.repositories.untyped().any(|untyped| untyped.map.needs_stamps()) {
            return self.collect_changes(&[]);
        }
        let (context, mut stampings) = (self.repositories.context.clone(), Vec::new());
        for nth in 0..self.repositories.len() {
            let repository = self.repositories.nth(nth);
            stampings.push(match repository.map.needs_stamps() {
                true => Box::pin(repository.stamping(&context.options, || context.time())).await?,
                false => None,
            });
        }
        self.collect_changes(&stampings)
    }

    /// `stampings` has one for each repository, or is empty.
    fn collect_changes(&mut self, stampings: &[Option<Stamping<'_>>]) -> Result<ChangeSet> {
        self.repositories.context.check()?;
        let mut changes = Vec::new();
        for (nth, untyped) in self.repositories.untyped().enumerate() {
            untyped.map.collect_changes(&mut changes, stampings.get(nth).and_then(Option::as_ref))?;
        }
        let mut checks = Vec::new();
        self.repositories.untyped().for_each(|untyped| untyped.map.collect_checks(&mut checks));
        Ok(ChangeSet { published: self.published.clone(), ..ChangeSet::new(changes, checks) })
    }

    /// The changes, once the change limit and the decisions have let them through.
    async fn verified_changes(&mut self) -> Result<ChangeSet> {
        self.gather_events()?;
        let changes = self.stamped_changes().await?;
        if let Some(limit) = self.repositories.context.options.change_limit {
            let count = self.repositories.untyped().map(|untyped| untyped.map.changed()).sum();
            if count > limit {
                return self.repositories.context.fail(Error::TooManyChanges { count, limit }).await;
            }
        }
        if !changes.checks.is_empty() {
            self.repositories.context.write(async |transaction| transaction.verify(&changes).await).await?;
        }
        self.repositories.context.recorded(changes)
    }

    /// The statements that a commit would send now, between its `BEGIN` and `COMMIT`.
    /// See [`Session::preview`](crate::Session::preview).
    pub async fn preview(&mut self) -> Result<Statements> {
        let changes = self.stamped_changes().await?;
        let changes = self.repositories.context.recorded(changes)?;
        let mut statements =
            self.repositories.context.read(async |transaction| transaction.preview(&changes).await).await?;
        statements.awaits_handlers = self.awaits_handlers();
        Ok(statements)
    }

    /// Writes the pending changes now, without committing.
    /// See [`Session::flush`](crate::Session::flush).
    pub async fn flush(&mut self) -> Result<()> {
        let changes = self.verified_changes().await?;
        self.write_out(&changes).await
    }

    async fn write_out(&mut self, changes: &ChangeSet) -> Result<()> {
        self.repositories.context.flush(changes).await?;
        self.published.clear();
        self.repositories.untyped().for_each(|untyped| untyped.map.mark_flushed(changes));
        for nth in 0..self.repositories.len() {
            let repository = self.repositories.nth(nth);
            if repository.map.has_early_inserts()
                && let Err(error) = Box::pin(untyped::absent::check_early_inserts(repository, changes)).await
            {
                return self.repositories.context.fail(error).await;
            }
        }
        self.note_side_effects().await
    }

    async fn note_side_effects(&mut self) -> Result<()> {
        for nth in 0..self.repositories.len() {
            self.repositories.nth(nth).note_side_effects().await?;
        }
        Ok(())
    }

    /// Flushes, then sets fields of every root that satisfies the specification.
    /// See [`Session::bulk_update`](crate::Session::bulk_update).
    pub fn bulk_update<M: Mapping>(
        &mut self,
        specification: &Specification<M>,
        assignments: impl IntoIterator<Item = Assignment<M>>,
    ) -> impl Future<Output = Result<u64>> {
        self.update_in::<AsyncRepository<M>, M>(specification, Vec::from_iter(assignments))
    }

    /// Flushes, then removes every aggregate that satisfies the specification, with one statement for each table
    /// and without loading any.
    /// See [`Session::bulk_remove`](crate::Session::bulk_remove).
    pub async fn bulk_remove<M: Mapping>(&mut self, specification: &Specification<M>) -> Result<u64> {
        self.remove_in::<AsyncRepository<M>, M>(specification).await
    }

    /// Flushes, then deletes those of the logically removed aggregates that satisfy the specification.
    /// See [`Session::bulk_purge`](crate::Session::bulk_purge).
    pub async fn bulk_purge<M: Mapping>(&mut self, specification: &Specification<M>) -> Result<u64> {
        self.purge_in::<AsyncRepository<M>, M>(specification).await
    }

    /// Writes the pending changes and commits.
    /// See [`Session::commit`](crate::Session::commit).
    pub async fn commit(mut self) -> Result<()> {
        Self::write_and_end(&mut self).await
    }

    async fn write_and_end<S: Handled>(facade: &mut S) -> Result<()> {
        let has_handlers = !facade.core().repositories.context.options.handlers.is_empty();
        let handled = if has_handlers { Box::pin(handlers::run(facade)).await } else { Ok(()) };
        let session = facade.core();
        let outcome = async {
            handled?;
            let mut changes = session.verified_changes().await?;
            // Only a flush can see afterwards whether a delete has cascaded to them.
            if session.repositories.untyped().any(|untyped| untyped.map.has_early_inserts()) && changes.deletes_rows() {
                Box::pin(session.write_out(&changes)).await?;
                changes = ChangeSet::default();
            }
            changes.records.extend(session.result.take().map(|result| *result));
            session.repositories.context.commit(changes).await
        }
        .await;
        session.repositories.context.end().await;
        outcome
    }

    /// Forgets the pending changes and undoes the flushed ones. When it returns, the locks are free. Dropping the
    /// session rolls back too, in a task of its own.
    pub async fn rollback(self) {
        self.repositories.context.end().await;
    }
}

impl fmt::Debug for AsyncSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncSession").finish_non_exhaustive()
    }
}
