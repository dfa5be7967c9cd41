//! The statements that answer a query, or that change whatever satisfies a filter.

use super::Dialect;
use super::conditions::Conditions;
use super::driver::Failure;
use super::fitted::Fitted;
use super::line::Line;
use super::loader::{self, Loader};
use super::select::{self, alias};
use super::spelling::{self, Spellings};
use super::statement::Statement;
use super::translate;
use crate::catalog::{Storage, convert};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::assemble::Stored;
use crate::spec::{Filter, Query};
use crate::value::{Kind, Total, Value};

pub(super) struct Queries<'a> {
    pub line: &'a mut Line,
    pub spellings: &'a mut Spellings,
    pub fitted: &'a Fitted,
}

impl<'a> Queries<'a> {
    fn sql(&self, start: &str) -> Statement<'a> {
        Statement::new(self.line.dialect(), start)
    }

    /// `... FROM root AS t0 WHERE ...`
    fn over(&self, mut sql: Statement<'a>, filter: &Filter) -> Result<Statement<'a>> {
        sql.push(" FROM ").table(&self.fitted.binding.shape.root().name).push(" AS t0");
        Conditions::new(self.fitted, &mut sql).restrict(filter)?;
        Ok(sql)
    }

    pub fn assemble(&mut self, statement: &Statement<'_>, ranked: bool) -> Result<Vec<Stored>> {
        let mut loader = Loader::new(self.fitted, self.spellings, ranked);
        self.line.query(statement, &mut |row| loader.push(row))?;
        loader.finish()
    }

    pub fn load(&mut self, keys: &[Key]) -> Result<Vec<Stored>> {
        let mut aggregates = Vec::with_capacity(keys.len());
        for statement in self.fitted.select.by_keys(self.line.dialect(), self.fitted, keys) {
            aggregates.extend(self.assemble(&statement, false)?);
        }
        Ok(aggregates)
    }

    /// Runs a query again if it has just shown that ids need another basis for their order.
    fn in_order<T>(&mut self, run: impl Fn(&mut Self) -> Result<T>) -> Result<T> {
        let known = self.fitted.has_foreign_ids();
        let outcome = run(self)?;
        if self.fitted.has_foreign_ids() == known { Ok(outcome) } else { run(self) }
    }

    pub fn query(&mut self, query: &Query) -> Result<Vec<Stored>> {
        self.in_order(|this| {
            let statement = this.fitted.select.by_query(this.line.dialect(), this.fitted, query)?;
            this.assemble(&statement, this.fitted.binding.tables.len() > 1)
        })
    }

    /// Some columns of the roots, after their sort values.
    pub fn project(&mut self, query: &Query, columns: &[usize], suffix: &str) -> Result<Vec<Vec<Value<'static>>>> {
        let columns: Vec<usize> = query.order.columns().chain(columns.iter().copied()).collect();
        self.in_order(|this| {
            let mut sql = this.select(&columns);
            Conditions::new(this.fitted, &mut sql).window(query)?;
            let mut rows = Vec::new();
            this.each_row(sql.push(suffix), &columns, &mut |row| rows.push(row)).map(|()| rows)
        })
    }

    pub fn select(&self, columns: &[usize]) -> Statement<'a> {
        let mut sql = self.sql(if columns.is_empty() { "SELECT 1" } else { "SELECT " });
        sql.each(columns, ", ", |sql, &column| _ = sql.read("t0.", self.fitted.binding.tables[0].column(column)));
        sql
    }

    fn each_row(
        &mut self,
        sql: &Statement<'_>,
        columns: &[usize],
        each: &mut dyn FnMut(Vec<Value<'static>>),
    ) -> Result<()> {
        let (shape, mut failure) = (self.fitted.binding.shape, None);
        self.line.query(sql, &mut |row| {
            let mut values = Vec::with_capacity(columns.len());
            let odd =
                loader::read_row(row, &self.fitted.binding.tables[0], columns.iter().copied().zip(0..), |value| {
                    values.push(value.clone().into_owned())
                });
            let value = |wanted: usize| {
                columns.iter().position(|&column| column == wanted).map_or(Value::Null, |at| values[at].clone())
            };
            if !odd.foreign.is_empty() {
                self.spellings.note(self.fitted, 0, value, odd.foreign);
            }
            let Some((column, error)) = odd.fault else { return each(values) };
            let id: Key = shape.root().key.iter().map(|&column| value(column)).collect();
            failure.get_or_insert(shape.value_error(
                0,
                column,
                Some(&id).filter(|id| !id.iter().any(Value::is_null)),
                error,
            ));
        })?;
        failure.map_or(Ok(()), Err)
    }

    pub fn id_and_version(&self) -> Vec<usize> {
        let shape = self.fitted.binding.shape;
        shape.root().key.iter().copied().chain([shape.version()]).collect()
    }

    pub fn read_versions(&mut self, sql: &Statement<'_>) -> Result<Vec<(Key, u64)>> {
        let mut rows = Vec::new();
        self.each_row(sql, &self.id_and_version(), &mut |row| rows.push(row))?;
        let versioned = rows.into_iter().map(|mut row| {
            let version = row.pop().unwrap_or_default();
            let key: Key = row.into_iter().collect();
            self.fitted.binding.shape.read_version(version, &key).map(|version| (key, version))
        });
        versioned.collect()
    }

    pub fn versions(&mut self, keys: &[Key]) -> Result<Vec<(Key, u64)>> {
        let (columns, mut versions) = (self.id_and_version(), Vec::new());
        for chunk in select::key_chunks(self.fitted, keys, self.line.dialect().rows_per_statement(columns.len())) {
            let mut sql = self.over(self.select(&columns), &Filter::Always(true))?;
            sql.is_query = false;
            versions.extend(self.read_versions(sql.push(" WHERE ").one_of("t0.", chunk.padded(self.line.dialect())))?);
        }
        Ok(versions)
    }

    pub fn count(&mut self, filter: &Filter) -> Result<u64> {
        let rows = self.line.fetch(&self.over(self.sql("SELECT count(*)"), filter)?)?;
        Ok(rows.iter().flatten().find_map(Value::as_int).unwrap_or(0).unsigned_abs())
    }

    pub fn sum(&mut self, filter: &Filter, column: usize) -> Result<Value<'static>> {
        let root = &self.fitted.binding.tables[0];
        let (kind, real) = (root.kind(column), root.column(column));
        let [before, after] = match (self.line.dialect(), kind, &real.storage) {
            (Dialect::Postgres, Kind::Float { .. }, Storage::Float { .. }) => ["sum(", "::float8)"],
            (Dialect::Postgres, _, Storage::Integer(_) | Storage::Decimal { .. }) => ["sum(", "::numeric)::text"],
            (_, Kind::Float { .. }, _) | (Dialect::Mariadb, _, Storage::Integer(_) | Storage::Decimal { .. }) => {
                ["sum(", ")"]
            }
            // Fewer than four billion rows of these cannot overflow SQLite's sum.
            (Dialect::Sqlite, Kind::Int { bits: ..=32, .. }, _) => ["sum(", ")"],
            // The database would add these up as floats, or overflow.
            _ => {
                let mut total = Total::of(kind);
                let sql = self.over(self.select(&[column]), filter)?;
                return self.each_row(&sql, &[column], &mut |row| total.add(&row[0])).map(|()| total.value());
            }
        };
        let mut sql = self.sql("SELECT ");
        sql.push(before).column("t0.", real).push(after);
        let raw = self.line.fetch(&self.over(sql, filter)?)?.into_iter().flatten().next().unwrap_or_default();
        let mut total = Total::of(kind);
        total.add(
            &convert::decode(raw, kind, &Storage::Any)
                .map_err(|error| self.fitted.binding.shape.value_error(0, column, None, error))?,
        );
        Ok(total.value())
    }

    pub fn update_where(&mut self, filter: &Filter, values: &[(usize, Value<'static>)]) -> Result<u64> {
        let (shape, root) = (self.fitted.binding.shape, &self.fitted.binding.tables[0]);
        let mut sql = self.sql(if root.def.hides_conflicts { "UPDATE OR ABORT " } else { "UPDATE " });
        sql.table(&root.mapped.name).push(" AS t0 SET ");
        for (column, value) in values {
            let real = root.column(*column);
            let value = spelling::ours(root, *column, value)
                .and_then(|value| convert::admit(&value, real).map(|()| value.into_owned()));
            sql.equals("", &[real], [value.map_err(|error| shape.value_error(0, *column, None, error))?], "")
                .push(", ");
        }
        let version = root.column(shape.version());
        sql.column("", version).push(" = ").column("t0.", version).push(" + 1");
        Conditions::new(self.fitted, &mut sql).restrict(filter)?;
        self.write(&sql)
    }

    /// Locks the roots first, since the filter may depend on the children that are about to go.
    pub fn remove_where(&mut self, filter: &Filter) -> Result<Vec<Key>> {
        const IDS_PER_STATEMENT: usize = 50_000;
        let (binding, dialect) = (&*self.fitted.binding, self.line.dialect());
        let query = Query::new(binding.shape, filter.clone());
        self.line.begin()?;
        let rows = self.project(&query, &[], if dialect == Dialect::Sqlite { "" } else { " FOR UPDATE" })?;
        let keys: Vec<Key> = rows.into_iter().map(Key::from_iter).collect();
        for chunk in keys.chunks(IDS_PER_STATEMENT) {
            let ids = self.spellings.stored_keys(&binding.tables[0], chunk);
            for (index, table) in binding.tables.iter().enumerate().rev() {
                let mut sql = self.sql("DELETE ").once();
                // MariaDB allows an alias, and uses indexes for a subquery, only in this form.
                sql.push(&if dialect == Dialect::Mariadb { format!("t{index} ") } else { String::new() });
                sql.push("FROM ").table(&table.mapped.name).push(" AS t").number(index).push(" WHERE ");
                self.write(sql.belongs(&alias(index), binding, index, ids.clone()))?;
            }
        }
        Ok(keys)
    }

    fn write(&mut self, sql: &Statement<'_>) -> Result<u64> {
        self.line.begin()?;
        let outcome = self.line.execute(sql).map(|rows| rows as u64);
        outcome.map_err(|failure| match failure {
            Failure::Ours(error) => error,
            Failure::Diesel(error) => translate::bulk_error(error, &self.fitted.binding),
        })
    }
}
