//! SQLite.

mod catalog;
mod comparisons;
mod ddl;
#[cfg(feature = "sqlite-system")]
pub(crate) mod driver;
mod errors;
#[cfg(feature = "sqlite-system")]
mod functions;
mod introspection;
mod protocol;
mod syntax;

use crate::backend::sql::capabilities::{Capabilities, Locking};

#[derive(Debug)]
pub(crate) struct Sqlite;

const CAPABILITIES: Capabilities = Capabilities {
    name: "SQLite",
    telemetry_name: "sqlite",

    quote: '"',
    numbers_parameters: false,
    binds_arrays: false,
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
    table_options: "",
    ddl_commits: false,

    locking: Locking::Database,
    writes_see_past_snapshot: false,
    catalog_follows_snapshot: false,
    prepares_begin: true,
    failed_commit_may_apply: false,
    borrower_may_replace_transaction: false,
    prepared_per_pool: None,
    replicas: false,
    transaction_pooling: false,
};
