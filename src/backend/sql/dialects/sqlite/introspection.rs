//! What is asked of SQLite's catalog.

use super::{Sqlite, catalog, triggers};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::schema::introspection::{CatalogQueries, Introspection, ReferrerSearch};
use crate::catalog::TableDef;
use crate::catalog::expr::token::Token;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::waiting::Reply;

impl Introspection for Sqlite {
    fn read_table<'a>(
        &'a self,
        connection: &'a mut Connection,
        name: &'a TableName,
        _: ReferrerSearch,
    ) -> Reply<'a, Result<Option<TableDef>>> {
        Reply::later(catalog::read_table(connection, name))
    }

    fn catalog_queries(&self) -> &'static CatalogQueries {
        &QUERIES
    }

    fn delete_trigger_code<'a>(
        &'a self,
        connection: &'a mut Connection,
        table: &'a TableName,
    ) -> Reply<'a, Result<Vec<Token>>> {
        Reply::later(triggers::code_of_deletes(connection, table))
    }
}

const QUERIES: CatalogQueries = CatalogQueries {
    index_columns: "
        SELECT i.name, c.name, i.\"unique\"
        FROM (SELECT ? AS home, ? AS owner), pragma_index_list(owner, home) AS i, pragma_index_info(i.name, i.schema) AS c",
    index_exists: "
        SELECT 1 FROM (SELECT ? AS home, ? AS owner), pragma_index_list(owner, home) WHERE name = ?",
    referring_tables: "
        SELECT DISTINCT t.schema, t.name FROM pragma_table_list AS t, pragma_foreign_key_list(t.name, t.schema) AS k
        WHERE t.type = 'table' AND t.schema = ? COLLATE NOCASE AND k.\"table\" = ? COLLATE NOCASE",
    changed_rows: None,
    run_deferred_triggers: None,
};
