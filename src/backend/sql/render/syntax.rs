//! The pieces of SQL that databases write differently.

use super::commands::Command;
use super::conditions::comparison::{ComparedColumn, Comparison, Purpose};
use super::rows::Rows;
use super::statement::{Param, Statement};
use crate::backend::Lock;
use crate::backend::sql::capabilities::Capabilities;
use crate::catalog::{BoundTable, ColumnDef, ColumnType};
use crate::error::Result;
use crate::plan::{Plan, Write};
use crate::spec::{Ordering, Search};
use crate::value::{Kind, Value};

/// It has no default methods, so that the compiler lists what a new database lacks.
pub(crate) trait Syntax: Sync + std::fmt::Debug {
    fn capabilities(&self) -> &'static Capabilities;

    /// Binds an encoded value as the column takes it.
    fn bind<'a>(&self, sql: &mut Statement<'a>, value: Value<'a>, column: &ColumnDef);

    /// What follows the columns to say that they hold one of several rows, such as ` IN (?, ?)`. The list has any length.
    fn among<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>);

    /// The rows as a table `v`, whose columns `Statement::cell` names.
    fn values_table<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>);

    /// A column in a form that the driver can read.
    fn read(&self, sql: &mut Statement<'_>, alias: &str, column: &ColumnDef);

    /// Columns can share a place in the result of a `UNION` if this is the same for them.
    fn result_type(&self, column: &ColumnDef) -> String;

    /// NULL for such a place.
    fn null_of(&self, sql: &mut Statement<'_>, result_type: &str);

    /// The condition that a column reads as exactly this text, whatever its collation.
    fn has_text<'a>(&self, sql: &mut Statement<'a>, alias: &str, column: &ColumnDef, text: Value<'a>);

    /// Writes `text` so that it compares as the column `like` does, or with `None` byte by byte.
    fn collated<'a>(&self, sql: &mut Statement<'a>, like: Option<&ColumnDef>, text: &dyn Fn(&mut Statement<'a>));

    /// What follows `UPDATE ` for several rows. Each has the new values of `form.set`, and then those that find it.
    fn update_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>);

    /// What follows `DELETE ` for several rows, none of whose values is NULL.
    fn delete_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>);

    /// What stands before the `SET` of an update that lists this many ids.
    fn before_bulk_set(&self, ids: usize) -> &'static str;

    /// A whole commit as one statement that checks its own counts, if the database can do that for this plan.
    /// The statement finds no row if its first command is a single guard that fails.
    fn fuse<'a>(&self, plan: &Plan<'_>, commands: &[Command<'a>]) -> Option<Statement<'a>>;

    /// The `LIMIT` for the outbox and the audit trail. The planner's statistics for them are always out of
    /// date, so a dialect may hide the number from it to get an index scan.
    fn limit_of_queue(&self, limit: u64) -> String;

    /// What stands before and after a column to add it up. `None` if the database would round or overflow.
    fn sum(&self, kind: Kind, column_type: &ColumnType) -> Option<[&'static str; 2]>;

    /// What ends a query that locks its rows.
    fn lock_clause(&self, lock: RowLock) -> &'static str;

    /// What follows that clause to say how long it waits. `Protocol::limit_lock_wait` sees to what SQL cannot say.
    fn wait_clause(&self, lock: Lock) -> String;

    /// How to compare a column so that the answer is the one that its loaded values would give.
    fn comparison(&self, column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Result<Comparison>;

    /// The condition that a column has some literal text. It may be an `AND` without parentheses.
    fn search(&self, sql: &mut Statement<'_>, column: &ComparedColumn<'_>, search: Search, text: &str);

    /// The limit to run a query again with, if the database may have sorted by only the start of some values.
    fn higher_sort_limit(&self, sorted: &SortedRows<'_>) -> Result<Option<SortLimit>>;

    /// The type of a generated column. `None` if the database has none for the kind.
    fn column_type(&self, kind: Kind, indexed: Indexed) -> Option<String>;

    /// A bound value as the condition of a partial index holds it. `None` if it cannot.
    fn literal(&self, param: &Param<'_>) -> Option<String>;

    /// Whether a text column with an exact collation also sorts as Rust does.
    fn sorts_by_bytes(&self, column: &ColumnDef) -> bool;
}

/// What a query locks its rows for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum RowLock {
    /// To keep writers out.
    Share,
    /// To change columns that no other row refers to.
    Update,
    Delete,
}

/// The result of a sorted query.
pub(crate) struct SortedRows<'a> {
    pub root: &'a BoundTable,
    pub order: &'a Ordering,
    /// What it ran with, if not with the server's own.
    pub limit: Option<&'a SortLimit>,
    /// Gives the sort values of each row.
    pub values: &'a dyn Fn() -> Vec<Vec<Value<'static>>>,
}

/// How much of each value a sort looks at.
pub(crate) struct SortLimit {
    pub bytes: usize,
    /// What goes before a query to set it.
    pub prefix: String,
}

/// Whether a generated column is part of a key or an index.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Indexed {
    Yes,
    No,
}
