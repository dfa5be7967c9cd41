//! Locks on roots: row locks, or else the one write lock of the database. `whole_locks` locks children too.

use std::time::Duration;

use super::queries::Executor;
use crate::backend::sql::capabilities::Locking;
use crate::backend::sql::render::conditions::Conditions;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::render::syntax::RowLock;
use crate::backend::{Isolation, Lock, Wait};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::shape::Guard;
use crate::spec::{Filter, Query};

impl<'a> Executor<'a> {
    /// What `lock` sends if all the aggregates are there.
    pub fn lock_statements(&self, keys: &[Key], lock: Lock) -> Result<Vec<Statement<'a>>> {
        match self.schema.binding.shape.guard {
            Guard::Version => self.lock_statement(keys, lock).map(|only| vec![only]),
            Guard::Values => self.whole_lock_statements(keys, lock),
        }
    }

    /// Reads ids and versions.
    fn lock_statement(&self, keys: &[Key], lock: Lock) -> Result<Statement<'a>> {
        let mode = if lock == Lock::Shared { RowLock::Share } else { RowLock::Update };
        self.locking_roots(self.select(&self.id_and_version()), keys, mode, lock)
    }

    /// Completes a `SELECT` that locks roots in the order of their ids.
    pub(super) fn locking_roots(
        &self,
        mut sql: Statement<'a>,
        keys: &[Key],
        mode: RowLock,
        lock: Lock,
    ) -> Result<Statement<'a>> {
        let (shape, root) = (self.schema.binding.shape, &self.schema.binding.tables[0]);
        let mut filter = Filter::ids(keys.to_vec());
        if let Some(tenant) = shape.tenant.filter(|&tenant| root.kind(tenant).is_text()) {
            filter = filter.and(Filter::one_of(tenant, keys.iter().map(|key| key[0].clone()).collect()));
        }
        let mut query = Query::new(shape, filter);
        query.order.any = true;
        Conditions::new(self.schema, &mut sql).window(&query)?;
        let syntax = sql.syntax;
        sql.push(syntax.lock_clause(mode)).push(&syntax.wait_clause(lock));
        Ok(sql)
    }

    pub async fn lock(&mut self, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        if self.schema.binding.shape.guard == Guard::Values {
            return Box::pin(self.lock_whole(keys, lock)).await;
        }
        if !self.connection.locks_are_local().await? {
            return self.lock_here(keys, lock).await;
        }
        // The nodes of a cluster only compare the rows that were written, so these are written too.
        let locked = self.lock_here(keys, if lock == Lock::Shared { Lock::Exclusive(Wait::Yes) } else { lock }).await?;
        let (root, keys) =
            (&self.schema.binding.tables[0], Filter::ids(locked.iter().map(|(key, _)| key.clone()).collect()));
        for step in if locked.is_empty() { &[][..] } else { &[" + 1", " - 1"] } {
            let (mut sql, version) = (self.sql("UPDATE "), root.column(self.schema.binding.shape.version()));
            sql.table(&root.mapped.name)
                .push(" AS t0 SET ")
                .column("", version)
                .push(" = ")
                .column("", version)
                .push(step);
            Conditions::new(self.schema, &mut sql).restrict(&keys)?;
            self.connection.execute(&sql).await?;
        }
        Ok(locked)
    }

    async fn lock_here(&mut self, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        let sql = self.lock_statement(keys, lock)?;
        if sql.capabilities.locking == Locking::Database {
            self.lock_database(lock.timeout()).await?;
            return self.read_versions(&sql).await;
        }
        self.taking(lock, async |this| this.read_versions(&sql).await).await
    }

    /// Runs queries that lock rows, inside the transaction and with the lock's limit on their wait.
    pub(super) async fn taking<T>(
        &mut self,
        lock: Lock,
        take: impl AsyncFnOnce(&mut Executor<'_>) -> Result<T>,
    ) -> Result<T> {
        if lock.timeout().is_none_or(|timeout| timeout.is_zero()) {
            self.connection.begin_with_next_query().await?;
        } else {
            // The limit on the wait is set first, and for this transaction alone.
            self.connection.begin().await?;
        }
        self.waiting_at_most(lock.timeout(), take).await
    }

    pub async fn lock_database(&mut self, timeout: Option<Duration>) -> Result<()> {
        let take = async |this: &mut Executor<'_>| {
            this.connection.begin().await?;
            if this.connection.options.isolation == Isolation::ReadCommitted {
                return Ok(());
            }
            // The transaction began as a reader. Any write takes the lock, even one of no rows.
            let mut sql = this.sql("DELETE FROM ");
            this.connection
                .fetch_unrecorded(sql.table(&this.schema.binding.shape.root().name).push(" WHERE 0"))
                .await
                .map(drop)
        };
        self.waiting_at_most(timeout, take).await
    }

    async fn waiting_at_most<T>(
        &mut self,
        timeout: Option<Duration>,
        take: impl AsyncFnOnce(&mut Executor<'_>) -> Result<T>,
    ) -> Result<T> {
        let (protocol, Some(timeout)) = (self.connection.protocol(), timeout) else { return take(self).await };
        let Some(usual) = protocol.limit_lock_wait(self.connection, timeout).await? else { return take(self).await };
        let (outcome, restored) = (take(self).await, protocol.restore_lock_wait(self.connection, usual).await);
        outcome.and_then(|value| restored.map(|()| value))
    }
}
