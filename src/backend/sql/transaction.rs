//! A session's work on an SQL database: loading, and carrying out plans.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use super::commands::{self, Command};
use super::fitted::Fitted;
use super::line::{Failure, Line};
use super::spelling::{self, Spellings};
use super::statement::{Statement, Statements};
use super::{Database, Dialect, identities, select, translate};
use crate::backend::Transaction;
use crate::catalog::{Binding, convert};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};
use crate::plan::{self, Verb, Write};
use crate::value::{Scalar, Value};

pub(super) struct SqlTransaction {
    line: Line,
    spellings: Spellings,
}

impl SqlTransaction {
    pub fn new(database: Arc<Database>) -> Self {
        Self { line: Line::new(database), spellings: Spellings::default() }
    }

    fn fit(&mut self, shape: &'static Shape) -> Result<Arc<Fitted>> {
        self.line.database.clone().catalog.fit(shape, &mut self.line)
    }

    /// Does some work, and if it fails as it would after a migration, looks at the catalog again.
    /// If that has changed, and no earlier write went down with the failure, it tries once more.
    fn across_migrations<T>(
        &mut self,
        shapes: &[&'static Shape],
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let had_written = self.line.in_transaction();
        let error = match work(self) {
            Err(error) if translate::may_be_a_migration(&error) => error,
            outcome => return outcome,
        };
        if !matches!(error, Error::Value { .. } | Error::Mapping { .. }) {
            self.line.rollback();
        }
        let is_intact = self.line.in_transaction() == had_written;
        let changed = self.line.database.clone().catalog.refresh(shapes, &mut self.line, false);
        if changed.unwrap_or(false) && is_intact { work(self) } else { Err(error) }
    }

    /// Plans the changes and hands their commands on.
    fn with_commands<T>(
        &mut self,
        changes: &ChangeSet,
        mut then: impl FnMut(&mut Self, &[Command<'_>]) -> Result<T>,
    ) -> Result<T> {
        let shapes = changes.shapes();
        self.across_migrations(&shapes, |this| {
            let mut verified = false;
            loop {
                let bindings =
                    shapes.iter().map(|shape| this.bind_for_writing(shape, changes)).collect::<Result<Vec<_>>>()?;
                let plan = plan::plan(changes, &bindings)?;
                // Deleting a row to insert it again must not meet a cascade that is new.
                let reinserts = plan.batches.iter().any(|batch| batch.form().detour && batch.form().after.is_empty());
                if reinserts
                    && !std::mem::replace(&mut verified, true)
                    && this.line.database.clone().catalog.refresh(&shapes, &mut this.line, true)?
                {
                    continue;
                }
                let commands = commands::render(this.line.dialect(), &plan, &bindings, &this.spellings)?;
                return then(this, &commands);
            }
        })
    }

    fn bind_for_writing(&mut self, shape: &'static Shape, changes: &ChangeSet) -> Result<Arc<Binding>> {
        let fitted = self.fit(shape)?;
        self.spellings.look_up(&mut self.line, changes, &fitted.binding, &fitted.upper_case)?;
        Ok(fitted.binding.clone())
    }

    fn run(&mut self, commands: &[Command<'_>]) -> Result<()> {
        self.line.begin()?;
        for command in commands {
            let failure = match self.line.execute(&command.statement) {
                Ok(found) if command.expect.contains(&found) => continue,
                outcome => outcome.err(),
            };
            self.line.rollback();
            return Err(match failure {
                None => self.conflict(command.writes),
                Some(Failure::Ours(error)) => error,
                Some(Failure::Diesel(error)) => {
                    self.explain(translate::error(error, Some(command.writes)), command.writes)
                }
            });
        }
        Ok(())
    }

    /// The stored versions of the aggregates that some writes belong to. Empty if there is only
    /// one, or if they cannot be read.
    fn versions_behind(&mut self, writes: &[Write<'_>]) -> HashMap<Key, u64> {
        let keys: Vec<Key> = writes.iter().map(|write| write.change.key.clone()).collect();
        let versions = (keys.len() > 1).then(|| self.versions(writes[0].change.shape, &keys).ok());
        versions.flatten().into_iter().flatten().collect()
    }

    /// A batch only tells how many rows it found, so the stale one is looked for afterwards.
    fn conflict(&mut self, writes: &[Write<'_>]) -> Error {
        let versions = self.versions_behind(writes);
        let changes = || writes.iter().map(|write| write.change);
        // One that this session has written before was under its lock.
        let stale = changes().find(|change| {
            change.from.is_some_and(|from| from != change.to) && versions.get(&change.key) != change.from.as_ref()
        });
        let change = stale.unwrap_or(writes[0].change);
        change.shape.conflict(&change.key, change.from.unwrap_or(0))
    }

    /// Adds what the database's error leaves out, by asking after the rollback.
    fn explain(&mut self, mut error: Error, writes: &[Write<'_>]) -> Error {
        match &mut error {
            Error::Duplicate { id: id @ None, .. }
                if writes.first().is_some_and(|write| write.index == 0 && write.verb == Verb::Insert) =>
            {
                let taken = self.versions_behind(writes);
                *id = writes
                    .iter()
                    .map(|write| &write.change.key)
                    .find(|key| taken.contains_key(key))
                    .map(Key::to_string);
            }
            Error::Database { source }
                if self.line.dialect() == Dialect::Postgres && translate::is_data_error(&**source) =>
            {
                return writes.iter().find_map(|write| self.refused_text_form(write)).unwrap_or(error);
            }
            _ => {}
        }
        error
    }

    /// PostgreSQL does not say which parameter it could not cast, so each is tried alone.
    fn refused_text_form(&mut self, write: &Write<'_>) -> Option<Error> {
        let is_written = |column: &usize| write.before.is_empty() || write.set.contains(column);
        (0..write.after.len()).filter(is_written).find_map(|column| {
            let real = Some(write.table.column(column)).filter(|real| real.cast.is_some())?;
            let mut sql = Statement::new(Dialect::Postgres, "SELECT num_nulls(").once();
            sql.bind(spelling::ours(write.table, column, &write.after[column]).ok()?, real).push(")");
            let Err(Error::Database { .. }) = self.line.inspect(&sql) else { return None };
            let reason = crate::value::ValueError::new(format!("it is not a valid {}", real.declared));
            Some(write.change.shape.value_error(write.index, column, Some(&write.change.key), reason))
        })
    }
}

impl Transaction for SqlTransaction {
    fn load(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<Stored>> {
        self.across_migrations(&[shape], |this| {
            let Fitted { binding, select, .. } = &*this.fit(shape)?;
            let mut aggregates = Vec::with_capacity(keys.len());
            for statement in select.by_keys(this.line.dialect(), binding, keys) {
                let mut loader = select.loader(binding, &mut this.spellings);
                this.line.query(&statement, &mut |row| loader.push(row))?;
                aggregates.extend(loader.finish()?);
            }
            Ok(aggregates)
        })
    }

    fn versions(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<(Key, u64)>> {
        self.across_migrations(&[shape], |this| {
            let fitted = this.fit(shape)?;
            let root = &fitted.binding.tables[0];
            let columns: Vec<usize> = root.mapped.key.iter().copied().chain([shape.version()]).collect();
            let mut versions = Vec::new();
            for chunk in select::key_chunks(this.line.dialect(), root, keys, 1) {
                let mut sql = Statement::new(this.line.dialect(), "SELECT ");
                sql.each(&columns, ", ", |sql, &column| _ = sql.read("", root.column(column)));
                sql.push(" FROM ").table(&root.mapped.name).push(" WHERE ").one_of("", chunk);
                for row in this.line.fetch(&sql)? {
                    let decode = |(raw, &column): (&Value<'static>, &usize)| {
                        let value = convert::decode(raw.borrowed(), root.kind(column), &root.column(column).storage);
                        value.map(Value::into_owned).map_err(|error| shape.value_error(0, column, None, error))
                    };
                    let mut values = row.iter().zip(&columns).map(decode).collect::<Result<Vec<_>>>()?;
                    let version = u64::from_value(values.pop().unwrap_or_default());
                    let key: Key = values.into_iter().collect();
                    let version = version.map_err(|error| shape.value_error(0, shape.version(), Some(&key), error))?;
                    versions.push((key, version));
                }
            }
            Ok(versions)
        })
    }

    fn count(&mut self, shape: &'static Shape) -> Result<u64> {
        self.across_migrations(&[shape], |this| {
            this.fit(shape)?;
            let mut sql = Statement::new(this.line.dialect(), "SELECT count(*) FROM ");
            let rows = this.line.fetch(sql.table(&shape.root().name))?;
            Ok(rows.iter().flatten().find_map(Value::as_int).unwrap_or(0).unsigned_abs())
        })
    }

    fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Result<Vec<i64>> {
        self.across_migrations(&[shape], |this| {
            let fitted = this.fit(shape)?;
            identities::reserve(&mut this.line, &fitted.binding.tables[0], count)
        })
    }

    fn preview(&mut self, changes: &ChangeSet) -> Result<Statements> {
        self.with_commands(changes, |_, commands| Ok(Statements::of(commands.iter().map(|command| &command.statement))))
    }

    fn flush(&mut self, changes: &ChangeSet) -> Result<()> {
        if changes.is_empty() { Ok(()) } else { self.with_commands(changes, Self::run) }
    }

    fn commit(&mut self, changes: &ChangeSet) -> Result<()> {
        self.flush(changes)?;
        self.line.commit()
    }

    fn lend(&mut self, borrower: &mut dyn FnMut(&mut dyn Any) -> diesel::QueryResult<()>) -> Result<()> {
        self.line.lend(borrower)
    }

    fn is_open(&self) -> bool {
        self.line.in_transaction()
    }
}
