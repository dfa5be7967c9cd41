//! The SQL of MariaDB.

use std::time::Duration;

use super::{CAPABILITIES, EXACT_COLLATION, Mariadb, comparisons, ddl, end_of_convert, lists, seconds, sort_length};
use crate::backend::Lock;
use crate::backend::sql::capabilities::Capabilities;
use crate::backend::sql::dialects::json_lists;
use crate::backend::sql::render::commands::Command;
use crate::backend::sql::render::conditions::comparison::{ComparedColumn, Comparison, Purpose};
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::statement::{Param, Statement, Wire};
use crate::backend::sql::render::syntax::{Indexed, RowLock, SortLimit, SortedRows, Syntax};
use crate::catalog::{ColumnDef, ColumnType, Unique};
use crate::error::Result;
use crate::plan::{Plan, Write};
use crate::spec::Search;
use crate::value::{Kind, Value};

impl Syntax for Mariadb {
    fn capabilities(&self) -> &'static Capabilities {
        &CAPABILITIES
    }

    fn bind<'a>(&self, sql: &mut Statement<'a>, value: Value<'a>, column: &ColumnDef) {
        sql.param(value, Wire::of(&column.column_type));
    }

    fn among<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>) {
        sql.push(" IN (");
        if rows.len() > CAPABILITIES.longest_list {
            lists::select_from_json(sql, &rows);
        } else {
            sql.list(rows, Statement::tuples);
        }
        sql.push(")");
    }

    fn values_table<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>) {
        if json_lists::suit_a_table(&rows) {
            sql.recurs = false;
            lists::select_from_json(sql.push("("), &rows);
            sql.push(json_lists::END_OF_TABLE);
        } else {
            lists::union(sql, rows);
        }
    }

    fn read(&self, sql: &mut Statement<'_>, alias: &str, column: &ColumnDef) {
        match column.column_type {
            ColumnType::Integer(_) if column.declared.starts_with("bit") => {
                sql.push("CAST(").column(alias, column).push(" AS UNSIGNED)")
            }
            // Diesel panics on the spatial types.
            ColumnType::Bytes { .. } if super::catalog::is_spatial(&column.declared) => {
                sql.push("CAST(").column(alias, column).push(" AS BINARY)")
            }
            _ => sql.column(alias, column),
        };
    }

    fn result_type(&self, column: &ColumnDef) -> String {
        format!("{} {:?}", column.declared, column.collation)
    }

    fn null_of(&self, sql: &mut Statement<'_>, _: &str) {
        sql.push("NULL");
    }

    fn has_text<'a>(&self, sql: &mut Statement<'a>, alias: &str, column: &ColumnDef, text: Value<'a>) {
        sql.column(alias, column).push(" = ").plain(text).push(" COLLATE ").push(EXACT_COLLATION);
    }

    fn collated<'a>(&self, sql: &mut Statement<'a>, like: Option<&ColumnDef>, text: &dyn Fn(&mut Statement<'a>)) {
        text(sql.push("CONVERT("));
        sql.push(&end_of_convert(like.and_then(|column| column.collation.as_deref()).unwrap_or(EXACT_COLLATION)));
    }

    fn update_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>) {
        let columns = rows.columns.clone();
        let (set, by) = columns.split_at(form.set.len());
        self.values_table(sql, rows);
        join_by_key(sql, form).equals_cells("t.", by, set.len(), " AND ");
        sql.push(" SET ").equals_cells("t.", set, 0, ", ");
    }

    fn delete_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>) {
        let columns = rows.columns.clone();
        self.values_table(sql.push("t FROM "), rows);
        join_by_key(sql, form).equals_cells("t.", &columns, 0, " AND ");
    }

    fn before_bulk_set(&self, ids: usize) -> &'static str {
        // An index serves a list in JSON only in the form for several tables.
        if ids > CAPABILITIES.longest_list { " JOIN (SELECT 1) AS one" } else { "" }
    }

    fn fuse<'a>(&self, _: &Plan<'_>, _: &[Command<'a>]) -> Option<Statement<'a>> {
        None
    }

    fn limit_of_queue(&self, limit: u64) -> String {
        format!(" LIMIT {limit}")
    }

    fn sum(&self, kind: Kind, column_type: &ColumnType) -> Option<[&'static str; 2]> {
        let is_exact = matches!(column_type, ColumnType::Integer(_) | ColumnType::Decimal { .. });
        (is_exact || matches!(kind, Kind::Float { .. })).then_some(["sum(", ")"])
    }

    fn lock_clause(&self, lock: RowLock) -> &'static str {
        if lock == RowLock::Share { " LOCK IN SHARE MODE" } else { " FOR UPDATE" }
    }

    fn wait_clause(&self, lock: Lock) -> String {
        match (lock, lock.timeout()) {
            (Lock::Free, _) => " SKIP LOCKED".to_owned(),
            (_, Some(Duration::ZERO)) => " NOWAIT".to_owned(),
            (_, timeout) => timeout.map(|timeout| format!(" WAIT {}", seconds(timeout))).unwrap_or_default(),
        }
    }

    fn comparison(&self, column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Result<Comparison> {
        comparisons::comparison(column, purpose)
    }

    fn search(&self, sql: &mut Statement<'_>, column: &ComparedColumn<'_>, search: Search, text: &str) {
        comparisons::search(sql, column, search, text);
    }

    fn higher_sort_limit(&self, sorted: &SortedRows<'_>) -> Result<Option<SortLimit>> {
        sort_length::higher_limit(sorted)
    }

    fn column_type(&self, kind: Kind, indexed: Indexed) -> Option<String> {
        ddl::column_type(kind, indexed)
    }

    fn literal(&self, _: &Param<'_>) -> Option<String> {
        None
    }

    fn sorts_by_bytes(&self, _: &ColumnDef) -> bool {
        true
    }
}

/// Looks the rows of `v` up in their order and by index. A scan, which the server prefers for a
/// small table, would wait for the locks on rows that are none of our business.
fn join_by_key<'s, 'a>(sql: &'s mut Statement<'a>, form: &Write<'_>) -> &'s mut Statement<'a> {
    let table = form.table;
    sql.push(" STRAIGHT_JOIN ").table(&table.mapped.name).push(" AS t");
    let starts_with_key = |unique: &&Unique| {
        table
            .columns_of(unique)
            .is_some_and(|key| key.iter().take(form.by.len()).all(|column| form.by.contains(column)))
    };
    let index = table.unique_within(&form.by).or_else(|| table.def.uniques.iter().find(starts_with_key));
    let name = index.and_then(|index| index.name.as_ref());
    if let Some(name) = name.filter(|name| !table.def.ignored_indexes.contains(name)) {
        sql.push(" FORCE INDEX (").name(name).push(")");
    }
    sql.push(" ON ")
}
