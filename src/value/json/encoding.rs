//! A value of any kind as JSON that every tool reads without loss. Export files and the audit
//! trail store it, so the encoding is fixed.

use serde_json::value::RawValue;

use crate::value::calendar::{self, DAY};
use crate::value::decimal::{self, Decimal};
use crate::value::{Kind, Type, Value, ValueError};

/// The largest integer that a reader with only 64-bit floats keeps apart from its neighbours.
const SAFE: u64 = (1 << 53) - 1;

pub(crate) fn encode(value: &Value<'_>, kind: Kind) -> String {
    match (value, kind) {
        (Value::Null, _) => "null".to_owned(),
        (Value::Bool(flag), _) => flag.to_string(),
        (Value::Int(number), Kind::Int { .. }) if number.unsigned_abs() <= SAFE => number.to_string(),
        (Value::Float(number), Kind::Float { single: true }) if number.is_finite() => {
            format!("{:?}", *number as f32)
        }
        (Value::Float(number), _) if number.is_finite() => format!("{number:?}"),
        (Value::Json(text), _) => super::canonical(text).unwrap_or_else(|_| quote(text)),
        (Value::Timestamp(at), _) => {
            let (date, time) = (calendar::format_date(at.div_euclid(DAY)), calendar::format_time(at.rem_euclid(DAY)));
            format!("\"{date}T{time}{}\"", if kind == Kind::INSTANT { "Z" } else { "" })
        }
        (Value::Array(items), Kind::Array(element)) => {
            format!("[{}]", Vec::from_iter(items.iter().map(|item| encode(item, element.kind))).join(","))
        }
        _ => quote(&value.normal()),
    }
}

pub(crate) fn quote(text: &str) -> String {
    serde_json::to_string(text).unwrap_or_default()
}

/// Takes what `encode` gives, and other spellings only where they can mean one thing.
pub(crate) fn read(raw: &str, ty: Type) -> Result<Value<'static>, ValueError> {
    let kind = ty.kind;
    match kind {
        Kind::Json => return super::canonical(raw).map(|text| Value::Json(text.into())),
        _ if raw == "null" && ty.nullable => return Ok(Value::Null),
        _ if raw == "null" => return Err(ValueError::new("it is null, and the field is not an Option")),
        _ => {}
    }
    let string = raw.starts_with('"').then(|| serde_json::from_str::<String>(raw).ok()).flatten();
    let (string, digits) = (string.as_deref(), string.as_deref().unwrap_or(raw));
    let (value, expected) = match kind {
        Kind::Bool => (raw.parse().ok().map(Value::Bool), "true or false"),
        Kind::Int { bits, signed } => (integer(digits, bits, signed), "a whole number in the range of its type"),
        Kind::Float { single } => (float(digits, string.is_some(), single), "a number in the range of its type"),
        Kind::Decimal => (number(digits).map(|plain| Value::Decimal(plain.into())), "a decimal such as \"1234.5\""),
        Kind::Text | Kind::Json => (string.map(|text| Value::text(text.to_owned())), "a string of whole characters"),
        Kind::Label(labels) => {
            let label = labels.iter().find(|label| Some(**label) == string).map(|label| Value::label(label));
            return label
                .ok_or_else(|| ValueError::new(format!("it is none of the known variants ({})", labels.join(", "))));
        }
        Kind::Bytes => {
            (string.and_then(crate::value::from_hex).map(|bytes| Value::Bytes(bytes.into())), "bytes in hexadecimal")
        }
        Kind::Uuid => (string.and_then(|text| text.parse().ok()).map(Value::Uuid), "a UUID"),
        Kind::Date => {
            let midnight = string.filter(|text| text.len() == 10).and_then(|text| instant(text, false));
            (midnight.map(|at| Value::Date(at / DAY)), "a date such as \"2026-03-01\"")
        }
        Kind::Time => (string.and_then(calendar::parse_time).map(Value::Time), "a time such as \"10:30:00\""),
        Kind::Timestamp { zoned } => (
            string.and_then(|text| instant(text, zoned)).map(Value::Timestamp),
            if zoned {
                "a time with its zone, such as \"2026-03-01T10:30:00Z\""
            } else {
                "a time without a zone, such as \"2026-03-01T10:30:00\""
            },
        ),
        Kind::Array(element) => {
            let item = |item: &&RawValue| {
                if element.nullable && item.get() == "null" { Ok(Value::Null) } else { read(item.get(), *element) }
            };
            let items = serde_json::from_str::<Vec<&RawValue>>(raw).ok();
            (items.map(|items| items.iter().map(item).collect()).transpose()?.map(Value::Array), "a list")
        }
    };
    value.ok_or_else(|| ValueError::new(format!("it is not {expected}")))
}

/// An exponent of more than three digits would let a short line fill the memory.
fn number(text: &str) -> Option<String> {
    let exponent = text.split_once(['e', 'E']).map_or("", |(_, exponent)| exponent.trim_start_matches(['+', '-']));
    (exponent.len() <= 3).then(|| decimal::parse(text))?
}

fn integer(text: &str, bits: u32, signed: bool) -> Option<Value<'static>> {
    let plain = number(text)?;
    let whole = Decimal::of(&plain);
    let (magnitude, negative) = (Decimal { negative: false, ..whole }.to_integer::<u128>()?, whole.negative);
    // A tool that writes a large integer as a float has rounded it.
    let is_exact = magnitude <= SAFE.into() || !text.contains(['.', 'e', 'E']);
    let fits = (signed || !negative)
        && (magnitude - u128::from(negative)).checked_shr(bits - u32::from(signed)).unwrap_or(0) == 0;
    (is_exact && fits).then(|| whole.to_integer().map_or_else(|| Value::Decimal(whole.to_string().into()), Value::Int))
}

fn float(text: &str, is_string: bool, single: bool) -> Option<Value<'static>> {
    let number = if single { text.parse::<f32>().ok()?.into() } else { text.parse::<f64>().ok()? };
    let is_zero =
        || text.split(['e', 'E']).next().is_some_and(|digits| !digits.contains(|digit| matches!(digit, '1'..='9')));
    let is_kept = number.is_finite() && (number != 0.0 || is_zero());
    (is_kept || (is_string && matches!(text, "NaN" | "inf" | "-inf"))).then_some(Value::Float(number))
}

fn instant(text: &str, zoned: bool) -> Option<i64> {
    let has_zone = text.trim().get(10..)?.contains(['Z', 'z', '+', '-', 'U']);
    calendar::parse_timestamp(text).filter(|at| has_zone == zoned && calendar::DAYS.contains(&at.div_euclid(DAY)))
}
