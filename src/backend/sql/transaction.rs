//! A session's work on an SQL database: loading, and carrying out plans.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use super::commands::{self, Command};
use super::driver::Failure;
use super::fitted::Fitted;
use super::line::Line;
use super::queries::Queries;
use super::spelling::Spellings;
use super::statement::{Statement, Statements};
use super::{Database, fusion, identities, text_forms, translate};
use crate::backend::{Dialect, Isolation, Lock, Transaction, TransactionOptions};
use crate::catalog::{Binding, BoundTable, Referrers};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};
use crate::plan::{self, Plan, Reinsert, Verb, Write};
use crate::spec::{Filter, Query};
use crate::value::Value;

/// A change set, ready to be sent.
struct Work<'a> {
    plan: &'a Plan<'a>,
    commands: &'a [Command<'a>],
    bindings: &'a [Arc<Binding>],
}

pub(super) struct SqlTransaction {
    line: Line,
    spellings: Spellings,
    /// The spellings at each savepoint.
    earlier: Vec<Spellings>,
}

impl SqlTransaction {
    pub fn new(database: Arc<Database>, options: &TransactionOptions) -> Self {
        let mut line = Line::new(database);
        line.options = options.clone();
        Self { line, spellings: Spellings::default(), earlier: Vec::new() }
    }

    fn fit(&mut self, shape: &'static Shape) -> Result<Arc<Fitted>> {
        self.line.database.clone().catalog.fit(shape, &mut self.line)
    }

    fn refresh(&mut self, shapes: &[&'static Shape], thorough: bool) -> Result<bool> {
        self.line.database.clone().catalog.refresh(shapes, &mut self.line, thorough)
    }

    /// Above read committed, PostgreSQL shows its catalog as of the snapshot, and enforces the present one.
    fn reinsert(&self) -> Reinsert {
        match (self.line.dialect(), self.line.options.isolation) {
            (Dialect::Postgres, Isolation::RepeatableRead | Isolation::Serializable) => Reinsert::Forbidden,
            _ => Reinsert::Allowed,
        }
    }

    /// Does some work, and if it fails as it would after a migration, looks at the catalog again.
    /// If that has changed, and no earlier write went down with the failure, it tries once more.
    fn across_migrations<T>(
        &mut self,
        shapes: &[&'static Shape],
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let start = self.line.start();
        let error = match work(self) {
            Err(error) if translate::may_be_a_migration(&error) => error,
            outcome => return outcome.map_err(|error| self.as_lost_race(error)),
        };
        let refresh = |this: &mut Self| this.refresh(shapes, false);
        // A session outlives these two, so it must hear of a failure here.
        let has_changed = match matches!(error, Error::Value { .. } | Error::Mapping { .. }) && self.line.is_sound() {
            true => refresh(self)?,
            false => Line::explain(self, refresh) == Some(true),
        };
        if has_changed && self.line.restart(start) { work(self) } else { Err(error) }
    }

    /// An SQLite transaction that began as a reader does not wait for the write lock, and cannot
    /// have it once another has committed. That is a serialization failure.
    fn as_lost_race(&self, error: Error) -> Error {
        let began_as_reader =
            self.line.dialect() == Dialect::Sqlite && self.line.options.isolation != Isolation::ReadCommitted;
        match error {
            Error::LockTimeout { source } if began_as_reader => Error::Deadlock { source },
            error => error,
        }
    }

    /// Plans the changes and hands their commands on.
    fn with_commands<T>(
        &mut self,
        changes: &ChangeSet,
        mut then: impl FnMut(&mut Self, &Work<'_>) -> Result<T>,
    ) -> Result<T> {
        let shapes = changes.shapes();
        self.across_migrations(&shapes, |this| {
            let mut verified = false;
            loop {
                let bindings =
                    shapes.iter().map(|shape| this.bind_for_writing(shape, changes)).collect::<Result<Vec<_>>>()?;
                let plan = plan::plan(changes, &bindings, this.reinsert())?;
                // Deleting a row to insert it again must not meet a cascade that is new.
                let is_unsure =
                    |table: &BoundTable| table.def.referrers == Referrers::Nearby && plan.relies_on_referrers(table);
                if (plan.reinserts() || bindings.iter().flat_map(|binding| &binding.tables).any(is_unsure))
                    && !std::mem::replace(&mut verified, true)
                    && this.refresh(&shapes, true)?
                {
                    continue;
                }
                let commands = commands::render(this.line.dialect(), &plan, &bindings, &this.spellings)?;
                return then(this, &Work { plan: &plan, commands: &commands, bindings: &bindings });
            }
        })
    }

    fn bind_for_writing(&mut self, shape: &'static Shape, changes: &ChangeSet) -> Result<Arc<Binding>> {
        let fitted = self.fit(shape)?;
        self.spellings.look_up(&mut self.line, changes, &fitted)?;
        Ok(fitted.binding.clone())
    }

    fn fused<'a>(&self, work: &Work<'a>) -> Option<Statement<'a>> {
        (!self.line.in_transaction()).then(|| fusion::fuse(work.plan, work.commands)).flatten()
    }

    fn run_to_commit(&mut self, work: &Work<'_>) -> Result<()> {
        let Some(statement) = self.fused(work) else { return self.run(work) };
        work.commands.iter().try_for_each(|command| text_forms::refuse_rounding(&mut self.line, command.writes))?;
        let start = self.line.start();
        match self.line.execute_alone(&statement) {
            Ok(0) => Err(self.conflict(work.commands[0].writes)),
            Ok(_) => Ok(()),
            // Nothing is stored. Step by step, the error can be traced to its row.
            Err(Error::Duplicate { .. } | Error::Reference { .. } | Error::Check { .. } | Error::Database { .. })
                if self.line.restart(start) =>
            {
                self.run(work)
            }
            Err(error) => Err(error),
        }
    }

    fn run(&mut self, &Work { commands, bindings, .. }: &Work<'_>) -> Result<()> {
        commands.iter().try_for_each(|command| text_forms::refuse_rounding(&mut self.line, command.writes))?;
        self.line.begin()?;
        for command in commands {
            let failure = match self.line.execute(&command.statement) {
                Ok(found) if command.expect.contains(&found) => continue,
                outcome => outcome.err(),
            };
            self.line.undo();
            return Err(match failure {
                None => self.conflict(command.writes),
                Some(Failure::Ours(error)) => error,
                Some(Failure::Diesel(error)) => {
                    self.explain(translate::error(error, Some(command.writes)), command.writes)
                }
            });
        }
        let inserts =
            commands.iter().filter(|command| command.writes.first().is_some_and(|write| write.before.is_empty()));
        inserts.flat_map(|command| command.writes).for_each(|write| self.spellings.note_inserted(bindings, write));
        Ok(())
    }

    /// The stored versions of the aggregates that some writes belong to, if they can be read.
    fn versions_behind(&mut self, writes: &[Write<'_>]) -> Option<HashMap<Key, u64>> {
        let keys: Vec<Key> = writes.iter().map(|write| write.change.key.clone()).collect();
        let shape = writes.first()?.change.shape;
        let versions = Line::explain(self, |this| this.ask_once(shape, |queries| queries.versions(&keys)))?;
        Some(versions.into_iter().collect())
    }

    /// The conflict of the first aggregate that no longer has the version that was read.
    fn stale(&mut self, writes: &[Write<'_>]) -> Option<Error> {
        let versions = self.versions_behind(writes)?;
        writes.iter().find_map(|Write { change, .. }| {
            // One that this session has written before was under its lock.
            let from = change.from.filter(|&from| from != change.to && versions.get(&change.key) != Some(&from))?;
            Some(change.shape.conflict(&change.key, from))
        })
    }

    /// A batch only tells how many rows it found, so the stale one is looked for afterwards.
    fn conflict(&mut self, writes: &[Write<'_>]) -> Error {
        let first = writes[0].change;
        let stale = (writes.len() > 1).then(|| self.stale(writes)).flatten();
        stale.unwrap_or_else(|| first.shape.conflict(&first.key, first.from.unwrap_or(0)))
    }

    /// Adds what the database's error leaves out, by asking after the rollback.
    fn explain(&mut self, mut error: Error, writes: &[Write<'_>]) -> Error {
        match &mut error {
            Error::Duplicate { id: id @ None, .. }
                if writes.first().is_some_and(|write| write.index == 0 && write.verb == Verb::Insert) =>
            {
                let taken = self.versions_behind(writes).unwrap_or_default();
                *id = writes
                    .iter()
                    .map(|write| &write.change.key)
                    .find(|key| taken.contains_key(key))
                    .map(Key::to_string);
            }
            // Above read committed, the database may refuse a stale guard before it counts its rows.
            Error::Deadlock { .. } | Error::LockTimeout { .. }
                if self.line.options.isolation != Isolation::ReadCommitted && !self.line.in_transaction() =>
            {
                return self.stale(writes).unwrap_or(error);
            }
            Error::Database { .. } => {
                return Line::explain(self, |this| text_forms::refused(&mut this.line, writes))
                    .flatten()
                    .unwrap_or(error);
            }
            _ => {}
        }
        error
    }

    fn ask<T>(&mut self, shape: &'static Shape, question: impl Fn(&mut Queries<'_>) -> Result<T>) -> Result<T> {
        self.across_migrations(&[shape], |this| this.ask_once(shape, &question))
    }

    fn ask_once<T>(&mut self, shape: &'static Shape, question: impl Fn(&mut Queries<'_>) -> Result<T>) -> Result<T> {
        let fitted = self.fit(shape)?;
        question(&mut Queries { line: &mut self.line, spellings: &mut self.spellings, fitted: &fitted })
    }
}

impl AsMut<Line> for SqlTransaction {
    fn as_mut(&mut self) -> &mut Line {
        &mut self.line
    }
}

impl Transaction for SqlTransaction {
    fn begin(&mut self) -> Result<()> {
        self.line.begin()
    }

    fn lock(&mut self, shape: &'static Shape, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        self.ask(shape, |queries| queries.lock(keys, lock))
    }

    fn savepoint(&mut self) -> Result<()> {
        self.line.savepoint().map(|()| self.earlier.push(self.spellings.clone()))
    }

    fn release(&mut self, keep: bool) -> Result<()> {
        if let Some(spellings) = self.earlier.pop().filter(|_| !keep) {
            self.spellings = spellings;
        }
        self.line.release(keep)
    }

    fn load(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<Stored>> {
        self.ask(shape, |queries| queries.load(keys))
    }

    fn versions(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<(Key, u64)>> {
        self.ask(shape, |queries| queries.versions(keys))
    }

    fn query(&mut self, shape: &'static Shape, query: &Query) -> Result<Vec<Stored>> {
        self.ask(shape, |queries| queries.query(query))
    }

    fn project(&mut self, shape: &'static Shape, query: &Query, columns: &[usize]) -> Result<Vec<Vec<Value<'static>>>> {
        self.ask(shape, |queries| queries.project(query, columns, ""))
    }

    fn count(&mut self, shape: &'static Shape, filter: &Filter) -> Result<u64> {
        self.ask(shape, |queries| queries.count(filter))
    }

    fn sum(&mut self, shape: &'static Shape, filter: &Filter, column: usize) -> Result<Value<'static>> {
        self.ask(shape, |queries| queries.sum(filter, column))
    }

    fn update_where(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: &[(usize, Value<'static>)],
    ) -> Result<u64> {
        self.ask(shape, |queries| queries.update_where(filter, values))
    }

    fn remove_where(&mut self, shape: &'static Shape, filter: &Filter) -> Result<Vec<Key>> {
        self.ask(shape, |queries| queries.remove_where(filter))
    }

    fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Result<Vec<i64>> {
        self.across_migrations(&[shape], |this| {
            let fitted = this.fit(shape)?;
            identities::reserve(&mut this.line, &fitted.binding.tables[0], shape.id()[0], count)
        })
    }

    #[cfg(feature = "json")]
    fn binding(&mut self, shape: &'static Shape) -> Result<Option<Arc<Binding>>> {
        Ok(Some(self.fit(shape)?.binding.clone()))
    }

    #[cfg(feature = "json")]
    fn incoming(&mut self, shape: &'static Shape) -> Result<Vec<crate::backend::Incoming>> {
        self.ask(shape, |queries| super::referrers::incoming(queries.line, &queries.fitted.binding))
    }

    #[cfg(feature = "json")]
    fn referred_to(
        &mut self,
        nth: usize,
        key: &crate::backend::Incoming,
        going: &[(&'static Shape, Vec<Key>)],
    ) -> Result<Vec<Key>> {
        let bound = going.iter().filter(|(_, keys)| !keys.is_empty());
        let bound = bound.map(|(shape, keys)| Ok((self.fit(shape)?.binding.clone(), &keys[..])));
        let bound = bound.collect::<Result<Vec<_>>>()?;
        self.ask(going[nth].0, |queries| queries.referred_to(key, &going[nth].1, &bound))
    }

    #[cfg(feature = "json")]
    fn advance_sequences(&mut self, shape: &'static Shape) -> Result<()> {
        self.fit(shape)?.binding.tables.iter().try_for_each(|table| identities::advance(&mut self.line, table))
    }

    fn preview(&mut self, changes: &ChangeSet) -> Result<Statements> {
        let mut statements = Statements::default();
        for (lock, keys, run) in Lock::for_checks(changes) {
            let fitted = self.fit(run[0].shape)?;
            let queries = Queries { line: &mut self.line, spellings: &mut self.spellings, fitted: &fitted };
            statements.record(&queries.lock_statement(&keys, lock)?);
        }
        self.with_commands(changes, |this, work| {
            match this.fused(work).filter(|_| changes.checks.is_empty()) {
                Some(statement) => statements.record(&statement),
                None => work.commands.iter().for_each(|command| statements.record(&command.statement)),
            }
            Ok(())
        })?;
        Ok(statements)
    }

    fn flush(&mut self, changes: &ChangeSet) -> Result<()> {
        if changes.stored().next().is_none() { Ok(()) } else { self.with_commands(changes, Self::run) }
    }

    fn commit(&mut self, changes: &ChangeSet) -> Result<()> {
        if changes.stored().next().is_some() {
            self.with_commands(changes, Self::run_to_commit)?;
        }
        self.line.commit()
    }

    fn lend(&mut self, borrower: &mut dyn FnMut(&mut dyn Any) -> diesel::QueryResult<()>) -> Result<()> {
        self.line.lend(borrower).map_err(|error| self.as_lost_race(error))
    }

    fn is_sound(&self) -> bool {
        self.line.is_sound()
    }

    fn has_savepoint(&self) -> bool {
        self.line.has_savepoint()
    }
}
