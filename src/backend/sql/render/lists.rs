//! Lists that are too long for a parameter to each value travel as one JSON text.

use std::fmt::Write;

use super::rows::Rows;
use super::statement::Statement;
use crate::backend::sql::dialects::Dialect;
use crate::catalog::{ColumnDef, ColumnType, Repertoire};
use crate::value::Value;

impl Rows<'_> {
    /// Whether the values can be stored from JSON, and not only be compared with.
    pub fn are_exact_in_json(&self) -> bool {
        self.values.iter().zip(self.columns.iter().cycle()).all(|(value, column)| match (value, &column.column_type) {
            (Value::Int(_), ColumnType::Integer(_)) | (Value::Uuid(_), ColumnType::Uuid) => true,
            (Value::Bytes(bytes), ColumnType::Bytes { .. }) => bytes.len() <= 255,
            (Value::Text(text), ColumnType::Text(limits)) => {
                text.len() <= 255 && (text.is_ascii() || limits.repertoire == Repertoire::All)
            }
            _ => false,
        })
    }
}

impl<'a> Statement<'a> {
    /// A query that gives the rows. `None` if SQLite might not read them back exactly.
    pub fn select_from_json(&mut self, rows: &Rows<'a>) -> Option<&mut Self> {
        let is_bytes = |index: usize| matches!(rows.values[index], Value::Bytes(_));
        let is_mixed =
            |(at, value): (usize, &Value<'_>)| matches!(value, Value::Bytes(_)) != is_bytes(at % rows.columns.len());
        if self.dialect == Dialect::Sqlite && rows.values.iter().any(|value| matches!(value, Value::Float(_))) {
            return None;
        }
        let mixed = rows.values.iter().enumerate().any(is_mixed);
        let json = Value::text(json(rows));
        if self.dialect == Dialect::Sqlite {
            // Bytes are a list of their hexadecimal text.
            self.push("SELECT ").each(0..rows.columns.len(), ", ", |sql, index| {
                let (text, bytes) = (format!("value ->> {index}"), format!("unhex(value -> {index} ->> 0)"));
                sql.push(&if mixed {
                    format!("coalesce({bytes}, {text})")
                } else if is_bytes(index) {
                    bytes
                } else {
                    text
                });
                sql.push(" AS column").number(index + 1);
            });
            return Some(self.push(" FROM json_each(").plain(json).push(")"));
        }
        self.push("SELECT ").each(rows.columns.iter().enumerate(), ", ", |sql, (index, column)| {
            sql.push(&match column.column_type {
                _ if is_bytes(index) => format!("unhex(v.c{index})"),
                ColumnType::Uuid => format!("CAST(v.c{index} AS UUID)"),
                _ => format!("v.c{index}"),
            });
            sql.push(" AS c").number(index + 1);
        });
        self.push(" FROM JSON_TABLE(").plain(json).push(", '$[*]' COLUMNS (").each(
            rows.columns.iter().enumerate(),
            ", ",
            |sql, (index, column)| {
                let values = rows.values[index..].iter().step_by(rows.columns.len());
                let inside = if is_bytes(index) { "[0]" } else { "" };
                sql.push(&format!("c{index} {} PATH '$[{index}]{inside}'", mariadb_type(column, values)));
            },
        );
        Some(self.push(")) AS v"))
    }
}

fn mariadb_type<'v, 'a: 'v>(column: &ColumnDef, values: impl Iterator<Item = &'v Value<'a>> + Clone) -> String {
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
            format!("{ty} COLLATE {}", column.collation.as_deref().unwrap_or("utf8mb4_nopad_bin"))
        }
    }
}

/// `[[1,"a",["00ff"]], ...]`
fn json(rows: &Rows<'_>) -> String {
    let mut out = String::from("[");
    for (index, row) in rows.iter().enumerate() {
        out.push_str(if index == 0 { "[" } else { ",[" });
        for (index, value) in row.iter().enumerate() {
            out.push_str(if index == 0 { "" } else { "," });
            let _ = match value {
                Value::Int(number) => write!(out, "{number}"),
                Value::Bytes(_) => write!(out, "[\"{}\"]", value.plain()),
                _ => {
                    out.push('"');
                    let escaped = |c: char| {
                        if matches!(c, '"' | '\\' | ..='\u{1f}') {
                            write!(out, "\\u{:04x}", u32::from(c))
                        } else {
                            out.write_char(c)
                        }
                    };
                    value.plain().chars().try_for_each(escaped).and_then(|()| out.write_char('"'))
                }
            };
        }
        out.push(']');
    }
    out + "]"
}
