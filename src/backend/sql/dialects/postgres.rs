//! PostgreSQL.

mod arrays;
mod catalog;
mod comparisons;
mod ddl;
#[cfg(feature = "postgres")]
pub(crate) mod driver;
mod errors;
mod fusion;
mod introspection;
mod positions;
mod protocol;
mod syntax;

use crate::backend::sql::capabilities::{Capabilities, Locking};

#[derive(Debug)]
pub(crate) struct Postgres;

const CAPABILITIES: Capabilities = Capabilities {
    name: "PostgreSQL",
    telemetry_name: "postgresql",

    quote: '"',
    numbers_parameters: true,
    binds_arrays: true,
    longest_list: 1024,
    cell_prefix: "v.c",
    replans_for_bare_parameters: false,
    sorts_null_last: true,
    seeks_by_row_values: true,
    always_parses_text: true,
    where_not_text: "",
    delete_names_alias: false,
    triggers_block_subqueries: false,
    counts_writes_to_views: true,
    create_temporary_table: "CREATE TEMPORARY TABLE",
    drop_temporary_table: "DROP TABLE",
    copies_keep_collations: true,

    partial_indexes: true,
    schema_on_index: false,
    longest_indexed_text: None,
    table_options: "",
    ddl_commits: false,

    locking: Locking::Rows,
    writes_see_past_snapshot: false,
    catalog_follows_snapshot: true,
    prepares_begin: false,
    failed_commit_may_apply: false,
    borrower_may_replace_transaction: true,
    prepared_per_pool: None,
    replicas: true,
    transaction_pooling: true,
};
