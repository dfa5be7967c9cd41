//! What is asked of PostgreSQL's catalog.

use super::{Postgres, catalog};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::schema::catalog_row;
use crate::backend::sql::schema::introspection::{CatalogQueries, Introspection, ReferrerSearch};
use crate::catalog::TableDef;
use crate::catalog::expr::token::Token;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::waiting::Reply;

impl Introspection for Postgres {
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
        Reply::later(catalog_row::code_about(connection, DELETE_TRIGGERS, table))
    }
}

const QUERIES: CatalogQueries = CatalogQueries {
    index_columns: "
        SELECT x.relname, a.attname, i.indisunique FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
            JOIN pg_class t ON t.oid = i.indrelid JOIN pg_namespace n ON n.oid = t.relnamespace
            LEFT JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum = ANY(i.indkey)
        WHERE n.nspname = ? AND t.relname = ? AND i.indisvalid",
    index_exists: "
        SELECT 1 FROM pg_indexes WHERE schemaname = ? AND tablename = ? AND indexname = ?::name",
    referring_tables: "
        WITH RECURSIVE family(oid) AS (
            SELECT to_regclass(quote_ident(?) || '.' || quote_ident(?))::oid
            UNION SELECT inhrelid FROM pg_inherits, family WHERE inhparent = family.oid
        )
        SELECT DISTINCT n.nspname, t.relname FROM pg_constraint k
            JOIN pg_class t ON t.oid = coalesce(pg_partition_root(k.conrelid), k.conrelid)
            JOIN pg_namespace n ON n.oid = t.relnamespace
        WHERE k.confrelid IN (TABLE family)",
    // Truncating or dropping a table is not counted, but it takes a lock.
    changed_rows: Some("
        SELECT ((SELECT coalesce(sum(n_tup_upd + n_tup_del), 0) FROM pg_stat_xact_user_tables)
            + (SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation' AND mode = 'AccessExclusiveLock')
                * 1000000000000)::int8
        WHERE current_setting('track_counts')::bool"),
    run_deferred_triggers: Some("SET CONSTRAINTS ALL IMMEDIATE"),
};

const DELETE_TRIGGERS: &str = "
    WITH RECURSIVE family(oid) AS (
        SELECT to_regclass(quote_ident(?) || '.' || quote_ident(?))::oid
        UNION SELECT inhrelid FROM pg_inherits, family WHERE inhparent = family.oid
    )
    SELECT CASE WHEN l.lanname = 'plpgsql' THEN p.prosrc END FROM pg_trigger t
        JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_language l ON l.oid = p.prolang
    WHERE t.tgrelid IN (TABLE family) AND NOT t.tgisinternal AND t.tgtype & 8 > 0
    UNION ALL
    SELECT substring(pg_get_ruledef(oid) FROM ' DO .*') FROM pg_rewrite WHERE ev_class IN (TABLE family) AND ev_type = '4'";
