//! Lending the Diesel connection, and finding out what the borrower did to the transaction.
//!
//! A savepoint is set first. It is gone afterwards if, and only if, the transaction has ended.
//! That is an error, unless the session had nothing in it and the borrower has begun another.
//! Where DDL commits, it can only run in that way.

use super::Connection;
use super::driver::{Fence, Origin, Returned, Settings};
use super::gate::Intent;
use super::pool::Lease;
use crate::backend::Lent;
use crate::error::{EndedWhileLent, Error, Result, Source};

impl Connection {
    pub async fn lend(&mut self) -> Result<Lent<'_>> {
        let has_work = self.has_work;
        self.begin().await?;
        self.has_work = has_work;
        let may_replace = !has_work && self.capabilities().borrower_may_replace_transaction;
        if self.depth.is_none() {
            self.call(Intent::Write, async |lease| lease.driver().adopt().await).await?;
            self.depth = Some(1);
        }
        self.call_script(Intent::Write, "SAVEPOINT uow_lent").await?;
        let (protocol, origin) = (self.protocol(), self.origin());
        let fence = if may_replace { Fence::AllowsWrites } else { Fence::BlocksWrites };
        let fenced = self.call(Intent::Write, async |lease| protocol.fence(lease.driver(), origin, fence).await).await;
        fenced.inspect_err(|_| self.gate.close())?;
        self.call(Intent::Write, async |lease| Ok(lease.driver().take_failure())).await?;
        self.loan = Some((fence, origin));
        Ok(self.gate.lend()?)
    }

    /// `failure` is the error that the borrower returned.
    pub async fn take_back(&mut self, failure: Option<Source>) -> Result<()> {
        let (protocol, Some((fence, origin))) = (self.protocol(), self.loan.take()) else { return Ok(()) };
        let returned = self.gate.take_back().await;
        if returned != Returned::Usable {
            self.gate.release().await;
            let lost = |cause: &str| Error::ConnectionLost { source: cause.into() };
            return Err(match returned {
                // There is no way to ask whether the borrower had ended the transaction.
                Returned::OutOfStep => Error::OutcomeUnknown {
                    source: Box::new(lost("a statement inside session.diesel was dropped before its end")),
                },
                _ => lost("it failed while it was lent"),
            });
        }
        let swallowed = self.swallowed(failure).await;
        // A borrower that gave up at its error has written nothing since.
        let fence_held = if swallowed.is_err() { Fence::BlocksWrites } else { fence };
        let outcome = match swallowed {
            Ok(None) => self.confirm_transaction(fence).await,
            Ok(Some(error)) | Err(error) => Err(error),
        };
        let outcome = match outcome {
            Err(error) => Err(self.account_for(error, fence_held).await),
            Ok(()) => Ok(()),
        };
        let lifted = self.call(Intent::CleanUp, async |lease| protocol.lift_fence(lease.driver(), origin).await).await;
        outcome.and(lifted.inspect_err(|_| self.gate.close()).map_err(Error::from))?;
        if origin == Origin::Application {
            let is_adapted = self
                .call(Intent::Write, async |lease| protocol.adapt_settings(lease.driver(), Settings::Unknown).await)
                .await?;
            self.gate.note_settings(&self.server.pool, is_adapted);
        }
        Ok(())
    }

    /// The error that the borrower kept to itself. Its own failure passes through the gate as that of a call.
    async fn swallowed(&mut self, failure: Option<Source>) -> Result<Option<Error>> {
        let mut attempts = self.gate.attempts(&self.server, Intent::Write)?;
        let look = async |lease: &mut Lease| {
            let outcome =
                failure.map_or_else(|| Ok(lease.driver().take_failure()), |error| Err(as_diesel_error(error)));
            if !matches!(outcome, Ok(None)) {
                lease.driver().recover();
            }
            outcome
        };
        Ok(self.gate.attempt(&self.server, &self.options, &mut attempts, look).await?)
    }

    async fn confirm_transaction(&mut self, fence: Fence) -> Result<()> {
        if Some(self.diesel_depth(Intent::Read).await?) != self.depth {
            return Err(Error::Database {
                source: "the borrower of the connection left a transaction unbalanced".into(),
            });
        }
        if fence == Fence::AllowsWrites {
            // Only a transaction that is open can set it again and release it.
            self.call_script(Intent::Write, "SAVEPOINT uow_lent").await?;
        }
        Ok(self.call_script(Intent::Write, "RELEASE SAVEPOINT uow_lent").await?)
    }

    /// The error stands only if nothing can have been committed.
    async fn account_for(&mut self, error: Error, fence: Fence) -> Error {
        self.gate.fail();
        if !self.in_transaction() {
            return error;
        }
        let undone = self.call_script(Intent::CleanUp, "ROLLBACK TO SAVEPOINT uow_lent").await;
        let is_standing = match undone.map_err(Error::from) {
            Err(lost @ Error::ConnectionLost { .. }) => return lost,
            undone => undone.is_ok(),
        };
        let depth = self.diesel_depth(Intent::CleanUp).await;
        if is_standing && depth.is_ok_and(|depth| Some(depth) == self.depth) {
            return error;
        }
        self.rollback().await;
        let was_rolled_back = is_standing
            || matches!(error, Error::ConnectionLost { .. })
            || self.protocol().was_rolled_back(&error, self.origin(), fence);
        if was_rolled_back { error } else { Error::OutcomeUnknown { source: Box::new(EndedWhileLent(error)) } }
    }
}

/// The borrower of a Diesel connection fails with Diesel's error.
fn as_diesel_error(error: Source) -> diesel::result::Error {
    error.downcast().map_or_else(diesel::result::Error::QueryBuilderError, |error| *error)
}
