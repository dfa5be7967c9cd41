//! A connection while a session has it. It returns to its pool only if it is known to be as it was.

use diesel::QueryResult;

use super::Taken;
use crate::backend::sql::connection::driver::Driver;

pub(crate) struct Lease {
    connection: Box<dyn Taken>,
    /// Whether it has settings that its owner must get back.
    pub(super) is_adapted: bool,
    /// Whether it is to be closed.
    is_retired: bool,
    /// Set while a call or a borrower has it. If it is found set, a future was dropped and the state is unknown.
    pub is_in_use: bool,
    /// Set if the driver prepares a statement in a round trip of its own, and a pooler could send the next elsewhere.
    pub prepares_in_transactions: bool,
    /// Dropped after the connection is back.
    #[cfg(feature = "tokio")]
    _permit: Option<tokio::sync::OwnedSemaphorePermit>,
    /// Where an async session is ended if it is dropped, on whichever thread that happens.
    #[cfg(feature = "tokio")]
    pub runtime: Option<tokio::runtime::Handle>,
}

impl Lease {
    pub(super) fn new(connection: Box<dyn Taken>) -> Self {
        Self {
            connection,
            is_adapted: false,
            is_retired: false,
            is_in_use: false,
            prepares_in_transactions: false,
            #[cfg(feature = "tokio")]
            _permit: None,
            #[cfg(feature = "tokio")]
            runtime: None,
        }
    }

    #[cfg(feature = "tokio")]
    pub(super) fn with_permit(mut self, permit: Option<tokio::sync::OwnedSemaphorePermit>) -> Self {
        self._permit = permit;
        self
    }

    #[cfg(feature = "tokio")]
    pub(super) fn on_this_runtime(mut self) -> Self {
        self.runtime = tokio::runtime::Handle::try_current().ok();
        self
    }

    /// Whatever waits for the driver must do so inside `call`.
    pub fn driver(&mut self) -> &mut dyn Driver {
        self.connection.driver()
    }

    pub async fn call<T>(&mut self, call: impl AsyncFnOnce(&mut Self) -> T) -> T {
        self.is_in_use = true;
        let outcome = call(self).await;
        self.is_in_use = false;
        outcome
    }

    /// Makes a call in a transaction of its own, on a connection that has none.
    pub async fn in_transaction<T>(&mut self, call: impl AsyncFnOnce(&mut Self) -> QueryResult<T>) -> QueryResult<T> {
        let outcome = match self.driver().script("BEGIN").await {
            Ok(()) => call(self).await,
            Err(error) => Err(error),
        };
        let outcome = match outcome {
            Ok(value) => self.driver().script("COMMIT").await.map(|()| value),
            failed => failed,
        };
        if outcome.is_err() {
            self.roll_back().await;
        }
        outcome
    }

    /// Ends a transaction that a call has begun behind the gate's back. If that fails, the connection is closed.
    pub async fn roll_back(&mut self) {
        if self.driver().script("ROLLBACK").await.is_err() {
            self.retire();
            self.driver().discard();
        }
    }

    pub fn is_adapted(&self) -> bool {
        self.is_adapted
    }

    /// Has the connection closed when it returns.
    pub fn retire(&mut self) {
        self.is_retired = true;
    }

    /// Whether `release` has anything to send.
    pub fn needs_release(&self) -> bool {
        self.is_in_use || (self.is_adapted && !self.is_retired)
    }

    /// Stops what was left running, or puts the owner's settings back. Dropping the lease instead closes the
    /// connection if either was needed.
    pub async fn release(&mut self) {
        if self.is_in_use {
            self.driver().cancel().await;
        } else if self.needs_release() {
            let protocol = self.driver().protocol();
            self.is_adapted = self.call(async |lease| protocol.restore_settings(lease.driver()).await).await.is_err();
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.is_retired || self.is_in_use || self.is_adapted {
            // The pool may start a task to replace it.
            #[cfg(feature = "tokio")]
            let _inside = self.runtime.as_ref().map(tokio::runtime::Handle::enter);
            self.connection.driver().discard();
        }
    }
}
