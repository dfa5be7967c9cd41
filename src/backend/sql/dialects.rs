//! The databases. Nothing outside this folder names one, apart from the parsing of URLs.

pub(super) mod adoption;
#[cfg(feature = "diesel-async")]
mod cryptography;
mod json_lists;
mod library;
mod mariadb;
mod postgres;
mod sqlite;
#[cfg(feature = "diesel-async")]
mod url_options;

use std::fmt;

use super::dialect::SqlDialect;
use super::render::ddl;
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
        ddl::create_statements(self.implementation(), shape_of::<M>()?)
    }

    /// The one in which the memory store shows what it would send.
    pub(super) const FOR_ILLUSTRATION: Self = Self::Sqlite;

    pub(super) fn implementation(self) -> &'static dyn SqlDialect {
        match self {
            Self::Sqlite => &sqlite::Sqlite,
            Self::Postgres => &postgres::Postgres,
            Self::Mariadb => &mariadb::Mariadb,
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.implementation().capabilities().name)
    }
}
