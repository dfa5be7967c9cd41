//! Diesel's blocking connection to MariaDB.

use diesel::connection::CacheSize;
use diesel::mariadb::MariadbConnection;
use diesel::r2d2::ConnectionManager;
use diesel::{Connection, QueryResult};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};

use crate::backend::sql::connection::driver::blocking::BlockingConnection;
use crate::backend::sql::connection::driver::{ConnectionHooks, Fence};
use crate::backend::sql::connection::pool::{Pool, PoolOptions};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::connection::watch::Clock;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::{Adopted, DieselConnection, Sealed};
use crate::error::{Result, Source};

impl BlockingConnection for MariadbConnection {
    const PROTOCOL: &'static dyn Protocol = &super::Mariadb;

    fn set_up(&mut self, _: &PoolOptions) -> QueryResult<Option<Clock>> {
        Ok(None)
    }

    fn run_migrations_of(&mut self, migrations: EmbeddedMigrations) -> Result<(), Source> {
        self.run_pending_migrations(migrations).map(drop)
    }
}

impl ConnectionHooks for MariadbConnection {
    /// If a result breaks off after its first packet, libmariadb waits for the rest of it at the next
    /// use of that prepared statement, for ever. Diesel can only drop all of them.
    fn recover(&mut self) {
        self.set_prepared_statement_cache_size(CacheSize::Disabled);
        self.set_prepared_statement_cache_size(CacheSize::Unbounded);
    }

    fn poll(&mut self) -> QueryResult<()> {
        Ok(())
    }

    fn add_functions(&mut self) -> QueryResult<()> {
        Ok(())
    }

    fn set_commit_hook(&mut self, _: Fence) {}
}

impl DieselConnection for MariadbConnection {}

impl Sealed for MariadbConnection {
    fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> Adopted {
        Adopted(Dialect::Mariadb, Pool::adopt(pool))
    }
}
