//! Opens the connections of a pool of our own, and gives up on a server that does not answer.
//!
//! r2d2 connects on three threads, and MariaDB's driver has no timeout to set. So each attempt has a
//! thread of its own, which can be left behind.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::PoolOptions;
use crate::backend::sql::connection::driver::blocking::BlockingConnection;
use crate::backend::sql::connection::watch::{Clock, Watch};
use crate::error::Result;
use crate::telemetry::Counter;

pub(crate) struct Connector<C> {
    shared: Arc<Shared<C>>,
}

struct Shared<C> {
    url: String,
    options: PoolOptions,
    generation: Arc<AtomicU32>,
    /// The attempts that still wait for the server.
    waiting: Counter,
    last_attempt: Mutex<Instant>,
    /// A connection that came too late for its own attempt, and serves the next.
    late: Mutex<Option<Connected<C>>>,
}

pub(crate) struct Connected<C> {
    pub connection: C,
    pub clock: Option<Clock>,
    generation: u32,
}

/// The cause alone. It may quote the URL.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NoConnection(pub String);

impl<C: BlockingConnection> Connector<C> {
    /// Raising `generation` has all present connections closed before their next use.
    pub fn new(url: &str, options: &PoolOptions, generation: Arc<AtomicU32>) -> Self {
        let (waiting, last_attempt, late) = (Counter::default(), Mutex::new(Instant::now()), Mutex::new(None));
        let (url, options) = (url.to_owned(), options.clone());
        Self { shared: Arc::new(Shared { url, options, generation, waiting, last_attempt, late }) }
    }

    /// The more threads are left behind, the fewer attempts are made, so that a long outage cannot
    /// use up the threads of the process.
    fn is_due(&self) -> bool {
        const FREE_ATTEMPTS: u64 = 32;
        let pause = Duration::from_millis(100 * self.shared.waiting.get().saturating_sub(FREE_ATTEMPTS));
        let mut last_attempt = self.shared.last_attempt.lock();
        let is_due = last_attempt.elapsed() >= pause;
        if is_due {
            *last_attempt = Instant::now();
        }
        is_due
    }
}

impl<C: BlockingConnection> Shared<C> {
    fn establish(&self) -> Result<Connected<C>, NoConnection> {
        let (_waiting, generation) = (self.waiting.hold(), self.generation.load(Ordering::Relaxed));
        let mut connection = C::establish(&self.url).map_err(|error| NoConnection(error.to_string()))?;
        for script in C::PROTOCOL.set_up(&self.options) {
            script.check(connection.batch_execute(&script.sql)).map_err(|error| NoConnection(error.to_string()))?;
        }
        let clock = connection.set_up(&self.options).map_err(|error| NoConnection(error.to_string()))?;
        connection.set_instrumentation(Watch::new(C::PROTOCOL, clock.clone()));
        Ok(Connected { connection, clock, generation })
    }
}

impl<C: BlockingConnection> r2d2::ManageConnection for Connector<C> {
    type Connection = Connected<C>;
    type Error = NoConnection;

    fn connect(&self) -> Result<Connected<C>, NoConnection> {
        let timeout = self.shared.options.connect_timeout;
        let silence = || NoConnection(format!("no answer within {timeout:?}"));
        if let Some(late) = self.shared.late.lock().take() {
            return Ok(late);
        }
        if !self.is_due() {
            return Err(silence());
        }
        let ((sender, receiver), shared) = (mpsc::sync_channel(0), self.shared.clone());
        let attempt = move || {
            if let Err(mpsc::SendError(Ok(late))) = sender.send(shared.establish()) {
                *shared.late.lock() = Some(late);
            }
        };
        let thread = std::thread::Builder::new().name("uow-connect".to_owned());
        thread.spawn(attempt).map_err(|error| NoConnection(error.to_string()))?;
        receiver.recv_timeout(timeout).map_err(|_| silence())?
    }

    /// It sends nothing.
    fn is_valid(&self, connected: &mut Connected<C>) -> Result<(), NoConnection> {
        let is_current = connected.generation == self.shared.generation.load(Ordering::Relaxed);
        if is_current { Ok(()) } else { Err(NoConnection("the pool has given up its older connections".to_owned())) }
    }

    fn has_broken(&self, connected: &mut Connected<C>) -> bool {
        std::thread::panicking() || connected.connection.is_broken()
    }
}
