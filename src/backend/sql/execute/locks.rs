//! Locks on roots: `FOR UPDATE` on the servers, and the one write lock on SQLite.

use std::time::Duration;

use super::queries::Executor;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::conditions::Conditions;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::render::syntax::RowLock;
use crate::backend::{Isolation, Lock, Wait};
use crate::error::Result;
use crate::mapping::Key;
use crate::spec::{Filter, Query};
use crate::value::Value;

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
        let (syntax, mode) =
            (sql.dialect.syntax(), if lock == Lock::Shared { RowLock::Share } else { RowLock::Update });
        sql.push(syntax.lock_clause(mode)).push(&syntax.wait_clause(lock));
        Ok(sql)
    }

    pub fn lock(&mut self, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        if !is_clustered(self.connection)? {
            return self.lock_here(keys, lock);
        }
        // Galera's locks hold on one node only. What the nodes compare is the rows that were written.
        let locked = self.lock_here(keys, if lock == Lock::Shared { Lock::Exclusive(Wait::Yes) } else { lock })?;
        let (root, keys) =
            (&self.schema.binding.tables[0], Filter::ids(locked.iter().map(|(key, _)| key.clone()).collect()));
        for step in [" + 1", " - 1"].into_iter().filter(|_| !locked.is_empty()) {
            let (mut sql, version) =
                (Statement::new(Dialect::Mariadb, "UPDATE "), root.column(self.schema.binding.shape.version()));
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
        if sql.dialect == Dialect::Sqlite {
            self.lock_database(lock.timeout())?;
        }
        self.connection.begin()?;
        let Some(timeout) = lock.timeout().filter(|timeout| sql.dialect == Dialect::Postgres && !timeout.is_zero())
        else {
            return self.read_versions(&sql);
        };
        let usual = only_value(self.connection, "SELECT current_setting('lock_timeout')")?;
        let set = |value| Statement::with(Dialect::Postgres, "SELECT set_config('lock_timeout', ?, true)", [value]);
        self.connection.inspect(&set(Value::text(milliseconds(timeout).max(1).to_string())))?;
        let versions = self.read_versions(&sql)?;
        self.connection.inspect(&set(usual)).map(|_| versions)
    }

    pub fn lock_database(&mut self, timeout: Option<Duration>) -> Result<()> {
        let take = |this: &mut Self| {
            this.connection.begin()?;
            if this.connection.options.isolation == Isolation::ReadCommitted {
                return Ok(());
            }
            // The transaction began as a reader. Any write takes the lock, even one of no rows.
            let mut sql = Statement::new(Dialect::Sqlite, "DELETE FROM ");
            this.connection.inspect(sql.table(&this.schema.binding.shape.root().name).push(" WHERE 0")).map(drop)
        };
        let Some(timeout) = timeout else { return take(self) };
        let usual = only_value(self.connection, "PRAGMA busy_timeout")?.as_int().unwrap_or(0);
        self.connection.script(&busy_timeout(timeout))?;
        let outcome = take(self);
        outcome.and(self.connection.restore(&busy_timeout(Duration::from_millis(usual.unsigned_abs()))))
    }
}

fn is_clustered(connection: &mut Connection) -> Result<bool> {
    if connection.dialect() == Dialect::Mariadb && connection.database.is_clustered.get().is_none() {
        let sql = "SELECT count(*) FROM information_schema.global_variables WHERE variable_name = 'WSREP_ON' AND variable_value = 'ON'";
        let is_on = only_value(connection, sql)? == Value::Int(1);
        connection.database.is_clustered.get_or_init(|| is_on);
    }
    Ok(connection.database.is_clustered.get() == Some(&true))
}

fn only_value(connection: &mut Connection, sql: &str) -> Result<Value<'static>> {
    Ok(connection
        .inspect(&Statement::new(connection.dialect(), sql).once())?
        .into_iter()
        .flatten()
        .next()
        .unwrap_or_default())
}

/// As many as a database's setting takes.
pub(crate) fn milliseconds(timeout: Duration) -> u128 {
    timeout.as_millis().min(i32::MAX as u128)
}

pub(crate) fn busy_timeout(timeout: Duration) -> String {
    format!("PRAGMA busy_timeout = {}", milliseconds(timeout))
}
