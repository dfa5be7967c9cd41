//! The stores on SQL databases. What differs between them is in `dialect` (the SQL) and in one
//! module for each database (its driver and its catalog).

// With no database feature, the SQL is only used to illustrate what the memory store does.
#![cfg_attr(
    not(any(feature = "sqlite-system", feature = "postgres", feature = "mariadb")),
    allow(dead_code, unused_macros, unused_imports)
)]

mod capabilities;
mod connection;
mod dialects;
mod execute;
mod render;
mod schema;

use std::sync::{Arc, OnceLock};

use diesel_migrations::EmbeddedMigrations;

use self::connection::Connection;
use self::connection::failure::Failure;
pub use self::connection::pool::DieselConnection;
use self::connection::pool::Lease;
pub(crate) use self::connection::pool::{Pool, PoolOptions, open};
use self::connection::prepared::PreparedShapes;
use self::connection::replicas::Replicas;
pub use self::dialects::Dialect;
use self::execute::transaction::SqlTransaction;
use self::render::key_encodings::KeyEncodings;
pub use self::render::statement::Statements;
use self::render::{commands, partitions};
use self::schema::cache::SchemaCache;
use self::schema::creating;
use super::{Backend, LogPosition, Partition, Transaction, TransactionOptions};
use crate::catalog::Binding;
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::Shape;
use crate::plan;

pub(crate) struct Database {
    dialect: Dialect,
    pool: Pool,
    replicas: Replicas,
    /// The answer of `Protocol::locks_are_local`, once it was asked.
    locks_are_local: OnceLock<bool>,
    /// Set once the server has denied an update of several rows.
    denies_joins: OnceLock<()>,
    cache: SchemaCache,
    prepared: PreparedShapes,
}

impl Database {
    pub fn new(dialect: Dialect, pool: Pool, replicas: Vec<Pool>) -> Arc<Self> {
        let (cache, prepared) =
            (SchemaCache::new(dialect.introspection()), PreparedShapes::new(dialect.capabilities(), pool.size));
        let (locks_are_local, denies_joins) = Default::default();
        Arc::new(Self {
            dialect,
            pool,
            replicas: Replicas::new(replicas),
            locks_are_local,
            denies_joins,
            cache,
            prepared,
        })
    }

    fn lease(&self, options: &TransactionOptions) -> Result<Lease, Failure> {
        self.replicas.lease(options).map_or_else(|| self.pool.lease(options), Ok)
    }

    /// Runs something that changes the schema, and forgets what was known of it.
    fn alter(self: Arc<Self>, change: impl FnOnce(&mut Connection) -> Result<()>) -> Result<()> {
        let outcome = change(&mut Connection::new(self.clone()));
        self.cache.forget();
        outcome
    }
}

impl Backend for Database {
    fn transaction(self: Arc<Self>, options: &TransactionOptions) -> Box<dyn Transaction> {
        Box::new(SqlTransaction::new(self, options))
    }

    fn dialect(&self) -> Option<Dialect> {
        Some(self.dialect)
    }

    fn check(self: Arc<Self>, shape: &'static Shape) -> Result<()> {
        let mut connection = Connection::new(self.clone());
        self.cache.forget_tables_of(shape);
        self.cache.schema_of(shape, &mut connection)?.binding.check()
    }

    fn create_tables(self: Arc<Self>, shape: &'static Shape) -> Result<()> {
        self.clone().alter(|connection| match shape.serial {
            Some(_) => connection.script(crate::backend::sql::dialects::library::script(
                connection.database.dialect,
                &shape.root().name.name,
            )),
            None => creating::create_missing(&self.cache, connection, shape),
        })
    }

    fn migrate(self: Arc<Self>, migrations: EmbeddedMigrations) -> Result<()> {
        self.alter(|connection| connection.migrate(migrations))
    }

    fn pools(&self) -> Vec<&Pool> {
        [&self.pool].into_iter().chain(&self.replicas.pools).collect()
    }

    fn position(self: Arc<Self>) -> Result<LogPosition> {
        self.dialect.protocol().position(&mut Connection::new(self))
    }

    fn add_partition(self: Arc<Self>, partition: Partition) -> Result<()> {
        self.clone().alter(|connection| creating::add_partition(&self.cache, connection, partition))
    }

    fn index_of(self: Arc<Self>, partition: &Partition) -> Result<String> {
        partitions::create_index(
            self.dialect.syntax(),
            &*self.cache.schema_of(partition.shape, &mut Connection::new(self.clone()))?,
            partition,
        )
    }
}

/// The SQL that would store the changes in tables without constraints.
pub(crate) fn illustrate(changes: &ChangeSet) -> Result<Statements> {
    let bindings: Vec<_> = changes.shapes().into_iter().map(|shape| Arc::new(Binding::unconstrained(shape))).collect();
    let plan = plan::plan(changes, &bindings, plan::Reinsert::Allowed)?;
    let commands = commands::render(
        Dialect::Sqlite.syntax(),
        &plan,
        &bindings,
        &KeyEncodings::default(),
        commands::Joins::Allowed,
    )?;
    Ok(Statements::of(commands.iter().map(|command| &command.statement)))
}
