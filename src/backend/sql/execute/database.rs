//! A store's side of an SQL database: what its sessions share, and the work that needs no session.

use std::sync::{Arc, OnceLock};

use super::transaction::SqlTransaction;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::pool::Pool;
use crate::backend::sql::connection::server::Server;
use crate::backend::sql::dialect::SqlDialect;
use crate::backend::sql::schema::cache::SchemaCache;
use crate::backend::sql::schema::creating;
use crate::backend::{Backend, ConnectionCounts, LogPosition, Partition, Transaction, TransactionOptions};
use crate::error::Result;
use crate::mapping::Shape;
use crate::mapping::shape::Role;
use crate::waiting::Waiting;

pub(crate) struct Database {
    pub dialect: &'static dyn SqlDialect,
    pub server: Arc<Server>,
    pub cache: SchemaCache,
    /// Set once the server has denied an update of several rows.
    pub denies_joins: OnceLock<()>,
}

impl Database {
    pub fn new(dialect: &'static dyn SqlDialect, pool: Pool, replicas: Vec<Pool>) -> Self {
        let server = Arc::new(Server::new(dialect, pool, replicas));
        Self { dialect, server, cache: SchemaCache::new(dialect), denies_joins: OnceLock::new() }
    }

    pub fn connection(&self) -> Connection {
        Connection::new(self.server.clone())
    }

    /// Runs something that changes the schema, and forgets what was known of it.
    pub fn alter(&self, change: impl FnOnce(&mut Connection) -> Result<()>) -> Result<()> {
        let outcome = change(&mut self.connection());
        self.cache.forget();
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

    fn check(&self, shape: &'static Shape) -> Result<()> {
        self.cache.forget_tables_of(shape);
        self.cache.schema_of(shape, &mut self.connection())?.binding.check()
    }

    fn create_tables(&self, shape: &'static Shape) -> Result<()> {
        let library = self.dialect.library_tables();
        self.alter(|connection| match shape.role {
            Role::Outbox => connection.script(library.outbox),
            Role::Audit => connection.script(library.audit),
            Role::Aggregate | Role::Head | Role::Events => creating::create_missing(&self.cache, connection, shape),
        })
    }

    fn add_partition(&self, partition: Partition) -> Result<()> {
        self.alter(|connection| creating::add_partition(&self.cache, connection, partition))
    }

    fn position(&self) -> Result<LogPosition> {
        self.dialect.position(&mut self.connection())
    }

    fn connections(&self) -> ConnectionCounts {
        self.server.connections()
    }

    fn waiting(&self) -> Waiting {
        Waiting::Blocking
    }

    #[cfg(feature = "tokio")]
    fn admit<'a>(&'a self, options: &'a TransactionOptions) -> crate::backend::Admitting<'a> {
        Box::pin(self.server.admit(options))
    }
}
