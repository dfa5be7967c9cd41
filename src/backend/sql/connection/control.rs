//! Beginning and ending a connection's transaction, and the savepoints inside it.

use super::Connection;
use super::failure::Failure;
use super::gate::{Intent, Phase, Start};
use super::wanted::Wanted;
use crate::backend::Release;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Error, Result};
use crate::waiting::{Waiting, block_on};

impl Connection {
    async fn control(&mut self, sql: &str, intent: Intent) -> Result<(), Failure> {
        let mut statement = Statement::new(self.syntax(), sql);
        statement.recurs = self.capabilities().prepares_begin;
        self.send(&statement, intent, if statement.recurs { Wanted::Count } else { Wanted::Nothing }).await.map(drop)
    }

    pub async fn begin(&mut self) -> Result<()> {
        self.has_work = true;
        if self.gate.phase() != Phase::Idle {
            return Ok(self.gate.allow(Intent::Write)?);
        }
        let depth = self.diesel_depth(Intent::Read).await?;
        self.depth = (depth > 0).then_some(depth + 1);
        match self.depth {
            Some(_) => self.call(Intent::Write, async |lease| lease.driver().begin().await).await?,
            None => self.send_begin().await?,
        }
        self.gate.begun();
        Ok(())
    }

    async fn send_begin(&mut self) -> Result<(), Failure> {
        let statements = self.protocol().begin(self.options.isolation, self.origin());
        self.control(statements[0], Intent::Repeatable).await?;
        // What the first has set would otherwise wait for the connection's next user.
        for sql in &statements[1..] {
            self.control(sql, Intent::Write).await.inspect_err(|_| self.gate.close())?;
        }
        Ok(())
    }

    /// Runs a statement that is a whole transaction, and commits it.
    pub async fn execute_alone(&mut self, statement: &Statement<'_>) -> Result<usize> {
        // Once it is sent, a lost connection leaves its outcome unknown. So look first, for free.
        let is_ours = self.server.pool.is_ours();
        let depth = self
            .call(Intent::Repeatable, async |lease| {
                if is_ours { lease.driver().poll() } else { Ok(()) }.and_then(|()| lease.driver().depth())
            })
            .await?;
        if depth > 0 {
            return Box::pin(self.execute_and_commit(statement)).await;
        }
        self.execute(statement).await.map_err(|failure| match Error::from(failure) {
            Error::ConnectionLost { source } => {
                self.gate.lose();
                Error::OutcomeUnknown { source }
            }
            error => error,
        })
    }

    async fn execute_and_commit(&mut self, statement: &Statement<'_>) -> Result<usize> {
        self.begin().await?;
        let outcome = match self.execute(statement).await {
            Ok(found) => self.commit().await.map(|()| found),
            Err(failure) => Err(failure.into()),
        };
        if outcome.is_err() {
            self.rollback().await;
        }
        outcome
    }

    pub async fn commit(&mut self) -> Result<()> {
        let outcome = match (self.gate.phase(), self.depth) {
            (Phase::Idle, _) => Ok(()),
            (_, None) => self.control("COMMIT", Intent::Write).await,
            (_, Some(_)) => self.call(Intent::Write, async |lease| lease.driver().commit().await).await,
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
    pub async fn rollback(&mut self) {
        if !self.in_transaction() {
            return;
        }
        let outcome = match self.depth {
            None => self.control("ROLLBACK", Intent::CleanUp).await,
            Some(depth) => {
                self.call(Intent::CleanUp, async |lease| {
                    for _ in depth..=lease.driver().depth()? {
                        lease.driver().rollback().await?;
                    }
                    Ok(())
                })
                .await
            }
        };
        if outcome.is_err() {
            self.gate.close();
        }
        self.gate.lose();
        self.savepoints = 0;
    }

    /// Rolls back what is not committed, and gives the connection back.
    pub async fn end(&mut self) {
        if self.in_transaction() && !self.gate.is_interrupted() {
            Box::pin(self.rollback()).await;
        }
        if let Some(sql) = self.afterwards.take().filter(|_| !self.gate.is_interrupted()) {
            _ = Box::pin(self.restore(sql)).await;
        }
        self.gate.release().await;
    }

    /// Has a statement sent when the connection is given back, unless it is then still in a transaction of the application's.
    pub fn send_afterwards(&mut self, sql: &'static str) {
        self.afterwards = self.depth.is_none_or(|depth| depth == 1).then_some(sql);
    }

    /// If that task is dropped in its turn, or takes too long, the gate closes the connection, which rolls back too.
    #[cfg(feature = "tokio")]
    fn end_in_a_task(&mut self) {
        const LONGEST: std::time::Duration = std::time::Duration::from_secs(10);
        let Some(runtime) = self.gate.take_runtime() else { return };
        let mut orphan = Self::new(self.server.clone());
        std::mem::swap(self, &mut orphan);
        runtime.spawn(async move { Waiting::Async.at_most(LONGEST, orphan.end()).await });
    }

    async fn on_savepoint(&mut self, verb: &str, intent: Intent) -> Result<()> {
        let sql = format!("{verb}SAVEPOINT uow_{}", self.savepoints);
        let outcome = self.call_script(intent, &sql).await;
        if outcome.is_err() {
            self.rollback().await;
        }
        Ok(outcome?)
    }

    pub async fn savepoint(&mut self) -> Result<()> {
        self.begin().await?;
        self.savepoints += 1;
        self.on_savepoint("", Intent::Write).await
    }

    pub fn has_savepoint(&self) -> bool {
        self.savepoints > 0 && self.in_transaction()
    }

    /// Only work in which nothing has failed can be kept.
    pub async fn release(&mut self, release: Release) -> Result<()> {
        if release == Release::Undo && self.has_savepoint() {
            self.on_savepoint("ROLLBACK TO ", Intent::CleanUp).await?;
            self.gate.undone();
            self.gate.given_up();
        }
        self.on_savepoint("RELEASE ", Intent::Write).await?;
        self.savepoints = self.savepoints.saturating_sub(1);
        Ok(())
    }

    /// Rolls back to the last savepoint. If there is none, or the database has dropped it with
    /// the whole transaction, it rolls back all.
    pub async fn undo(&mut self) {
        if self.gate.phase() == Phase::Undone {
            return;
        }
        match self.has_savepoint() && self.on_savepoint("ROLLBACK TO ", Intent::CleanUp).await.is_ok() {
            true => self.gate.undone(),
            false => self.rollback().await,
        }
    }

    /// Undoes the work that has failed, and lets `ask` read why. The answer only improves an error,
    /// so one that cannot be had is `None`.
    pub async fn explain<O: AsMut<Self>, T>(owner: &mut O, ask: impl AsyncFnOnce(&mut O) -> Result<T>) -> Option<T> {
        owner.as_mut().undo().await;
        let was_explaining = owner.as_mut().gate.set_explaining(true);
        let answer = ask(owner).await;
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
        match self.server.pool.mode {
            _ if !self.gate.needs_release() => {}
            Waiting::Blocking => block_on(self.end()),
            #[cfg(feature = "tokio")]
            Waiting::Async => self.end_in_a_task(),
        }
    }
}
