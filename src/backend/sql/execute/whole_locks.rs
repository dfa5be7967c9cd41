//! Locks an aggregate that has no version column: every row of it, since other programs may write to any.
//!
//! The queries that lock also read, and so give the latest values at any isolation. A locked parent keeps new children
//! out by their foreign key. Without one, a child that comes later is left alone, as if it had come after the commit.

use super::loader::Loader;
use super::queries::Executor;
use crate::backend::sql::capabilities::Locking;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::render::syntax::RowLock;
use crate::backend::{Isolation, Lock, Wait};
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::mapping::assemble::Stored;

impl<'a> Executor<'a> {
    pub(super) fn whole_lock_statements(&self, keys: &[Key], lock: Lock) -> Result<Vec<Statement<'a>>> {
        let (schema, syntax) = (self.schema, self.connection.syntax());
        if syntax.capabilities().locking == Locking::Database {
            return Ok(schema.select.of_tables(0..schema.binding.tables.len(), syntax, schema, keys));
        }
        Ok([self.roots_statement(keys, lock)?].into_iter().chain(self.children_statements(keys, lock)).collect())
    }

    /// Gives the digest of each aggregate as its version.
    pub(super) async fn lock_whole(&mut self, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        if self.connection.capabilities().locking == Locking::Database {
            self.lock_database(lock.timeout()).await?;
            return self.load(keys).await.map(Stored::versions);
        }
        self.refuse_weak_locks().await?;
        let roots = self.roots_statement(keys, lock)?;
        let take = async |this: &mut Executor<'_>| {
            let mut encodings = std::mem::take(this.encodings);
            let loaded = this.read_locking(Loader::new(this.schema, &mut encodings, None), &roots, lock).await;
            *this.encodings = encodings;
            loaded
        };
        self.taking(lock, take).await.map(Stored::versions)
    }

    async fn read_locking(&mut self, mut loader: Loader<'_>, roots: &Statement<'_>, lock: Lock) -> Result<Vec<Stored>> {
        self.connection.query(roots, &mut |row| loader.push(row)).await?;
        for statement in self.children_statements(&loader.keys(), lock) {
            self.connection.query(&statement, &mut |row| loader.push(row)).await?;
        }
        loader.finish()
    }

    fn roots_statement(&self, keys: &[Key], lock: Lock) -> Result<Statement<'a>> {
        self.locking_roots(self.sql(self.schema.select.root_columns()), keys, self.row_lock(0, lock), lock)
    }

    /// Parents come first.
    fn children_statements(&self, keys: &[Key], lock: Lock) -> Vec<Statement<'a>> {
        let (schema, syntax, mut statements) = (self.schema, self.connection.syntax(), Vec::new());
        // A child that is skipped would pass for one that is gone.
        let wait = syntax.wait_clause(if lock == Lock::Free { Lock::Exclusive(Wait::Yes) } else { lock });
        for table in 1..schema.binding.tables.len() {
            for mut sql in schema.select.of_tables(table..table + 1, syntax, schema, keys) {
                sql.push(syntax.lock_clause(self.row_lock(table, lock))).push(&wait);
                statements.push(sql);
            }
        }
        statements
    }

    /// Only the strongest waits for a child that is being inserted.
    fn row_lock(&self, table: usize, lock: Lock) -> RowLock {
        match lock {
            Lock::Shared => RowLock::Share,
            _ if self.schema.binding.shape.tables[table].children.is_empty() => RowLock::Update,
            _ => RowLock::Delete,
        }
    }

    async fn refuse_weak_locks(&mut self) -> Result<()> {
        let (shape, tables) = (self.schema.binding.shape, &self.schema.binding.tables);
        tables.iter().try_for_each(|table| table.check_lockable(shape))?;
        let misses_new_rows = self.connection.options.isolation != Isolation::ReadCommitted
            && !self.connection.capabilities().writes_see_past_snapshot;
        let reason = if misses_new_rows && tables.len() > 1 {
            "above read committed this database hides a child that another writer has added. Use read committed"
        } else if self.connection.locks_are_local().await? {
            "the other nodes of a cluster do not see its locks. Give it a version column"
        } else {
            return Ok(());
        };
        Err(Error::unsupported(format!("{} is guarded by its values, and {reason}", shape.name)))
    }
}
