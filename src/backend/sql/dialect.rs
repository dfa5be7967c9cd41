//! All that differs between databases, as one trait. The implementations are in `dialects`.
//!
//! Each layer of the backend declares its own part, so that no layer depends on a higher one.

use diesel_migrations::EmbeddedMigrations;

use super::connection::pool::{Pool, PoolOptions};
use super::connection::protocol::Protocol;
use super::render::statement::Statement;
use super::render::syntax::Syntax;
use super::schema::introspection::Introspection;
use crate::catalog::ColumnDef;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::waiting::Reply;

/// Neither it nor its parts have default methods, so the compiler lists what a new database lacks.
pub(crate) trait SqlDialect: Syntax + Protocol + Introspection {
    /// A pool of our own. The error is the cause alone, and may quote the URL.
    fn open<'a>(&self, url: &'a str, shown_url: &'a str, options: &'a PoolOptions) -> Reply<'a, Result<Pool, String>>;

    fn library_tables(&self) -> LibraryTables;

    /// A query that takes some ids from the column's sequence. `None` if it has none.
    fn next_in_sequence(&'static self, column: &ColumnDef, count: i64) -> Option<Statement<'static>>;

    /// A query that moves the column's sequence past the ids in the table. `None` if it has none.
    #[cfg_attr(not(feature = "json"), allow(dead_code))]
    fn advance_sequence(&'static self, table: &TableName, column: &ColumnDef) -> Option<Statement<'static>>;

    /// A query for the last id that the table's own counter gave, whose row may be gone. `None` if it has no counter.
    fn last_generated_id(&'static self, table: &TableName, column: &ColumnDef) -> Option<Statement<'static>>;

    fn counter_sql(&self) -> CounterSql;
}

/// The migrations of the library's own tables, and the script of each.
pub(crate) struct LibraryTables {
    pub migrations: EmbeddedMigrations,
    pub identities: &'static str,
    pub outbox: &'static str,
    pub audit: &'static str,
}

/// The pieces of the statements that take ids from `uow_identities`.
pub(crate) struct CounterSql {
    /// What follows `max(id)`, so that the driver can read it whatever the column's type.
    pub cast_of_max: &'static str,
    /// Takes a table's name, a least value and a step. It raises that table's counter by the step, or to the
    /// least value if that is higher, and gives the result. The counter may not exist yet.
    pub raise: &'static str,
}
