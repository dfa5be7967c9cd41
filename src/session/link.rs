//! The transaction that a session's repositories share, and what an error does to it.

use std::sync::Arc;

use parking_lot::Mutex;

use super::SessionOptions;
use crate::backend::{Backend, Transaction};
use crate::error::{Error, Result};

#[derive(Clone)]
pub(super) struct Link {
    state: Arc<Mutex<State>>,
    pub options: Arc<SessionOptions>,
}

struct State {
    /// Taken out while it works, so that a panic drops it and cannot be followed by a commit.
    transaction: Option<Box<dyn Transaction>>,
    /// The message of the error that finished the session, and whether that was retryable.
    failure: Option<(String, bool)>,
}

impl State {
    fn finished(&self) -> Error {
        let (cause, retryable) = self.failure.clone().unwrap_or_else(|| ("a panic".to_owned(), false));
        Error::Finished { cause, retryable }
    }
}

impl Link {
    pub fn new(backend: &Arc<dyn Backend>, options: Arc<SessionOptions>) -> Self {
        let transaction = Some(backend.clone().transaction(&options.transaction));
        Self { state: Arc::new(Mutex::new(State { transaction, failure: None })), options }
    }

    pub fn check(&self) -> Result<()> {
        let state = self.state.lock();
        if state.transaction.is_some() { Ok(()) } else { Err(state.finished()) }
    }

    /// An error that did not come from the database leaves the session usable.
    pub fn read<T>(&self, work: impl FnOnce(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        self.run(work, |error| {
            matches!(
                error,
                Error::Value { .. }
                    | Error::Mapping { .. }
                    | Error::Usage { .. }
                    | Error::Unsupported { .. }
                    | Error::NoWriteOrder { .. }
            )
        })
    }

    /// Any error finishes the session.
    pub fn write<T>(&self, work: impl FnOnce(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        self.run(work, |_| false)
    }

    fn run<T>(
        &self,
        work: impl FnOnce(&mut dyn Transaction) -> Result<T>,
        is_harmless: fn(&Error) -> bool,
    ) -> Result<T> {
        let mut state = self.state.lock();
        let mut transaction = state.transaction.take().ok_or_else(|| state.finished())?;
        let was_open = transaction.is_open();
        let outcome = work(&mut *transaction);
        match &outcome {
            Err(error) if !is_harmless(error) || (was_open && !transaction.is_open()) => {
                state.failure = Some((error.to_string(), error.is_retryable()));
            }
            _ => state.transaction = Some(transaction),
        }
        outcome
    }
}
