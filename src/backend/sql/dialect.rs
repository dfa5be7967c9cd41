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

    /// `None` if the database has no sequences.
    fn sequences(&'static self) -> Option<&'static dyn Sequences>;

    /// A query for the last id that the table's own counter gave, whose row may be gone. `None` if it has no counter.
    fn last_generated_id(&'static self, table: &TableName, column: &ColumnDef) -> Option<Statement<'static>>;

    fn counter_sql(&self) -> CounterSql;
}

/// The statements on a sequence. Each takes its name quoted, as `ColumnDef::sequence` has it.
pub(crate) trait Sequences: Sync {
    /// Gives at least one of its next values, and at most `count`.
    fn next_values(&self, sequence: &str, count: i64) -> Statement<'static>;

    /// Gives its increment and its first value. If there is no such sequence, it fails or gives no row.
    fn increment_and_start(&self, sequence: &str) -> Statement<'static>;

    /// Has its next value come after this one. It never moves it back.
    #[cfg_attr(not(feature = "json"), allow(dead_code))]
    fn advance(&self, sequence: &str, highest: i64) -> Statement<'static>;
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
