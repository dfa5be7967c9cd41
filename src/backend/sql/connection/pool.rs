//! The pool under a store: one that we build from a URL, or one that the application has.

#[cfg(feature = "diesel-async")]
pub(crate) mod asynchronous;
pub(crate) mod blocking;
mod connector;
mod lease;
#[cfg(feature = "tokio")]
pub(crate) mod threads;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(crate) use self::lease::Lease;
use super::driver::{Driver, Settings};
use super::failure::Failure;
use super::watch::Clock;
use crate::backend::{Isolation, TransactionOptions};
use crate::error::{Error, Result};
use crate::telemetry::Counter;
use crate::waiting::{Reply, Waiting};

pub(crate) const DEFAULT_CHECKOUT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub(crate) struct PoolOptions {
    pub size: u32,
    pub connect_timeout: Duration,
    pub checkout_timeout: Duration,
    /// `None` leaves a server's own setting.
    pub lock_timeout: Option<Duration>,
    pub statement_timeout: Option<Duration>,
    /// Whether each transaction may get another connection to the server.
    pub transaction_pooling: bool,
    pub mode: Waiting,
}

/// A pool of any make, with any kind of connection.
pub(crate) trait Source: Send + Sync {
    /// It waits for its own timeout, or for `longest` if it can. The error is the cause alone.
    fn take(&self, longest: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>>;

    fn state(&self) -> PoolState;

    fn limits(&self) -> Limits;
}

/// A connection that returns to its `Source` when it is dropped.
pub(crate) trait Taken: Send {
    fn driver(&mut self) -> &mut dyn Driver;

    /// Through which another thread can stop its statement, if it has one.
    #[cfg_attr(not(feature = "tokio"), allow(dead_code))]
    fn clock(&self) -> Option<Clock> {
        None
    }
}

pub(crate) struct PoolState {
    pub connections: u32,
    pub idle_connections: u32,
}

pub(crate) struct Limits {
    pub size: u32,
    pub checkout_timeout: Duration,
    pub mode: Waiting,
}

/// What only a pool of our own has, whose connections we set up.
pub(crate) struct Own {
    pub shown_url: String,
    /// Raising it has all present connections closed before their next use.
    pub generation: Arc<AtomicU32>,
    #[cfg_attr(not(feature = "tokio"), allow(dead_code))]
    pub is_behind_a_pooler: bool,
    /// Something that must outlive the connections.
    pub _keep: Box<dyn Any + Send + Sync>,
}

pub(crate) struct Pool {
    source: Box<dyn Source>,
    own: Option<Own>,
    /// Whether the connections of an application's pool were seen to need no setting changed.
    has_fit_settings: AtomicBool,
    pub size: u32,
    pub mode: Waiting,
    checkout_timeout: Duration,
    pub waiting: Counter,
    pub timeouts: Counter,
    /// Until when a replica that failed is left alone.
    pub(crate) rest: Mutex<Instant>,
    /// A permit for each free connection, so that async code can wait for one in turn, and without a thread.
    #[cfg(feature = "tokio")]
    gate: Arc<tokio::sync::Semaphore>,
}

impl Pool {
    pub fn new(source: impl Source + 'static, own: Option<Own>) -> Self {
        let Limits { size, checkout_timeout, mode } = source.limits();
        Self {
            source: Box::new(source),
            own,
            has_fit_settings: AtomicBool::new(false),
            size,
            mode,
            checkout_timeout,
            waiting: Counter::default(),
            timeouts: Counter::default(),
            rest: Mutex::new(Instant::now()),
            #[cfg(feature = "tokio")]
            gate: Arc::new(tokio::sync::Semaphore::new(size as usize)),
        }
    }

    /// Has the present connections of a pool of our own closed before their next use.
    pub(crate) fn renew(&self) {
        self.own.iter().for_each(|own| _ = own.generation.fetch_add(1, Ordering::Relaxed));
    }

    /// Has the next checkout from an application's pool look at the settings again.
    pub(crate) fn doubt_settings(&self) {
        self.has_fit_settings.store(false, Ordering::Relaxed);
    }

    pub(crate) fn is_ours(&self) -> bool {
        self.own.is_some()
    }

    /// Tells it from a store's other pools.
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// As a replica, which has no serializable transactions.
    pub fn may_serve(&self, options: &TransactionOptions) -> bool {
        options.isolation != Isolation::Serializable && *self.rest.lock() <= Instant::now()
    }

    fn exhausted(&self) -> Error {
        self.timeouts.raise();
        Error::PoolExhausted { size: self.size }
    }

    pub fn state(&self) -> PoolState {
        self.source.state()
    }

    /// Why the source gave no connection.
    fn refusal(&self, reason: &str) -> Error {
        if self.state().connections == self.size {
            return self.exhausted();
        }
        // A client library may quote the part of a URL that it cannot parse, and we have not seen this one.
        let is_safe = self.is_ours() || reason.contains("connection to server");
        let reason = if is_safe { reason } else { reason.split('"').next().unwrap_or_default() };
        let url = self.own.as_ref().map_or("the pool's database", |own| &own.shown_url);
        Error::Connect { url: url.to_owned(), reason: reason.trim().to_owned() }
    }

    #[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
    async fn take(&self, options: &TransactionOptions) -> Result<Lease> {
        #[cfg(feature = "tokio")]
        if self.mode == Waiting::Async {
            return Box::pin(self.take_in_turn()).await;
        }
        let _waiting = self.waiting.hold();
        let lease = Lease::new(self.source.take(self.checkout_timeout).await.map_err(|reason| self.refusal(&reason))?);
        #[cfg(feature = "tokio")]
        let lease = lease.with_permit(
            (options.admitted_by != Some(self.address())).then(|| self.gate.clone().try_acquire_owned().ok()).flatten(),
        );
        Ok(lease)
    }

    #[cfg(feature = "tokio")]
    async fn take_in_turn(&self) -> Result<Lease> {
        let started = Instant::now();
        let permit = self.admit().await?.permit;
        let (_waiting, left) = (self.waiting.hold(), self.checkout_timeout.saturating_sub(started.elapsed()));
        let connection = self.source.take(left).await.map_err(|reason| self.refusal(&reason))?;
        let mut lease = Lease::new(connection).with_permit(Some(permit)).on_this_runtime();
        lease.prepares_in_transactions = self.own.as_ref().is_some_and(|own| own.is_behind_a_pooler);
        Ok(lease)
    }

    pub(crate) async fn lease(&self, options: &TransactionOptions) -> Result<Lease, Failure> {
        let mut lease = self.take(options).await.map_err(Failure::Ours)?;
        if !self.is_ours() {
            let known =
                if self.has_fit_settings.load(Ordering::Relaxed) { Settings::LikelyFit } else { Settings::Unknown };
            let protocol = lease.driver().protocol();
            let adapted = lease.call(async |lease| protocol.adapt_settings(lease.driver(), known).await).await;
            let is_adapted =
                adapted.inspect_err(|_| lease.retire()).map_err(|error| Failure::of_driver(protocol, error))?;
            self.note_settings(&mut lease, is_adapted);
        }
        Ok(lease)
    }

    pub(crate) fn note_settings(&self, lease: &mut Lease, is_adapted: bool) {
        lease.is_adapted = is_adapted;
        self.has_fit_settings.store(!is_adapted, Ordering::Relaxed);
    }

    /// How many more could pass the gate at once. Below zero, how many wait there.
    #[cfg(feature = "tokio")]
    pub fn room(&self) -> i64 {
        self.gate.available_permits() as i64 - self.waiting.get() as i64
    }

    /// Waits its turn until a connection is free.
    #[cfg(feature = "tokio")]
    pub async fn admit(&self) -> Result<crate::backend::Admission> {
        let _waiting = self.waiting.hold();
        let permit = tokio::time::timeout(self.checkout_timeout, self.gate.clone().acquire_owned()).await;
        let permit = permit.ok().and_then(Result::ok).ok_or_else(|| self.exhausted())?;
        Ok(crate::backend::Admission { queue: self.address(), permit })
    }
}

/// As many as a database's setting takes.
pub(crate) fn milliseconds(timeout: Duration) -> u128 {
    timeout.as_millis().min(i32::MAX as u128)
}
