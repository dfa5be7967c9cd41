//! The blocking session in which a write does not compile, and its repository.

use std::fmt;

use super::finder::Finder;
use crate::error::{Error, Result};
use crate::mapping::Mapping;
use crate::session::Facade;
use crate::session::Setback;
use crate::session::finder::Viewed;
use crate::session::read_only::{AsyncReadRepository, AsyncReadSession};
use crate::session::repositories::Mappings;
use crate::spec::Specification;
use crate::waiting::block_on;

/// The session of [`Store::read_only`](crate::Store::read_only). It takes no snapshots and no locks.
pub struct ReadSession(pub(crate) AsyncReadSession);

impl Facade<AsyncReadSession> for ReadSession {
    fn core(&mut self) -> &mut AsyncReadSession {
        &mut self.0
    }
}

impl ReadSession {
    /// Also tells why it failed.
    pub(crate) fn run<T, E: From<Error>>(
        self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> (Result<T, E>, Setback) {
        block_on(AsyncReadSession::run(self, async |session| work(session)))
    }

    /// The set of all aggregates of one type.
    pub fn repository<M: Mapping>(&mut self) -> &mut ReadRepository<M> {
        self.0.repositories.get()
    }

    /// Two to eight repositories at once.
    pub fn repositories<T: Mappings>(&mut self) -> T::ReadRepositories<'_> {
        T::lend_read_only(&mut self.0.repositories)
    }
}

impl fmt::Debug for ReadSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadSession").finish_non_exhaustive()
    }
}

/// A [`Repository`](crate::Repository) that lends only `&T`, and has no `add` or `remove`.
pub struct ReadRepository<M: Mapping>(pub(super) AsyncReadRepository<M>);

impl<M: Mapping> ReadRepository<M> {
    /// The aggregate with this id, whole. Here it is the same as `view`.
    pub fn of_id(&mut self, id: &M::Id) -> Result<Option<&M::Aggregate>> {
        block_on(self.0.of_id(id))
    }

    /// The aggregates with these ids. Here it is the same as `view_all`.
    pub fn of_ids<'i>(&mut self, ids: impl IntoIterator<Item = &'i M::Id>) -> Result<Vec<&M::Aggregate>>
    where
        M::Id: 'i,
    {
        block_on(self.0.of_ids(ids))
    }

    /// The aggregates that satisfy the specification. Here it is the same as `view_matching`.
    pub fn matching(&mut self, specification: &Specification<M>) -> Result<Vec<&M::Aggregate>> {
        block_on(self.0.matching(specification))
    }

    /// The only one that satisfies it. Here it is the same as `view_one_matching`.
    pub fn one_matching(&mut self, specification: &Specification<M>) -> Result<Option<&M::Aggregate>> {
        block_on(self.0.one_matching(specification))
    }

    /// Starts a query that can be sorted, paged, streamed or narrowed to some fields.
    pub fn find(&mut self, specification: &Specification<M>) -> Finder<'_, M, Viewed> {
        Finder(self.0.find(specification))
    }
}
