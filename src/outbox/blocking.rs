//! The blocking outbox and relay. Each hands its calls to the async core.

use std::time::Duration;

use uuid::Uuid;

use super::relay::Delivery;
use super::table::AsyncOutbox;
use super::{Backlog, Message, Stop};
use crate::error::{Error, Result};
use crate::store::{Retry, Store};
use crate::waiting::block_on;

/// From [`Store::outbox`].
#[derive(Debug, Clone)]
pub struct Outbox(AsyncOutbox);

impl Store {
    /// The outbox, with the events of all tenants. That of a store [for one](Self::for_tenant) has
    /// only its events.
    pub fn outbox(&self) -> Outbox {
        Outbox(AsyncOutbox { store: self.clone() })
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
        let publish = Box::new(move |message: &Message| publish(message).map_err(|error| error.to_string()));
        Relay { delivery: Delivery::new(self.0.clone()), publish }
    }

    /// How much waits, and since when.
    pub fn backlog(&self) -> Result<Backlog> {
        block_on(self.0.backlog())
    }

    /// The first of the messages that used up their attempts. Each holds up its aggregate's later ones.
    pub fn parked(&self, limit: u32) -> Result<Vec<Message>> {
        block_on(self.0.parked(limit))
    }

    /// Gives a parked message all its attempts again. False if no such message is parked.
    pub fn retry(&self, id: Uuid) -> Result<bool> {
        block_on(self.0.retry(id))
    }

    /// As [`retry`](Self::retry) for all that are parked, as after an outage. It gives their number.
    pub fn retry_all(&self) -> Result<u64> {
        block_on(self.0.retry_all())
    }

    /// Deletes a parked message undelivered, so that its aggregate's later ones go on. False if no
    /// such message is parked.
    pub fn discard(&self, id: Uuid) -> Result<bool> {
        block_on(self.0.discard(id))
    }

    /// Deletes the messages that were delivered at least this long ago, and gives their number. A
    /// running relay does so by itself.
    pub fn prune(&self, age: Duration) -> Result<u64> {
        block_on(self.0.prune(age))
    }
}

type Publisher<'a> = Box<dyn FnMut(&Message) -> Result<(), String> + Send + 'a>;

/// From [`Outbox::relay`]. It delivers each message at least once, and an aggregate's in the order
/// in which they were raised. A publisher that fails or panics gets the message again later.
///
/// ```
/// use diesel_uow::outbox::Stop;
///
/// # let store = diesel_uow::Store::in_memory();
/// let mut relay = store.outbox().relay(|message| Ok::<_, String>(println!("{message:?}")));
/// let stop = Stop::default();
/// std::thread::scope(|threads| {
///     let running = threads.spawn(|| relay.run(&stop));
///     stop.stop(); // at shutdown
///     running.join().unwrap()
/// })?;
/// # Ok::<_, diesel_uow::Error>(())
/// ```
#[must_use]
pub struct Relay<'a> {
    delivery: Delivery<'a>,
    publish: Publisher<'a>,
}

impl<'a> Relay<'a> {
    relay_options!('a);

    /// Delivers all that is due and that no other relay holds, and gives the number.
    pub fn drain(&mut self) -> Result<u64> {
        block_on(self.delivery.drain(&mut async |message| (self.publish)(message)))
    }

    /// Delivers and prunes until it is stopped, and gives the number delivered. It waits out a
    /// database that is busy or away, and returns the error of an outbox that it cannot read.
    pub fn run(&mut self, stop: &Stop) -> Result<u64> {
        block_on(self.delivery.run(&mut async |message| (self.publish)(message), stop))
    }
}
