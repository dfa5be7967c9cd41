//! What the caller of a statement wants back, and how the driver is asked for it.

use diesel::QueryResult;

use super::driver::{Bound, Driver, EachRow, Row};
use super::failure;
use super::failure::diagnosis::Cause;
use super::server::Server;

pub(super) enum Wanted<'a> {
    /// It has no values, and is not worth preparing.
    Nothing,
    /// The number of rows that it found.
    Count,
    Rows(Rows<'a>),
}

impl Wanted<'_> {
    pub fn may_be_repeated(&self) -> bool {
        !matches!(self, Self::Rows(rows) if rows.has_begun)
    }

    pub async fn of(&mut self, server: &Server, driver: &mut dyn Driver, mut bound: Bound<'_>) -> QueryResult<usize> {
        // The connections of an application's pool cannot be told apart, so each time is the first.
        if bound.statement.needs_functions && !server.pool.is_ours() {
            driver.add_functions()?;
        }
        let mut may_repeat = true;
        loop {
            let outcome = match self {
                Self::Nothing => driver.script(&bound.statement.sql).await.map(|()| 0),
                Self::Count => driver.execute(bound).await,
                Self::Rows(rows) => driver.query(bound, &mut |row| rows.deliver(row)).await.map(|()| 0),
            };
            let diagnosis = outcome.as_ref().err().and_then(|error| failure::diagnose(server.protocol, error));
            if diagnosis.is_none_or(|found| found.cause != Cause::OutOfStatements) || !std::mem::take(&mut may_repeat) {
                return outcome;
            }
            // The statement has not run, so the transaction is as it was.
            server.prepared.halve();
            server.pool.renew();
            driver.recover();
            bound.cached = false;
        }
    }
}

/// Hands rows to the caller. An async driver can fail after some of them, and a repeat would give those twice.
pub(super) struct Rows<'a> {
    each: EachRow<'a>,
    pub has_begun: bool,
}

impl<'a> Rows<'a> {
    pub fn new(each: EachRow<'a>) -> Self {
        Self { each, has_begun: false }
    }

    #[inline]
    pub fn deliver(&mut self, row: &dyn Row) {
        self.has_begun = true;
        (self.each)(row);
    }
}
