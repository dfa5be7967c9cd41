//! Short transactions on the library's own tables, outside any session.

use super::{Retry, Store};
use crate::backend::Isolation;
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::storage::Storage;

impl Store {
    /// One transaction, run again if it loses a race.
    pub(crate) async fn write<T>(&self, work: impl AsyncFnOnce(&mut Storage) -> Result<T> + Copy) -> Result<T> {
        let mut attempt = 1;
        loop {
            match self.write_once(work).await {
                Err(error) if Retry::default().goes_on(attempt, error.is_retryable(), self.backend.waiting()).await => {
                    attempt += 1
                }
                outcome => return outcome,
            }
        }
    }

    async fn write_once<T>(&self, work: impl AsyncFnOnce(&mut Storage) -> Result<T>) -> Result<T> {
        let mut storage = self.storage(Isolation::ReadCommitted).await?;
        let value = work(&mut storage).await?;
        storage.commit(&ChangeSet::default()).await.map(|()| value)
    }

    /// Deletes all rows that satisfy the filter, and gives their number.
    pub(crate) async fn prune(&self, shape: &'static Shape, old: &Filter) -> Result<u64> {
        let mut pruned = 0;
        loop {
            match self.prune_some(shape, old).await? {
                0 => return Ok(pruned),
                count => pruned += count,
            }
        }
    }

    /// Few enough for a short transaction.
    pub(crate) async fn prune_some(&self, shape: &'static Shape, old: &Filter) -> Result<u64> {
        let some = Query::unordered(old.clone(), Some(1000));
        self.write(async |storage| {
            let ids = storage.project(shape, &some, &shape.root().key).await?;
            if ids.is_empty() {
                return Ok(0);
            }
            let ids = Filter::ids(ids.into_iter().map(Key::from_iter).collect());
            // Another process may have deleted a key, and a new unit of work may have taken it.
            let ids = if shape.role.is_queue() { ids } else { ids.and(old.clone()) };
            Ok(storage.remove_where(shape, &ids).await?.len() as u64)
        })
        .await
    }
}
