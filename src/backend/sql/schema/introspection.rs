//! How a database's catalog is read.

use crate::backend::sql::connection::Connection;
use crate::catalog::TableDef;
use crate::error::Result;
use crate::mapping::shape::TableName;

/// It has no default methods, so that the compiler lists what a new database lacks.
pub(crate) trait Introspection: Sync {
    /// `None` if there is no such table or view.
    fn read_table(
        &self,
        connection: &mut Connection,
        name: &TableName,
        search: ReferrerSearch,
    ) -> Result<Option<TableDef>>;

    fn catalog_queries(&self) -> &'static CatalogQueries;
}

/// Where to look for the foreign keys that point at a table.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ReferrerSearch {
    /// Only where that is quick. `TableDef::referrers` then says whether the list is complete.
    Quick,
    Everywhere,
}

/// The questions that a `TableDef` does not answer. Each `?` stands for a name, and the schema comes first.
#[cfg_attr(not(feature = "json"), allow(dead_code, reason = "only moving data asks the last two"))]
pub(crate) struct CatalogQueries {
    /// From a schema and a table: a row for each column of each valid index. It has the index's name,
    /// the column's name, and whether the index is unique.
    pub index_columns: &'static str,
    /// From a schema, a table and the name of an index: a row if that exists.
    pub index_exists: &'static str,
    /// From a schema and a table: the schema and name of each table with a foreign key to it.
    pub referring_tables: &'static str,
    /// From a schema and a table: the code of each trigger or rule on its deletes, or NULL for code that is out of sight.
    pub delete_triggers: &'static str,
}
