//! The three dialects of SQL, and the small facts in which they differ.

pub(super) mod library;
pub(super) mod mariadb;
pub(super) mod postgres;
pub(super) mod sqlite;

use std::fmt;

use diesel_migrations::EmbeddedMigrations;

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
        ddl::create_statements(self, shape_of::<M>()?)
    }

    pub(crate) fn library_migrations(self) -> EmbeddedMigrations {
        library::migrations(self)
    }

    /// OpenTelemetry's name for it.
    pub(crate) fn system(self) -> &'static str {
        match self {
            Self::Sqlite => "sqlite",
            Self::Postgres => "postgresql",
            Self::Mariadb => "mariadb",
        }
    }

    pub(crate) fn quote(self, name: &str, out: &mut String) {
        let mark = if self == Self::Mariadb { '`' } else { '"' };
        out.push(mark);
        for part in name.split_inclusive(mark) {
            out.push_str(part);
            out.extend(part.ends_with(mark).then_some(mark));
        }
        out.push(mark);
    }

    /// How many rows of this many values go in one statement.
    pub(crate) fn rows_per_statement(self, width: usize) -> usize {
        // SQLite allows 32,766 parameters and MariaDB 65,535. PostgreSQL gets one array a column.
        match self {
            Self::Postgres => 16_384,
            Self::Sqlite | Self::Mariadb => 1 << (32_766 / width.max(1)).clamp(1, 1024).ilog2(),
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sqlite => "SQLite",
            Self::Postgres => "PostgreSQL",
            Self::Mariadb => "MariaDB",
        })
    }
}
