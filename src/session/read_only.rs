//! Sessions in which a write does not compile.

use std::fmt;
use std::marker::PhantomData;

use super::identity_map::IdentityMap;
use super::link::Link;
use super::repository::reading;
use super::shelf::{Mappings, Shelf, Shelved};
use crate::backend::Transaction;
use crate::error::Result;
use crate::mapping::{Codec, Mapping};

/// The session of [`Store::read_only`](crate::Store::read_only). It takes no snapshots and no locks.
pub struct ReadSession {
    shelf: Shelf,
}

impl ReadSession {
    pub(crate) fn new(transaction: Box<dyn Transaction>) -> Self {
        Self { shelf: Shelf::new(Link::new(transaction)) }
    }

    /// The set of all aggregates of one type.
    pub fn repository<M: Mapping>(&mut self) -> &mut ReadRepository<M> {
        self.shelf.get(ReadRepository::new)
    }

    /// Two to eight repositories at once.
    pub fn repositories<T: Mappings>(&mut self) -> T::ReadRepositories<'_> {
        T::lend_read_only(&mut self.shelf)
    }
}

impl fmt::Debug for ReadSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadSession").finish_non_exhaustive()
    }
}

/// A [`Repository`](crate::Repository) that lends only `&T`, and has no `add` or `remove`.
pub struct ReadRepository<M: Mapping> {
    map: IdentityMap,
    mapping: PhantomData<fn() -> M>,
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
}

reading!(ReadRepository);
