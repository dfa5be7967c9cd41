//! Sessions in which a write does not compile.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::context::SessionContext;
use super::finder::{Finder, Viewed};
use super::options::SessionOptions;
use super::repositories::{Mappings, RepositorySet};
use super::untyped::UntypedRepository;
use crate::backend::{Access, Backend, Isolation};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::Mapping;
use crate::spec::Specification;

/// The session of [`Store::read_only`](crate::Store::read_only). It takes no snapshots and no locks.
pub struct ReadSession {
    repositories: RepositorySet,
}

impl ReadSession {
    pub(crate) fn new(backend: &Arc<dyn Backend>, options: Arc<SessionOptions>) -> Self {
        Self { repositories: RepositorySet::new(SessionContext::new(backend, options, Access::ReadOnly)) }
    }

    /// Also tells whether it lost a race.
    pub(crate) fn run<T, E: From<Error>>(
        mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> (Result<T, E>, bool) {
        let context = self.repositories.context.clone();
        let outcome =
            context.begin().map_err(E::from).and_then(|()| context.span.in_scope(|| work(&mut self))).and_then(
                |value| {
                    // What was read at serializable only holds if the transaction can commit.
                    if context.options.transaction.isolation == Isolation::Serializable {
                        context.write(|transaction| transaction.commit(&ChangeSet::default()))?;
                    }
                    Ok(value)
                },
            );
        (outcome, context.lost_race())
    }

    /// The set of all aggregates of one type.
    pub fn repository<M: Mapping>(&mut self) -> &mut ReadRepository<M> {
        self.repositories.get(ReadRepository::new)
    }

    /// Two to eight repositories at once.
    pub fn repositories<T: Mappings>(&mut self) -> T::ReadRepositories<'_> {
        T::lend_read_only(&mut self.repositories)
    }
}

impl fmt::Debug for ReadSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadSession").finish_non_exhaustive()
    }
}

/// A [`Repository`](crate::Repository) that lends only `&T`, and has no `add` or `remove`.
pub struct ReadRepository<M: Mapping> {
    pub(super) untyped: UntypedRepository,
    pub(super) mapping: PhantomData<fn() -> M>,
}

impl<M: Mapping> ReadRepository<M> {
    /// The aggregate with this id, whole. Here it is the same as `view`.
    pub fn of_id(&mut self, id: &M::Id) -> Result<Option<&M::Aggregate>> {
        self.view(id)
    }

    /// The aggregates with these ids. Here it is the same as `view_all`.
    pub fn of_ids<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<&M::Aggregate>>
    where
        M::Id: 'i,
    {
        self.view_all(ids)
    }

    /// The aggregates that satisfy the specification. Here it is the same as `view_matching`.
    pub fn matching(&mut self, specification: &Specification<M>) -> Result<Vec<&M::Aggregate>> {
        self.view_matching(specification)
    }

    /// The only one that satisfies it. Here it is the same as `view_one_matching`.
    pub fn one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&M::Aggregate>> {
        self.view_one_matching(specification)
    }

    /// Starts a query that can be sorted, paged, streamed or narrowed to some fields.
    pub fn find(&mut self, specification: &Specification<M>) -> Finder<'_, M, Viewed> {
        Finder::new(&mut self.untyped, specification, Viewed)
    }
}
