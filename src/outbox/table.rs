//! Reading and tending the table of the outbox.

use std::time::Duration;

use uuid::Uuid;

#[cfg(doc)]
use super::Outbox;
use super::{Backlog, Message};
use crate::backend::Isolation;
use crate::error::Result;
use crate::mapping::Key;
use crate::spec::{Filter, Op, Ordering, Query};
use crate::storage::Storage;
use crate::storage::library::outbox::{self as column, shape};
use crate::store::Store;
use crate::value::{Value, calendar};

/// A parked message is held until 9999-01-01.
pub(super) const FOR_EVER: i64 = 253_370_764_800 * calendar::SECOND;

/// An [`Outbox`] for async code.
#[derive(Debug, Clone)]
pub struct AsyncOutbox {
    pub(super) store: Store,
}

impl AsyncOutbox {
    /// How much waits, and since when.
    /// See [`Outbox::backlog`].
    pub async fn backlog(&self) -> Result<Backlog> {
        let (mut storage, waiting) =
            (self.store.storage(Isolation::ReadCommitted).await?, self.is_undelivered().and(!self.is_parked()));
        let (pending, parked) =
            (storage.count(shape(), &waiting).await?, storage.count(shape(), &self.is_parked()).await?);
        let failing = storage
            .count(shape(), &waiting.clone().and(Filter::Compare(column::ATTEMPTS, Op::Gt, Value::Int(0))))
            .await?;
        Ok(Backlog {
            pending,
            failing,
            parked,
            oldest: first(&mut storage, waiting, 1).await?.pop().map(|message| message.time),
        })
    }

    /// The first of the messages that used up their attempts.
    /// See [`Outbox::parked`].
    pub async fn parked(&self, limit: u32) -> Result<Vec<Message>> {
        first(&mut self.store.storage(Isolation::ReadCommitted).await?, self.is_parked(), limit).await
    }

    /// Gives a parked message all its attempts again.
    /// See [`Outbox::retry`].
    pub async fn retry(&self, id: Uuid) -> Result<bool> {
        Ok(self.unpark(self.is_parked().and(with_ids([id]))).await? > 0)
    }

    /// As [`Outbox::retry_all`].
    pub async fn retry_all(&self) -> Result<u64> {
        self.unpark(self.is_parked()).await
    }

    /// Deletes a parked message undelivered, so that its aggregate's later ones go on.
    /// See [`Outbox::discard`].
    pub async fn discard(&self, id: Uuid) -> Result<bool> {
        self.store
            .write(async |storage| {
                Ok(!storage.remove_where(shape(), &self.is_parked().and(with_ids([id]))).await?.is_empty())
            })
            .await
    }

    /// Deletes the messages that were delivered at least this long ago, and gives their number.
    /// See [`Outbox::prune`].
    pub async fn prune(&self, age: Duration) -> Result<u64> {
        self.store.prune(shape(), &self.is_older_than(age)).await
    }

    pub(super) async fn prune_some(&self, age: Duration) -> Result<u64> {
        self.store.prune_some(shape(), &self.is_older_than(age)).await
    }

    fn is_older_than(&self, age: Duration) -> Filter {
        let before = Value::Timestamp(calendar::now() - calendar::micros_in(age));
        self.scoped(Filter::Compare(column::DELIVERED_AT, Op::Le, before))
    }

    async fn unpark(&self, filter: Filter) -> Result<u64> {
        let values = [(column::ATTEMPTS, Value::Int(0)), (column::HELD_UNTIL, Value::Null)];
        self.store.write(async |storage| storage.update_records(shape(), &filter, &values).await).await
    }

    pub(super) fn is_undelivered(&self) -> Filter {
        self.scoped(Filter::IsNull(column::DELIVERED_AT))
    }

    fn is_parked(&self) -> Filter {
        self.scoped(Filter::is(column::HELD_UNTIL, Value::Timestamp(FOR_EVER)))
    }

    fn scoped(&self, filter: Filter) -> Filter {
        filter.and(self.store.options.tenancy.records())
    }
}

pub(super) fn with_ids(ids: impl IntoIterator<Item = Uuid>) -> Filter {
    Filter::ids(ids.into_iter().map(|id| Key::from_iter([Value::Uuid(id)])).collect())
}

/// In the order in which they were stored.
pub(super) async fn first(storage: &mut Storage, filter: Filter, limit: u32) -> Result<Vec<Message>> {
    let order = Ordering { any: true, ..Ordering::by(shape(), column::POSITION) };
    let query = Query { order, limit: Some(limit.into()), ..Query::new(shape(), filter) };
    storage.query(shape(), &query).await?.iter().map(Message::read).collect()
}
