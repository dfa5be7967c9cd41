//! Lending the Diesel connection, and finding out what the borrower did to the transaction.
//!
//! A savepoint is set first. It is gone afterwards if, and only if, the transaction has ended.
//! That is an error, unless the session had nothing in it and the borrower has begun another.
//! Where DDL commits, it can only run in that way.

use super::Connection;
use super::driver::{Fence, Origin, Settings};
use super::gate::Intent;
use crate::backend::Borrower;
use crate::error::{EndedWhileLent, Error, Result, Source};

impl Connection {
    pub fn lend(&mut self, borrower: Borrower<'_>) -> Result<()> {
        let has_work = self.has_work;
        self.begin()?;
        self.has_work = has_work;
        let may_replace = !has_work && self.capabilities().borrower_may_replace_transaction;
        if self.depth.is_none() {
            self.call(Intent::Write, |driver| driver.adopt())?;
            self.depth = Some(1);
        }
        self.call(Intent::Write, |driver| driver.script("SAVEPOINT uow_lent"))?;
        let origin = self.origin();
        let fence = if may_replace { Fence::AllowsWrites } else { Fence::BlocksWrites };
        self.call(Intent::Write, |driver| driver.fence(origin, fence)).inspect_err(|_| self.gate.close())?;

        let swallowed = self.call(Intent::Write, |driver| {
            driver.take_failure();
            let outcome = borrower(driver.as_any()).map_err(as_diesel_error).map(|()| driver.take_failure());
            if !matches!(outcome, Ok(None)) {
                driver.recover();
            }
            outcome
        });
        // A borrower that gave up at its error has written nothing since.
        let fence_held = if swallowed.is_err() { Fence::BlocksWrites } else { fence };
        let outcome = swallowed.map_err(Error::from).and_then(|swallowed| swallowed.map_or(Ok(()), Err));
        let outcome = outcome.and_then(|()| self.take_back(fence)).map_err(|error| self.account_for(error, fence_held));
        let lifted = self.call(Intent::CleanUp, |driver| driver.lift_fence(origin)).inspect_err(|_| self.gate.close());
        outcome.and(lifted.map_err(Error::from))?;
        if origin == Origin::Application {
            let is_adapted = self.call(Intent::Write, |driver| driver.adapt_settings(Settings::Unknown))?;
            self.gate.note_settings(&self.server.pool, is_adapted);
        }
        Ok(())
    }

    fn take_back(&mut self, fence: Fence) -> Result<()> {
        if Some(self.call(Intent::Read, |driver| driver.depth())?) != self.depth {
            return Err(Error::Database {
                source: "the borrower of the connection left a transaction unbalanced".into(),
            });
        }
        if fence == Fence::AllowsWrites {
            // Only a transaction that is open can set it again and release it.
            self.call(Intent::Write, |driver| driver.script("SAVEPOINT uow_lent"))?;
        }
        Ok(self.call(Intent::Write, |driver| driver.script("RELEASE SAVEPOINT uow_lent"))?)
    }

    /// The error stands only if nothing can have been committed.
    fn account_for(&mut self, error: Error, fence: Fence) -> Error {
        self.gate.fail();
        if !self.in_transaction() {
            return error;
        }
        let undone = self.call(Intent::CleanUp, |driver| driver.script("ROLLBACK TO SAVEPOINT uow_lent"));
        let is_standing = match undone.map_err(Error::from) {
            Err(lost @ Error::ConnectionLost { .. }) => return lost,
            undone => undone.is_ok(),
        };
        let depth = self.call(Intent::CleanUp, |driver| driver.depth());
        if is_standing && depth.is_ok_and(|depth| Some(depth) == self.depth) {
            return error;
        }
        self.rollback();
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
