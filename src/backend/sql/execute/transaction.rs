//! A session's work on an SQL database: its reads and writes, each tried again after a migration.

mod circles;
mod confining;
mod explaining;
mod guarding;
mod made_keys;
mod owned_rows;
mod pipelining;
mod relinking;
mod reused_keys;
mod side_effects;
mod unique_ids;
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
use crate::backend::{Isolation, Lent, Lock, Release, Statements, Transaction, TransactionOptions};
use crate::catalog::ColumnType;
use crate::change::{Change, ChangeSet};
use crate::error::{Error, Result, Source};
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};
use crate::plan::MadeKeys;
use crate::spec::{Filter, Query};
use crate::value::Value;
use crate::waiting::Reply;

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

    async fn schema_of(&mut self, shape: &'static Shape) -> Result<Arc<BoundSchema>> {
        self.database.cache.schema_of(shape.declared(), &mut self.connection).await
    }

    async fn refresh(&mut self, shapes: &[&'static Shape], search: ReferrerSearch) -> Result<bool> {
        self.database.cache.refresh(shapes, &mut self.connection, search).await
    }

    /// Does some work, and if it fails as it would after a migration, looks at the catalog again.
    /// If that has changed, and no earlier write went down with the failure, it tries once more.
    async fn across_migrations<T>(
        &mut self,
        shapes: &[&'static Shape],
        work: impl AsyncFnOnce(&mut Self) -> Result<T> + Copy,
    ) -> Result<T> {
        let (start, joins) = (self.connection.start(), self.joins());
        let error = match work(self).await {
            Err(error) if errors::may_be_a_migration(&error) => error,
            outcome => return outcome.map_err(|error| self.as_lost_race(error)),
        };
        let has_changed = Box::pin(self.has_changed(shapes, &error)).await?;
        if (has_changed || self.joins() != joins) && self.connection.restart(start) {
            work(self).await
        } else {
            Err(error)
        }
    }

    async fn has_changed(&mut self, shapes: &[&'static Shape], error: &Error) -> Result<bool> {
        let refresh = async |this: &mut Self| this.refresh(shapes, ReferrerSearch::Quick).await;
        // A session outlives these two, so it must hear of a failure here.
        match matches!(error, Error::Value { .. } | Error::Mapping { .. }) && self.connection.is_sound() {
            true => self.refresh(shapes, ReferrerSearch::Quick).await,
            false => Ok(Connection::explain(self, refresh).await == Some(true)),
        }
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

    async fn ask<T>(
        &mut self,
        shape: &'static Shape,
        question: impl AsyncFnOnce(&mut Executor<'_>) -> Result<T> + Copy,
    ) -> Result<T> {
        self.across_migrations(&[shape], async move |this| this.ask_once(shape, question).await).await
    }

    async fn ask_once<T>(
        &mut self,
        shape: &'static Shape,
        question: impl AsyncFnOnce(&mut Executor<'_>) -> Result<T>,
    ) -> Result<T> {
        let schema = self.schema_of(shape).await?;
        question(&mut Executor { connection: &mut self.connection, encodings: &mut self.encodings, schema: &schema })
            .await
    }

    /// As `ask_once`, for a question that relies on the columns of the shape that a plan was made for.
    async fn ask_as_bound<T>(
        &mut self,
        shape: &'static Shape,
        question: impl AsyncFnOnce(&mut Executor<'_>) -> Result<T>,
    ) -> Result<T> {
        self.ask_once(shape, async |executor| match std::ptr::eq(executor.schema.binding.shape, shape) {
            true => question(executor).await,
            false => Err(errors::schema_changed()),
        })
        .await
    }
}

impl AsMut<Connection> for SqlTransaction {
    fn as_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}

impl Transaction for SqlTransaction {
    fn begin(&mut self) -> Reply<'_, Result<()>> {
        Reply::later(self.connection.begin())
    }

    fn lock<'a>(
        &'a mut self,
        shape: &'static Shape,
        keys: &'a [Key],
        lock: Lock,
    ) -> Reply<'a, Result<Vec<(Key, u64)>>> {
        Reply::later(async move { self.ask(shape, async |executor| executor.lock(keys, lock).await).await })
    }

    fn savepoint(&mut self) -> Reply<'_, Result<()>> {
        Reply::later(
            async move { self.connection.savepoint().await.map(|()| self.earlier.push(self.encodings.clone())) },
        )
    }

    fn release(&mut self, release: Release) -> Reply<'_, Result<()>> {
        Reply::later(async move {
            if let Some(encodings) = self.earlier.pop().filter(|_| release == Release::Undo) {
                self.encodings = encodings;
            }
            self.connection.release(release).await
        })
    }

    fn load<'a>(&'a mut self, shape: &'static Shape, keys: &'a [Key]) -> Reply<'a, Result<Vec<Stored>>> {
        Reply::later(async move { self.ask(shape, async |executor| executor.load(keys).await).await })
    }

    fn versions<'a>(&'a mut self, shape: &'static Shape, keys: &'a [Key]) -> Reply<'a, Result<Vec<(Key, u64)>>> {
        Reply::later(async move { self.ask(shape, async |executor| executor.versions(keys).await).await })
    }

    fn query<'a>(&'a mut self, shape: &'static Shape, query: &'a Query) -> Reply<'a, Result<Vec<Stored>>> {
        Reply::later(async move {
            self.ask(shape, async |executor| executor.query(&executor.relinked_query(query)).await).await
        })
    }

    fn project<'a>(
        &'a mut self,
        shape: &'static Shape,
        query: &'a Query,
        columns: &'a [usize],
    ) -> Reply<'a, Result<Vec<Vec<Value<'static>>>>> {
        Reply::later(async move {
            self.ask(shape, async |executor| executor.project(&executor.relinked_query(query), columns).await).await
        })
    }

    fn count<'a>(&'a mut self, shape: &'static Shape, filter: &'a Filter) -> Reply<'a, Result<u64>> {
        Reply::later(
            async move { self.ask(shape, async |executor| executor.count(&executor.relinked(filter)).await).await },
        )
    }

    fn sum<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        column: usize,
    ) -> Reply<'a, Result<Value<'static>>> {
        Reply::later(async move {
            self.ask(shape, async |executor| executor.sum(&executor.relinked(filter), column).await).await
        })
    }

    fn update_where<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        values: &'a [(usize, Value<'static>)],
    ) -> Reply<'a, Result<Vec<Key>>> {
        Reply::later(async move {
            let keys = self
                .ask(shape, async |executor| executor.update_where(&executor.relinked(filter), values).await)
                .await?;
            let schema = self.schema_of(shape).await?;
            self.side_effects.note_update(&schema.binding.tables[0], values.iter().map(|(column, _)| *column));
            Ok(keys)
        })
    }

    #[cfg(feature = "json")]
    fn update_records<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        values: &'a [(usize, Value<'static>)],
    ) -> Reply<'a, Result<u64>> {
        Reply::later(
            async move { self.ask(shape, async |executor| executor.update_records(filter, values).await).await },
        )
    }

    fn remove_where<'a>(&'a mut self, shape: &'static Shape, filter: &'a Filter) -> Reply<'a, Result<Vec<Key>>> {
        Reply::later(async move {
            let keys =
                self.ask(shape, async |executor| executor.remove_where(&executor.relinked(filter)).await).await?;
            self.schema_of(shape).await?.binding.tables.iter().for_each(|table| self.side_effects.note_delete(table));
            Ok(keys)
        })
    }

    fn side_effects(&mut self, shape: &'static Shape) -> Reply<'_, Result<u64>> {
        Reply::later(async move {
            if self.side_effects.are_none_on(shape) {
                return Ok(0);
            }
            self.schema_of(shape).await.map(|schema| self.side_effects.on(&schema.binding))
        })
    }

    fn time_digits(&mut self, shape: &'static Shape, column: usize) -> Reply<'_, Result<u32>> {
        Reply::later(async move {
            let schema = self.schema_of(shape).await?;
            let stored = &schema.binding.tables[0].column(column).column_type;
            Ok(if let ColumnType::Timestamp { digits, .. } = stored { *digits } else { 6 })
        })
    }

    fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Reply<'_, Result<Vec<i64>>> {
        Reply::later(async move {
            self.across_migrations(&[shape], async |this| {
                let schema = this.schema_of(shape).await?;
                identities::reserve(
                    &this.database,
                    &mut this.connection,
                    &schema.binding.tables[0],
                    shape.id()[0],
                    count,
                )
                .await
            })
            .await
        })
    }

    #[cfg(feature = "json")]
    fn binding(&mut self, shape: &'static Shape) -> Reply<'_, Result<Option<Arc<crate::catalog::Binding>>>> {
        Reply::later(async move { Ok(Some(self.schema_of(shape).await?.binding.clone())) })
    }

    #[cfg(feature = "json")]
    fn incoming(&mut self, shape: &'static Shape) -> Reply<'_, Result<Vec<crate::backend::Incoming>>> {
        Reply::later(async move {
            let database = self.database.clone();
            self.ask(shape, async |executor| {
                super::referrers::incoming(&database.cache, executor.connection, &executor.schema.binding).await
            })
            .await
        })
    }

    #[cfg(feature = "json")]
    fn referred_to<'a>(
        &'a mut self,
        nth: usize,
        key: &'a crate::backend::Incoming,
        going: &'a [(&'static Shape, Vec<Key>)],
    ) -> Reply<'a, Result<Vec<Key>>> {
        Reply::later(async move {
            let mut bound = Vec::new();
            for (shape, keys) in going.iter().filter(|(_, keys)| !keys.is_empty()) {
                bound.push((self.schema_of(shape).await?.binding.clone(), &keys[..]));
            }
            self.ask(going[nth].0, async |executor| executor.referred_to(key, &going[nth].1, &bound).await).await
        })
    }

    #[cfg(feature = "json")]
    fn advance_sequences(&mut self, shape: &'static Shape) -> Reply<'_, Result<()>> {
        Reply::later(async move {
            for table in &self.schema_of(shape).await?.binding.tables {
                super::sequences::advance(&self.database, &mut self.connection, table).await?;
            }
            Ok(())
        })
    }

    fn preview<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<Statements>> {
        Reply::later(async move {
            let mut statements = Statements::default();
            let checks = Lock::for_checks(changes).into_iter().map(|(lock, keys, run)| (run[0].shape, keys, lock));
            let guards = guarding::by_values(changes)
                .into_iter()
                .map(|run| (run[0].shape, guarding::keys(&run), guarding::LOCK));
            for (shape, keys, lock) in Vec::from_iter(checks.chain(guards)) {
                let schema = self.schema_of(shape).await?;
                let executor =
                    Executor { connection: &mut self.connection, encodings: &mut self.encodings, schema: &schema };
                executor.lock_statements(&keys, lock)?.iter().for_each(|sql| sql.record_in(&mut statements));
            }
            let commands = self
                .with_commands(changes, async |this, work| {
                    let mut commands = Statements::default();
                    match this.fused(work).filter(|_| changes.checks.is_empty()) {
                        Some(statement) => statement.record_in(&mut commands),
                        None => work
                            .commands
                            .iter()
                            .filter(|command| command.parts > 0)
                            .for_each(|command| command.statement.record_in(&mut commands)),
                    }
                    Ok(commands)
                })
                .await?;
            Ok(statements.followed_by(commands))
        })
    }

    fn flush<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            if changes.stored().next().is_none() {
                Ok(())
            } else {
                self.with_commands(changes, async |this, work| this.run(work).await).await.map(drop)
            }
        })
    }

    #[cfg(feature = "json")]
    fn flush_confined<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            if changes.stored().next().is_none() {
                return Ok(());
            }
            self.with_commands(changes, async |this, work| {
                this.run(&writing::Work { is_confined: true, ..*work }).await.map(drop)
            })
            .await
        })
    }

    fn insert_numbered<'a>(&'a mut self, change: &'a Change) -> Reply<'a, Result<Value<'static>>> {
        Reply::later(async move {
            let changes = ChangeSet::new(vec![change.clone()], Vec::new());
            let insert = async |this: &mut Self, work: &writing::Work<'_>| {
                work.bindings[0].check_numbered()?;
                this.run(work).await
            };
            Ok(self.with_commands(&changes, insert).await?.resolve(&MadeKeys::root_id()).clone())
        })
    }

    fn commit<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            if changes.stored().next().is_some() {
                self.with_commands(changes, async |this, work| this.run_to_commit(work).await).await?;
            }
            self.connection.commit().await
        })
    }

    fn end(&mut self) -> Reply<'_, ()> {
        Reply::later(self.connection.end())
    }

    fn lend(&mut self) -> Reply<'_, Result<Lent<'_>>> {
        Reply::later(self.connection.lend())
    }

    fn take_back(&mut self, failure: Option<Source>) -> Reply<'_, Result<()>> {
        Reply::later(async move { self.connection.take_back(failure).await.map_err(|error| self.as_lost_race(error)) })
    }

    fn is_sound(&self) -> bool {
        self.connection.is_sound()
    }

    fn has_savepoint(&self) -> bool {
        self.connection.has_savepoint()
    }
}
