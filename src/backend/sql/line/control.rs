//! Beginning and ending a line's transaction, and the savepoints inside it.

use std::any::Any;

use diesel::QueryResult;

use super::{Failure, Line, State};
use crate::backend::sql::statement::Statement;
use crate::backend::sql::translate;
use crate::backend::{Dialect, Isolation};
use crate::error::{Error, Result};
use crate::value::Value;

impl Line {
    fn control(&mut self, sql: &str, harmless: bool) -> Result<(), Failure> {
        let mut statement = Statement::new(self.dialect(), sql);
        statement.recurs = self.dialect() != Dialect::Postgres;
        self.send(&statement, harmless, |driver, bound| driver.execute(bound)).map(drop)
    }

    pub fn begin(&mut self) -> Result<()> {
        if self.in_transaction() {
            return Ok(());
        }
        let depth = self.call(true, |driver| driver.depth())?;
        if depth > 0 {
            self.call(false, |driver| driver.begin())?;
            self.state = State::Managed(depth + 1);
            return Ok(());
        }
        let level = match self.options.isolation {
            Isolation::ReadCommitted => "ISOLATION LEVEL READ COMMITTED",
            Isolation::RepeatableRead => "ISOLATION LEVEL REPEATABLE READ",
            Isolation::Serializable => "ISOLATION LEVEL SERIALIZABLE",
        };
        match (self.dialect(), self.options.isolation) {
            // Taking the write lock at once waits for it. Upgrading a read lock would fail.
            (Dialect::Sqlite, Isolation::ReadCommitted) => self.control("BEGIN IMMEDIATE", true)?,
            (Dialect::Sqlite, _) => self.control("BEGIN", true)?,
            (Dialect::Postgres, _) => self.control(&format!("BEGIN {level}"), true)?,
            (Dialect::Mariadb, Isolation::ReadCommitted) if self.database.pool.is_ours() => {
                self.control("BEGIN", true)?
            }
            (Dialect::Mariadb, _) => {
                self.control(&format!("SET TRANSACTION {level}"), true)?;
                self.control("BEGIN", false)?;
            }
        }
        self.state = State::Open;
        Ok(())
    }

    /// Runs a statement that is a whole transaction, and commits it.
    pub fn execute_alone(&mut self, statement: &Statement<'_>) -> Result<usize> {
        // Once it is sent, a lost connection leaves its outcome unknown. So look first, for free.
        let is_ours = self.database.pool.is_ours();
        if self.call(true, |driver| if is_ours { driver.poll() } else { Ok(()) }.and_then(|()| driver.depth()))? > 0 {
            self.begin()?;
            let outcome = self.execute(statement).map_err(Error::from).and_then(|found| self.commit().map(|()| found));
            return outcome.inspect_err(|_| self.rollback());
        }
        self.execute(statement).map_err(|failure| match Error::from(failure) {
            Error::ConnectionLost { source } => Error::OutcomeUnknown { source },
            error => error,
        })
    }

    pub fn commit(&mut self) -> Result<()> {
        let outcome = match self.state {
            State::Idle => Ok(()),
            State::Open => self.control("COMMIT", false),
            State::Managed(_) => self.call(false, |driver| driver.commit()),
        };
        let is_in_doubt = matches!(&outcome, Err(Failure::Diesel(error)) if translate::is_in_doubt(error));
        match outcome.map_err(Error::from) {
            Err(error) if is_in_doubt => Err(Error::OutcomeUnknown { source: error.into() }),
            Ok(()) => {
                self.state = State::Idle;
                Ok(())
            }
            Err(Error::ConnectionLost { source }) => Err(Error::OutcomeUnknown { source }),
            Err(error) => Err(error),
        }
    }

    /// Cannot fail: a connection that does not roll back is closed, which does.
    pub fn rollback(&mut self) {
        let outcome = match self.state {
            State::Idle => Ok(()),
            State::Open => self.control("ROLLBACK", false),
            State::Managed(depth) => {
                self.call(false, |driver| (depth..=driver.depth()?).try_for_each(|_| driver.rollback()))
            }
        };
        self.lose_transaction();
        if outcome.is_err() {
            self.discard();
        }
    }

    fn on_savepoint(&mut self, verb: &str) -> Result<()> {
        let sql = format!("{verb}SAVEPOINT uow_{}", self.savepoints);
        Ok(self.call(false, |driver| driver.script(&sql))?)
    }

    pub fn savepoint(&mut self) -> Result<()> {
        self.begin()?;
        self.savepoints += 1;
        self.on_savepoint("").inspect_err(|_| self.rollback())
    }

    pub fn has_savepoint(&self) -> bool {
        self.savepoints > 0
    }

    pub fn release(&mut self, keep: bool) -> Result<()> {
        let undone = if keep { Ok(()) } else { self.on_savepoint("ROLLBACK TO ") };
        undone.and_then(|()| self.on_savepoint("RELEASE ")).inspect_err(|_| self.rollback())?;
        self.savepoints = self.savepoints.saturating_sub(1);
        Ok(())
    }

    /// Rolls back to the last savepoint. If there is none, or the database has dropped it with
    /// the whole transaction, it rolls back all.
    pub fn undo(&mut self) {
        if self.has_savepoint() && self.on_savepoint("ROLLBACK TO ").is_ok() {
            self.losses += 1;
        } else {
            self.rollback();
        }
    }

    pub fn lend(&mut self, borrower: &mut dyn FnMut(&mut dyn Any) -> QueryResult<()>) -> Result<()> {
        self.begin()?;
        if self.state == State::Open {
            self.call(false, |driver| driver.adopt())?;
            self.state = State::Managed(1);
        }
        let swallowed = self.call(false, |driver| {
            driver.take_failure();
            let outcome = borrower(driver.as_any()).map(|()| driver.take_failure());
            if !matches!(outcome, Ok(None)) {
                driver.recover()?;
            }
            outcome
        })?;
        swallowed.map_or(Ok(()), Err)?;

        // On an application's pool, we only see a swallowed error if it ended the transaction.
        // PostgreSQL would then answer COMMIT with success, and the others commit what follows alone.
        let probe = if self.dialect() == Dialect::Mariadb { "SELECT @@in_transaction" } else { "SELECT 1" };
        let is_open = self.inspect(&Statement::new(self.dialect(), probe))? == [[Value::Int(1)]];
        let depth = self.call(false, |driver| driver.depth())?;
        if is_open && self.state == State::Managed(depth) {
            return Ok(());
        }
        self.rollback();
        Err(Error::Database { source: "the transaction ended while the connection was lent".into() })
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.rollback();
    }
}
