//! The transaction that a session's repositories share, and what an error does to it.

use std::sync::Arc;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::options::SessionOptions;
use super::writing::Written;
use crate::backend::Release;
use crate::backend::{Access, Backend, Isolation, TransactionOptions};
use crate::error::{EndedWhileLent, Error, Result};
use crate::storage::Storage;
use crate::telemetry::Span;

#[derive(Clone)]
pub(super) struct SessionContext {
    state: Arc<Mutex<State>>,
    pub options: Arc<SessionOptions>,
    pub span: Span,
}

struct State {
    /// Taken out while it works, so that a panic drops it and cannot be followed by a commit.
    transaction: Option<Storage>,
    /// The message of the error that finished the session, or its innermost nested unit of work.
    failure: Option<String>,
    /// Whether the last such error was retryable.
    lost_race: bool,
    /// Whether that error left work committed, or may have.
    is_in_doubt: bool,
    written: Written,
}

impl State {
    fn finished(&self) -> Error {
        let cause = self.failure.clone().unwrap_or_else(|| "a panic".to_owned());
        let finished = Error::Finished { cause, retryable: self.lost_race };
        // `Finished` would say that nothing is stored.
        if self.is_in_doubt { Error::OutcomeUnknown { source: Box::new(EndedWhileLent(finished)) } } else { finished }
    }
}

impl SessionContext {
    pub fn new(backend: &Arc<dyn Backend>, options: Arc<SessionOptions>, access: Access) -> Self {
        let span = Span::unit_of_work(backend.system(), access == Access::ReadOnly);
        let transaction = Some(Storage::new(
            backend.clone().transaction(&TransactionOptions { access, ..options.transaction.clone() }),
        ));
        let state =
            State { transaction, failure: None, lost_race: false, is_in_doubt: false, written: Written::default() };
        Self { state: Arc::new(Mutex::new(state)), options, span }
    }

    pub fn written(&self) -> MappedMutexGuard<'_, Written> {
        MutexGuard::map(self.state.lock(), |state| &mut state.written)
    }

    pub fn check(&self) -> Result<()> {
        let mut state = self.state.lock();
        if state.transaction.is_none() || state.failure.is_some() {
            return Err(state.finished());
        }
        // The work has gone on after a race that a nested unit of work lost.
        state.lost_race = false;
        Ok(())
    }

    pub fn lost_race(&self) -> bool {
        self.state.lock().lost_race
    }

    /// At read committed no one can tell when a transaction begins, so it waits for a write.
    pub fn begin(&self) -> Result<()> {
        let is_strict = self.options.transaction.isolation != Isolation::ReadCommitted;
        if is_strict { self.write(|transaction| transaction.begin()) } else { Ok(()) }
    }

    pub fn enter(&self) -> Result<()> {
        self.write(|transaction| transaction.savepoint())
    }

    /// Ends a nested unit of work, and with it a failure that left the transaction standing.
    pub fn leave(&self, release: Release) -> Result<()> {
        let mut state = self.state.lock();
        if state.transaction.is_some() {
            state.failure = None;
        }
        drop(state);
        self.write(|transaction| transaction.release(release))
    }

    pub fn abandon(&self) {
        self.state.lock().transaction = None;
    }

    /// Finishes the session, as if the error had come from the database.
    pub fn fail<T>(&self, error: Error) -> Result<T> {
        self.write(|_| Err(error))
    }

    /// An error that did not come from the database leaves the session usable.
    pub fn read<T>(&self, work: impl FnOnce(&mut Storage) -> Result<T>) -> Result<T> {
        self.run(work, |error| {
            matches!(
                error,
                Error::Value { .. }
                    | Error::Invalid { .. }
                    | Error::NewerSchema { .. }
                    | Error::Mapping { .. }
                    | Error::Usage { .. }
                    | Error::Unsupported { .. }
                    | Error::NoWriteOrder { .. }
            )
        })
    }

    /// Any error finishes the session.
    pub fn write<T>(&self, work: impl FnOnce(&mut Storage) -> Result<T>) -> Result<T> {
        self.run(work, |_| false)
    }

    fn run<T>(&self, work: impl FnOnce(&mut Storage) -> Result<T>, is_harmless: fn(&Error) -> bool) -> Result<T> {
        let mut state = self.state.lock();
        let is_sound = state.failure.is_none();
        let mut transaction = state.transaction.take_if(|_| is_sound).ok_or_else(|| state.finished())?;
        let outcome = self.span.in_scope(|| work(&mut transaction));
        let failure = outcome.as_ref().err().filter(|error| !is_harmless(error) || !transaction.is_sound());
        if let Some(error) = failure {
            (state.failure, state.lost_race) = (Some(error.to_string()), error.is_retryable());
            self.span.fail(|| (error.name(), None));
            match error {
                Error::Conflict { .. } => self.options.counters.conflicts.raise(),
                Error::Deadlock { .. } => self.options.counters.deadlocks.raise(),
                Error::OutcomeUnknown { .. } => state.is_in_doubt = true,
                _ => {}
            }
        }
        // After a deadlock, not every database can go on from a savepoint. So none does.
        if failure.is_none_or(|error| transaction.has_savepoint() && !matches!(error, Error::Deadlock { .. })) {
            state.transaction = Some(transaction);
        }
        outcome
    }
}
