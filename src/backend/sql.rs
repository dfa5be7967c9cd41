//! The stores on SQL databases. Each module uses only those above it in this list:
//!
//! 1. `capabilities`: the plain facts in which databases differ.
//! 2. `render`: statements from plans and queries, with no input or output.
//! 3. `connection`: pools, drivers, and the state of a transaction.
//! 4. `schema`: the catalog, and the cache of bound mappings.
//! 5. `dialect`: the trait that gathers all differences between databases.
//! 6. `execute`: loads, queries, locks and commits.
//! 7. `dialects`: one folder for each database.

// Without the default features there may be no driver, and then the SQL only illustrates what the memory store does.
#![cfg_attr(not(feature = "default"), allow(dead_code, unused_macros, unused_imports))]

mod capabilities;
mod connection;
mod dialect;
mod dialects;
mod execute;
mod render;
mod schema;

use std::sync::Arc;

use diesel::r2d2::ConnectionManager;
use diesel_migrations::EmbeddedMigrations;

#[cfg(feature = "tokio")]
pub(crate) use self::connection::pool::threads::OnThread;
pub(crate) use self::connection::pool::{DEFAULT_CHECKOUT_TIMEOUT, Pool, PoolOptions};
pub use self::dialects::Dialect;
#[cfg(feature = "diesel-async")]
pub use self::dialects::adoption::AsyncDieselConnection;
#[cfg(feature = "tokio")]
pub use self::dialects::adoption::AsyncPool;
pub use self::dialects::adoption::DieselConnection;
use self::execute::database::Database;
use self::render::key_encodings::KeyEncodings;
use self::render::{commands, partitions};
use super::{Backend, Partition, Statements};
use crate::catalog::Binding;
use crate::change::ChangeSet;
use crate::error::{Error, Result};

/// What only a store on an SQL database can do. Sessions need none of it.
#[derive(Clone)]
pub(crate) struct SqlStore {
    pub dialect: Dialect,
    database: Arc<Database>,
}

impl SqlStore {
    /// The error is the cause alone, and may quote the URL.
    pub async fn open_pool(
        dialect: Dialect,
        url: &str,
        shown_url: &str,
        options: &PoolOptions,
    ) -> Result<Pool, String> {
        dialect.implementation().open(url, shown_url, options).await
    }

    pub fn check_options(dialect: Dialect, options: &PoolOptions, replicas: usize) -> Result<()> {
        let capabilities = dialect.implementation().capabilities();
        if (options.transaction_pooling && !capabilities.transaction_pooling)
            || (replicas > 0 && !capabilities.replicas)
        {
            return Err(Error::unsupported(format!("a store on {dialect} has no replicas and no transaction pooling")));
        }
        Ok(())
    }

    pub fn new(dialect: Dialect, pool: Pool, replicas: Vec<Pool>) -> Self {
        Self { dialect, database: Arc::new(Database::new(dialect.implementation(), pool, replicas)) }
    }

    pub fn adopt<C: DieselConnection>(pool: r2d2::Pool<ConnectionManager<C>>) -> Self {
        let dialects::adoption::Adopted(dialect, pool) = C::adopt_pool(pool);
        Self::new(dialect, pool, Vec::new())
    }

    #[cfg(feature = "tokio")]
    pub fn adopt_async(pool: impl AsyncPool) -> Self {
        let dialects::adoption::Adopted(dialect, pool) = pool.adopt();
        Self::new(dialect, pool, Vec::new())
    }

    pub fn backend(&self) -> Arc<dyn Backend> {
        self.database.clone()
    }

    pub async fn migrate(&self, migrations: EmbeddedMigrations) -> Result<()> {
        self.database.alter(async |connection| connection.migrate(migrations).await).await
    }

    pub fn library_migrations(&self) -> EmbeddedMigrations {
        self.database.dialect.library_tables().migrations
    }

    /// The statement that creates the index of a partition.
    pub async fn index_of(&self, partition: &Partition) -> Result<String> {
        let schema = self.database.cache.schema_of(partition.shape, &mut self.database.connection()).await?;
        partitions::create_index(self.database.dialect, &schema, partition)
    }
}

/// The SQL that would store the changes in tables without constraints.
pub(crate) fn illustrate(changes: &ChangeSet) -> Result<Statements> {
    let bindings: Vec<_> = changes.shapes().into_iter().map(|shape| Arc::new(Binding::unconstrained(shape))).collect();
    let plan = crate::plan::plan(changes, &bindings, crate::plan::Means::PLAIN)?;
    let (syntax, mut statements) = (Dialect::FOR_ILLUSTRATION.implementation(), Statements::default());
    let commands =
        commands::render(syntax, &plan, &bindings, &KeyEncodings::default(), commands::Joins::Allowed, None)?;
    commands.iter().for_each(|command| command.statement.record_in(&mut statements));
    Ok(statements)
}
