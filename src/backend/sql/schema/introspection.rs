//! How a database's catalog is read.

use crate::backend::sql::connection::Connection;
use crate::catalog::TableDef;
use crate::catalog::expr::token::Token;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::waiting::Reply;

/// It has no default methods, so that the compiler lists what a new database lacks.
pub(crate) trait Introspection: Sync {
    /// `None` if there is no such table or view.
    fn read_table<'a>(
        &'a self,
        connection: &'a mut Connection,
        name: &'a TableName,
        search: ReferrerSearch,
    ) -> Reply<'a, Result<Option<TableDef>>>;

    fn catalog_queries(&self) -> &'static CatalogQueries;

    /// The code of the triggers and rules that a delete from the table sets off, as far as it can be seen.
    #[cfg_attr(not(feature = "json"), allow(dead_code))]
    fn delete_trigger_code<'a>(
        &'a self,
        connection: &'a mut Connection,
        table: &'a TableName,
    ) -> Reply<'a, Result<Vec<Token>>>;
}

/// Where to look for the foreign keys that point at a table.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ReferrerSearch {
    /// Only where that is quick. `TableDef::referrers` then says whether the list is complete.
    Quick,
    Everywhere,
}

/// The questions that a `TableDef` does not answer. Each `?` stands for a name, and the schema comes first.
#[cfg_attr(not(feature = "json"), allow(dead_code, reason = "some are only for moving data"))]
pub(crate) struct CatalogQueries {
    /// From a schema and a table: a row for each column of each valid index. It has the index's name,
    /// the column's name, and whether the index is unique.
    pub index_columns: &'static str,
    /// From a schema, a table and the name of an index: a row if that exists.
    pub index_exists: &'static str,
    /// From a schema and a table: the schema and name of each table with a foreign key to it.
    pub referring_tables: &'static str,
    /// A number that rises by at least one with each row that this connection updates or deletes, in any table, or
    /// NULL if the server does not count. `None` only if `delete_trigger_code` shows all that a trigger can do.
    pub changed_rows: Option<&'static str>,
    /// The statement that runs the triggers which would otherwise wait for the commit.
    pub run_deferred_triggers: Option<&'static str>,
}
