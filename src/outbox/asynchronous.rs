//! The relay for async code.

use std::fmt::Display;
use std::time::Duration;

use super::relay::Delivery;
use super::{AsyncOutbox, Message, Stop};
use crate::error::{Error, Result};
use crate::store::Retry;
use crate::store::asynchronous::AsyncStore;

impl AsyncStore {
    /// As [`Store::outbox`](crate::Store::outbox).
    pub fn outbox(&self) -> AsyncOutbox {
        AsyncOutbox { store: self.0.clone() }
    }
}

impl AsyncOutbox {
    /// As [`Outbox::relay`](super::Outbox::relay), with a publisher that can await.
    ///
    /// To spawn the relay, let the publisher own what it uses: write `async move |message|`.
    pub fn relay<'a, E: Display, P: AsyncFnMut(&Message) -> Result<(), E>>(&self, publish: P) -> AsyncRelay<'a, P> {
        AsyncRelay { delivery: Delivery::new(self.clone()), publish }
    }
}

/// From [`AsyncOutbox::relay`]. It works as a [`Relay`](super::Relay) does.
///
/// Stop it with a [`Stop`]. If its future is dropped instead, no message is lost, but its chunk is delivered again
/// once the lease has run out.
///
/// ```
/// use diesel_uow::outbox::Stop;
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), diesel_uow::Error> {
/// # let store = diesel_uow::AsyncStore::in_memory();
/// # let (broker, _receiver) = tokio::sync::mpsc::channel(8);
/// let mut relay = store.outbox().relay(async move |message| broker.send(message.data.clone()).await);
/// let stop = Stop::default();
/// let running = tokio::spawn({
///     let stop = stop.clone();
///     async move { relay.run(&stop).await }
/// });
/// stop.stop(); // at shutdown
/// running.await.unwrap()?;
/// # Ok(()) }
/// ```
#[must_use]
pub struct AsyncRelay<'a, P> {
    delivery: Delivery<'a>,
    publish: P,
}

impl<'a, E: Display, P: AsyncFnMut(&Message) -> Result<(), E>> AsyncRelay<'a, P> {
    relay_options!('a);

    /// As [`Relay::drain`](super::Relay::drain).
    pub async fn drain(&mut self) -> Result<u64> {
        self.delivery.drain(&mut self.publish).await
    }

    /// As [`Relay::run`](super::Relay::run).
    pub async fn run(&mut self, stop: &Stop) -> Result<u64> {
        self.delivery.run(&mut self.publish, stop).await
    }
}
