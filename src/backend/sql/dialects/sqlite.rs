//! SQLite.

mod catalog;
mod comparisons;
mod ddl;
#[cfg(feature = "sqlite-system")]
mod driver;
mod errors;
#[cfg(feature = "sqlite-system")]
mod functions;
mod introspection;
mod protocol;
mod syntax;
mod triggers;
#[cfg(feature = "sqlite-system")]
mod wire;

use crate::backend::sql::capabilities::{Capabilities, Locking};
use crate::backend::sql::connection::pool::{Pool, PoolOptions};
use crate::backend::sql::dialect::{CounterSql, LibraryTables, Sequences, SqlDialect};
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{ColumnDef, Filled};
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::plan::Circles;
use crate::value::Value;
use crate::waiting::Reply;

#[derive(Debug)]
pub(crate) struct Sqlite;

const CAPABILITIES: Capabilities = Capabilities {
    name: "SQLite",
    telemetry_name: "sqlite",

    quote: '"',
    numbers_parameters: false,
    binds_arrays: false,
    most_parameters: 32_766,
    // Once a table has statistics, a long list is prepared again for each set of values.
    longest_list: 64,
    cell_prefix: "v.column",
    replans_for_bare_parameters: true,
    sorts_null_last: false,
    seeks_by_row_values: true,
    always_parses_text: true,
    where_not_text: " WHERE typeof(v) <> 'text'",
    delete_names_alias: false,
    triggers_block_subqueries: false,
    counts_writes_to_views: false,
    create_temporary_table: "CREATE TEMPORARY TABLE",
    drop_temporary_table: "DROP TABLE",
    copies_keep_collations: false,

    partial_indexes: true,
    schema_on_index: true,
    longest_indexed_text: None,
    has_sequences: false,
    serial_type: "INTEGER",
    table_options: "",
    ddl_commits: false,

    circles: Circles::DeferAll,
    // It ends with the transaction. Turning it off then discards the statements that were prepared under it.
    deferring_all_keys: Some(["PRAGMA defer_foreign_keys = ON", "PRAGMA defer_foreign_keys = OFF"]),
    locking: Locking::Database,
    writes_see_past_snapshot: false,
    catalog_follows_snapshot: false,
    prepares_begin: true,
    failed_commit_may_apply: false,
    borrower_may_replace_transaction: false,
    connection_may_hold_database: true,
    prepared_per_pool: None,
    replicas: false,
    transaction_pooling: false,
};

impl SqlDialect for Sqlite {
    #[cfg(feature = "sqlite-system")]
    fn open<'a>(&self, url: &'a str, shown_url: &'a str, options: &'a PoolOptions) -> Reply<'a, Result<Pool, String>> {
        Reply::later(driver::open(url, shown_url, options))
    }

    #[cfg(not(feature = "sqlite-system"))]
    fn open<'a>(&self, _: &'a str, _: &'a str, _: &'a PoolOptions) -> Reply<'a, Result<Pool, String>> {
        Reply::now(Err("SQLite needs the `sqlite` feature of diesel-uow, which is off".to_owned()))
    }

    fn library_tables(&self) -> LibraryTables {
        super::library::library_tables!("migrations/library/sqlite")
    }

    fn sequences(&'static self) -> Option<&'static dyn Sequences> {
        None
    }

    fn last_generated_id(&'static self, table: &TableName, column: &ColumnDef) -> Option<Statement<'static>> {
        (column.filled == Filled::RisingRowid).then(|| {
            let mut sql = Statement::new(self, "SELECT seq FROM ").once();
            sql.name(table.schema.as_deref().unwrap_or_default()).push(".sqlite_sequence WHERE name = ");
            sql.plain(Value::text(table.name.clone())).push(" COLLATE NOCASE");
            sql
        })
    }

    fn counter_sql(&self) -> CounterSql {
        CounterSql {
            cast_of_max: "",
            raise: "INSERT INTO uow_identities (table_name, last_id) VALUES (?, ?) \
                ON CONFLICT (table_name) DO UPDATE SET last_id = max(last_id + ?, excluded.last_id) \
                RETURNING last_id",
        }
    }
}
