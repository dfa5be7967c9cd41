//! Spans, named as OpenTelemetry's conventions for databases ask, and counters. No value gets here.

use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};

#[cfg(feature = "tracing")]
mod spans;

#[cfg(feature = "tracing")]
pub(crate) use self::spans::Span;
use crate::error::Result;

/// Costs nothing without the `tracing` feature.
#[cfg(not(feature = "tracing"))]
#[derive(Clone)]
pub(crate) struct Span;

#[cfg(not(feature = "tracing"))]
impl Span {
    pub fn unit_of_work(_system: Option<&str>, _read_only: bool) -> Self {
        Self
    }

    pub fn load(_table: &str) -> Self {
        Self
    }

    pub fn flush(_aggregates: usize) -> Self {
        Self
    }

    pub fn commit(_aggregates: usize) -> Self {
        Self
    }

    pub fn statement(_system: &str, _text: impl FnOnce() -> String) -> Self {
        Self
    }

    pub fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
        work()
    }

    pub fn fail(&self, _error: impl FnOnce() -> (String, Option<String>)) {}
}

impl Span {
    /// Runs the work inside, and notes the kind of its error.
    pub async fn around<T>(&self, work: Pin<&mut impl Future<Output = Result<T>>>) -> Result<T> {
        self.enter(work).await.inspect_err(|error| self.fail(|| (error.name(), None)))
    }

    /// The span is entered for each poll, and so never across a wait. Taking the future pinned keeps it from being
    /// stored twice.
    pub fn enter<F: Future>(&self, mut work: Pin<&mut F>) -> impl Future<Output = F::Output> {
        std::future::poll_fn(move |context| self.in_scope(|| work.as_mut().poll(context)))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn raise(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    /// One higher until the guard is dropped.
    pub fn hold(&self) -> impl Drop + '_ {
        struct Held<'a>(&'a Counter);
        impl Drop for Held<'_> {
            fn drop(&mut self) {
                self.0.0.fetch_sub(1, Ordering::Relaxed);
            }
        }
        self.raise();
        Held(self)
    }
}

/// What the sessions of a store have come to.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub commits: Counter,
    pub conflicts: Counter,
    pub deadlocks: Counter,
    pub retries: Counter,
}
