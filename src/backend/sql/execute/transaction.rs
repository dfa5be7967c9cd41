//! A session's work on an SQL database: its reads and writes, each tried again after a migration.

mod confining;
mod explaining;
mod side_effects;
mod writing;

use std::sync::Arc;

use self::side_effects::SideEffects;
use super::database::Database;
use super::queries::Executor;
use super::{errors, identities};
use crate::backend::sql::capabilities::Locking;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::bound_schema::BoundSchema;
use crate::backend::sql::render::key_encodings::KeyEncodings;
use crate::backend::sql::schema::introspection::ReferrerSearch;
use crate::backend::{Borrower, Isolation, Lock, Release, Statements, Transaction, TransactionOptions};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::value::Value;

pub(crate) struct SqlTransaction {
    database: Arc<Database>,
    connection: Connection,
    encodings: KeyEncodings,
    /// The encodings at each savepoint.
    earlier: Vec<KeyEncodings>,
    side_effects: SideEffects,
}

impl SqlTransaction {
    pub fn new(database: Arc<Database>, options: &TransactionOptions) -> Self {
        let mut connection = database.connection();
        connection.options = options.clone();
        Self {
            database,
            connection,
            encodings: KeyEncodings::default(),
            earlier: Vec::new(),
            side_effects: SideEffects::default(),
        }
    }

    fn schema_of(&mut self, shape: &'static Shape) -> Result<Arc<BoundSchema>> {
        self.database.cache.schema_of(shape, &mut self.connection)
    }

    fn refresh(&mut self, shapes: &[&'static Shape], search: ReferrerSearch) -> Result<bool> {
        self.database.cache.refresh(shapes, &mut self.connection, search)
    }

    /// Does some work, and if it fails as it would after a migration, looks at the catalog again.
    /// If that has changed, and no earlier write went down with the failure, it tries once more.
    fn across_migrations<T>(
        &mut self,
        shapes: &[&'static Shape],
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (start, joins) = (self.connection.start(), self.joins());
        let error = match work(self) {
            Err(error) if errors::may_be_a_migration(&error) => error,
            outcome => return outcome.map_err(|error| self.as_lost_race(error)),
        };
        let refresh = |this: &mut Self| this.refresh(shapes, ReferrerSearch::Quick);
        // A session outlives these two, so it must hear of a failure here.
        let has_changed =
            match matches!(error, Error::Value { .. } | Error::Mapping { .. }) && self.connection.is_sound() {
                true => refresh(self)?,
                false => Connection::explain(self, refresh) == Some(true),
            };
        if (has_changed || self.joins() != joins) && self.connection.restart(start) { work(self) } else { Err(error) }
    }

    /// A transaction that began as a reader does not wait for the database's write lock, and cannot
    /// have it once another has committed. That is a serialization failure.
    fn as_lost_race(&self, error: Error) -> Error {
        let began_as_reader = self.connection.capabilities().locking == Locking::Database
            && self.connection.options.isolation != Isolation::ReadCommitted;
        match error {
            Error::LockTimeout { source } if began_as_reader => Error::Deadlock { source },
            error => error,
        }
    }

    fn ask<T>(&mut self, shape: &'static Shape, question: impl Fn(&mut Executor<'_>) -> Result<T>) -> Result<T> {
        self.across_migrations(&[shape], |this| this.ask_once(shape, &question))
    }

    fn ask_once<T>(&mut self, shape: &'static Shape, question: impl Fn(&mut Executor<'_>) -> Result<T>) -> Result<T> {
        let schema = self.schema_of(shape)?;
        question(&mut Executor { connection: &mut self.connection, encodings: &mut self.encodings, schema: &schema })
    }
}

impl AsMut<Connection> for SqlTransaction {
    fn as_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}

impl Transaction for SqlTransaction {
    fn begin(&mut self) -> Result<()> {
        self.connection.begin()
    }

    fn lock(&mut self, shape: &'static Shape, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        self.ask(shape, |executor| executor.lock(keys, lock))
    }

    fn savepoint(&mut self) -> Result<()> {
        self.connection.savepoint().map(|()| self.earlier.push(self.encodings.clone()))
    }

    fn release(&mut self, release: Release) -> Result<()> {
        if let Some(encodings) = self.earlier.pop().filter(|_| release == Release::Undo) {
            self.encodings = encodings;
        }
        self.connection.release(release)
    }

    fn load(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<Stored>> {
        self.ask(shape, |executor| executor.load(keys))
    }

    fn versions(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<(Key, u64)>> {
        self.ask(shape, |executor| executor.versions(keys))
    }

    fn query(&mut self, shape: &'static Shape, query: &Query) -> Result<Vec<Stored>> {
        self.ask(shape, |executor| executor.query(query))
    }

    fn project(&mut self, shape: &'static Shape, query: &Query, columns: &[usize]) -> Result<Vec<Vec<Value<'static>>>> {
        self.ask(shape, |executor| executor.project(query, columns))
    }

    fn count(&mut self, shape: &'static Shape, filter: &Filter) -> Result<u64> {
        self.ask(shape, |executor| executor.count(filter))
    }

    fn sum(&mut self, shape: &'static Shape, filter: &Filter, column: usize) -> Result<Value<'static>> {
        self.ask(shape, |executor| executor.sum(filter, column))
    }

    fn update_where(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: &[(usize, Value<'static>)],
    ) -> Result<Vec<Key>> {
        let keys = self.ask(shape, |executor| executor.update_where(filter, values))?;
        let schema = self.schema_of(shape)?;
        self.side_effects.note_update(&schema.binding.tables[0], values.iter().map(|(column, _)| *column));
        Ok(keys)
    }

    #[cfg(feature = "json")]
    fn update_records(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: &[(usize, Value<'static>)],
    ) -> Result<u64> {
        self.ask(shape, |executor| executor.update_records(filter, values))
    }

    fn remove_where(&mut self, shape: &'static Shape, filter: &Filter) -> Result<Vec<Key>> {
        let keys = self.ask(shape, |executor| executor.remove_where(filter))?;
        self.schema_of(shape)?.binding.tables.iter().for_each(|table| self.side_effects.note_delete(table));
        Ok(keys)
    }

    fn side_effects(&mut self, shape: &'static Shape) -> Result<u64> {
        if self.side_effects.are_none() {
            return Ok(0);
        }
        self.schema_of(shape).map(|schema| self.side_effects.on(&schema.binding))
    }

    fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Result<Vec<i64>> {
        self.across_migrations(&[shape], |this| {
            let schema = this.schema_of(shape)?;
            identities::reserve(&this.database, &mut this.connection, &schema.binding.tables[0], shape.id()[0], count)
        })
    }

    #[cfg(feature = "json")]
    fn binding(&mut self, shape: &'static Shape) -> Result<Option<Arc<crate::catalog::Binding>>> {
        Ok(Some(self.schema_of(shape)?.binding.clone()))
    }

    #[cfg(feature = "json")]
    fn incoming(&mut self, shape: &'static Shape) -> Result<Vec<crate::backend::Incoming>> {
        let database = self.database.clone();
        self.ask(shape, |executor| {
            super::referrers::incoming(&database.cache, executor.connection, &executor.schema.binding)
        })
    }

    #[cfg(feature = "json")]
    fn referred_to(
        &mut self,
        nth: usize,
        key: &crate::backend::Incoming,
        going: &[(&'static Shape, Vec<Key>)],
    ) -> Result<Vec<Key>> {
        let bound = going.iter().filter(|(_, keys)| !keys.is_empty());
        let bound = bound.map(|(shape, keys)| Ok((self.schema_of(shape)?.binding.clone(), &keys[..])));
        let bound = bound.collect::<Result<Vec<_>>>()?;
        self.ask(going[nth].0, |executor| executor.referred_to(key, &going[nth].1, &bound))
    }

    #[cfg(feature = "json")]
    fn advance_sequences(&mut self, shape: &'static Shape) -> Result<()> {
        let schema = self.schema_of(shape)?;
        schema
            .binding
            .tables
            .iter()
            .try_for_each(|table| identities::advance(self.database.dialect, &mut self.connection, table))
    }

    fn preview(&mut self, changes: &ChangeSet) -> Result<Statements> {
        let mut statements = Statements::default();
        for (lock, keys, run) in Lock::for_checks(changes) {
            let schema = self.schema_of(run[0].shape)?;
            let executor =
                Executor { connection: &mut self.connection, encodings: &mut self.encodings, schema: &schema };
            executor.lock_statement(&keys, lock)?.record_in(&mut statements);
        }
        self.with_commands(changes, |this, work| {
            match this.fused(work).filter(|_| changes.checks.is_empty()) {
                Some(statement) => statement.record_in(&mut statements),
                None => work.commands.iter().for_each(|command| command.statement.record_in(&mut statements)),
            }
            Ok(())
        })?;
        Ok(statements)
    }

    fn flush(&mut self, changes: &ChangeSet) -> Result<()> {
        if changes.stored().next().is_none() { Ok(()) } else { self.with_commands(changes, Self::run) }
    }

    #[cfg(feature = "json")]
    fn flush_confined(&mut self, changes: &ChangeSet) -> Result<()> {
        if changes.stored().next().is_none() {
            return Ok(());
        }
        self.with_commands(changes, |this, work| this.run(&writing::Work { is_confined: true, ..*work }))
    }

    fn commit(&mut self, changes: &ChangeSet) -> Result<()> {
        if changes.stored().next().is_some() {
            self.with_commands(changes, Self::run_to_commit)?;
        }
        self.connection.commit()
    }

    fn end(&mut self) {
        self.connection.rollback();
    }

    fn lend(&mut self, borrower: Borrower<'_>) -> Result<()> {
        self.connection.lend(borrower).map_err(|error| self.as_lost_race(error))
    }

    fn is_sound(&self) -> bool {
        self.connection.is_sound()
    }

    fn has_savepoint(&self) -> bool {
        self.connection.has_savepoint()
    }
}
