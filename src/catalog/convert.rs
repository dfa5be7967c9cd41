//! Between the value of a field and the form that the real column gives it.

mod limits;
pub(crate) mod rounding;
pub(crate) mod variety;

use std::borrow::Cow;

use uuid::Uuid;

pub(crate) use self::limits::{admit, admit_row};
use super::{Repertoire, Storage, TextLimits};
use crate::value::calendar::{self, DAY, SECOND};
use crate::value::decimal::{self, Decimal};
use crate::value::{Kind, Value, ValueError};

type Converted<'a> = Result<Value<'a>, ValueError>;

/// Whether a column can hold any values of a kind.
pub(crate) fn fits(kind: Kind, storage: &Storage) -> bool {
    use Storage as S;
    match (kind, storage) {
        (Kind::Array(element), S::Array(stored)) => {
            !matches!(element.kind, Kind::Array(_)) && fits(element.kind, stored)
        }
        (Kind::Array(_), _) | (_, S::Unreadable) => *storage == S::Native,
        (_, S::Loose | S::Any | S::Native) => true,
        (Kind::Bool, _) => matches!(storage, S::Bool | S::Integer(_)),
        (Kind::Int { bits, signed }, S::Text(_)) => bits > 64 || (bits == 64 && !signed),
        (Kind::Int { .. }, _) => matches!(storage, S::Integer(_) | S::Decimal { .. }),
        (Kind::Float { .. }, _) => matches!(storage, S::Float { .. } | S::Decimal { .. }),
        (Kind::Decimal, _) => matches!(storage, S::Decimal { .. } | S::Float { .. } | S::Integer(_) | S::Text(_)),
        (Kind::Text, _) => !matches!(
            storage,
            S::Bool | S::Integer(_) | S::Float { .. } | S::Decimal { .. } | S::Bytes { .. } | S::Array(_)
        ),
        (Kind::Label(_), _) => matches!(storage, S::Text(_) | S::Enum(_)),
        (Kind::Bytes, _) => matches!(storage, S::Bytes { .. }),
        (Kind::Uuid, S::Text(TextLimits { chars: Some(chars), .. })) => *chars >= 32,
        (Kind::Uuid, _) => matches!(storage, S::Uuid | S::Text(_) | S::Bytes { .. }),
        (Kind::Date, _) => matches!(storage, S::Date | S::Timestamp { .. } | S::Text(_)),
        (Kind::Time, _) => matches!(storage, S::Time { .. } | S::Text(_)),
        (Kind::Timestamp { .. }, _) => matches!(storage, S::Timestamp { .. } | S::Text(_)),
        (Kind::Json, _) => matches!(storage, S::Json | S::Text(_)),
    }
}

/// Whether other tools may have stored one value of a field in several spellings.
pub(crate) fn has_spellings(kind: Kind, storage: &Storage) -> bool {
    match storage {
        Storage::Text(_) | Storage::Loose | Storage::Any => {
            matches!(kind, Kind::Uuid | Kind::Decimal | Kind::Date | Kind::Time | Kind::Timestamp { .. })
        }
        Storage::Float { .. } | Storage::Decimal { as_float: true, .. } => kind == Kind::Decimal,
        _ => false,
    }
}

/// The form to bind. It fails only if the column has no such form; `admit` checks the limits.
pub(crate) fn encode<'a>(value: Value<'a>, kind: Kind, storage: &Storage) -> Converted<'a> {
    use Storage as S;
    Ok(match (value, storage) {
        (value @ Value::Null, _) | (value, S::Native) => value,
        (Value::Bool(flag), S::Bool) => Value::Bool(flag),
        (Value::Bool(flag), _) => Value::Int(flag.into()),
        (value @ Value::Int(_), S::Integer(_) | S::Loose | S::Any | S::Decimal { as_float: true, .. })
            if kind != Kind::Decimal =>
        {
            value
        }
        (value @ (Value::Int(_) | Value::Decimal(_)), _) => encode_decimal(&value.plain(), storage)?,
        (Value::Float(number), _) => encode_float(number, kind, storage)?,
        (Value::Uuid(uuid), S::Uuid) => Value::Uuid(uuid),
        (Value::Uuid(uuid), S::Bytes { .. }) => Value::Bytes(uuid.as_bytes().to_vec().into()),
        (Value::Uuid(uuid), S::Text(TextLimits { chars: Some(..36), .. })) => Value::text(uuid.simple().to_string()),
        (Value::Date(days), _) if !calendar::DAYS.contains(&days) => return Err(out_of_years()),
        (Value::Timestamp(at), _) if !calendar::DAYS.contains(&at.div_euclid(DAY)) => return Err(out_of_years()),
        (Value::Date(days), S::Timestamp { .. }) => Value::Timestamp(days * DAY),
        (value @ Value::Bytes(_), _) => value,
        (
            value @ (Value::Date(_) | Value::Time(_) | Value::Timestamp(_)),
            S::Date | S::Time { .. } | S::Timestamp { .. },
        ) => value,
        (Value::Array(items), S::Array(element)) => {
            let kind = if let Kind::Array(element) = kind { element.kind } else { kind };
            Value::Array(items.into_iter().map(|item| encode(item, kind, element)).collect::<Result<_, _>>()?)
        }
        (Value::Json(text), S::Loose)
            if text.parse::<f64>().is_ok_and(|number| number.fract() != 0.0 && format!("{number:?}") == text) =>
        {
            Value::Float(text.parse().map_err(ValueError::new)?)
        }
        (Value::Text(text) | Value::Json(text), _) => encode_text(Value::Text(text), storage)?,
        (value, _) => Value::text(value.plain().into_owned()),
    })
}

fn out_of_years() -> ValueError {
    ValueError::new("it lies outside the years 1 to 9999")
}

fn encode_decimal(text: &str, storage: &Storage) -> Converted<'static> {
    let exact = Decimal::of(text);
    let through_float = |single: bool| {
        let float = if single { text.parse::<f32>().map(f64::from) } else { text.parse::<f64>() };
        let comes_back =
            |&float: &f64| decimal::from_float(widen(float, single)).is_some_and(|back| Decimal::of(&back) == exact);
        float.ok().filter(comes_back).map(Value::Float).ok_or_else(|| {
            ValueError::new(
                "the column holds floats, which cannot keep all its digits. Use a decimal column, or TEXT on SQLite",
            )
        })
    };
    match storage {
        Storage::Text(_) | Storage::Any => Ok(Value::text(text.to_owned())),
        Storage::Float { single, .. } => through_float(*single),
        Storage::Loose | Storage::Decimal { as_float: true, .. } => {
            exact.to_integer().map_or_else(|| through_float(false), |n| Ok(Value::Int(n)))
        }
        Storage::Integer(_) => {
            Ok(exact.to_integer().map_or_else(|| Value::Decimal(exact.to_string().into()), Value::Int))
        }
        _ => Ok(Value::Decimal(text.to_owned().into())),
    }
}

fn encode_float(number: f64, kind: Kind, storage: &Storage) -> Converted<'static> {
    let (nan, infinity) = match storage {
        Storage::Float { nan, infinity, .. } => (*nan, *infinity),
        Storage::Decimal { .. } => (false, false),
        _ => (false, true),
    };
    if (number.is_nan() && !nan) || (number.is_infinite() && !infinity) {
        return Err(ValueError::new("the column cannot hold NaN or infinity"));
    }
    let wide = widen(number, kind == Kind::Float { single: true });
    Ok(match storage {
        Storage::Float { single: true, .. } => {
            let narrow = f64::from(number as f32);
            if Value::Float(widen(narrow, true)) != Value::Float(wide) {
                return Err(ValueError::new("the column holds 32-bit floats, which cannot keep all its digits"));
            }
            Value::Float(narrow)
        }
        Storage::Decimal { as_float: false, .. } => Value::Decimal(wide.to_string().into()),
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

fn encode_text<'a>(value: Value<'a>, storage: &Storage) -> Converted<'a> {
    let text = value.as_text().unwrap_or_default();
    let typed = |kind| {
        let typed = decode(value.borrowed(), kind, storage).ok().filter(|typed| typed.plain() == text);
        let typed = typed
            .ok_or_else(|| ValueError::new(format!("it is not {kind} in the form in which it would come back")))?;
        encode(typed.into_owned(), kind, storage)
    };
    let refusal = match storage {
        Storage::Uuid => return typed(Kind::Uuid),
        Storage::Date => return typed(Kind::Date),
        Storage::Time { .. } => return typed(Kind::Time),
        Storage::Timestamp { zoned, .. } => return typed(Kind::Timestamp { zoned: *zoned }),
        Storage::Enum(labels) if !labels.iter().any(|label| label == text) => "it is not one of the column's labels",
        Storage::Set(labels) if !text.is_empty() && !lists_in_order(text, labels) => {
            "it does not list labels of the column, each once and in the column's order and case"
        }
        Storage::Loose if looks_like_another_number(text) => {
            "SQLite would turn it into a number. Declare the column as TEXT"
        }
        Storage::Json if text.replace(r"\\", "").contains(r"\u0000") => NO_NUL,
        Storage::Json | Storage::Other | Storage::Text(TextLimits { repertoire: Repertoire::AllButNul, .. })
            if text.contains('\0') =>
        {
            NO_NUL
        }
        Storage::Text(limits) if !limits.repertoire.covers(text) => {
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
pub(crate) fn decode<'a>(raw: Value<'a>, kind: Kind, storage: &Storage) -> Converted<'a> {
    if is_decoded(&raw, kind) { Ok(raw) } else { decode_other(raw, kind, storage) }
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

fn decode_other<'a>(raw: Value<'a>, kind: Kind, storage: &Storage) -> Converted<'a> {
    // MariaDB sends text with a binary collation as bytes.
    let is_textual = !matches!(storage, Storage::Bytes { .. })
        && (kind != Kind::Uuid || !matches!(&raw, Value::Bytes(bytes) if bytes.len() == 16));
    let raw = match raw {
        Value::Bytes(Cow::Borrowed(bytes)) if is_textual => Value::utf8(bytes)?,
        raw => raw,
    };
    let single = matches!(storage, Storage::Float { single: true, .. });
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
        (Kind::Decimal, _) => number(&raw, single).map(|text| match storage {
            Storage::Decimal { digits: Some(digits), as_float: true } => {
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
            let stored = if let Storage::Array(stored) = storage { stored } else { storage };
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
