//! Sessions in which a write does not compile.

use std::fmt;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;

use super::Facade;
use super::Setback;
use super::context::SessionContext;
use super::finder::{AsyncFinder, Viewed};
use super::options::SessionOptions;
use super::repositories::RepositorySet;
use super::untyped::UntypedRepository;
use crate::backend::{Access, Backend, Isolation};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::Mapping;
use crate::spec::Specification;

/// A [`ReadSession`](crate::ReadSession) for async code.
pub struct AsyncReadSession {
    pub(super) repositories: RepositorySet,
}

impl AsyncReadSession {
    pub(crate) fn new(backend: &Arc<dyn Backend>, options: Arc<SessionOptions>) -> Self {
        Self { repositories: RepositorySet::new(SessionContext::new(backend, options, Access::ReadOnly)) }
    }

    /// Also tells why it failed.
    pub(crate) async fn run<S: Facade<Self>, T, E: From<Error>>(
        mut session: S,
        work: impl AsyncFnOnce(&mut S) -> Result<T, E>,
    ) -> (Result<T, E>, Setback) {
        let context = session.core().repositories.context.clone();
        let outcome = async {
            context.begin().await?;
            let value = context.span.enter(pin!(work(&mut session))).await?;
            // What was read at serializable only holds if the transaction can commit.
            if context.options.transaction.isolation == Isolation::Serializable {
                context.write(async |transaction| transaction.commit(&ChangeSet::default()).await).await?;
            }
            Ok(value)
        }
        .await;
        context.end().await;
        (outcome, context.setback())
    }

    /// The set of all aggregates of one type.
    /// See [`ReadSession::repository`](crate::ReadSession::repository).
    pub fn repository<M: Mapping>(&mut self) -> &mut AsyncReadRepository<M> {
        self.repositories.get()
    }

    /// Two to eight repositories at once.
    #[cfg(feature = "tokio")]
    pub fn repositories<T: super::Mappings>(&mut self) -> T::AsyncReadRepositories<'_> {
        T::lend_async_read_only(&mut self.repositories)
    }
}

impl fmt::Debug for AsyncReadSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncReadSession").finish_non_exhaustive()
    }
}

/// A [`ReadRepository`](crate::ReadRepository) for async code.
pub struct AsyncReadRepository<M: Mapping> {
    pub(super) untyped: UntypedRepository,
    pub(super) mapping: PhantomData<fn() -> M>,
}

impl<M: Mapping> AsyncReadRepository<M> {
    /// The aggregate with this id, whole.
    /// See [`ReadRepository::of_id`](crate::ReadRepository::of_id).
    pub async fn of_id(&mut self, id: &M::Id) -> Result<Option<&M::Aggregate>> {
        self.view(id).await
    }

    /// The aggregates with these ids.
    /// See [`ReadRepository::of_ids`](crate::ReadRepository::of_ids).
    pub fn of_ids<'i>(
        &mut self,
        ids: impl IntoIterator<Item = &'i M::Id>,
    ) -> impl Future<Output = Result<Vec<&M::Aggregate>>>
    where
        M::Id: 'i,
    {
        self.view_all(ids)
    }

    /// The aggregates that satisfy the specification.
    /// See [`ReadRepository::matching`](crate::ReadRepository::matching).
    pub async fn matching(&mut self, specification: &Specification<M>) -> Result<Vec<&M::Aggregate>> {
        self.view_matching(specification).await
    }

    /// The only one that satisfies it.
    /// See [`ReadRepository::one_matching`](crate::ReadRepository::one_matching).
    pub async fn one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&M::Aggregate>> {
        self.view_one_matching(specification).await
    }

    /// Starts a query that can be sorted, paged, streamed or narrowed to some fields.
    /// See [`ReadRepository::find`](crate::ReadRepository::find).
    pub fn find(&mut self, specification: &Specification<M>) -> AsyncFinder<'_, M, Viewed> {
        AsyncFinder::new(&mut self.untyped, specification, Viewed)
    }
}
