//! The SQL of PostgreSQL.

use std::time::Duration;

use super::{CAPABILITIES, Postgres, arrays, comparisons, ddl, fusion};
use crate::backend::Lock;
use crate::backend::sql::capabilities::Capabilities;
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

impl Syntax for Postgres {
    fn capabilities(&self) -> &'static Capabilities {
        &CAPABILITIES
    }

    fn bind<'a>(&self, sql: &mut Statement<'a>, value: Value<'a>, column: &ColumnDef) {
        match (&value, Wire::of(&column.column_type)) {
            (Value::Decimal(_), Wire::Int) => sql.param(value, Wire::Text).push("::numeric"),
            (_, wire) => sql.param(arrays::as_text(value), wire).cast(column, ""),
        };
    }

    fn among<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>) {
        match rows.columns[..] {
            [column] if !matches!(column.column_type, ColumnType::Array(_)) => {
                arrays::bind_all(sql.push(" = ANY("), rows.values.into_iter(), column);
                sql.cast(column, "[]")
            }
            _ => sql.push(" IN (").list(rows, Statement::select_from),
        }
        .push(")");
    }

    fn values_table<'a>(&self, sql: &mut Statement<'a>, rows: Rows<'a>) {
        let names = cell_names(&rows);
        arrays::unnest(sql, rows);
        sql.push(" AS v(").push(&names).push(")");
    }

    fn read(&self, sql: &mut Statement<'_>, alias: &str, column: &ColumnDef) {
        match &column.column_type {
            // A cast to text is not always the text form: for `inet` it adds a netmask.
            ColumnType::Other => {
                sql.push("CASE WHEN num_nulls(").column(alias, column).push(") = 0 THEN concat(");
                sql.column(alias, column).push(") END")
            }
            ty if column.cast.is_some() && read_as(ty).starts_with("text") => {
                let is_money = column.cast.as_deref() == Some("numeric::money");
                sql.column(alias, column).push(if is_money { "::numeric::" } else { "::" }).push(&read_as(ty))
            }
            _ => sql.column(alias, column),
        };
    }

    fn result_type(&self, column: &ColumnDef) -> String {
        read_as(&column.column_type)
            + &column.collation.as_ref().map(|name| format!(" COLLATE {name}")).unwrap_or_default()
    }

    fn null_of(&self, sql: &mut Statement<'_>, result_type: &str) {
        sql.push("NULL::").push(result_type);
    }

    fn has_text<'a>(&self, sql: &mut Statement<'a>, alias: &str, column: &ColumnDef, text: Value<'a>) {
        match column.column_type {
            ColumnType::Other => sql.read(alias, column),
            _ => sql.column(alias, column).push("::text"),
        };
        sql.push(" COLLATE \"C\" = ").plain(text);
    }

    fn collated<'a>(&self, sql: &mut Statement<'a>, like: Option<&ColumnDef>, text: &dyn Fn(&mut Statement<'a>)) {
        text(sql);
        match like {
            None => sql.push("::text COLLATE \"C\""),
            Some(column) => sql
                .push("::text")
                .cast(column, "")
                .push(" COLLATE ")
                .push(column.collation.as_deref().unwrap_or("\"default\"")),
        };
    }

    fn update_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>) {
        let columns = rows.columns.clone();
        let (set, by) = columns.split_at(form.set.len());
        let name = &form.table.mapped.name;
        sql.table(name).push(" AS t SET ").equals_cells("", set, 0, ", ").push(" FROM ");
        if form.is_guard() {
            // An update alone locks rows in whatever order its plan finds them.
            let names = cell_names(&rows);
            arrays::unnest(sql.push("(SELECT v.* FROM "), rows);
            sql.push(" WITH ORDINALITY AS v(").push(&names).push(", n) JOIN ").table(name).push(" AS t ON ");
            sql.equals_cells("t.", &by[..by.len() - 1], set.len(), " AND ");
            sql.push(" ORDER BY v.n FOR NO KEY UPDATE OF t) AS v");
        } else {
            self.values_table(sql, rows);
        }
        sql.push(" WHERE ").equals_cells("t.", by, set.len(), " AND ");
    }

    fn delete_rows<'a>(&self, sql: &mut Statement<'a>, form: &Write<'_>, rows: Rows<'a>) {
        sql.push("FROM ").table(&form.table.mapped.name).push(" WHERE ").one_of("", rows.padded(&CAPABILITIES));
    }

    fn before_bulk_set(&self, _: usize) -> &'static str {
        ""
    }

    fn fuse<'a>(&self, plan: &Plan<'_>, commands: &[Command<'a>]) -> Option<Statement<'a>> {
        fusion::fuse(plan, commands)
    }

    fn limit_of_queue(&self, limit: u64) -> String {
        // A limit that the planner cannot see makes it walk the index in order, where it would sort the few rows that it expects.
        format!(" LIMIT (SELECT {limit})")
    }

    fn sum(&self, kind: Kind, column_type: &ColumnType) -> Option<[&'static str; 2]> {
        match (kind, column_type) {
            (Kind::Float { .. }, ColumnType::Float { .. }) => Some(["sum(", "::float8)"]),
            (_, ColumnType::Integer(_) | ColumnType::Decimal { .. }) => Some(["sum(", "::numeric)::text"]),
            _ => None,
        }
    }

    fn lock_clause(&self, lock: RowLock) -> &'static str {
        match lock {
            RowLock::Share => " FOR SHARE",
            RowLock::Update => " FOR NO KEY UPDATE",
            RowLock::Delete => " FOR UPDATE",
        }
    }

    fn wait_clause(&self, lock: Lock) -> String {
        match (lock, lock.timeout()) {
            (Lock::Free, _) => " SKIP LOCKED",
            (_, Some(Duration::ZERO)) => " NOWAIT",
            _ => "",
        }
        .to_owned()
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

    fn column_type(&self, kind: Kind, indexed: Indexed) -> Option<String> {
        ddl::column_type(kind, indexed)
    }

    fn literal(&self, param: &Param<'_>) -> Option<String> {
        ddl::literal(param)
    }

    fn sorts_by_bytes(&self, column: &ColumnDef) -> bool {
        column.collation.as_deref() == Some("\"C\"")
    }
}

fn cell_names(rows: &Rows<'_>) -> String {
    crate::value::join((1..=rows.columns.len()).map(|number| format!("c{number}")))
}

/// The type as which a column is read.
fn read_as(column_type: &ColumnType) -> String {
    let name = match column_type {
        ColumnType::Array(element) => return read_as(element) + "[]",
        ColumnType::Bool => "bool",
        ColumnType::Integer(range) if *range.end() <= i16::MAX.into() => "int2",
        ColumnType::Integer(range) if *range.end() <= i32::MAX.into() => "int4",
        ColumnType::Integer(_) => "int8",
        ColumnType::Float { single: true, .. } => "float4",
        ColumnType::Float { .. } => "float8",
        ColumnType::Bytes { .. } => "bytea",
        ColumnType::Uuid => "uuid",
        ColumnType::Date => "date",
        ColumnType::Time { .. } => "time",
        ColumnType::Timestamp { zoned: true, .. } => "timestamptz",
        ColumnType::Timestamp { .. } => "timestamp",
        _ => "text",
    };
    name.to_owned()
}
