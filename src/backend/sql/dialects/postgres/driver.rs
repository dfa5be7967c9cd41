//! Diesel's blocking connection to PostgreSQL.

use diesel::connection::CacheSize;
use diesel::r2d2::ConnectionManager;
use diesel::result::DatabaseErrorKind;
use diesel::result::Error::DatabaseError;
use diesel::{Connection, PgConnection, QueryResult};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};

use crate::backend::sql::connection::driver::blocking::BlockingConnection;
use crate::backend::sql::connection::driver::{ConnectionHooks, Fence};
use crate::backend::sql::connection::pool::{Pool, PoolOptions};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::connection::watch::Clock;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::{Adopted, DieselConnection, Sealed};
use crate::error::{Result, Source};

impl BlockingConnection for PgConnection {
    const PROTOCOL: &'static dyn Protocol = &super::Postgres;

    fn set_up(&mut self, options: &PoolOptions) -> QueryResult<Option<Clock>> {
        if options.transaction_pooling {
            self.set_prepared_statement_cache_size(CacheSize::Disabled);
        }
        Ok(None)
    }

    fn run_migrations_of(&mut self, migrations: EmbeddedMigrations) -> Result<(), Source> {
        self.run_pending_migrations(migrations).map(drop)
    }
}

impl ConnectionHooks for PgConnection {
    /// Asking for notifications reads the socket without waiting. The first read may only find the
    /// server's farewell, and the second its end.
    fn poll(&mut self) -> QueryResult<()> {
        let closed = |error: diesel::result::Error| {
            DatabaseError(DatabaseErrorKind::ClosedConnection, Box::new(error.to_string()))
        };
        (0..2).try_for_each(|_| self.notifications_iter().next().transpose().map(drop)).map_err(closed)
    }

    fn recover(&mut self) {}

    fn add_functions(&mut self) -> QueryResult<()> {
        Ok(())
    }

    fn set_commit_hook(&mut self, _: Fence) {}
}

impl DieselConnection for PgConnection {}

impl Sealed for PgConnection {
    fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> Adopted {
        Adopted(Dialect::Postgres, Pool::adopt(pool))
    }
}
