//! MariaDB.

#[cfg(feature = "async-mariadb")]
mod async_driver;
#[cfg(feature = "async-mariadb")]
mod casts;
mod catalog;
mod comparisons;
mod ddl;
#[cfg(feature = "mariadb")]
mod driver;
mod errors;
mod introspection;
mod lists;
mod protocol;
mod sequences;
mod settings;
mod sort_length;
mod syntax;
#[cfg(feature = "async-mariadb")]
mod target;
#[cfg(any(feature = "mariadb", feature = "async-mariadb"))]
mod wire;

use std::time::Duration;

use crate::backend::sql::capabilities::{Capabilities, Locking};
#[cfg_attr(not(any(feature = "mariadb", feature = "async-mariadb")), allow(unused_imports))]
use crate::backend::sql::connection::pool::{self, Pool, PoolOptions};
use crate::backend::sql::dialect::{CounterSql, LibraryTables, Sequences, SqlDialect};
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{ColumnDef, Filled};
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::plan::Circles;
use crate::value::Value;
use crate::waiting::{Reply, Waiting};

#[derive(Debug)]
pub(crate) struct Mariadb;

const CAPABILITIES: Capabilities = Capabilities {
    name: "MariaDB",
    telemetry_name: "mariadb",

    quote: '`',
    numbers_parameters: false,
    binds_arrays: false,
    most_parameters: 32_766,
    longest_list: 1024,
    cell_prefix: "v.c",
    replans_for_bare_parameters: false,
    sorts_null_last: false,
    seeks_by_row_values: false,
    always_parses_text: false,
    where_not_text: "",
    delete_names_alias: true,
    triggers_block_subqueries: true,
    counts_writes_to_views: true,
    // A temporary table outlives a rollback.
    create_temporary_table: "CREATE OR REPLACE TEMPORARY TABLE",
    drop_temporary_table: "DROP TEMPORARY TABLE",
    copies_keep_collations: true,

    partial_indexes: false,
    schema_on_index: false,
    // Four of these just fit in one of InnoDB's indexes.
    longest_indexed_text: Some(191),
    has_sequences: true,
    serial_type: "BIGINT AUTO_INCREMENT",
    table_options: " ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_nopad_bin",
    ddl_commits: true,

    circles: Circles::Borrow,
    deferring_all_keys: None,
    locking: Locking::Rows,
    writes_see_past_snapshot: true,
    catalog_follows_snapshot: false,
    prepares_begin: true,
    // It defers no check. Its commit breaks off when, say, a node loses its cluster.
    failed_commit_may_apply: true,
    borrower_may_replace_transaction: true,
    // There are two kinds, so a pool takes a quarter of the 16,382 that a server allows by default.
    connection_may_hold_database: false,
    prepared_per_pool: Some(2048),
    replicas: false,
    transaction_pooling: false,
};

/// It compares text as Rust does.
const EXACT_COLLATION: &str = "utf8mb4_nopad_bin";

/// What follows the text in a `CONVERT(`. The name of a collation starts with that of its character set.
fn end_of_convert(collation: &str) -> String {
    format!(" USING {}) COLLATE {collation}", collation.split('_').next().unwrap_or_default())
}

/// The server waits for whole seconds, and for a year at most.
fn seconds(timeout: Duration) -> u128 {
    timeout.as_nanos().div_ceil(1_000_000_000).min(31_536_000)
}

impl SqlDialect for Mariadb {
    #[cfg_attr(not(feature = "mariadb"), allow(unused_variables))]
    fn open<'a>(&self, url: &'a str, shown_url: &'a str, options: &'a PoolOptions) -> Reply<'a, Result<Pool, String>> {
        match options.mode {
            #[cfg(feature = "mariadb")]
            Waiting::Blocking => Reply::now(pool::blocking::build::<diesel::mariadb::MariadbConnection>(
                url,
                shown_url,
                options,
                Box::new(()),
            )),
            #[cfg(not(feature = "mariadb"))]
            Waiting::Blocking => {
                Reply::now(Err("MariaDB needs the `mariadb` feature of diesel-uow, which is off".to_owned()))
            }
            #[cfg(all(feature = "tokio", not(feature = "async-mariadb")))]
            Waiting::Async => {
                Reply::now(Err("MariaDB needs the `async-mariadb` feature of diesel-uow, which is off".to_owned()))
            }
            #[cfg(feature = "async-mariadb")]
            Waiting::Async => {
                Reply::later(
                    async move { pool::asynchronous::build(target::Server::of(url)?, shown_url, options).await },
                )
            }
        }
    }

    fn library_tables(&self) -> LibraryTables {
        super::library::library_tables!("migrations/library/mariadb")
    }

    fn sequences(&'static self) -> Option<&'static dyn Sequences> {
        Some(self)
    }

    fn last_generated_id(&'static self, table: &TableName, column: &ColumnDef) -> Option<Statement<'static>> {
        let sql = "SELECT auto_increment - 1 FROM information_schema.tables WHERE table_schema = ? AND table_name = ?";
        let names = [table.schema.clone().unwrap_or_default(), table.name.clone()].map(Value::text);
        (column.filled == Filled::AutoIncrement).then(|| Statement::with(self, sql, names))
    }

    fn counter_sql(&self) -> CounterSql {
        CounterSql {
            cast_of_max: "",
            raise: "INSERT INTO uow_identities (table_name, last_id) VALUES (?, ?) \
                ON DUPLICATE KEY UPDATE last_id = greatest(last_id + ?, VALUES(last_id)) \
                RETURNING last_id",
        }
    }
}
