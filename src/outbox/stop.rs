//! Tells relays to end.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// Ends the [`Relay::run`](super::Relay::run)s that it was given to. Clones share it.
#[derive(Debug, Clone, Default)]
pub struct Stop(Arc<(Mutex<bool>, Condvar)>);

impl Stop {
    /// Each relay finishes the message in hand, records what it has delivered, frees the rest of
    /// its chunk, and returns.
    pub fn stop(&self) {
        *self.0.0.lock() = true;
        self.0.1.notify_all();
    }

    pub(super) fn is_set(&self) -> bool {
        *self.0.0.lock()
    }

    pub(super) fn wait(&self, longest: Duration) {
        self.0.1.wait_while_for(&mut self.0.0.lock(), |is_set| !*is_set, longest);
    }
}
