//! Beginning and ending a connection's transaction, and the savepoints inside it.

use super::Connection;
use super::failure::Failure;
use super::gate::{Intent, Phase, Start};
use crate::backend::Release;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Error, Result};

impl Connection {
    fn control(&mut self, sql: &str, intent: Intent) -> Result<(), Failure> {
        let mut statement = Statement::new(self.syntax(), sql);
        statement.recurs = self.capabilities().prepares_begin;
        self.send(&statement, intent, |driver, bound| driver.execute(bound)).map(drop)
    }

    pub fn begin(&mut self) -> Result<()> {
        self.has_work = true;
        if self.gate.phase() != Phase::Idle {
            return Ok(self.gate.allow(Intent::Write)?);
        }
        let depth = self.call(Intent::Read, |driver| driver.depth())?;
        self.depth = (depth > 0).then_some(depth + 1);
        match self.depth {
            Some(_) => self.call(Intent::Write, |driver| driver.begin())?,
            None => self.send_begin()?,
        }
        self.gate.begun();
        Ok(())
    }

    fn send_begin(&mut self) -> Result<(), Failure> {
        let statements = self.protocol().begin(self.options.isolation, self.origin());
        self.control(statements[0], Intent::Repeatable)?;
        // What the first has set would otherwise wait for the connection's next user.
        statements[1..].iter().try_for_each(|sql| self.control(sql, Intent::Write)).inspect_err(|_| self.gate.close())
    }

    /// Runs a statement that is a whole transaction, and commits it.
    pub fn execute_alone(&mut self, statement: &Statement<'_>) -> Result<usize> {
        // Once it is sent, a lost connection leaves its outcome unknown. So look first, for free.
        let is_ours = self.server.pool.is_ours();
        let depth = self.call(Intent::Repeatable, |driver| {
            if is_ours { driver.poll() } else { Ok(()) }.and_then(|()| driver.depth())
        })?;
        if depth > 0 {
            self.begin()?;
            let outcome = self.execute(statement).map_err(Error::from).and_then(|found| self.commit().map(|()| found));
            return outcome.inspect_err(|_| self.rollback());
        }
        self.execute(statement).map_err(|failure| match Error::from(failure) {
            Error::ConnectionLost { source } => {
                self.gate.lose();
                Error::OutcomeUnknown { source }
            }
            error => error,
        })
    }

    pub fn commit(&mut self) -> Result<()> {
        let outcome = match (self.gate.phase(), self.depth) {
            (Phase::Idle, _) => Ok(()),
            (_, None) => self.control("COMMIT", Intent::Write),
            (_, Some(_)) => self.call(Intent::Write, |driver| driver.commit()),
        };
        outcome.map(|()| self.gate.committed()).map_err(|failure| match Error::from(failure) {
            Error::ConnectionLost { source } => Error::OutcomeUnknown { source },
            Error::Database { source } | Error::StatementTimeout { source }
                if self.capabilities().failed_commit_may_apply =>
            {
                Error::OutcomeUnknown { source }
            }
            error => error,
        })
    }

    /// Cannot fail: a connection that does not roll back is closed, which does.
    pub fn rollback(&mut self) {
        if !self.in_transaction() {
            return;
        }
        let outcome = match self.depth {
            None => self.control("ROLLBACK", Intent::CleanUp),
            Some(depth) => {
                self.call(Intent::CleanUp, |driver| (depth..=driver.depth()?).try_for_each(|_| driver.rollback()))
            }
        };
        if outcome.is_err() {
            self.gate.close();
        }
        self.gate.lose();
        self.savepoints = 0;
    }

    fn on_savepoint(&mut self, verb: &str, intent: Intent) -> Result<()> {
        let sql = format!("{verb}SAVEPOINT uow_{}", self.savepoints);
        Ok(self.call(intent, |driver| driver.script(&sql)).inspect_err(|_| self.rollback())?)
    }

    pub fn savepoint(&mut self) -> Result<()> {
        self.begin()?;
        self.savepoints += 1;
        self.on_savepoint("", Intent::Write)
    }

    pub fn has_savepoint(&self) -> bool {
        self.savepoints > 0 && self.in_transaction()
    }

    /// Only work in which nothing has failed can be kept.
    pub fn release(&mut self, release: Release) -> Result<()> {
        if release == Release::Undo && self.has_savepoint() {
            self.on_savepoint("ROLLBACK TO ", Intent::CleanUp)?;
            self.gate.undone();
            self.gate.given_up();
        }
        self.on_savepoint("RELEASE ", Intent::Write)?;
        self.savepoints = self.savepoints.saturating_sub(1);
        Ok(())
    }

    /// Rolls back to the last savepoint. If there is none, or the database has dropped it with
    /// the whole transaction, it rolls back all.
    pub fn undo(&mut self) {
        if self.gate.phase() == Phase::Undone {
            return;
        }
        match self.has_savepoint() && self.on_savepoint("ROLLBACK TO ", Intent::CleanUp).is_ok() {
            true => self.gate.undone(),
            false => self.rollback(),
        }
    }

    /// Undoes the work that has failed, and lets `ask` read why. The answer only improves an error,
    /// so one that cannot be had is `None`.
    pub fn explain<O: AsMut<Self>, T>(owner: &mut O, ask: impl FnOnce(&mut O) -> Result<T>) -> Option<T> {
        owner.as_mut().undo();
        let was_explaining = owner.as_mut().gate.set_explaining(true);
        let answer = ask(owner);
        owner.as_mut().gate.set_explaining(was_explaining);
        answer.ok()
    }

    pub fn start(&self) -> Start {
        self.gate.start()
    }

    /// Whether the work since `start` can be done again, with nothing lost that came before it.
    pub fn restart(&mut self, start: Start) -> bool {
        self.gate.restart(start)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.rollback();
    }
}
