//! Tells relays to end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::waiting::Signal;

/// Ends the [`Relay::run`](super::Relay::run)s that it was given to. Clones share it.
#[derive(Debug, Clone, Default)]
pub struct Stop(Arc<(AtomicBool, Signal)>);

impl Stop {
    /// Each relay finishes the message in hand, records what it has delivered, frees the rest of
    /// its chunk, and returns.
    pub fn stop(&self) {
        self.0.0.store(true, Ordering::SeqCst);
        self.0.1.raise();
    }

    pub(super) fn is_set(&self) -> bool {
        self.0.0.load(Ordering::SeqCst)
    }

    pub(super) async fn stopped(&self) {
        self.0.1.until(|| self.is_set().then_some(())).await;
    }
}
