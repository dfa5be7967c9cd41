//! A value of any kind as JSON that every tool reads without loss. Export files and the audit
//! trail store it, so the spelling is fixed.

use crate::value::calendar::{self, DAY};
use crate::value::{Kind, Value};

/// The largest integer that a reader with only 64-bit floats keeps apart from its neighbours.
const SAFE: u64 = (1 << 53) - 1;

pub(crate) fn spell(value: &Value<'_>, kind: Kind) -> String {
    match (value, kind) {
        (Value::Null, _) => "null".to_owned(),
        (Value::Bool(flag), _) => flag.to_string(),
        (Value::Int(number), Kind::Int { .. }) if number.unsigned_abs() <= SAFE => number.to_string(),
        (Value::Float(number), Kind::Float { single: true }) if number.is_finite() => {
            format!("{:?}", *number as f32 + 0.0)
        }
        (Value::Float(number), _) if number.is_finite() => format!("{:?}", number + 0.0),
        (Value::Json(text), _) => super::canonical(text).unwrap_or_else(|_| quote(text)),
        (Value::Timestamp(at), _) => {
            let (date, time) = (calendar::format_date(at.div_euclid(DAY)), calendar::format_time(at.rem_euclid(DAY)));
            format!("\"{date}T{time}{}\"", if kind == Kind::INSTANT { "Z" } else { "" })
        }
        (Value::Array(items), Kind::Array(element)) => {
            format!("[{}]", Vec::from_iter(items.iter().map(|item| spell(item, element.kind))).join(","))
        }
        _ => quote(&value.normal()),
    }
}

pub(crate) fn quote(text: &str) -> String {
    serde_json::to_string(text).unwrap_or_default()
}
