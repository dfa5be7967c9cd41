//! On SQLite and MariaDB, lists that are too long for a parameter to each value travel as one JSON text.

use std::fmt::Write;

use crate::backend::sql::render::rows::Rows;
use crate::catalog::{ColumnDef, ColumnType, Repertoire};
use crate::value::Value;

/// Past this, MariaDB plans each `SELECT` of a union by itself, and SQLite scans the other table.
const LONGEST_TABLE: usize = 16;

/// Whether the rows are many, and can be stored from JSON and not only be compared with.
pub(super) fn suit_a_table(rows: &Rows<'_>) -> bool {
    let is_exact = |(value, column): (&Value<'_>, &&ColumnDef)| match (value, &column.column_type) {
        (Value::Int(_), ColumnType::Integer(_)) | (Value::Uuid(_), ColumnType::Uuid) => true,
        (Value::Bytes(bytes), ColumnType::Bytes { .. }) => bytes.len() <= 255,
        (Value::Text(text), ColumnType::Text(limits)) => {
            text.len() <= 255 && (text.is_ascii() || limits.repertoire == Repertoire::All)
        }
        _ => false,
    };
    rows.len() > LONGEST_TABLE && rows.values.iter().zip(rows.columns.iter().cycle()).all(is_exact)
}

/// Ends a query on JSON as the table `v`. The limit keeps it a table of its own, which is read first and in its order.
pub(super) const END_OF_TABLE: &str = " LIMIT 1000000) AS v";

/// `[[1,"a",["00ff"]], ...]`
pub(super) fn encode(rows: &Rows<'_>) -> String {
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
