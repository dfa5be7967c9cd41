//! The loop that takes messages from the outbox to a publisher.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use super::claim::Fate;
use super::{Message, Outbox, Stop};
use crate::error::{Error, Result};
use crate::store::Retry;
use crate::value::calendar::{micros_in, now};

type OnFailure<'a> = Box<dyn FnMut(&Message, &str) + Send + 'a>;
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
    outbox: Outbox,
    publish: Publisher<'a>,
    on_store_error: Box<dyn FnMut(&Error) + Send + 'a>,
    on_failure: OnFailure<'a>,
    chunk_size: u32,
    lease: Duration,
    poll_interval: Duration,
    retry: Retry,
    keep_delivered: Duration,
}

const PRUNE_EVERY: Duration = Duration::from_secs(60);

impl<'a> Relay<'a> {
    pub(super) fn new(outbox: Outbox, publish: Publisher<'a>) -> Self {
        Self {
            outbox,
            publish,
            on_store_error: Box::new(|_| ()),
            on_failure: Box::new(|_, _| ()),
            chunk_size: 100,
            lease: Duration::from_secs(30),
            poll_interval: Duration::from_millis(200),
            retry: Retry::default().attempts(12).backoff(Duration::from_secs(1), Duration::from_secs(600)),
            keep_delivered: Duration::from_secs(24 * 3600),
        }
    }

    /// How many messages it takes at a time, and so repeats if it is killed. The default is 100.
    pub fn chunk_size(self, chunk_size: u32) -> Self {
        Self { chunk_size: chunk_size.max(1), ..self }
    }

    /// How long other relays leave its chunk alone. The default is 30 seconds.
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// How long [`run`](Self::run) waits when it finds nothing to do. The default is 200 milliseconds.
    pub fn poll_interval(self, poll_interval: Duration) -> Self {
        Self { poll_interval, ..self }
    }

    /// How often a message is tried before it is parked, and how far apart. The default is 12
    /// attempts, with a ceiling on the pause that grows from 1 second to 10 minutes.
    pub fn retrying(self, retry: Retry) -> Self {
        Self { retry, ..self }
    }

    /// How long [`run`](Self::run) leaves delivered messages in the table. The default is a day.
    pub fn keep_delivered(self, keep_delivered: Duration) -> Self {
        Self { keep_delivered, ..self }
    }

    /// Called with each error of the store that [`run`](Self::run) waits out.
    pub fn on_store_error(self, callback: impl FnMut(&Error) + Send + 'a) -> Self {
        Self { on_store_error: Box::new(callback), ..self }
    }

    /// Called each time that the publisher fails, with the message and the text of the error.
    pub fn on_failure(self, callback: impl FnMut(&Message, &str) + Send + 'a) -> Self {
        Self { on_failure: Box::new(callback), ..self }
    }

    /// Delivers all that is due and that no other relay holds, and gives the number.
    pub fn drain(&mut self) -> Result<u64> {
        let (mut delivered, never) = (0, Stop::default());
        while self.round(&never, &mut delivered)? {}
        Ok(delivered)
    }

    /// Delivers and prunes until it is stopped, and gives the number delivered. It waits out a
    /// database that is busy or away, and returns the error of an outbox that it cannot read.
    pub fn run(&mut self, stop: &Stop) -> Result<u64> {
        let (mut delivered, mut pruned_at) = (0, None::<Instant>);
        while !stop.is_set() {
            let outcome = self.round(stop, &mut delivered).and_then(|is_busy| {
                let is_due = pruned_at.is_none_or(|at| at.elapsed() >= PRUNE_EVERY.min(self.keep_delivered));
                let is_pruning = is_due && self.outbox.prune_some(self.keep_delivered)? > 0;
                if is_due && !is_pruning {
                    pruned_at = Some(Instant::now());
                }
                Ok(is_busy || is_pruning)
            });
            match outcome {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error @ (Error::Mapping { .. } | Error::Value { .. } | Error::Unsupported { .. })) => {
                    return Err(error);
                }
                Err(error) => (self.on_store_error)(&error),
            }
            stop.wait(self.poll_interval);
        }
        Ok(delivered)
    }

    /// One chunk. False if there was nothing to take.
    fn round(&mut self, stop: &Stop, delivered: &mut u64) -> Result<bool> {
        let Some(claim) = self.outbox.claim(self.chunk_size, micros_in(self.lease))? else { return Ok(true) };
        if claim.messages.is_empty() {
            return Ok(false);
        }
        let (mut fates, mut failed) = (Vec::new(), HashSet::new());
        for message in &claim.messages {
            // The first is tried whatever the time, so that a lease that is too short stalls nothing.
            let is_over = stop.is_set() || (!fates.is_empty() && now() >= claim.until);
            let fate = if is_over || failed.contains(&message.lane) { Fate::Untried } else { self.attempt(message) };
            failed.extend(matches!(fate, Fate::Failed(..)).then_some(message.lane));
            *delivered += u64::from(matches!(fate, Fate::Delivered));
            fates.push(fate);
        }
        self.outbox.settle(&claim, &fates).map(|()| true)
    }

    fn attempt(&mut self, message: &Message) -> Fate {
        let outcome = catch_unwind(AssertUnwindSafe(|| (self.publish)(message)));
        let Err(error) = outcome.unwrap_or_else(|_| Err("the publisher panicked".to_owned())) else {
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
