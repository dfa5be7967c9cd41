//! The three dialects of SQL, and the small facts in which they differ.

mod json_lists;
pub(super) mod library;
pub(super) mod mariadb;
pub(super) mod postgres;
pub(super) mod sqlite;

use std::fmt;

use diesel_migrations::EmbeddedMigrations;

use super::capabilities::Capabilities;
use super::connection::protocol::Protocol;
use super::render::ddl;
use super::render::syntax::Syntax;
use super::schema::introspection::Introspection;
use crate::error::Result;
use crate::mapping::{Mapping, shape_of};

/// A kind of SQL database.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// SQLite.
    Sqlite,
    /// PostgreSQL.
    Postgres,
    /// MariaDB.
    Mariadb,
}

impl Dialect {
    /// The `CREATE TABLE` and `CREATE INDEX` statements for an aggregate, to paste into a migration.
    ///
    /// Text columns get a collation under which the database compares text as Rust does. It needs
    /// no connection and no feature.
    ///
    /// ```
    /// # use diesel_uow::Dialect;
    /// # include!("../../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// let sql = Dialect::Postgres.schema_of::<Order>()?;
    /// assert!(sql.contains(r#""sku" TEXT COLLATE "C" NOT NULL"#));
    /// # Ok(()) }
    /// ```
    pub fn schema_of<M: Mapping>(self) -> Result<String> {
        ddl::create_statements(self.syntax(), shape_of::<M>()?)
    }

    pub(crate) fn library_migrations(self) -> EmbeddedMigrations {
        library::migrations(self)
    }

    pub(crate) fn syntax(self) -> &'static dyn Syntax {
        self.protocol()
    }

    pub(crate) fn protocol(self) -> &'static dyn Protocol {
        match self {
            Self::Sqlite => &sqlite::Sqlite,
            Self::Postgres => &postgres::Postgres,
            Self::Mariadb => &mariadb::Mariadb,
        }
    }

    pub(crate) fn introspection(self) -> &'static dyn Introspection {
        match self {
            Self::Sqlite => &sqlite::Sqlite,
            Self::Postgres => &postgres::Postgres,
            Self::Mariadb => &mariadb::Mariadb,
        }
    }

    pub(crate) fn capabilities(self) -> &'static Capabilities {
        self.syntax().capabilities()
    }

    pub(crate) fn system(self) -> &'static str {
        self.capabilities().telemetry_name
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.capabilities().name)
    }
}
