//! What is asked of MariaDB's catalog.

use super::{Mariadb, catalog};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::schema::catalog_row;
use crate::backend::sql::schema::introspection::{CatalogQueries, Introspection, ReferrerSearch};
use crate::catalog::TableDef;
use crate::catalog::expr::token::Token;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::waiting::Reply;

impl Introspection for Mariadb {
    fn read_table<'a>(
        &'a self,
        connection: &'a mut Connection,
        name: &'a TableName,
        search: ReferrerSearch,
    ) -> Reply<'a, Result<Option<TableDef>>> {
        Reply::later(catalog::read_table(connection, name, search))
    }

    fn catalog_queries(&self) -> &'static CatalogQueries {
        &QUERIES
    }

    fn delete_trigger_code<'a>(
        &'a self,
        connection: &'a mut Connection,
        table: &'a TableName,
    ) -> Reply<'a, Result<Vec<Token>>> {
        Reply::later(catalog_row::code_about(connection, DELETE_TRIGGERS, table))
    }
}

const QUERIES: CatalogQueries = CatalogQueries {
    index_columns: "
        SELECT index_name, column_name, non_unique = 0 FROM information_schema.statistics WHERE table_schema = ? AND table_name = ?",
    index_exists: "
        SELECT 1 FROM information_schema.statistics WHERE table_schema = ? AND table_name = ? AND index_name = ?",
    referring_tables: "
        SELECT DISTINCT table_schema, table_name FROM information_schema.key_column_usage
        WHERE referenced_table_schema = ? AND referenced_table_name = ?",
    changed_rows: Some("
        SELECT CAST(sum(variable_value) AS SIGNED) FROM information_schema.session_status
        WHERE variable_name IN ('HANDLER_UPDATE', 'HANDLER_DELETE')"),
    run_deferred_triggers: None,
};

const DELETE_TRIGGERS: &str = "
    SELECT action_statement FROM information_schema.triggers
    WHERE event_object_schema = ? AND event_object_table = ? AND event_manipulation = 'DELETE'";
