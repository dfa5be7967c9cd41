//! Watches the statements on a connection of our own pool, those of a borrower too.

use std::sync::Arc;
use std::time::Instant;

use diesel::connection::{Instrumentation, InstrumentationEvent, get_default_instrumentation};
use parking_lot::Mutex;

use super::failure;
use super::protocol::Protocol;
use crate::error::Error;

/// What a driver that times its statements itself goes by.
pub(crate) type Clock = Arc<Mutex<Running>>;

#[derive(Default)]
pub(crate) struct Running {
    /// When the statement that is running began.
    pub since: Option<Instant>,
    /// Set once no one waits for this connection's statements any more.
    pub is_cancelled: bool,
}

pub(crate) struct Watch {
    protocol: &'static dyn Protocol,
    /// The application's own, which goes on working.
    inner: Option<Box<dyn Instrumentation>>,
    clock: Option<Clock>,
    /// The first error from the database that no rollback to a savepoint has dealt with.
    pub failure: Option<Error>,
}

impl Watch {
    pub fn new(protocol: &'static dyn Protocol, clock: Option<Clock>) -> Self {
        Self { protocol, inner: get_default_instrumentation(), clock, failure: None }
    }
}

impl Instrumentation for Watch {
    fn on_connection_event(&mut self, event: InstrumentationEvent<'_>) {
        match &event {
            InstrumentationEvent::StartQuery { .. } => {
                self.clock.iter().for_each(|clock| clock.lock().since = Some(Instant::now()));
            }
            InstrumentationEvent::FinishQuery { error, .. } => {
                self.clock.iter().for_each(|clock| clock.lock().since = None);
                let as_ours = |error| failure::translate(error, &failure::diagnose(self.protocol, error)?);
                self.failure = self.failure.take().or_else(|| as_ours((*error)?));
            }
            InstrumentationEvent::RollbackTransaction { .. } => {
                self.failure.take_if(|failure| !failure.is_retryable());
            }
            _ => {}
        }
        self.inner.on_connection_event(event);
    }
}
