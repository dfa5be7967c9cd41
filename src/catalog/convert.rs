//! Between the value of a field and the form that the real column gives it.

mod limits;
pub(crate) mod rounding;
pub(crate) mod variety;

use std::borrow::Cow;

use uuid::Uuid;

pub(crate) use self::limits::{check_limits, check_row_size};
use super::{ColumnType, Repertoire, TextLimits};
use crate::value::calendar::{self, DAY, SECOND};
use crate::value::decimal::{self, Decimal};
use crate::value::{Kind, Value, ValueError};

type Converted<'a> = Result<Value<'a>, ValueError>;

/// Whether a column can hold any values of a kind.
pub(crate) fn fits(kind: Kind, column_type: &ColumnType) -> bool {
    use ColumnType as T;
    match (kind, column_type) {
        (Kind::Array(element), T::Array(stored)) => {
            !matches!(element.kind, Kind::Array(_)) && fits(element.kind, stored)
        }
        (Kind::Array(_), _) | (_, T::Unreadable) => *column_type == T::Native,
        (_, T::Loose | T::Any | T::Native) => true,
        (Kind::Bool, _) => matches!(column_type, T::Bool | T::Integer(_)),
        (Kind::Int { bits, signed }, T::Text(_)) => bits > 64 || (bits == 64 && !signed),
        (Kind::Int { .. }, _) => matches!(column_type, T::Integer(_) | T::Decimal { .. }),
        (Kind::Float { .. }, _) => matches!(column_type, T::Float { .. } | T::Decimal { .. }),
        (Kind::Decimal, _) => matches!(column_type, T::Decimal { .. } | T::Float { .. } | T::Integer(_) | T::Text(_)),
        (Kind::Text, _) => !matches!(
            column_type,
            T::Bool | T::Integer(_) | T::Float { .. } | T::Decimal { .. } | T::Bytes { .. } | T::Array(_)
        ),
        (Kind::Label(_), _) => matches!(column_type, T::Text(_) | T::Enum(_)),
        (Kind::Bytes, _) => matches!(column_type, T::Bytes { .. }),
        (Kind::Uuid, T::Text(TextLimits { chars: Some(chars), .. })) => *chars >= 32,
        (Kind::Uuid, _) => matches!(column_type, T::Uuid | T::Text(_) | T::Bytes { .. }),
        (Kind::Date, _) => matches!(column_type, T::Date | T::Timestamp { .. } | T::Text(_)),
        (Kind::Time, _) => matches!(column_type, T::Time { .. } | T::Text(_)),
        (Kind::Timestamp { .. }, _) => matches!(column_type, T::Timestamp { .. } | T::Text(_)),
        (Kind::Json, _) => matches!(column_type, T::Json | T::Text(_)),
    }
}

/// Whether other tools may have stored one value of a field in several encodings.
pub(crate) fn has_encodings(kind: Kind, column_type: &ColumnType) -> bool {
    match column_type {
        ColumnType::Text(_) | ColumnType::Loose | ColumnType::Any => {
            matches!(kind, Kind::Uuid | Kind::Decimal | Kind::Date | Kind::Time | Kind::Timestamp { .. })
        }
        ColumnType::Float { .. } | ColumnType::Decimal { as_float: true, .. } => kind == Kind::Decimal,
        _ => false,
    }
}

/// The form to bind. It fails only if the column has no such form; `check_limits` checks the limits.
pub(crate) fn encode<'a>(value: Value<'a>, kind: Kind, column_type: &ColumnType) -> Converted<'a> {
    use ColumnType as T;
    Ok(match (value, column_type) {
        (value @ Value::Null, _) | (value, T::Native) => value,
        (Value::Bool(flag), T::Bool) => Value::Bool(flag),
        (Value::Bool(flag), _) => Value::Int(flag.into()),
        (value @ Value::Int(_), T::Integer(_) | T::Loose | T::Any | T::Decimal { as_float: true, .. })
            if kind != Kind::Decimal =>
        {
            value
        }
        (value @ (Value::Int(_) | Value::Decimal(_)), _) => encode_decimal(&value.plain(), column_type)?,
        (Value::Float(number), _) => encode_float(number, kind, column_type)?,
        (Value::Uuid(uuid), T::Uuid) => Value::Uuid(uuid),
        (Value::Uuid(uuid), T::Bytes { .. }) => Value::Bytes(uuid.as_bytes().to_vec().into()),
        (Value::Uuid(uuid), T::Text(TextLimits { chars: Some(..36), .. })) => Value::text(uuid.simple().to_string()),
        (Value::Date(days), _) if !calendar::DAYS.contains(&days) => return Err(out_of_years()),
        (Value::Timestamp(at), _) if !calendar::DAYS.contains(&at.div_euclid(DAY)) => return Err(out_of_years()),
        (Value::Date(days), T::Timestamp { .. }) => Value::Timestamp(days * DAY),
        (value @ Value::Bytes(_), _) => value,
        (
            value @ (Value::Date(_) | Value::Time(_) | Value::Timestamp(_)),
            T::Date | T::Time { .. } | T::Timestamp { .. },
        ) => value,
        (Value::Array(items), T::Array(element)) => {
            let kind = if let Kind::Array(element) = kind { element.kind } else { kind };
            Value::Array(items.into_iter().map(|item| encode(item, kind, element)).collect::<Result<_, _>>()?)
        }
        (Value::Json(text), T::Loose)
            if text.parse::<f64>().is_ok_and(|number| number.fract() != 0.0 && format!("{number:?}") == text) =>
        {
            Value::Float(text.parse().map_err(ValueError::new)?)
        }
        (Value::Text(text) | Value::Json(text), _) => encode_text(Value::Text(text), column_type)?,
        (value, _) => Value::text(value.plain().into_owned()),
    })
}

fn out_of_years() -> ValueError {
    ValueError::new("it lies outside the years 1 to 9999")
}

fn encode_decimal(text: &str, column_type: &ColumnType) -> Converted<'static> {
    let exact = Decimal::of(text);
    let through_float = |single: bool| {
        let float = if single { text.parse::<f32>().map(f64::from) } else { text.parse::<f64>() };
        let comes_back =
            |&float: &f64| decimal::from_float(widen(float, single)).is_some_and(|back| Decimal::of(&back) == exact);
        float.ok().filter(comes_back).map(Value::Float).ok_or_else(|| {
            ValueError::new(
                "the column holds floats, which cannot keep all its digits. Use a decimal column, or TEXT where there is none",
            )
        })
    };
    match column_type {
        ColumnType::Text(_) | ColumnType::Any => Ok(Value::text(text.to_owned())),
        ColumnType::Float { single, .. } => through_float(*single),
        ColumnType::Loose | ColumnType::Decimal { as_float: true, .. } => {
            exact.to_integer().map_or_else(|| through_float(false), |n| Ok(Value::Int(n)))
        }
        ColumnType::Integer(_) => {
            Ok(exact.to_integer().map_or_else(|| Value::Decimal(exact.to_string().into()), Value::Int))
        }
        _ => Ok(Value::Decimal(text.to_owned().into())),
    }
}

fn encode_float(number: f64, kind: Kind, column_type: &ColumnType) -> Converted<'static> {
    let (nan, infinity) = match column_type {
        ColumnType::Float { nan, infinity, .. } => (*nan, *infinity),
        ColumnType::Decimal { .. } => (false, false),
        _ => (false, true),
    };
    if (number.is_nan() && !nan) || (number.is_infinite() && !infinity) {
        return Err(ValueError::new("the column cannot hold NaN or infinity"));
    }
    let wide = widen(number, kind == Kind::Float { single: true });
    Ok(match column_type {
        ColumnType::Float { single: true, .. } => {
            let narrow = f64::from(number as f32);
            if Value::Float(widen(narrow, true)) != Value::Float(wide) {
                return Err(ValueError::new("the column holds 32-bit floats, which cannot keep all its digits"));
            }
            Value::Float(narrow)
        }
        ColumnType::Decimal { as_float: false, .. } => Value::Decimal(wide.to_string().into()),
        _ => Value::Float(wide),
    })
}

/// The `f64` that prints like an `f32`: 0.1, and not 0.10000000149.
pub(super) fn widen(number: f64, single: bool) -> f64 {
    if !single {
        return number;
    }
    let narrow = number as f32;
    narrow.to_string().parse().ok().filter(|wide: &f64| *wide as f32 == narrow).unwrap_or(number)
}

fn encode_text<'a>(value: Value<'a>, column_type: &ColumnType) -> Converted<'a> {
    let text = value.as_text().unwrap_or_default();
    let typed = |kind| {
        let typed = decode(value.borrowed(), kind, column_type).ok().filter(|typed| typed.plain() == text);
        let typed = typed
            .ok_or_else(|| ValueError::new(format!("it is not {kind} in the form in which it would come back")))?;
        encode(typed.into_owned(), kind, column_type)
    };
    let refusal = match column_type {
        ColumnType::Uuid => return typed(Kind::Uuid),
        ColumnType::Date => return typed(Kind::Date),
        ColumnType::Time { .. } => return typed(Kind::Time),
        ColumnType::Timestamp { zoned, .. } => return typed(Kind::Timestamp { zoned: *zoned }),
        ColumnType::Enum(labels) if !labels.iter().any(|label| label == text) => "it is not one of the column's labels",
        ColumnType::Set(labels) if !text.is_empty() && !lists_in_order(text, labels) => {
            "it does not list labels of the column, each once and in the column's order and case"
        }
        ColumnType::Loose if looks_like_another_number(text) => {
            "the database would turn it into a number. Declare the column as TEXT"
        }
        ColumnType::Json if text.replace(r"\\", "").contains(r"\u0000") => NO_NUL,
        ColumnType::Json
        | ColumnType::Other
        | ColumnType::Text(TextLimits { repertoire: Repertoire::AllButNul, .. })
            if text.contains('\0') =>
        {
            NO_NUL
        }
        ColumnType::Text(limits) if !limits.repertoire.covers(text) => {
            "it has a character that the column's character set lacks. Use utf8mb4"
        }
        _ => return Ok(value),
    };
    Err(ValueError::new(refusal))
}

const NO_NUL: &str = "the column cannot hold a NUL character";

fn lists_in_order(text: &str, labels: &[String]) -> bool {
    let mut rest = labels.iter();
    text.split(',').all(|member| rest.any(|label| label == member))
}

fn looks_like_another_number(text: &str) -> bool {
    let is_number = text.bytes().any(|byte| byte.is_ascii_digit()) && text.trim().parse::<f64>().is_ok();
    is_number && !text.parse::<i64>().is_ok_and(|number| number.to_string() == text)
}

impl Repertoire {
    fn covers(self, text: &str) -> bool {
        match self {
            Self::All | Self::AllButNul => true,
            Self::BasicPlane => text.chars().all(|c| c <= '\u{ffff}'),
            // MariaDB's latin1 is Windows-1252.
            Self::Latin1 => text.chars().all(|c| {
                matches!(c, '\0'..='\x7f' | '\u{a0}'..='ÿ')
                    || "€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ\u{81}\u{8d}\u{8f}\u{90}\u{9d}".contains(c)
            }),
            Self::Ascii => text.is_ascii(),
        }
    }
}

/// The value of a field from what the database sent, however another tool spelled it.
#[inline]
pub(crate) fn decode<'a>(raw: Value<'a>, kind: Kind, column_type: &ColumnType) -> Converted<'a> {
    if is_decoded(&raw, kind) { Ok(raw) } else { decode_other(raw, kind, column_type) }
}

/// Whether it came in the field's own form.
#[inline]
pub(crate) fn is_decoded(raw: &Value<'_>, kind: Kind) -> bool {
    matches!(
        (raw, kind),
        (Value::Null, _)
            | (Value::Int(_), Kind::Int { .. })
            | (Value::Text(_), Kind::Text | Kind::Label(_))
            | (Value::Uuid(_), Kind::Uuid)
            | (Value::Bool(_), Kind::Bool)
            | (Value::Bytes(_), Kind::Bytes)
            | (Value::Date(_), Kind::Date)
            | (Value::Time(_), Kind::Time)
            | (Value::Timestamp(_), Kind::Timestamp { .. })
    )
}

fn decode_other<'a>(raw: Value<'a>, kind: Kind, column_type: &ColumnType) -> Converted<'a> {
    // MariaDB sends text with a binary collation as bytes.
    let is_textual = !matches!(column_type, ColumnType::Bytes { .. })
        && (kind != Kind::Uuid || !matches!(&raw, Value::Bytes(bytes) if bytes.len() == 16));
    let raw = match raw {
        Value::Bytes(Cow::Borrowed(bytes)) if is_textual => Value::utf8(bytes)?,
        raw => raw,
    };
    let single = matches!(column_type, ColumnType::Float { single: true, .. });
    let decoded = match (kind, &raw) {
        (Kind::Text | Kind::Label(_), Value::Text(_)) => return Ok(raw),
        (Kind::Text, Value::Int(_) | Value::Uuid(_) | Value::Date(_) | Value::Time(_) | Value::Timestamp(_)) => {
            Some(Value::text(raw.plain().into_owned()))
        }
        (Kind::Json, Value::Text(_) | Value::Int(_) | Value::Float(_)) => {
            Some(Value::Json(raw.plain().into_owned().into()))
        }
        (Kind::Bool, Value::Int(_) | Value::Text(_)) => {
            ["0", "1"].iter().position(|digit| *digit == raw.plain()).map(|digit| Value::Bool(digit == 1))
        }
        (Kind::Int { .. }, _) => number(&raw, single).and_then(|text| {
            let whole = Some(Decimal::of(&text)).filter(|number| number.fraction.is_empty())?;
            Some(whole.to_integer().map_or_else(|| Value::Decimal(whole.to_string().into()), Value::Int))
        }),
        (Kind::Decimal, _) => number(&raw, single).map(|text| match column_type {
            ColumnType::Decimal { digits: Some(digits), as_float: true } => {
                Value::Decimal(Decimal::of(&text).padded(digits.scale.clamp(0, 30) as usize).into())
            }
            _ => Value::Decimal(text.into()),
        }),
        (Kind::Float { single: narrow }, Value::Float(number)) => Some(Value::Float(widen(*number, single && !narrow))),
        (Kind::Float { .. }, Value::Int(_) | Value::Decimal(_) | Value::Text(_)) => {
            raw.plain().parse().ok().map(Value::Float)
        }
        (Kind::Uuid, Value::Text(text)) => Uuid::try_parse(text.trim()).ok().map(Value::Uuid),
        (Kind::Uuid, Value::Bytes(bytes)) => Uuid::from_slice(bytes).ok().map(Value::Uuid),
        (Kind::Time, Value::Text(text)) => calendar::parse_time(text).map(Value::Time),
        (Kind::Timestamp { .. }, _) => instant(&raw).map(Value::Timestamp),
        (Kind::Date, _) => instant(&raw).filter(|at| at % DAY == 0).map(|at| Value::Date(at / DAY)),
        (Kind::Array(element), Value::Array(items)) => {
            let stored = if let ColumnType::Array(stored) = column_type { stored } else { column_type };
            let items = items.iter().map(|item| decode(item.clone(), element.kind, stored));
            Some(Value::Array(items.collect::<Result<_, _>>()?))
        }
        _ => None,
    };
    decoded.ok_or_else(|| raw.unexpected(&kind.to_string()))
}

pub(crate) fn number(raw: &Value<'_>, single: bool) -> Option<String> {
    match raw {
        Value::Int(number) => Some(number.to_string()),
        Value::Float(number) => decimal::from_float(widen(*number, single)),
        Value::Decimal(text) | Value::Text(text) => decimal::parse(text),
        _ => None,
    }
}

/// Also reads the two numeric forms that SQLite documents: Unix seconds and Julian days.
pub(crate) fn instant(raw: &Value<'_>) -> Option<i64> {
    const JULIAN_EPOCH: f64 = 2_440_587.5;
    const LAST_JULIAN_DAY: i64 = 5_373_484;
    // A Julian day is exact only to the millisecond.
    let julian = |day: f64| (((day - JULIAN_EPOCH) * 86_400_000.0).round() as i64).checked_mul(1000);
    let at = match raw {
        Value::Timestamp(at) => Some(*at),
        Value::Text(text) => calendar::parse_timestamp(text),
        // 20240301 is a date to some tools, and a day in 1970 to others.
        Value::Int(digits @ 10_000_101..=29_991_231)
            if calendar::days(digits / 10_000, digits / 100 % 100, digits % 100).is_some() =>
        {
            None
        }
        // A numeric column stores noon of a Julian day as an integer.
        Value::Int(day @ 1_721_426..=LAST_JULIAN_DAY) => julian(*day as f64),
        Value::Int(seconds) => seconds.checked_mul(SECOND),
        Value::Float(day) if (0.0..=LAST_JULIAN_DAY as f64).contains(day) => julian(*day),
        Value::Float(seconds) => Some((seconds * 1e6).round() as i64),
        _ => None,
    };
    at.filter(|at| calendar::DAYS.contains(&at.div_euclid(DAY)))
}
