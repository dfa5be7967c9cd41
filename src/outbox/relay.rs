//! The loop that takes messages from the outbox to a publisher.

use std::collections::HashSet;
use std::fmt::Display;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;
use std::time::{Duration, Instant};

use super::claim::Fate;
use super::table::AsyncOutbox;
use super::{Message, Stop};
use crate::error::{Error, Result};
use crate::store::Retry;
use crate::value::calendar::{micros_in, now};

type OnFailure<'a> = Box<dyn FnMut(&Message, &str) + Send + 'a>;

/// The options that both kinds of relay have.
macro_rules! relay_options {
    ($a:lifetime) => {
        /// How many messages it takes at a time, and so repeats if it is killed. The default is 100.
        pub fn chunk_size(mut self, chunk_size: u32) -> Self {
            self.delivery.chunk_size = chunk_size.max(1);
            self
        }

        /// How long other relays leave its chunk alone. The default is 30 seconds.
        pub fn lease(mut self, lease: Duration) -> Self {
            self.delivery.lease = lease;
            self
        }

        /// How long [`run`](Self::run) waits when it finds nothing to do. The default is 200 milliseconds.
        pub fn poll_interval(mut self, poll_interval: Duration) -> Self {
            self.delivery.poll_interval = poll_interval;
            self
        }

        /// How often a message is tried before it is parked, and how far apart. The default is 12
        /// attempts, with a ceiling on the pause that grows from 1 second to 10 minutes.
        pub fn retrying(mut self, retry: Retry) -> Self {
            self.delivery.retry = retry;
            self
        }

        /// How long [`run`](Self::run) leaves delivered messages in the table. The default is a day.
        pub fn keep_delivered(mut self, keep_delivered: Duration) -> Self {
            self.delivery.keep_delivered = keep_delivered;
            self
        }

        /// Called with each error of the store that [`run`](Self::run) waits out.
        pub fn on_store_error(mut self, callback: impl FnMut(&Error) + Send + $a) -> Self {
            self.delivery.on_store_error = Box::new(callback);
            self
        }

        /// Called each time that the publisher fails, with the message and the text of the error.
        pub fn on_failure(mut self, callback: impl FnMut(&Message, &str) + Send + $a) -> Self {
            self.delivery.on_failure = Box::new(callback);
            self
        }
    };
}

/// A relay without its publisher.
pub(super) struct Delivery<'a> {
    outbox: AsyncOutbox,
    pub on_store_error: Box<dyn FnMut(&Error) + Send + 'a>,
    pub on_failure: OnFailure<'a>,
    pub chunk_size: u32,
    pub lease: Duration,
    pub poll_interval: Duration,
    pub retry: Retry,
    pub keep_delivered: Duration,
}

const PRUNE_EVERY: Duration = Duration::from_secs(60);

impl Delivery<'_> {
    pub(super) fn new(outbox: AsyncOutbox) -> Self {
        Self {
            outbox,
            on_store_error: Box::new(|_| ()),
            on_failure: Box::new(|_, _| ()),
            chunk_size: 100,
            lease: Duration::from_secs(30),
            poll_interval: Duration::from_millis(200),
            retry: Retry::default().attempts(12).backoff(Duration::from_secs(1), Duration::from_secs(600)),
            keep_delivered: Duration::from_secs(24 * 3600),
        }
    }

    /// See [`Relay::drain`](super::Relay::drain).
    pub async fn drain<E: Display>(&mut self, publish: &mut impl AsyncFnMut(&Message) -> Result<(), E>) -> Result<u64> {
        let (mut delivered, never) = (0, Stop::default());
        while self.round(publish, &never, &mut delivered).await? {}
        Ok(delivered)
    }

    /// See [`Relay::run`](super::Relay::run).
    pub async fn run<E: Display>(
        &mut self,
        publish: &mut impl AsyncFnMut(&Message) -> Result<(), E>,
        stop: &Stop,
    ) -> Result<u64> {
        let (mut delivered, mut pruned_at) = (0, None);
        while !stop.is_set() {
            let outcome = match self.round(publish, stop, &mut delivered).await {
                Ok(is_busy) => self.prune(&mut pruned_at).await.map(|is_pruning| is_busy || is_pruning),
                failed => failed,
            };
            match outcome {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error @ (Error::Mapping { .. } | Error::Value { .. } | Error::Unsupported { .. })) => {
                    return Err(error);
                }
                Err(error) => (self.on_store_error)(&error),
            }
            self.outbox.store.backend.waiting().at_most(self.poll_interval, stop.stopped()).await;
        }
        Ok(delivered)
    }

    /// Prunes some if that is due. True if there may be more.
    async fn prune(&mut self, pruned_at: &mut Option<Instant>) -> Result<bool> {
        let is_due = pruned_at.is_none_or(|at| at.elapsed() >= PRUNE_EVERY.min(self.keep_delivered));
        let is_pruning = is_due && self.outbox.prune_some(self.keep_delivered).await? > 0;
        if is_due && !is_pruning {
            *pruned_at = Some(Instant::now());
        }
        Ok(is_pruning)
    }

    /// One chunk. False if there was nothing to take.
    async fn round<E: Display>(
        &mut self,
        publish: &mut impl AsyncFnMut(&Message) -> Result<(), E>,
        stop: &Stop,
        delivered: &mut u64,
    ) -> Result<bool> {
        let Some(claim) = self.outbox.claim(self.chunk_size, micros_in(self.lease)).await? else { return Ok(true) };
        if claim.messages.is_empty() {
            return Ok(false);
        }
        let (mut fates, mut failed) = (Vec::new(), HashSet::new());
        for message in &claim.messages {
            // The first is tried whatever the time, so that a lease that is too short stalls nothing.
            let is_over = stop.is_set() || (!fates.is_empty() && now() >= claim.until);
            let fate = if is_over || failed.contains(&message.lane) {
                Fate::Untried
            } else {
                self.attempt(publish, message).await
            };
            failed.extend(matches!(fate, Fate::Failed(..)).then_some(message.lane));
            *delivered += u64::from(matches!(fate, Fate::Delivered));
            fates.push(fate);
        }
        self.outbox.settle(&claim, &fates).await.map(|()| true)
    }

    async fn attempt<E: Display>(
        &mut self,
        publish: &mut impl AsyncFnMut(&Message) -> Result<(), E>,
        message: &Message,
    ) -> Fate {
        let mut publishing = pin!(async { publish(message).await.map_err(|error| error.to_string()) });
        let outcome = poll_fn(|context| match catch_unwind(AssertUnwindSafe(|| publishing.as_mut().poll(context))) {
            Ok(polled) => polled,
            Err(_) => Poll::Ready(Err("the publisher panicked".to_owned())),
        });
        let Err(error) = outcome.await else {
            return Fate::Delivered;
        };
        (self.on_failure)(message, &error);
        let attempts = message.attempts.saturating_add(1);
        Fate::Failed(
            error,
            (attempts < self.retry.attempts).then(|| now() + micros_in(self.retry.pause_after(attempts))),
        )
    }
}
