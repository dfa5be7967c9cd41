//! Many rows of values as a table: a union of parameters for a few, and one JSON text for more.

use super::{EXACT_COLLATION, end_of_convert};
use crate::backend::sql::dialects::json_lists;
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{ColumnDef, ColumnType};
use crate::value::Value;

/// The rows as the table `v`.
pub(super) fn union<'a>(sql: &mut Statement<'a>, rows: Rows<'a>) {
    let (count, mut values) = (rows.len(), rows.values.into_iter());
    sql.sized_for(count).push("(").each(0..count, " UNION ALL ", |sql, row| {
        sql.push("SELECT ").each(
            rows.columns.iter().zip(&mut values).zip(1..),
            ", ",
            |sql, ((column, value), number)| {
                // A bare parameter would make the column a CHAR or BINARY, which pad and trim.
                // In another character set than its column's, it could not be compared.
                let collation = column.collation.as_ref().filter(|name| !name.starts_with("utf8mb4"));
                match (&value, collation) {
                    (Value::Text(_), Some(collation)) => {
                        sql.push("CONVERT(").bind(value, column).push(&end_of_convert(collation))
                    }
                    (Value::Text(_) | Value::Bytes(_), _) => sql.push("concat(").bind(value, column).push(")"),
                    _ => sql.bind(value, column),
                };
                if row == 0 {
                    sql.push(" AS c").number(number);
                }
            },
        );
    });
    sql.push(") AS v");
}

/// A query that gives the rows. Bytes travel as a list of their hexadecimal text.
pub(super) fn select_from_json<'a>(sql: &mut Statement<'a>, rows: &Rows<'a>) {
    let (columns, is_bytes) =
        (rows.columns.iter().enumerate(), |index: usize| matches!(rows.values[index], Value::Bytes(_)));
    sql.push("SELECT ").each(columns.clone(), ", ", |sql, (index, column)| {
        sql.push(&match column.column_type {
            _ if is_bytes(index) => format!("unhex(v.c{index})"),
            ColumnType::Uuid => format!("CAST(v.c{index} AS UUID)"),
            _ => format!("v.c{index}"),
        });
        sql.push(" AS c").number(index + 1);
    });
    sql.push(" FROM JSON_TABLE(").plain(Value::text(json_lists::encode(rows))).push(", '$[*]' COLUMNS (");
    sql.each(columns, ", ", |sql, (index, column)| {
        let values = rows.values[index..].iter().step_by(rows.columns.len());
        let inside = if is_bytes(index) { "[0]" } else { "" };
        sql.push(&format!("c{index} {} PATH '$[{index}]{inside}'", json_column_type(column, values)));
    });
    sql.push(")) AS v");
}

fn json_column_type<'v, 'a: 'v>(column: &ColumnDef, values: impl Iterator<Item = &'v Value<'a>> + Clone) -> String {
    let length = |value: &Value<'_>| match value {
        Value::Int(number) => number.unsigned_abs().checked_ilog10().unwrap_or(0) as usize + 1,
        Value::Bytes(bytes) => bytes.len() * 2,
        _ => value.plain().chars().count(),
    };
    let longest = values.clone().map(length).max().unwrap_or(1);
    let decimals = values.clone().filter(|value| matches!(value, Value::Decimal(_)));
    let scale = decimals.filter_map(|value| Some(value.plain().split_once('.')?.1.len())).max().unwrap_or(0);
    match values.max() {
        Some(Value::Int(_)) if !matches!(column.column_type, ColumnType::Decimal { .. }) && longest < 19 => {
            "BIGINT".to_owned()
        }
        Some(Value::Int(_) | Value::Decimal(_)) => format!("DECIMAL(65, {})", scale.min(38)),
        Some(Value::Float(_)) => "DOUBLE".to_owned(),
        Some(Value::Date(_) | Value::Timestamp(_)) => "DATETIME(6)".to_owned(),
        Some(Value::Time(_)) => "TIME(6)".to_owned(),
        _ => {
            let ty = if longest < 16_000 { format!("VARCHAR({})", longest.max(1)) } else { "LONGTEXT".to_owned() };
            format!("{ty} COLLATE {}", column.collation.as_deref().unwrap_or(EXACT_COLLATION))
        }
    }
}
