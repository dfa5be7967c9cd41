//! Keeps two rows from having one id, where the table's keys do not see to that at once, or at all.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::SqlTransaction;
use super::writing::Work;
use crate::backend::Isolation;
use crate::backend::sql::execute::proof;
use crate::backend::sql::execute::queries::Executor;
use crate::backend::sql::render::syntax::RowLock;
use crate::backend::sql::render::{commands, select};
use crate::catalog::{Binding, BoundTable};
use crate::error::{Error, Result};
use crate::mapping::{Key, Shape};
use crate::plan::{Batch, Verb, Write};
use crate::value::fingerprint;

impl SqlTransaction {
    /// Two rows with one id that go to two tables meet no key, so their writers take turns.
    pub(super) async fn take_turns(&mut self, work: &Work<'_>) -> Result<()> {
        const TURNS: u8 = 32;
        let is_routed = |form: &Write<'_>| {
            let def = &form.table.def;
            let meets_no_key = form.table.lacks_key_on_id || (def.routes_inserts && (def.has_heirs || def.is_view));
            form.index == 0 && form.verb == Verb::Insert && meets_no_key
        };
        let mut turns = BTreeSet::new();
        for batch in work.plan.batches.iter().filter(|batch| is_routed(batch.first_write())) {
            let Write { table, change, .. } = batch.first_write();
            if table.lacks_key_on_id {
                Box::pin(self.refuse_blind_inserts(change.shape)).await?;
            }
            turns.extend(batch.writes.iter().map(|Write { change, .. }| {
                // The column may ignore padding. Which ids a lenient collation takes as one, only the database knows.
                let id = change.key.texts(change.shape).1.trim_end().to_lowercase();
                (
                    table.def.name.to_string(),
                    if has_lenient_id(table) { 0 } else { fingerprint(id.as_bytes())[7] % TURNS },
                )
            }));
        }
        let protocol = self.connection.protocol();
        for (table, turn) in turns {
            protocol.lock_routed_inserts(&mut self.connection, &table, turn).await?;
        }
        Ok(())
    }

    async fn refuse_blind_inserts(&mut self, shape: &Shape) -> Result<()> {
        let misses_new_rows = self.connection.options.isolation != Isolation::ReadCommitted
            && !self.connection.capabilities().writes_see_past_snapshot;
        let reason = if misses_new_rows {
            "above read committed this database hides another writer's row. Use read committed"
        } else if self.connection.locks_are_local().await? {
            "the other nodes of a cluster do not see our locks. Make the column that picks the partition part of the id"
        } else {
            return Ok(());
        };
        let (name, table) = (shape.name, &shape.root().name);
        Err(Error::unsupported(format!(
            "{name} cannot be added: no key of \"{table}\" keeps its ids apart, and {reason}"
        )))
    }

    /// If a trigger skipped a new root or gave it another id, reading back would find the row that
    /// had the id before. Without a key, its children would meet those of that row.
    pub(super) async fn refuse_taken_ids(&mut self, work: &Work<'_>) -> Result<()> {
        for Binding { shape, tables } in work.bindings.iter().map(Arc::as_ref) {
            if !(tables[0].def.triggers.insert || tables[0].lacks_key_on_id) || shape.role.is_queue() {
                continue;
            }
            let changes =
                || work.changes.stored().filter(|change| std::ptr::eq(change.shape, *shape) && !change.takes_id);
            let stored = changes().filter(|change| change.rows[0].before.is_some());
            let replaced = HashSet::<&Key>::from_iter(stored.map(|change| &change.key));
            let new = BTreeSet::from_iter(changes().map(|change| &change.key).filter(|key| !replaced.contains(key)));
            let keys = Vec::from_iter(new.iter().copied().cloned());
            let taken = self
                .ask_once(shape, async |executor| executor.unrecorded(async |this| this.versions(&keys).await).await)
                .await?;
            if let Some((key, _)) = taken.iter().find(|(key, _)| new.contains(key)) {
                return Err(proof::duplicate(shape, key, &tables[0]));
            }
        }
        Ok(())
    }

    /// After the writes, fails if the ids that were written find any row but ours.
    pub(super) async fn refuse_shared_ids(&mut self, work: &Work<'_>, binding: &Binding) -> Result<()> {
        let changes = work.changes.stored().filter(|change| std::ptr::eq(change.shape, binding.shape));
        let mut has_row =
            HashMap::<_, _>::from_iter(changes.map(|change| (&change.key, change.rows[0].after.is_some())));
        let keys = Vec::from_iter(has_row.keys().copied().cloned().collect::<BTreeSet<_>>());
        let look =
            async |executor: &mut Executor<'_>| executor.unrecorded(async |this| latest_ids(this, &keys).await).await;
        let twins =
            async |executor: &mut Executor<'_>| executor.unrecorded(async |this| twins(this, &keys).await).await;
        if has_lenient_id(&binding.tables[0])
            && let Some(key) = self.ask_once(binding.shape, twins).await?.first()
        {
            return Err(proof::duplicate(binding.shape, key, &binding.tables[0]));
        }
        for key in self.ask_once(binding.shape, look).await? {
            if has_row.remove(&key) != Some(true) {
                return Err(proof::duplicate(binding.shape, &key, &binding.tables[0]));
            }
        }
        Ok(())
    }

    /// Until a deferred key is checked, two rows can have one id, and would share their children.
    pub(super) async fn check_deferred_ids(&mut self, work: &Work<'_>) -> Result<()> {
        for Batch { writes, .. } in work.plan.batches.iter().filter(|batch| batch.first_write().verb == Verb::Insert) {
            let table = writes[0].table;
            for key in table.deferred_keys_of_children() {
                for mode in ["IMMEDIATE", "DEFERRED"] {
                    let sql = commands::set_constraints(self.connection.syntax(), &[(table, key)], mode);
                    if let Err(failure) = self.connection.execute_unrecorded(&sql).await {
                        return Err(self.explain(failure, writes).await);
                    }
                }
            }
        }
        Ok(())
    }
}

fn has_lenient_id(root: &BoundTable) -> bool {
    root.full_key.iter().any(|&column| root.kind(column).is_text() && !root.column(column).exact)
}

/// The ids that the columns' own `=` finds. The lock waits for a row that is being inserted, where a database can.
async fn latest_ids(executor: &mut Executor<'_>, keys: &[Key]) -> Result<Vec<Key>> {
    let lock = executor.connection.syntax().lock_clause(RowLock::Share);
    ids_among(executor, keys, lock).await
}

/// Those that it finds twice.
async fn twins(executor: &mut Executor<'_>, keys: &[Key]) -> Result<Vec<Key>> {
    let (root, mut grouping) = (&executor.schema.binding.tables[0], executor.sql(" GROUP BY "));
    grouping.each(&root.full_key, ", ", |sql, &column| _ = sql.column("t0.", root.column(column)));
    ids_among(executor, keys, &grouping.push(" HAVING count(*) > 1").sql).await
}

async fn ids_among(executor: &mut Executor<'_>, keys: &[Key], suffix: &str) -> Result<Vec<Key>> {
    let (root, capabilities, mut ids) =
        (executor.schema.binding.shape.root(), executor.connection.capabilities(), Vec::new());
    for chunk in select::key_chunks(executor.schema, keys, capabilities.rows_per_statement(root.key.len())) {
        let mut sql = executor.select(&root.key);
        sql.push(" FROM ")
            .table(&root.name)
            .push(" AS t0 WHERE ")
            .one_of("t0.", chunk.padded(capabilities))
            .push(suffix);
        executor.each_row(&sql, &root.key, &mut |row| ids.push(row.into_iter().collect())).await?;
    }
    Ok(ids)
}
