//! Watches the statements on a connection of our own pool, those of a borrower too.

use std::sync::Arc;
use std::time::Instant;

use diesel::connection::{Instrumentation, InstrumentationEvent, get_default_instrumentation};
use parking_lot::Mutex;

use super::translate;
use crate::error::Error;

/// When the statement that is running began.
pub(crate) type Clock = Arc<Mutex<Option<Instant>>>;

pub(crate) struct Watch {
    /// The application's own, which goes on working.
    inner: Option<Box<dyn Instrumentation>>,
    clock: Option<Clock>,
    /// The first error from the database that no rollback to a savepoint has dealt with.
    pub failure: Option<Error>,
}

impl Watch {
    pub fn new(clock: Option<Clock>) -> Self {
        Self { inner: get_default_instrumentation(), clock, failure: None }
    }
}

impl Instrumentation for Watch {
    fn on_connection_event(&mut self, event: InstrumentationEvent<'_>) {
        match &event {
            InstrumentationEvent::StartQuery { .. } => {
                self.clock.iter().for_each(|clock| *clock.lock() = Some(Instant::now()));
            }
            InstrumentationEvent::FinishQuery { error, .. } => {
                self.clock.iter().for_each(|clock| *clock.lock() = None);
                self.failure = self.failure.take().or_else(|| translate::database_error((*error)?, &[]));
            }
            InstrumentationEvent::RollbackTransaction { .. } => {
                self.failure.take_if(|failure| !failure.is_retryable());
            }
            _ => {}
        }
        self.inner.on_connection_event(event);
    }
}
