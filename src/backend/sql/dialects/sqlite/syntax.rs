//! The SQL of SQLite.

use super::{CAPABILITIES, Sqlite, comparisons, ddl};
use crate::backend::Lock;
use crate::backend::sql::capabilities::Capabilities;
use crate::backend::sql::dialects::json_lists;
use crate::backend::sql::render::commands::Command;
use crate::backend::sql::render::conditions::comparison::{ComparedColumn, Comparison, Purpose};
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::statement::{Param, Statement, Wire};
use crate::backend::sql::render::syntax::{Indexed, RowLock, SortLimit, SortedRows, Syntax};
use crate::catalog::{ColumnDef, ColumnType};
use crate::error::Result;
use crate::plan::{Plan, Write};
use crate::spec::Search;
use crate::value::{Kind, Value};

impl Syntax for Sqlite {
    fn capabilities(&self) -> &'static Capabilities {
        &CAPABILITIES
    }

    fn bind<'a>(&self, sql: &mut Statement<'a>, value: Value<'a>, column: &ColumnDef) {
        sql.param(value, Wire::of(&column.column_type));
    }

    fn among<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>) {
        sql.push(" IN (");
        // A float might not come back from JSON exactly.
        if rows.len() > CAPABILITIES.longest_list && !rows.values.iter().any(|value| matches!(value, Value::Float(_))) {
            select_from_json(sql, &rows);
        } else {
            // No index serves a bare list of rows.
            sql.list(rows, Statement::select_from);
        }
        sql.push(")");
    }

    fn values_table<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>) {
        if json_lists::suit_a_table(&rows) {
            select_from_json(sql.push("("), &rows);
            sql.push(json_lists::END_OF_TABLE);
        } else {
            sql.push("(VALUES ").tuples(rows).push(") AS v");
        }
    }

    fn read(&self, sql: &mut Statement<'_>, alias: &str, column: &ColumnDef) {
        sql.column(alias, column);
    }

    fn result_type(&self, _: &ColumnDef) -> String {
        String::new()
    }

    fn null_of(&self, sql: &mut Statement<'_>, _: &str) {
        sql.push("NULL");
    }

    fn has_text<'a>(&self, sql: &mut Statement<'a>, alias: &str, column: &ColumnDef, text: Value<'a>) {
        match column.column_type {
            ColumnType::Text(_) => sql.column(alias, column),
            // It may hold the text as a number.
            _ => sql.push("CAST(").column(alias, column).push(" AS TEXT)"),
        };
        sql.push(" = ").plain(text).push(" COLLATE BINARY");
    }

    fn collated<'a>(&self, sql: &mut Statement<'a>, like: Option<&ColumnDef>, text: &dyn Fn(&mut Statement<'a>)) {
        text(sql);
        // A view's collation is unknown, and applies by itself.
        if !like.is_some_and(ColumnDef::has_unknown_collation) {
            sql.push(" COLLATE ").name(like.and_then(|column| column.collation.as_deref()).unwrap_or("BINARY"));
        }
    }

    fn update_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>) {
        let columns = rows.columns.clone();
        let (set, by) = columns.split_at(form.set.len());
        sql.table(&form.table.mapped.name).push(" AS t SET ").equals_cells("", set, 0, ", ");
        self.values_table(sql.push(" FROM "), rows);
        sql.push(" WHERE ").equals_cells("t.", by, set.len(), " AND ");
    }

    fn delete_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>) {
        sql.push("FROM ").table(&form.table.mapped.name).push(" WHERE ").one_of("", rows.padded(&CAPABILITIES));
    }

    fn before_bulk_set(&self, _: usize) -> &'static str {
        ""
    }

    fn fuse<'a>(&self, _: &Plan<'_>, _: &[Command<'a>]) -> Option<Statement<'a>> {
        None
    }

    fn limit_of_queue(&self, limit: u64) -> String {
        format!(" LIMIT {limit}")
    }

    fn sum(&self, kind: Kind, _: &ColumnType) -> Option<[&'static str; 2]> {
        // Fewer than four billion of these integers cannot overflow.
        matches!(kind, Kind::Float { .. } | Kind::Int { bits: ..=32, .. }).then_some(["sum(", ")"])
    }

    fn lock_clause(&self, _: RowLock) -> &'static str {
        ""
    }

    fn wait_clause(&self, _: Lock) -> String {
        String::new()
    }

    fn comparison(&self, column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Result<Comparison> {
        Ok(comparisons::comparison(column, purpose))
    }

    fn search(&self, sql: &mut Statement<'_>, column: &ComparedColumn<'_>, search: Search, text: &str) {
        comparisons::search(sql, column, search, text);
    }

    fn higher_sort_limit(&self, _: &SortedRows<'_>) -> Result<Option<SortLimit>> {
        Ok(None)
    }

    fn column_type(&self, kind: Kind, _: Indexed) -> Option<String> {
        ddl::column_type(kind)
    }

    fn literal(&self, param: &Param<'_>) -> Option<String> {
        ddl::literal(param)
    }

    fn sorts_by_bytes(&self, _: &ColumnDef) -> bool {
        true
    }
}

/// A query that gives the rows. Bytes travel as a list of their hexadecimal text.
fn select_from_json<'a>(sql: &mut Statement<'a>, rows: &Rows<'a>) {
    let is_bytes = |index: usize| matches!(rows.values[index], Value::Bytes(_));
    let is_mixed = (0..rows.values.len()).any(|at| is_bytes(at) != is_bytes(at % rows.columns.len()));
    sql.push("SELECT ").each(0..rows.columns.len(), ", ", |sql, index| {
        let (text, bytes) = (format!("value ->> {index}"), format!("unhex(value -> {index} ->> 0)"));
        sql.push(&match (is_mixed, is_bytes(index)) {
            (true, _) => format!("coalesce({bytes}, {text})"),
            (false, true) => bytes,
            (false, false) => text,
        });
        sql.push(" AS column").number(index + 1);
    });
    sql.push(" FROM json_each(").plain(Value::text(json_lists::encode(rows))).push(")");
}
