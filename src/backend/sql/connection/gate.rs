//! The only way to a session's connection, and the owner of its transaction's state.
//!
//! Every call to the driver says what it is for. After a failure inside a transaction, the gate lets
//! nothing through but a rollback, and it takes no new connection. So an error that some caller
//! drops cannot be followed by a write, or by a `COMMIT` that reports success.

use diesel::QueryResult;

use super::driver::Returned;
use super::failure::Failure;
use super::failure::diagnosis::Cause;
use super::pool::{Lease, Pool};
use super::server::Server;
use crate::backend::{Lent, TransactionOptions};
use crate::error::{Error, Result};

/// What a call to the driver is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Intent {
    /// It changes nothing.
    Read,
    /// Sending it twice does no harm.
    Repeatable,
    Write,
    /// It rolls back, or puts a setting back.
    CleanUp,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    /// There is no transaction yet, so there is nothing to lose.
    Idle,
    Open,
    /// Something has failed inside the transaction, which is yet to be rolled back.
    Failed,
    /// It was rolled back to the last savepoint, which is yet to be released.
    Undone,
    /// It was rolled back whole, or its outcome is unknown.
    Lost,
}

/// Where a piece of work started that may be tried again.
#[derive(Clone, Copy)]
pub(crate) struct Start(Phase);

/// The right to make one call, and how many more connections it may be tried on.
pub(crate) struct Attempts {
    spare: u32,
    /// Whether the last failure was one that another attempt can get past.
    is_worth_another: bool,
}

impl Attempts {
    /// To be asked after a failure.
    pub fn take_another(&mut self) -> bool {
        let has_another = std::mem::take(&mut self.is_worth_another) && self.spare > 0;
        self.spare -= u32::from(has_another);
        has_another
    }
}

pub(crate) struct Gate {
    lease: Option<Lease>,
    phase: Phase,
    /// Whether reads may follow the rollback, to find out why it was needed.
    is_explaining: bool,
}

impl Gate {
    pub fn new() -> Self {
        Self { lease: None, phase: Phase::Idle, is_explaining: false }
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn allow(&self, intent: Intent) -> Result<(), Failure> {
        let is_allowed = match (self.phase, intent) {
            _ if self.is_interrupted() => false,
            (Phase::Idle | Phase::Open, _) => true,
            (_, Intent::CleanUp) => self.lease.is_some(),
            (Phase::Undone | Phase::Lost, Intent::Read) => self.is_explaining && self.lease.is_some(),
            _ => false,
        };

        if is_allowed { Ok(()) } else { Err(refusal()) }
    }

    /// Connections are not pinged at checkout, so a dead one shows up at a call. Before the transaction
    /// begins, another takes over if the call can be repeated.
    pub fn attempts(&self, server: &Server, intent: Intent) -> Result<Attempts, Failure> {
        self.allow(intent)?;
        let may_repeat = self.phase == Phase::Idle && matches!(intent, Intent::Read | Intent::Repeatable);
        Ok(Attempts { spare: if may_repeat { server.pool.size } else { 0 }, is_worth_another: false })
    }

    pub async fn attempt<T>(
        &mut self,
        server: &Server,
        options: &TransactionOptions,
        attempts: &mut Attempts,
        call: impl AsyncFnOnce(&mut Lease) -> QueryResult<T>,
    ) -> Result<T, Failure> {
        let lease = match &mut self.lease {
            Some(lease) => lease,
            empty => empty.insert(server.lease(options).await?),
        };
        let error = match lease.call(call).await {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let failure = Box::pin(lease.call(async |lease| lease.driver().failure(error).await)).await;
        self.fail();
        attempts.is_worth_another = true;
        match failure.cause() {
            Cause::ConnectionLost => self.close(),
            Cause::StaleStatement => server.prepared.renew(),
            // Not every driver can close its prepared statements in another way.
            Cause::OutOfStatements if self.phase == Phase::Idle => self.close(),
            _ => {
                attempts.is_worth_another = false;
                server.pool.doubt_settings();
            }
        }
        // After a failover, the address leads elsewhere, and only a new connection follows it.
        if failure.cause() == Cause::ReadOnly {
            self.retire();
            server.pool.renew();
        }
        Err(failure)
    }

    /// Whether a call was dropped before its end, or the connection is lent.
    pub fn is_interrupted(&self) -> bool {
        self.lease.as_ref().is_some_and(|lease| lease.is_in_use)
    }

    /// Whether it has a connection that can send several statements in one round trip.
    pub fn can_pipeline(&mut self) -> bool {
        !self.is_interrupted()
            && self
                .lease
                .as_mut()
                .is_some_and(|lease| !lease.prepares_in_transactions && lease.driver().pipeline().is_some())
    }

    pub fn in_transaction(&self) -> bool {
        matches!(self.phase, Phase::Open | Phase::Failed | Phase::Undone)
    }

    /// Nothing passes until `take_back`.
    pub fn lend(&mut self) -> Result<Lent<'_>, Failure> {
        self.allow(Intent::Write)?;
        let lease = self.lease.as_mut().ok_or_else(refusal)?;
        lease.is_in_use = true;
        Ok(lease.driver().lend())
    }

    /// Nothing passes after this, unless the connection is usable.
    pub async fn take_back(&mut self) -> Returned {
        let Some(lease) = &mut self.lease else { return Returned::Lost };
        let returned = lease.driver().take_back().await;
        lease.is_in_use = returned != Returned::Usable;
        returned
    }

    /// Whether anything must be sent before the connection can return to its pool.
    pub fn needs_release(&self) -> bool {
        self.in_transaction() || self.lease.as_ref().is_some_and(Lease::needs_release)
    }

    /// Gives the connection back for good. One that is still in a transaction is closed.
    pub async fn release(&mut self) {
        let in_transaction = self.in_transaction();
        self.lose();
        if let Some(lease) = &mut self.lease {
            if in_transaction {
                lease.retire();
            }
            lease.release().await;
        }
        self.lease = None;
    }

    /// It gives the runtime of an async session only once.
    #[cfg(feature = "tokio")]
    pub fn take_runtime(&mut self) -> Option<tokio::runtime::Handle> {
        self.lease.as_mut()?.runtime.take()
    }

    /// Whether the connection has settings of ours in the place of its owner's.
    pub fn is_adapted(&self) -> bool {
        self.lease.as_ref().is_some_and(Lease::is_adapted)
    }

    /// After `adapt_settings` has run on the connection again.
    pub fn note_settings(&mut self, pool: &Pool, is_adapted: bool) {
        self.lease.iter_mut().for_each(|lease| pool.note_settings(lease, is_adapted));
    }

    /// Has the connection closed once it is given back.
    pub fn retire(&mut self) {
        self.lease.iter_mut().for_each(Lease::retire);
    }

    /// Closes the connection, which rolls back.
    pub fn close(&mut self) {
        if let Some(mut lease) = self.lease.take() {
            lease.retire();
        }
        if self.phase != Phase::Idle {
            self.lose();
        }
    }

    pub fn begun(&mut self) {
        self.go(&[Phase::Idle], Phase::Open);
    }

    pub fn committed(&mut self) {
        self.go(&[Phase::Open], Phase::Idle);
    }

    pub fn fail(&mut self) {
        self.go(&[Phase::Open, Phase::Undone], Phase::Failed);
    }

    /// The database has returned to the last savepoint.
    pub fn undone(&mut self) {
        self.go(&[Phase::Open, Phase::Failed], Phase::Undone);
    }

    /// The caller has given up the work that followed that savepoint.
    pub fn given_up(&mut self) {
        self.go(&[Phase::Undone], Phase::Open);
    }

    pub fn lose(&mut self) {
        self.phase = Phase::Lost;
    }

    fn go(&mut self, from: &[Phase], to: Phase) {
        if from.contains(&self.phase) {
            self.phase = to;
        }
    }

    pub fn start(&self) -> Start {
        Start(self.phase)
    }

    /// Whether the work can be done again with nothing lost: its transaction stands, or held nothing else.
    pub fn restart(&mut self, start: Start) -> bool {
        if start.0 == Phase::Idle {
            self.go(&[Phase::Lost], Phase::Idle);
        }
        matches!((start.0, self.phase), (Phase::Idle, Phase::Idle) | (Phase::Open, Phase::Open))
    }

    /// Gives what it was.
    pub fn set_explaining(&mut self, is_explaining: bool) -> bool {
        std::mem::replace(&mut self.is_explaining, is_explaining)
    }
}

/// No connection returns to its pool inside a transaction.
impl Drop for Gate {
    fn drop(&mut self) {
        if self.in_transaction() {
            self.close();
        }
    }
}

fn refusal() -> Failure {
    Failure::Ours(Error::Finished { cause: "a statement of its transaction failed".to_owned(), retryable: false })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lets_work_through(gate: &Gate) -> bool {
        [Intent::Read, Intent::Repeatable, Intent::Write].into_iter().any(|intent| gate.allow(intent).is_ok())
    }

    #[test]
    fn a_lost_transaction_stays_lost_whatever_is_reported_next() {
        let mut gate = Gate::new();
        gate.begun();
        let start = gate.start();
        gate.close();
        for report in [Gate::begun, Gate::committed, Gate::fail, Gate::undone, Gate::given_up] {
            report(&mut gate);
            gate.set_explaining(true);
            assert!(!gate.restart(start) && !lets_work_through(&gate) && gate.allow(Intent::CleanUp).is_err());
        }
    }

    #[test]
    fn a_failed_transaction_goes_on_only_from_its_savepoint() {
        let mut gate = Gate::new();
        gate.begun();
        for report in [Gate::fail, Gate::given_up, Gate::begun, Gate::committed, Gate::undone] {
            report(&mut gate);
            assert!(!lets_work_through(&gate));
        }
        gate.given_up();
        assert!(lets_work_through(&gate));
    }
}
