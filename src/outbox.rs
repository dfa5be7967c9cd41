//! The events that commits have stored, and the relay that hands them to your publisher.
//!
//! ```
//! use diesel_uow::outbox::Message;
//!
//! #[derive(serde::Serialize)]
//! enum Happened { Rang }
//!
//! #[derive(diesel_uow::Aggregate)]
//! #[uow(table = "bells")]
//! struct Bell { #[uow(id)] id: i64, #[uow(events)] events: Vec<Happened> }
//!
//! let store = diesel_uow::Store::in_memory();
//! store.unit_of_work(|session| session.repository::<Bell>().add_all([Bell { id: 1, events: vec![Happened::Rang] }]))?;
//!
//! let publish = |message: &Message| {
//!     println!("{} {}: {}", message.aggregate_type, message.aggregate_id, message.data);
//!     Ok::<_, std::io::Error>(())
//! };
//! assert_eq!(store.outbox().relay(publish).drain()?, 1);
//! # Ok::<_, diesel_uow::Error>(())
//! ```

mod claim;
mod message;
mod relay;
mod stop;

use std::time::{Duration, SystemTime};

use uuid::Uuid;

pub use self::message::Message;
pub use self::relay::Relay;
pub use self::stop::Stop;
use crate::backend::Isolation;
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::spec::{Filter, Op, Ordering, Query};
use crate::storage::Storage;
use crate::storage::library::outbox::{self as column, shape};
use crate::store::{Retry, Store};
use crate::value::{Value, calendar};

/// A parked message is held until 9999-01-01.
const FOR_EVER: i64 = 253_370_764_800 * calendar::SECOND;

/// From [`Store::outbox`].
#[derive(Debug, Clone)]
pub struct Outbox {
    store: Store,
}

/// What is not yet delivered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backlog {
    /// How many messages wait, those behind a parked one included.
    pub pending: u64,
    /// How many of those have failed, and will be tried again.
    pub failing: u64,
    /// How many are parked.
    pub parked: u64,
    /// The time of the first that waits.
    pub oldest: Option<SystemTime>,
}

impl Store {
    /// The outbox, with the events of all tenants. That of a store [for one](Self::for_tenant) has
    /// only its events.
    pub fn outbox(&self) -> Outbox {
        Outbox { store: self.clone() }
    }
}

impl Outbox {
    /// A relay that hands each message to `publish`, which returns `Ok` once the message is safe
    /// with its receiver.
    ///
    /// Any number of relays may run, in any number of processes. They compete: each message goes to
    /// only one of them. So every relay must be able to publish every type of message.
    pub fn relay<'a, E: std::fmt::Display>(
        &self,
        mut publish: impl FnMut(&Message) -> Result<(), E> + Send + 'a,
    ) -> Relay<'a> {
        Relay::new(self.clone(), Box::new(move |message| publish(message).map_err(|error| error.to_string())))
    }

    /// How much waits, and since when.
    pub fn backlog(&self) -> Result<Backlog> {
        let (mut storage, waiting) =
            (self.store.storage(Isolation::ReadCommitted)?, self.is_undelivered().and(!self.is_parked()));
        let (pending, parked) = (storage.count(shape(), &waiting)?, storage.count(shape(), &self.is_parked())?);
        let failing =
            storage.count(shape(), &waiting.clone().and(Filter::Compare(column::ATTEMPTS, Op::Gt, Value::Int(0))))?;
        Ok(Backlog {
            pending,
            failing,
            parked,
            oldest: first(&mut storage, waiting, 1)?.pop().map(|message| message.time),
        })
    }

    /// The first of the messages that used up their attempts. Each holds up its aggregate's later ones.
    pub fn parked(&self, limit: u32) -> Result<Vec<Message>> {
        first(&mut self.store.storage(Isolation::ReadCommitted)?, self.is_parked(), limit)
    }

    /// Gives a parked message all its attempts again. False if no such message is parked.
    pub fn retry(&self, id: Uuid) -> Result<bool> {
        Ok(self.unpark(self.is_parked().and(with_ids([id])))? > 0)
    }

    /// As [`retry`](Self::retry) for all that are parked, as after an outage. It gives their number.
    pub fn retry_all(&self) -> Result<u64> {
        self.unpark(self.is_parked())
    }

    /// Deletes a parked message undelivered, so that its aggregate's later ones go on. False if no
    /// such message is parked.
    pub fn discard(&self, id: Uuid) -> Result<bool> {
        self.write(|storage| Ok(!storage.remove_where(shape(), &self.is_parked().and(with_ids([id])))?.is_empty()))
    }

    /// Deletes the messages that were delivered at least this long ago, and gives their number. A
    /// running relay does so by itself.
    pub fn prune(&self, age: Duration) -> Result<u64> {
        let mut pruned = 0;
        loop {
            match self.prune_some(age)? {
                0 => return Ok(pruned),
                count => pruned += count,
            }
        }
    }

    /// Few enough for a short transaction.
    fn prune_some(&self, age: Duration) -> Result<u64> {
        let before = Value::Timestamp(calendar::now() - calendar::micros_in(age));
        let old = Query::unordered(self.scoped(Filter::Compare(column::DELIVERED_AT, Op::Le, before)), Some(1000));
        self.write(|storage| {
            let ids = storage.project(shape(), &old, &[column::EVENT_ID])?;
            if ids.is_empty() {
                return Ok(0);
            }
            Ok(storage.remove_where(shape(), &Filter::ids(ids.into_iter().map(Key::from_iter).collect()))?.len() as u64)
        })
    }

    fn unpark(&self, filter: Filter) -> Result<u64> {
        let values = [(column::ATTEMPTS, Value::Int(0)), (column::HELD_UNTIL, Value::Null)];
        self.write(|storage| storage.update_records(shape(), &filter, &values))
    }

    fn is_undelivered(&self) -> Filter {
        self.scoped(Filter::IsNull(column::DELIVERED_AT))
    }

    fn is_parked(&self) -> Filter {
        self.scoped(Filter::is(column::HELD_UNTIL, Value::Timestamp(FOR_EVER)))
    }

    fn scoped(&self, filter: Filter) -> Filter {
        filter.and(self.store.options.tenancy.records())
    }

    /// One transaction, run again if it loses a race.
    fn write<T>(&self, work: impl Fn(&mut Storage) -> Result<T>) -> Result<T> {
        Retry::default().run(|| {
            let outcome = self.store.storage(Isolation::ReadCommitted).and_then(|mut storage| {
                work(&mut storage).and_then(|value| storage.commit(&ChangeSet::default()).map(|()| value))
            });
            let lost_race = outcome.as_ref().is_err_and(Error::is_retryable);
            (outcome, lost_race)
        })
    }
}

fn with_ids(ids: impl IntoIterator<Item = Uuid>) -> Filter {
    Filter::ids(ids.into_iter().map(|id| Key::from_iter([Value::Uuid(id)])).collect())
}

/// In the order in which they were stored.
fn first(storage: &mut Storage, filter: Filter, limit: u32) -> Result<Vec<Message>> {
    let order = Ordering { any: true, ..Ordering::by(shape(), column::POSITION) };
    let query = Query { order, limit: Some(limit.into()), ..Query::new(shape(), filter) };
    storage.query(shape(), &query)?.iter().map(Message::read).collect()
}
