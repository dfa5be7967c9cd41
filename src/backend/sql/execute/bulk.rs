//! Changes or removes all the aggregates that satisfy a filter: locks them, writes, and checks the count.

use std::collections::HashMap;

use super::queries::Executor;
use super::{errors, proof};
use crate::backend::sql::capabilities::Locking;
use crate::backend::sql::render::commands::is_uncounted;
use crate::backend::sql::render::conditions::{Conditions, Usage};
use crate::backend::sql::render::key_encodings;
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::select::alias;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::render::syntax::RowLock;
use crate::backend::{Isolation, LockRounds};
use crate::catalog::{BoundTable, convert};
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::spec::{Filter, Query};
use crate::value::Value;

const IDS_PER_STATEMENT: usize = 50_000;

type Assignments<'v> = &'v [(usize, Value<'static>)];

impl<'a> Executor<'a> {
    fn root(&self) -> &'a BoundTable {
        &self.schema.binding.tables[0]
    }

    pub(crate) fn lock_for_deleting(&self) -> &'static str {
        self.connection.syntax().lock_clause(RowLock::Delete)
    }

    fn ignored(&self, id: Option<&Key>, table: &BoundTable) -> Error {
        proof::ignored(self.schema.binding.shape, id, table)
    }

    /// The ids of the roots that satisfy the filter now.
    async fn matching(&mut self, filter: &Filter) -> Result<Vec<Key>> {
        let (query, columns) = (Query::new(self.schema.binding.shape, filter.clone()), &self.root().full_key);
        // A snapshot would show rows that a write no longer finds as they were.
        let is_locking = self.connection.capabilities().writes_see_past_snapshot
            && self.connection.options.isolation != Isolation::ReadCommitted;
        let (mut sql, mut keys) = (self.select(columns), Vec::new());
        let usage = if is_locking { Usage::LockingWrite } else { Usage::Write };
        Conditions::new(self.schema, &mut sql).used_for(usage).window(&query)?;
        sql.push(if is_locking { self.lock_for_deleting() } else { "" });
        self.each_row(&sql, columns, &mut |row| keys.push(Key::from_iter(row))).await.map(|()| keys)
    }

    /// As `matching`, with each of them locked.
    async fn locked(&mut self, filter: &Filter, mode: RowLock) -> Result<Vec<Key>> {
        let (syntax, root, shape) = (self.connection.syntax(), self.root(), self.schema.binding.shape);
        self.sample(&self.schema.varieties.places(filter)).await?;
        if syntax.capabilities().locking == Locking::Database {
            self.lock_database(None).await?;
            return self.matching(filter).await;
        }
        root.check_lockable(shape)?;
        self.connection.begin().await?;
        let mut rounds = LockRounds::new(self.matching(filter).await?);
        while let Some(keys) = rounds.wanted(|key| proof::ignored(shape, Some(key), root))? {
            let mut locked = Vec::new();
            self.read_roots(&keys, &[], syntax.lock_clause(mode), &mut |key, _| locked.push(key)).await?;
            rounds.note(locked, self.unrecorded(async |this| this.matching(filter).await).await?);
        }
        Ok(rounds.finish())
    }

    /// Some columns of the roots that were read, in the order of their ids.
    async fn read_roots(
        &mut self,
        keys: &[Key],
        columns: &[usize],
        suffix: &str,
        each: &mut (dyn FnMut(Key, Vec<Value<'static>>) + Send),
    ) -> Result<()> {
        let root = self.root();
        let columns = [&root.full_key, columns].concat();
        for chunk in keys.chunks(IDS_PER_STATEMENT) {
            let mut sql = self.select(&columns).once();
            sql.push(" FROM ").table(&root.mapped.name).push(" AS t0 WHERE ");
            sql.one_of("t0.", self.encodings.stored_keys(root, chunk)).push(" ORDER BY ");
            sql.each(&root.full_key, ", ", |sql, &column| _ = sql.column("t0.", root.column(column))).push(suffix);
            let mut split = |mut row: Vec<_>| each(row.drain(..root.full_key.len()).collect(), row);
            self.unrecorded(async |this| this.each_row(&sql, &columns, &mut split).await).await?;
        }
        Ok(())
    }

    async fn encode(&mut self, values: Assignments<'_>) -> Result<Vec<Value<'static>>> {
        let (shape, root) = (self.schema.binding.shape, self.root());
        root.check_writable(shape)?;
        let mut encoded = Vec::new();
        for (column, value) in values {
            if root.mapped.repeated.contains(column) {
                return Err(shape.linked_field(&root.mapped.columns[*column]));
            }
            let (real, refused) = (root.column(*column), |error| shape.value_error(0, *column, None, error));
            let value = key_encodings::ours(root, *column, value).map_err(refused)?.into_owned();
            convert::check_limits(&value, real).map_err(refused)?;
            if real.may_round() {
                self.connection
                    .protocol()
                    .try_cast(self.connection, value.clone(), real)
                    .await?
                    .map(refused)
                    .map_or(Ok(()), Err)?;
            }
            encoded.push(value);
        }
        convert::check_row_size(&encoded, &root.def)
            .map_err(|(at, error)| shape.value_error(0, values[at].0, None, error))?;
        Ok(encoded)
    }

    /// `UPDATE … SET …` for this many listed ids, with the version raised.
    fn assign(&self, values: Assignments<'_>, encoded: &[Value<'static>], ids: usize) -> Statement<'a> {
        let (shape, root) = (self.schema.binding.shape, self.root());
        let mut sql = self.sql(if root.def.hides_conflicts { "UPDATE OR ABORT " } else { "UPDATE " });
        sql.table(&root.mapped.name).push(" AS t0").push(self.connection.syntax().before_bulk_set(ids)).push(" SET ");
        for ((column, _), value) in values.iter().zip(encoded) {
            sql.equals("", &[root.column(*column)], [value.clone()], "").push(", ");
        }
        let version = root.column(shape.version());
        sql.column("", version).push(" = ").column("t0.", version).push(" + 1");
        sql
    }

    pub async fn update_where(&mut self, filter: &Filter, values: Assignments<'_>) -> Result<Vec<Key>> {
        let (syntax, root) = (self.connection.syntax(), self.root());
        let encoded = self.encode(values).await?;
        let keys = self.unrecorded(async |this| this.locked(filter, RowLock::Update).await).await?;
        let columns =
            Vec::from_iter(values.iter().map(|(column, _)| *column).chain([self.schema.binding.shape.version()]));
        let (unproven, mut before) =
            (if root.def.triggers.update || root.def.is_view { &keys[..] } else { &[] }, HashMap::new());
        self.read_roots(unproven, &columns, "", &mut |key, row| _ = before.insert(key, row)).await?;

        let mut found = 0;
        if syntax.capabilities().locking == Locking::Database {
            // No one else can write, so the filter still finds the same.
            let mut sql = self.assign(values, &encoded, 0);
            Conditions::new(self.schema, &mut sql).used_for(Usage::Write).restrict(filter)?;
            found = self.write(&sql).await?;
        } else {
            for chunk in keys.chunks(IDS_PER_STATEMENT) {
                let mut sql = self.assign(values, &encoded, chunk.len()).once();
                found += self.write(sql.push(" WHERE ").one_of("t0.", self.encodings.stored_keys(root, chunk))).await?;
            }
        }
        if found != keys.len() && !is_uncounted(syntax.capabilities(), root) {
            return Err(self.ignored(None, root));
        }
        self.confirm_update(unproven, values, &columns, before).await.map(|()| keys)
    }

    /// `columns` are those of the values, and the version.
    async fn confirm_update(
        &mut self,
        keys: &[Key],
        values: Assignments<'_>,
        columns: &[usize],
        mut before: HashMap<Key, Vec<Value<'static>>>,
    ) -> Result<()> {
        let (root, mut unchanged) = (self.root(), None);
        self.read_roots(keys, columns, "", &mut |key, now| {
            let Some(old) = before.remove(&key) else { return };
            let cells = values.iter().enumerate().map(|(at, (_, sent))| [&old[at], sent, &now[at]]);
            if now.last() <= old.last() || proof::keeps_an_old_value(root, cells) {
                unchanged.get_or_insert(key);
            }
        })
        .await?;
        let gone = before.into_keys().min().filter(|_| !proof::may_leave_sight(root));
        unchanged.or(gone).map_or(Ok(()), |key| Err(self.ignored(Some(&key), root)))
    }

    /// Rows of the library's own tables have no children, and their filters allow for races. So one
    /// statement does, where its count can be trusted.
    #[cfg(feature = "json")]
    pub async fn update_records(&mut self, filter: &Filter, values: Assignments<'_>) -> Result<u64> {
        let def = &self.root().def;
        if def.triggers.update || def.has_policies || def.is_view {
            return self.update_where(filter, values).await.map(|keys| keys.len() as u64);
        }
        let encoded = self.encode(values).await?;
        let mut sql = self.assign(values, &encoded, 0);
        Conditions::new(self.schema, &mut sql).restrict(filter)?;
        self.write(&sql).await.map(|found| found as u64)
    }

    pub async fn remove_where(&mut self, filter: &Filter) -> Result<Vec<Key>> {
        let binding = &*self.schema.binding;
        binding.tables.iter().try_for_each(|table| table.check_writable(binding.shape))?;
        binding.tables.iter().try_for_each(|table| table.check_deletable(binding.shape))?;
        let keys = self.locked(filter, RowLock::Delete).await?;
        for chunk in keys.chunks(IDS_PER_STATEMENT) {
            let ids = self.encodings.stored_keys(&binding.tables[0], chunk);
            for (index, table) in binding.tables.iter().enumerate().rev() {
                let found = self.delete(index, &ids).await?;
                // A root may have gone with another, by a cascade.
                let is_short = index == 0 && found < chunk.len();
                let mut leftovers = self.of_roots("SELECT 1 ", index, &ids);
                if (index == 0 && found > chunk.len())
                    || ((is_short || table.def.may_intercept())
                        && !self.connection.fetch_unrecorded(leftovers.push(" LIMIT 1")).await?.is_empty())
                {
                    return Err(self.ignored(None, table));
                }
            }
        }
        Ok(keys)
    }

    /// `… FROM table WHERE …`, for its rows that belong to some roots.
    fn of_roots(&self, start: &str, index: usize, ids: &Rows<'a>) -> Statement<'a> {
        let (binding, mut sql) = (&*self.schema.binding, self.sql(start).once());
        sql.push("FROM ").table(&binding.tables[index].mapped.name).push(" AS t").number(index).push(" WHERE ");
        sql.belongs(&alias(index), binding, index, ids.clone());
        sql
    }

    async fn delete(&mut self, index: usize, ids: &Rows<'a>) -> Result<usize> {
        let table = &self.schema.binding.tables[index];
        let capabilities = self.connection.capabilities();
        match table.mapped.parent.filter(|_| table.def.triggers.delete && capabilities.triggers_block_subqueries) {
            Some(parent) => self.delete_by_link(table, parent, ids).await,
            None if capabilities.delete_names_alias => {
                self.write(&self.of_roots(&format!("DELETE t{index} "), index, ids)).await
            }
            None => self.write(&self.of_roots("DELETE ", index, ids)).await,
        }
    }

    /// Reads the parents first, so that the delete names no table that its trigger may write to.
    async fn delete_by_link(&mut self, table: &'a BoundTable, parent: usize, ids: &Rows<'a>) -> Result<usize> {
        let above = &self.schema.binding.tables[parent];
        let mut columns = self.sql("SELECT ");
        columns
            .each(&table.mapped.link, ", ", |sql, &column| _ = sql.read(&alias(parent), above.column(column)))
            .push(" ");
        let mut links = Rows::new((0..table.mapped.link.len()).map(|column| table.column(column)));
        for row in self
            .connection
            .fetch_unrecorded(self.of_roots(&columns.sql, parent, ids).push(self.lock_for_deleting()))
            .await?
        {
            let values = row
                .iter()
                .zip(&table.mapped.link)
                .map(|(raw, &column)| key_encodings::as_stored(above.column(column), raw));
            values.for_each(|value| links.values.push(value.into_owned()));
        }
        let mut found = 0;
        for (_, links) in links.chunks(128, &table.def) {
            let mut sql = self.sql("DELETE FROM ").once();
            sql.table(&table.mapped.name).push(" WHERE ");
            sql.each(links.iter(), " OR ", |sql, link| {
                _ = sql.push("(").links_to("", table, link).and_constants("", table).push(")")
            });
            found += self.write(&sql).await?;
        }
        Ok(found)
    }

    async fn write(&mut self, sql: &Statement<'_>) -> Result<usize> {
        self.connection.begin().await?;
        self.connection.execute(sql).await.map_err(|failure| errors::of_bulk(failure, &self.schema.binding))
    }
}
