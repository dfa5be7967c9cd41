//! Look-ups that also say what must hold between the session and other writers.

use super::AsyncRepository;
use crate::backend::Wait;
use crate::error::Result;
use crate::mapping::Mapping;
use crate::session::untyped::locks;

impl<M: Mapping> AsyncRepository<M> {
    /// As [`Repository::of_id_at`](crate::Repository::of_id_at).
    pub async fn of_id_at(&mut self, id: &M::Id, version: u64) -> Result<Option<&mut M::Aggregate>> {
        self.lend_found(id, async |untyped, key| locks::find_at(untyped, key, version).await).await
    }

    /// As [`Repository::of_id_for_decision`](crate::Repository::of_id_for_decision).
    pub async fn of_id_for_decision(&mut self, id: &M::Id) -> Result<Option<&mut M::Aggregate>> {
        self.lend_found(id, async |untyped, key| locks::find_for_decision(untyped, key).await).await
    }

    /// Locks the aggregate until the session ends, and gives its latest state.
    /// See [`Repository::of_id_for_update`](crate::Repository::of_id_for_update).
    pub async fn of_id_for_update(&mut self, id: &M::Id, wait: Wait) -> Result<Option<&mut M::Aggregate>> {
        self.lend_found(id, async |untyped, key| locks::find_for_update(untyped, key, wait).await).await
    }
}
