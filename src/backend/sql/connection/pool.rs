//! The r2d2 pool under a store: one that we build from a URL, or one that the application has.

mod connector;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use diesel::QueryResult;
use diesel::r2d2::{ConnectionManager, PooledConnection, R2D2Connection};
use parking_lot::Mutex;
use r2d2::ManageConnection;

use self::connector::Connector;
use super::driver::{Driver, Settings};
use super::failure::Failure;
use super::watch::Clock;
use crate::backend::{Isolation, TransactionOptions};
use crate::error::{Error, Result};
use crate::telemetry::Counter;

/// What a pool needs to know of a database.
pub(crate) trait PoolSetup: R2D2Connection + Driver + 'static {
    /// Prepares a new connection of a pool of our own. It gives a clock if it times statements itself.
    fn set_up(&mut self, options: &PoolOptions) -> QueryResult<Option<Clock>>;
}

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
}

pub(crate) struct Pool {
    source: Box<dyn Source>,
    shown_url: String,
    /// Set if we set its connections up, to something that must outlive them.
    own: Option<Box<dyn Any + Send + Sync>>,
    generation: Arc<AtomicU32>,
    /// Whether the connections of an application's pool were seen to need no setting changed.
    has_fit_settings: AtomicBool,
    pub size: u32,
    pub waiting: Counter,
    pub timeouts: Counter,
    /// Until when a replica that failed is left alone.
    pub(crate) rest: Mutex<Instant>,
    /// A permit for each free connection, so that async code can wait for one without a thread.
    #[cfg(feature = "tokio")]
    gate: Arc<tokio::sync::Semaphore>,
    #[cfg(feature = "tokio")]
    checkout_timeout: Duration,
}

/// An r2d2 pool of any kind of connection.
trait Source: Send + Sync {
    fn take(&self) -> Result<Box<dyn Taken>, r2d2::Error>;
    fn state(&self) -> r2d2::State;
}

trait Taken: Send {
    fn driver(&mut self) -> &mut dyn Driver;
}

impl<M: ManageConnection> Source for r2d2::Pool<M>
where
    PooledConnection<M>: Taken,
{
    fn take(&self) -> Result<Box<dyn Taken>, r2d2::Error> {
        Ok(Box::new(self.get()?))
    }

    fn state(&self) -> r2d2::State {
        self.state()
    }
}

impl<C: PoolSetup> Taken for PooledConnection<ConnectionManager<C>> {
    fn driver(&mut self) -> &mut dyn Driver {
        &mut **self
    }
}

impl<C: PoolSetup> Taken for PooledConnection<Connector<C>> {
    fn driver(&mut self) -> &mut dyn Driver {
        &mut self.connection
    }
}

pub(crate) struct Lease {
    connection: Box<dyn Taken>,
    /// Whether it has settings that its owner must get back.
    is_adapted: bool,
    /// Whether it leads to a server that takes no writes.
    is_retired: bool,
    /// Dropped after the connection is back.
    #[cfg(feature = "tokio")]
    _permit: Option<tokio::sync::OwnedSemaphorePermit>,
}

impl Lease {
    pub fn driver(&mut self) -> &mut dyn Driver {
        self.connection.driver()
    }

    pub fn is_adapted(&self) -> bool {
        self.is_adapted
    }

    /// Has the connection closed when it returns.
    pub fn retire(&mut self) {
        self.is_retired = true;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.is_retired || (self.is_adapted && self.driver().restore_settings().is_err()) {
            self.driver().discard();
        }
    }
}

impl Pool {
    fn new<M: ManageConnection>(
        pool: r2d2::Pool<M>,
        shown_url: &str,
        own: Option<Box<dyn Any + Send + Sync>>,
        generation: Arc<AtomicU32>,
    ) -> Self
    where
        PooledConnection<M>: Taken,
    {
        Self {
            shown_url: shown_url.to_owned(),
            own,
            generation,
            has_fit_settings: AtomicBool::new(false),
            size: pool.max_size(),
            waiting: Counter::default(),
            timeouts: Counter::default(),
            rest: Mutex::new(Instant::now()),
            #[cfg(feature = "tokio")]
            gate: Arc::new(tokio::sync::Semaphore::new(pool.max_size() as usize)),
            #[cfg(feature = "tokio")]
            checkout_timeout: pool.connection_timeout(),
            source: Box::new(pool),
        }
    }

    /// A pool that the application has.
    pub fn adopt<C: PoolSetup>(pool: r2d2::Pool<ConnectionManager<C>>) -> Self {
        Self::new(pool, "the pool's database", None, Arc::default())
    }

    /// Has the present connections of a pool of our own closed before their next use.
    pub(crate) fn renew(&self) {
        self.generation.fetch_add(1, Ordering::Relaxed);
    }

    /// Has the next checkout from an application's pool look at the settings again.
    pub(crate) fn doubt_settings(&self) {
        self.has_fit_settings.store(false, Ordering::Relaxed);
    }

    pub fn state(&self) -> r2d2::State {
        self.source.state()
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

    #[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
    pub(crate) fn lease(&self, options: &TransactionOptions) -> Result<Lease, Failure> {
        let _waiting = self.waiting.hold();
        let connection = self.source.take().map_err(|error| {
            if self.state().connections == self.size {
                return self.exhausted();
            }
            // A client library may quote the part of a URL that it cannot parse, and we have not seen this one.
            let reason = error.to_string();
            let is_safe = self.is_ours() || reason.contains("connection to server");
            let reason = if is_safe { &reason } else { reason.split('"').next().unwrap_or_default() };
            Error::Connect { url: self.shown_url.clone(), reason: reason.trim().to_owned() }
        });
        let connection = connection.map_err(Failure::Ours)?;
        let mut lease = Lease {
            connection,
            is_adapted: false,
            is_retired: false,
            #[cfg(feature = "tokio")]
            _permit: (options.admitted_by != Some(self.address()))
                .then(|| self.gate.clone().try_acquire_owned().ok())
                .flatten(),
        };
        if !self.is_ours() {
            let known =
                if self.has_fit_settings.load(Ordering::Relaxed) { Settings::LikelyFit } else { Settings::Unknown };
            let adapted = lease.driver().adapt_settings(known);
            let is_adapted = adapted
                .inspect_err(|_| lease.retire())
                .map_err(|error| Failure::of_driver(lease.driver().protocol(), error))?;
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
        Ok(crate::backend::Admission { queue: self.address(), _permit: permit })
    }
}

pub(crate) fn build<C: PoolSetup>(
    url: &str,
    shown_url: &str,
    options: &PoolOptions,
    keep: Box<dyn Any + Send + Sync>,
) -> Result<Pool, String> {
    let generation = Arc::<AtomicU32>::default();
    let connector = Connector::<C>::new(url, options, generation.clone());
    // r2d2 would retry a hopeless URL until its timeout.
    connector.connect().map_err(|error| error.0)?;
    let pool = r2d2::Pool::builder()
        .max_size(options.size)
        .min_idle(Some(0))
        .test_on_check_out(true)
        .connection_timeout(options.checkout_timeout)
        .build_unchecked(connector);
    Ok(Pool::new(pool, shown_url, Some(keep), generation))
}

/// As many as a database's setting takes.
pub(crate) fn milliseconds(timeout: Duration) -> u128 {
    timeout.as_millis().min(i32::MAX as u128)
}
