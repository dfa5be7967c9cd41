//! PostgreSQL.

mod arrays;
#[cfg(feature = "async-postgres")]
mod async_driver;
mod catalog;
mod comparisons;
mod ddl;
#[cfg(feature = "postgres")]
mod driver;
mod errors;
mod fusion;
mod introspection;
mod positions;
mod protocol;

mod syntax;
#[cfg(feature = "async-postgres")]
mod target;
#[cfg(feature = "async-postgres")]
mod tls;
#[cfg(any(feature = "postgres", feature = "async-postgres"))]
mod wire;

use crate::backend::sql::capabilities::{Capabilities, Locking};
#[cfg_attr(not(any(feature = "postgres", feature = "async-postgres")), allow(unused_imports))]
use crate::backend::sql::connection::pool::{self, Pool, PoolOptions};
use crate::backend::sql::dialect::{CounterSql, LibraryTables, SqlDialect};
use crate::backend::sql::render::statement::Statement;
use crate::catalog::ColumnDef;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::value::Value;
use crate::waiting::{Reply, Waiting};

#[derive(Debug)]
pub(crate) struct Postgres;

const CAPABILITIES: Capabilities = Capabilities {
    name: "PostgreSQL",
    telemetry_name: "postgresql",

    quote: '"',
    numbers_parameters: true,
    binds_arrays: true,
    most_parameters: 32_766,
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
    connection_may_hold_database: false,
    prepared_per_pool: None,
    replicas: true,
    transaction_pooling: true,
};

impl SqlDialect for Postgres {
    #[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
    fn open<'a>(&self, url: &'a str, shown_url: &'a str, options: &'a PoolOptions) -> Reply<'a, Result<Pool, String>> {
        match options.mode {
            #[cfg(feature = "postgres")]
            Waiting::Blocking => {
                Reply::now(pool::blocking::build::<diesel::PgConnection>(url, shown_url, options, Box::new(())))
            }
            #[cfg(not(feature = "postgres"))]
            Waiting::Blocking => {
                Reply::now(Err("PostgreSQL needs the `postgres` feature of diesel-uow, which is off".to_owned()))
            }
            #[cfg(all(feature = "tokio", not(feature = "async-postgres")))]
            Waiting::Async => {
                Reply::now(Err("PostgreSQL needs the `async-postgres` feature of diesel-uow, which is off".to_owned()))
            }
            #[cfg(feature = "async-postgres")]
            Waiting::Async => Reply::later(async move {
                pool::asynchronous::build(target::Server::of(url, options)?, shown_url, options).await
            }),
        }
    }

    fn library_tables(&self) -> LibraryTables {
        super::library::library_tables!("migrations/library/postgres")
    }

    fn next_in_sequence(&'static self, column: &ColumnDef, count: i64) -> Option<Statement<'static>> {
        let values = [Value::text(column.sequence.clone()?), Value::Int(count)];
        Some(Statement::with(self, "SELECT nextval(?::regclass) FROM generate_series(1, ?)", values))
    }

    fn advance_sequence(&'static self, table: &TableName, column: &ColumnDef) -> Option<Statement<'static>> {
        let sequence = Value::text(column.sequence.clone()?);
        let mut sql = Statement::new(self, "SELECT setval(").once();
        sql.plain(sequence.clone()).push("::regclass, highest) FROM (SELECT max(").column("", column);
        sql.push(")::int8 AS highest FROM ").table(table).push(") AS h WHERE CASE");
        // Only `nextval` is sure to tell where it stands, and that uses a number up.
        sql.push(" WHEN highest IS NULL OR highest <= pg_sequence_last_value(").plain(sequence.clone());
        sql.push("::regclass) THEN false ELSE highest >= nextval(").plain(sequence).push("::regclass) END");
        Some(sql)
    }

    fn last_generated_id(&'static self, _: &TableName, _: &ColumnDef) -> Option<Statement<'static>> {
        None
    }

    fn counter_sql(&self) -> CounterSql {
        CounterSql {
            cast_of_max: "::text",
            raise: "INSERT INTO uow_identities (table_name, last_id) VALUES (?, ?) \
                ON CONFLICT (table_name) DO UPDATE SET last_id = greatest(uow_identities.last_id + ?, excluded.last_id) \
                RETURNING last_id",
        }
    }
}
