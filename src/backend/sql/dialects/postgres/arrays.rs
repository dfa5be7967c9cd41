//! Arrays as parameters: the values of one column in many rows, and the value of an array field.

use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::statement::{Statement, Wire};
use crate::catalog::ColumnDef;
use crate::value::Value;

/// Binds the values of one column in many rows, yet to be cast.
pub(super) fn bind_all<'a>(sql: &mut Statement<'a>, values: impl Iterator<Item = Value<'a>>, column: &ColumnDef) {
    sql.param(Value::Array(values.map(as_text).collect()), Wire::of(&column.column_type));
}

/// `unnest(…)`, which gives the rows.
pub(super) fn unnest<'a>(sql: &mut Statement<'a>, mut rows: Rows<'a>) {
    let width = rows.columns.len();
    sql.push("unnest(").each(rows.columns.iter().enumerate(), ", ", |sql, (index, column)| {
        // A planner that sees the length of the array scans the whole table for it.
        let values = rows.values[index..].iter_mut().step_by(width).map(std::mem::take);
        bind_all(sql.push("(SELECT "), values, column);
        sql.push(")");
    });
    sql.push(")");
}

/// An array field travels in PostgreSQL's text form, so that many of them fit in one `text[]`.
pub(super) fn as_text(value: Value<'_>) -> Value<'_> {
    let Value::Array(items) = value else { return value };
    let element = |item: &Value<'_>| match item {
        Value::Null => "NULL".to_owned(),
        Value::Bytes(_) => format!(r#""\\x{}""#, item.plain()),
        _ => format!("\"{}\"", item.plain().replace('\\', r"\\").replace('"', "\\\"")),
    };
    Value::text(format!("{{{}}}", items.iter().map(element).collect::<Vec<_>>().join(",")))
}
