//! The transaction that a session's repositories share, and what an error does to it.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::backend::Transaction;
use crate::error::{Error, Result};

#[derive(Clone)]
pub(super) struct Link(Arc<Mutex<State>>);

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
    pub fn new(transaction: Box<dyn Transaction>) -> Self {
        Self(Arc::new(Mutex::new(State { transaction: Some(transaction), failure: None })))
    }

    pub fn check(&self) -> Result<()> {
        let state = self.0.lock();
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
        let mut state = self.0.lock();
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
