//! A store's side of an SQL database: what its sessions share, and the work that needs no session.

use std::sync::{Arc, OnceLock};

use super::sequences;
use super::transaction::SqlTransaction;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::pool::Pool;
use crate::backend::sql::connection::server::Server;
use crate::backend::sql::dialect::{LibraryTables, SqlDialect};
use crate::backend::sql::schema::cache::SchemaCache;
use crate::backend::sql::schema::creating;
use crate::backend::{Backend, ConnectionCounts, LogPosition, Partition, Transaction, TransactionOptions};
use crate::error::Result;
use crate::mapping::Shape;
use crate::mapping::shape::Role;
use crate::waiting::{Reply, Waiting};

pub(crate) struct Database {
    pub dialect: &'static dyn SqlDialect,
    pub server: Arc<Server>,
    pub cache: SchemaCache,
    /// Set once the server has denied an update of several rows.
    pub denies_joins: OnceLock<()>,
    pub blocks: sequences::Blocks,
}

impl Database {
    pub fn new(dialect: &'static dyn SqlDialect, pool: Pool, replicas: Vec<Pool>) -> Self {
        let server = Arc::new(Server::new(dialect, pool, replicas));
        Self {
            dialect,
            server,
            cache: SchemaCache::new(dialect),
            denies_joins: OnceLock::new(),
            blocks: sequences::Blocks::default(),
        }
    }

    pub fn connection(&self) -> Connection {
        Connection::new(self.server.clone())
    }

    /// Runs something that changes the schema, and forgets what was known of it.
    pub async fn alter(&self, change: impl AsyncFnOnce(&mut Connection) -> Result<()>) -> Result<()> {
        /// The schema may have changed even if the future is dropped.
        struct Forgets<'a>(&'a SchemaCache);

        impl Drop for Forgets<'_> {
            fn drop(&mut self) {
                self.0.forget();
            }
        }

        let (_forgets, mut connection) = (Forgets(&self.cache), self.connection());
        let outcome = change(&mut connection).await;
        connection.end().await;
        outcome
    }
}

impl Backend for Database {
    fn transaction(self: Arc<Self>, options: &TransactionOptions) -> Box<dyn Transaction> {
        Box::new(SqlTransaction::new(self, options))
    }

    fn system(&self) -> Option<&'static str> {
        Some(self.dialect.capabilities().telemetry_name)
    }

    fn check(&self, shape: &'static Shape) -> Reply<'_, Result<()>> {
        Reply::later(async move {
            self.cache.forget_tables_of(shape);
            let mut connection = self.connection();
            self.cache.schema_of(shape, &mut connection).await?.binding.check()?;
            sequences::check(self, &mut connection, shape).await
        })
    }

    fn create_tables(&self, shape: &'static Shape) -> Reply<'_, Result<()>> {
        Reply::later(async move {
            let LibraryTables { outbox, audit, .. } = self.dialect.library_tables();
            self.alter(async |connection| match shape.role {
                Role::Outbox => connection.script(outbox).await,
                Role::Audit => connection.script(audit).await,
                Role::Aggregate | Role::Head | Role::Events | Role::Once => {
                    creating::create_missing(&self.cache, connection, shape).await
                }
            })
            .await
        })
    }

    fn add_partition(&self, partition: Partition) -> Reply<'_, Result<()>> {
        Reply::later(async move {
            self.alter(async |connection| creating::add_partition(&self.cache, connection, partition).await).await
        })
    }

    fn position(&self) -> Reply<'_, Result<LogPosition>> {
        Reply::later(async move { self.dialect.position(&mut self.connection()).await })
    }

    fn connections(&self) -> ConnectionCounts {
        self.server.connections()
    }

    fn waiting(&self) -> Waiting {
        self.server.pool.mode
    }

    #[cfg(feature = "tokio")]
    fn admit<'a>(&'a self, options: &'a TransactionOptions) -> crate::backend::Admitting<'a> {
        Box::pin(self.server.admit(options))
    }
}
