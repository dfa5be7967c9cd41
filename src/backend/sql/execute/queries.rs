//! The statements that answer a query.

use super::loader::{self, Loader};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::bound_schema::BoundSchema;
use crate::backend::sql::render::conditions::Conditions;
use crate::backend::sql::render::key_encodings::KeyEncodings;
use crate::backend::sql::render::select;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::render::syntax::{SortLimit, SortedRows};
use crate::catalog::{ColumnType, convert};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::assemble::Stored;
use crate::mapping::shape::Guard;
use crate::spec::{Candidate, Filter, Ordering, Query};
use crate::value::{Total, Value};

pub(crate) struct Executor<'a> {
    pub connection: &'a mut Connection,
    pub encodings: &'a mut KeyEncodings,
    pub schema: &'a BoundSchema,
}

impl<'a> Executor<'a> {
    /// For the library's own checks, which a user's snapshot of SQL is not to depend on.
    pub async fn unrecorded<T>(&mut self, work: impl AsyncFnOnce(&mut Executor<'_>) -> T) -> T {
        let log = self.connection.options.log.take();
        let outcome = work(self).await;
        self.connection.options.log = log;
        outcome
    }

    pub fn sql(&self, start: &str) -> Statement<'a> {
        Statement::new(self.connection.syntax(), start)
    }

    /// `... FROM root AS t0 WHERE ...`
    async fn over(&mut self, mut sql: Statement<'a>, filter: &Filter) -> Result<Statement<'a>> {
        self.sample(&self.schema.varieties.places(filter)).await?;
        sql.push(" FROM ").table(&self.schema.binding.shape.root().name).push(" AS t0");
        Conditions::new(self.schema, &mut sql).restrict(filter)?;
        Ok(sql)
    }

    pub async fn assemble(&mut self, statement: &Statement<'_>, order: Option<&Ordering>) -> Result<Vec<Stored>> {
        let mut loader = Loader::new(self.schema, self.encodings, order);
        self.connection.query(statement, &mut |row| loader.push(row)).await?;
        loader.finish()
    }

    pub async fn load(&mut self, keys: &[Key]) -> Result<Vec<Stored>> {
        let mut aggregates = Vec::new();
        for statement in self.schema.select.by_keys(self.connection.syntax(), self.schema, keys) {
            match self.assemble(&statement, None).await? {
                first if aggregates.is_empty() => aggregates = first,
                more => aggregates.extend(more),
            }
        }
        Ok(aggregates)
    }

    /// Runs a query again if its rows show that it was not sorted by the right thing: values in forms
    /// that need another comparison, or values that are longer than the server looks at.
    async fn in_order<T>(
        &mut self,
        Query { filter, order, .. }: &Query,
        run: impl AsyncFnOnce(&mut Executor<'_>, Option<&SortLimit>) -> Result<Vec<T>> + Copy,
        sort_values: impl Fn(&T) -> Vec<Value<'static>>,
    ) -> Result<Vec<T>> {
        let mut limit = None;
        let (schema, mut places) = (self.schema, self.schema.varieties.places(filter));
        places.extend(order.columns().map(|column| (0, column)));
        self.sample(&places).await?;
        let seen =
            || (schema.has_ids_in_other_encodings(), Vec::from_iter(places.iter().map(|&at| schema.varieties.of(at))));
        loop {
            let known = seen();
            let rows = run(self, limit.as_ref()).await?;
            let values = &|| rows.iter().map(&sort_values).collect();
            let sorted = SortedRows { root: &schema.binding.tables[0], order, limit: limit.as_ref(), values };
            match self.connection.syntax().higher_sort_limit(&sorted)? {
                None if seen() == known => return Ok(rows),
                higher => limit = higher.or(limit),
            }
        }
    }

    pub async fn query(&mut self, query: &Query) -> Result<Vec<Stored>> {
        let shape = self.schema.binding.shape;
        let run = async |this: &mut Executor<'_>, limit: Option<&SortLimit>| {
            let statement = this.schema.select.by_query(this.connection.syntax(), this.schema, query)?;
            this.assemble(&with_limit(statement, limit), Some(&query.order)).await
        };
        self.in_order(query, run, |stored| Candidate::new(shape, &stored.tape).pick(query.order.columns())).await
    }

    /// Some columns of the roots, after their sort values.
    pub async fn project(&mut self, query: &Query, columns: &[usize]) -> Result<Vec<Vec<Value<'static>>>> {
        let (columns, sorted) =
            (Vec::from_iter(query.order.columns().chain(columns.iter().copied())), query.order.keys.len());
        let run = async |this: &mut Executor<'_>, limit: Option<&SortLimit>| {
            let (mut sql, mut rows) = (this.select(&columns), Vec::new());
            Conditions::new(this.schema, &mut sql).window(query)?;
            this.each_sorted_row(&with_limit(sql, limit), &columns, sorted, &mut |row| rows.push(row))
                .await
                .map(|()| rows)
        };
        self.in_order(query, run, |row| row[..sorted].to_vec()).await
    }

    pub fn select(&self, columns: &[usize]) -> Statement<'a> {
        let mut sql = self.sql(if columns.is_empty() { "SELECT 1" } else { "SELECT " });
        sql.each(columns, ", ", |sql, &column| _ = sql.read("t0.", self.schema.binding.tables[0].column(column)));
        sql
    }

    pub async fn each_row(
        &mut self,
        sql: &Statement<'_>,
        columns: &[usize],
        each: &mut (dyn FnMut(Vec<Value<'static>>) + Send),
    ) -> Result<()> {
        self.each_sorted_row(sql, columns, 0, each).await
    }

    /// The first `sorted` columns are given as the database sorts them.
    async fn each_sorted_row(
        &mut self,
        sql: &Statement<'_>,
        columns: &[usize],
        sorted: usize,
        each: &mut (dyn FnMut(Vec<Value<'static>>) + Send),
    ) -> Result<()> {
        let (shape, root, mut failure) = (self.schema.binding.shape, &self.schema.binding.tables[0], None);
        let unrounded = Vec::from_iter((0..sorted).filter(|&at| root.sorts_unrounded(columns[at])));
        self.connection
            .query(sql, &mut |row| {
                let mut values = Vec::with_capacity(columns.len());
                let odd =
                    loader::read_row(row, &self.schema.binding.tables[0], columns.iter().copied().zip(0..), |value| {
                        values.push(value.clone().into_owned())
                    });
                for &at in &unrounded {
                    loader::unrounded(row, at, root, columns[at]).into_iter().for_each(|stored| values[at] = stored);
                }
                let value = |wanted: usize| {
                    columns.iter().position(|&column| column == wanted).map_or(Value::Null, |at| values[at].clone())
                };
                self.schema.varieties.note(0, &odd.varieties);
                if !odd.foreign.is_empty() {
                    self.encodings.note(self.schema, 0, value, odd.foreign);
                }
                let Some((column, error)) = odd.fault else { return each(values) };
                let id: Key = shape.root().key.iter().map(|&column| value(column)).collect();
                failure.get_or_insert(shape.value_error(
                    0,
                    column,
                    Some(&id).filter(|id| !id.iter().any(Value::is_null)),
                    error,
                ));
            })
            .await?;
        failure.map_or(Ok(()), Err)
    }

    pub fn id_and_version(&self) -> Vec<usize> {
        let shape = self.schema.binding.shape;
        shape.root().key.iter().copied().chain([shape.version()]).collect()
    }

    pub async fn read_versions(&mut self, sql: &Statement<'_>) -> Result<Vec<(Key, u64)>> {
        let mut rows = Vec::new();
        self.each_row(sql, &self.id_and_version(), &mut |row| rows.push(row)).await?;
        let versioned = rows.into_iter().map(|mut row| {
            let version = row.pop().unwrap_or_default();
            let key: Key = row.into_iter().collect();
            self.schema.binding.shape.read_version(version, &key).map(|version| (key, version))
        });
        versioned.collect()
    }

    pub async fn versions(&mut self, keys: &[Key]) -> Result<Vec<(Key, u64)>> {
        if self.schema.binding.shape.guard == Guard::Values {
            return Box::pin(self.load(keys)).await.map(Stored::versions);
        }
        let (columns, mut versions) = (self.id_and_version(), Vec::new());
        for chunk in
            select::key_chunks(self.schema, keys, self.connection.capabilities().rows_per_statement(columns.len()))
        {
            let mut sql = self.over(self.select(&columns), &Filter::Always(true)).await?;
            sql.is_query = false;
            versions.extend(
                self.read_versions(sql.push(" WHERE ").one_of("t0.", chunk.padded(self.connection.capabilities())))
                    .await?,
            );
        }
        Ok(versions)
    }

    pub async fn count(&mut self, filter: &Filter) -> Result<u64> {
        let sql = self.over(self.sql("SELECT count(*)"), filter).await?;
        let rows = self.connection.fetch(&sql).await?;
        Ok(rows.iter().flatten().find_map(Value::as_int).unwrap_or(0).unsigned_abs())
    }

    pub async fn sum(&mut self, filter: &Filter, column: usize) -> Result<Value<'static>> {
        let root = &self.schema.binding.tables[0];
        let (kind, real) = (root.kind(column), root.column(column));
        let Some([before, after]) = self.connection.syntax().sum(kind, &real.column_type) else {
            let (sql, mut total) = (self.over(self.select(&[column]), filter).await?, Total::of(kind));
            return self.each_row(&sql, &[column], &mut |row| total.add(&row[0])).await.map(|()| total.value());
        };
        let mut sql = self.sql("SELECT ");
        sql.push(before).column("t0.", real).push(after);
        let sql = self.over(sql, filter).await?;
        let raw = self.connection.fetch(&sql).await?.into_iter().flatten().next().unwrap_or_default();
        let mut total = Total::of(kind);
        total.add(
            &convert::decode(raw, kind, &ColumnType::Any)
                .map_err(|error| self.schema.binding.shape.value_error(0, column, None, error))?,
        );
        Ok(total.value())
    }
}

fn with_limit<'a>(query: Statement<'a>, limit: Option<&SortLimit>) -> Statement<'a> {
    let Some(limit) = limit else { return query };
    let mut raised = Statement { is_query: true, ..Statement::new(query.syntax, &limit.prefix) };
    raised.append(&query, 0..query.sql.len());
    raised
}
