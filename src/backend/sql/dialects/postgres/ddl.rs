//! The types of generated columns, and values as the condition of an index holds them.

use super::arrays;
use crate::backend::sql::render::partitions::quoted;
use crate::backend::sql::render::statement::{Param, Wire};
use crate::backend::sql::render::syntax::Indexed;
use crate::value::{Kind, Value};

pub(super) fn column_type(kind: Kind, indexed: Indexed) -> Option<String> {
    let name = match kind {
        Kind::Bool => "BOOLEAN",
        // By the bits that it takes with a sign.
        Kind::Int { bits, signed } => match bits + u32::from(!signed) {
            ..=16 => "SMALLINT",
            17..=32 => "INTEGER",
            33..=64 => "BIGINT",
            65 => "NUMERIC(20)",
            _ => "NUMERIC(39)",
        },
        Kind::Float { single: true } => "REAL",
        Kind::Float { single: false } => "DOUBLE PRECISION",
        Kind::Decimal => "NUMERIC",
        Kind::Json if indexed == Indexed::No => "JSONB",
        Kind::Text | Kind::Label(_) | Kind::Json => "TEXT COLLATE \"C\"",
        Kind::Bytes => "BYTEA",
        Kind::Uuid => "UUID",
        Kind::Date => "DATE",
        Kind::Time => "TIME",
        Kind::Timestamp { zoned: true } => "TIMESTAMPTZ",
        Kind::Timestamp { zoned: false } => "TIMESTAMP",
        Kind::Array(element) => {
            let mut name = column_type(element.kind, Indexed::No)?;
            name.insert_str(name.find(" COLLATE").unwrap_or(name.len()), "[]");
            return Some(name);
        }
    };
    Some(name.to_owned())
}

pub(super) fn literal(param: &Param<'_>) -> Option<String> {
    let Param { value, wire, .. } = param;
    let as_input = |value: &Value<'_>| match (value, wire) {
        (Value::Timestamp(_), Wire::TimestampWithZone) => Value::text(format!("{}+00", value.plain())),
        (Value::Bytes(_), _) => Value::text(format!("\\x{}", value.plain())),
        _ => value.borrowed().into_owned(),
    };
    let (value, suffix) = match value {
        Value::Int(_) | Value::Bool(_) => return Some(value.plain().into_owned()),
        Value::Array(items) => (arrays::as_text(Value::Array(items.iter().map(as_input).collect())), "[]"),
        _ => (as_input(value), ""),
    };
    let cast = match wire {
        Wire::Int => format!("::int8{suffix}"),
        Wire::Float => format!("::float8{suffix}"),
        _ => String::new(),
    };
    let text = quoted(&value.plain())?;
    // This form means the same whatever `standard_conforming_strings` says.
    Some(if text.contains('\\') { format!("E{}{cast}", text.replace('\\', r"\\")) } else { text + &cast })
}
