//! Locks on roots: row locks, or else the one write lock of the database.

use std::time::Duration;

use super::queries::Executor;
use crate::backend::sql::capabilities::Locking;
use crate::backend::sql::render::conditions::Conditions;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::render::syntax::RowLock;
use crate::backend::{Isolation, Lock, Wait};
use crate::error::Result;
use crate::mapping::Key;
use crate::spec::{Filter, Query};

impl<'a> Executor<'a> {
    /// Reads ids and versions, in the order of the ids.
    pub fn lock_statement(&self, keys: &[Key], lock: Lock) -> Result<Statement<'a>> {
        let (shape, root) = (self.schema.binding.shape, &self.schema.binding.tables[0]);
        let mut filter = Filter::ids(keys.to_vec());
        if let Some(tenant) = shape.tenant.filter(|&tenant| root.kind(tenant).is_text()) {
            filter = filter.and(Filter::one_of(tenant, keys.iter().map(|key| key[0].clone()).collect()));
        }
        let mut query = Query::new(shape, filter);
        query.order.any = true;
        let mut sql = self.select(&self.id_and_version());
        Conditions::new(self.schema, &mut sql).window(&query)?;
        let (syntax, mode) = (sql.syntax, if lock == Lock::Shared { RowLock::Share } else { RowLock::Update });
        sql.push(syntax.lock_clause(mode)).push(&syntax.wait_clause(lock));
        Ok(sql)
    }

    pub fn lock(&mut self, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        if !self.connection.locks_are_local()? {
            return self.lock_here(keys, lock);
        }
        // The nodes of a cluster only compare the rows that were written, so these are written too.
        let locked = self.lock_here(keys, if lock == Lock::Shared { Lock::Exclusive(Wait::Yes) } else { lock })?;
        let (root, keys) =
            (&self.schema.binding.tables[0], Filter::ids(locked.iter().map(|(key, _)| key.clone()).collect()));
        for step in [" + 1", " - 1"].into_iter().filter(|_| !locked.is_empty()) {
            let (mut sql, version) = (self.sql("UPDATE "), root.column(self.schema.binding.shape.version()));
            sql.table(&root.mapped.name)
                .push(" AS t0 SET ")
                .column("", version)
                .push(" = ")
                .column("", version)
                .push(step);
            Conditions::new(self.schema, &mut sql).restrict(&keys)?;
            self.connection.execute(&sql)?;
        }
        Ok(locked)
    }

    fn lock_here(&mut self, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        let sql = self.lock_statement(keys, lock)?;
        if sql.capabilities.locking == Locking::Database {
            return self.lock_database(lock.timeout()).and_then(|()| self.read_versions(&sql));
        }
        self.connection.begin()?;
        self.waiting_at_most(lock.timeout(), |this| this.read_versions(&sql))
    }

    pub fn lock_database(&mut self, timeout: Option<Duration>) -> Result<()> {
        let take = |this: &mut Self| {
            this.connection.begin()?;
            if this.connection.options.isolation == Isolation::ReadCommitted {
                return Ok(());
            }
            // The transaction began as a reader. Any write takes the lock, even one of no rows.
            let mut sql = this.sql("DELETE FROM ");
            this.connection
                .fetch_unrecorded(sql.table(&this.schema.binding.shape.root().name).push(" WHERE 0"))
                .map(drop)
        };
        self.waiting_at_most(timeout, take)
    }

    fn waiting_at_most<T>(
        &mut self,
        timeout: Option<Duration>,
        take: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (protocol, Some(timeout)) = (self.connection.protocol(), timeout) else { return take(self) };
        let Some(usual) = protocol.limit_lock_wait(self.connection, timeout)? else { return take(self) };
        let (outcome, restored) = (take(self), protocol.restore_lock_wait(self.connection, usual));
        outcome.and_then(|value| restored.map(|()| value))
    }
}
