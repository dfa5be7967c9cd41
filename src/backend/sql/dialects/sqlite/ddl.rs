//! The types of generated columns, and values as the condition of an index holds them.

use crate::backend::sql::render::partitions::quoted;
use crate::backend::sql::render::statement::Param;
use crate::value::{Kind, Value};

pub(super) fn column_type(kind: Kind) -> Option<String> {
    let name = match kind {
        Kind::Bool => "BOOLEAN",
        Kind::Int { bits, signed } if bits + u32::from(!signed) <= 64 => "INTEGER",
        Kind::Float { .. } => "REAL",
        // A NUMERIC column would keep wide integers and decimals as floats.
        Kind::Int { .. } | Kind::Decimal | Kind::Text | Kind::Label(_) | Kind::Json | Kind::Uuid => "TEXT",
        Kind::Bytes => "BLOB",
        Kind::Date => "DATE",
        Kind::Time => "TIME",
        Kind::Timestamp { .. } => "TIMESTAMP",
        Kind::Array(_) => return None,
    };
    Some(name.to_owned())
}

pub(super) fn literal(param: &Param<'_>) -> Option<String> {
    match &param.value {
        value @ (Value::Int(_) | Value::Bool(_)) => Some(value.plain().into_owned()),
        Value::Float(number) => Some(format!("{number:?}").replace("inf", "9e999")),
        value @ Value::Bytes(_) => Some(value.to_string()),
        value => quoted(&value.plain()),
    }
}
