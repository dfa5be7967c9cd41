//! The transaction that a session's repositories share, and what an error does to it.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::options::SessionOptions;
use super::writing::Written;
use crate::backend::Release;
use crate::backend::{Access, Backend, Isolation, TransactionOptions};
use crate::error::{EndedWhileLent, Error, Result};
use crate::storage::Storage;
use crate::telemetry::Span;
use crate::waiting::{Signal, Waiting};

#[derive(Clone)]
pub(super) struct SessionContext {
    shared: Arc<Shared>,
    pub options: Arc<SessionOptions>,
    pub span: Span,
    mode: Waiting,
}

/// Why a unit of work failed, as far as a retry cares.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Setback {
    LostRace,
    /// The database found an id or another unique key taken.
    Duplicate,
    Other,
}

impl Setback {
    pub fn of(error: &Error) -> Self {
        match error {
            Error::Duplicate { .. } => Self::Duplicate,
            _ if error.is_retryable() => Self::LostRace,
            _ => Self::Other,
        }
    }
}

struct Shared {
    state: Mutex<State>,
    /// Raised at the end of each turn.
    free: Signal,
}

struct State {
    /// Taken out while it works. So a panic or a dropped future drops it, and cannot be followed by a commit.
    transaction: Option<Storage>,
    /// Whether a call has its turn. Two repositories of one session can be at work at once.
    is_busy: bool,
    /// Left by that call whenever it has to wait.
    last_poll: Option<Waker>,
    /// Set once the transaction is given up, so that a read in a task of its own does not bring it back.
    is_abandoned: bool,
    /// The message of the error that finished the session, or its innermost nested unit of work.
    failure: Option<String>,
    /// What kind of error the last such was.
    setback: Setback,
    /// Whether that error left work committed, or may have.
    is_in_doubt: bool,
    written: Written,
}

/// One call's use of the transaction, from when it starts to wait for it.
struct Turn<'a> {
    shared: &'a Shared,
    has_come: bool,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        if self.has_come {
            (state.is_busy, state.last_poll) = (false, None);
            drop(state);
            self.shared.free.raise();
        } else {
            // The call may have done a part of its work in an earlier turn.
            state.failure.get_or_insert_with(|| INTERRUPTED.to_owned());
        }
    }
}

const INTERRUPTED: &str = "a panic, or a call whose future was dropped";

impl State {
    fn finished(&self) -> Error {
        let cause = self.failure.clone().unwrap_or_else(|| INTERRUPTED.to_owned());
        let finished = Error::Finished { cause, retryable: self.setback == Setback::LostRace };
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
        let state = State {
            transaction,
            is_busy: false,
            last_poll: None,
            is_abandoned: false,
            failure: None,
            setback: Setback::Other,
            is_in_doubt: false,
            written: Written::default(),
        };
        Self {
            shared: Arc::new(Shared { state: Mutex::new(state), free: Signal::default() }),
            options,
            span,
            mode: backend.waiting(),
        }
    }

    pub fn written(&self) -> MappedMutexGuard<'_, Written> {
        MutexGuard::map(self.shared.state.lock(), |state| &mut state.written)
    }

    pub fn check(&self) -> Result<()> {
        let mut state = self.shared.state.lock();
        if (state.transaction.is_none() && !state.is_busy) || state.is_abandoned || state.failure.is_some() {
            return Err(state.finished());
        }
        // The work has gone on after a race that a nested unit of work lost.
        state.setback = Setback::Other;
        Ok(())
    }

    pub fn setback(&self) -> Setback {
        self.shared.state.lock().setback
    }

    /// At read committed no one can tell when a transaction begins, so it waits for a write.
    pub async fn begin(&self) -> Result<()> {
        let is_strict = self.options.transaction.isolation != Isolation::ReadCommitted;
        if is_strict { self.write(async |transaction| transaction.begin().await).await } else { Ok(()) }
    }

    pub async fn enter(&self) -> Result<()> {
        self.write(async |transaction| transaction.savepoint().await).await
    }

    /// Ends a nested unit of work, and with it a failure that left the transaction standing.
    pub async fn leave(&self, release: Release) -> Result<()> {
        {
            let mut state = self.shared.state.lock();
            if state.transaction.is_some() {
                state.failure = None;
            }
        }
        self.write(async |transaction| transaction.release(release).await).await
    }

    /// Rolls back what is not committed, and waits until the locks and the connection are free.
    pub async fn end(&self) {
        if let Some(mut transaction) = self.abandon() {
            transaction.end().await;
        }
    }

    /// Finishes the session. Dropping the result rolls back.
    pub fn abandon(&self) -> Option<Storage> {
        let mut state = self.shared.state.lock();
        state.is_abandoned = true;
        state.transaction.take()
    }

    /// Finishes the session, as if the error had come from the database.
    pub async fn fail<T>(&self, error: Error) -> Result<T> {
        self.write(async |_| Err(error)).await
    }

    /// As `fail`, for an error that may have finished the session already. `fail` would then give `Finished` in its place.
    pub async fn fail_unless_finished<T>(&self, error: Error) -> Result<T> {
        if self.check().is_err() { Err(error) } else { self.fail(error).await }
    }

    /// An error that did not come from the database leaves the session usable.
    pub fn read<T>(&self, work: impl AsyncFnOnce(&mut Storage) -> Result<T>) -> impl Future<Output = Result<T>> {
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
    pub fn write<T>(&self, work: impl AsyncFnOnce(&mut Storage) -> Result<T>) -> impl Future<Output = Result<T>> {
        self.run(work, |_| false)
    }

    async fn run<T>(
        &self,
        work: impl AsyncFnOnce(&mut Storage) -> Result<T>,
        is_harmless: fn(&Error) -> bool,
    ) -> Result<T> {
        let mut turn = Turn { shared: &self.shared, has_come: false };
        let taken = match self.take_turn() {
            Some(taken) => taken,
            None => Box::pin(self.wait_for_turn()).await?,
        };
        turn.has_come = true;
        let mut transaction = taken?;
        let outcome = {
            let mut working = pin!(async {
                self.mode.cooperate().await;
                work(&mut transaction).await
            });
            poll_fn(|context| {
                let polled = self.span.in_scope(|| working.as_mut().poll(context));
                if polled.is_pending() {
                    self.shared.state.lock().last_poll = Some(context.waker().clone());
                }
                polled
            })
            .await
        };
        let failure = outcome.as_ref().err().filter(|error| !is_harmless(error) || !transaction.is_sound());
        failure.inspect(|error| self.note_failure(error));
        // After a deadlock, not every database can go on from a savepoint. So none does.
        if failure.is_none_or(|error| transaction.has_savepoint() && !matches!(error, Error::Deadlock { .. })) {
            self.put_back(transaction);
        } else {
            transaction.end().await;
        }
        outcome
    }

    /// `None` while another call has its turn.
    fn take_turn(&self) -> Option<Result<Storage>> {
        let mut state = self.shared.state.lock();
        if std::mem::replace(&mut state.is_busy, true) {
            return None;
        }
        let is_sound = state.failure.is_none();
        Some(state.transaction.take_if(|_| is_sound).ok_or_else(|| state.finished()))
    }

    fn put_back(&self, transaction: Storage) {
        let mut state = self.shared.state.lock();
        if !state.is_abandoned {
            state.transaction = Some(transaction);
        }
    }

    /// A call whose future is kept and no longer polled would hold its turn for ever. So it is woken now and then, and
    /// must be polled in answer.
    async fn wait_for_turn(&self) -> Result<Result<Storage>> {
        const PATIENCE: Duration = Duration::from_secs(2);
        let mut was_woken = false;
        loop {
            if let Some(taken) = self.mode.at_most(PATIENCE, self.shared.free.until(|| self.take_turn())).await {
                return Ok(taken);
            }
            self.check()?;
            let last_poll = self.shared.state.lock().last_poll.take();
            if was_woken && last_poll.is_none() {
                let error = Error::usage(
                    "another call of this session is under way, and its future is no longer polled. Await or drop it first",
                );
                self.note_failure(&error);
                return Err(error);
            }
            was_woken = last_poll.map(Waker::wake).is_some();
        }
    }

    /// Runs a read in a task of its own if the session is async, so that it ends even if no one polls for it.
    pub async fn apart<T: Send + 'static>(&self, read: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
        match self.mode {
            Waiting::Blocking => read.await,
            #[cfg(feature = "tokio")]
            Waiting::Async => {
                /// Dropping the caller's future drops the read too.
                struct Aborts(tokio::task::AbortHandle);

                impl Drop for Aborts {
                    fn drop(&mut self) {
                        self.0.abort();
                    }
                }

                let task = tokio::spawn(read);
                let _aborts = Aborts(task.abort_handle());
                crate::waiting::joined(task).await.unwrap_or_else(|| Err(self.shared.state.lock().finished()))
            }
        }
    }

    fn note_failure(&self, error: &Error) {
        let mut state = self.shared.state.lock();
        (state.failure, state.setback) = (Some(error.to_string()), Setback::of(error));
        self.span.fail(|| (error.name(), None));
        match error {
            Error::Conflict { .. } => self.options.counters.conflicts.raise(),
            Error::Deadlock { .. } => self.options.counters.deadlocks.raise(),
            Error::OutcomeUnknown { .. } => state.is_in_doubt = true,
            _ => {}
        }
    }
}
