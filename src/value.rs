//! The value of one column, whatever the database, and how values compare.

pub(crate) mod calendar;
pub(crate) mod decimal;
mod kind;
mod scalar;
mod total;

#[cfg(feature = "bigdecimal")]
mod bigdecimal;
#[cfg(feature = "chrono")]
mod chrono;
#[cfg(feature = "jiff")]
mod jiff;
#[cfg(feature = "json")]
#[doc(hidden)]
pub mod json;
#[cfg(feature = "rust_decimal")]
mod rust_decimal;
#[cfg(feature = "time")]
mod time;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use uuid::Uuid;

use self::decimal::Decimal;
pub use self::kind::{Kind, Type};
pub use self::scalar::Scalar;
pub(crate) use self::total::Total;
use crate::error::Source;

/// A stored value. Equality and order are those of the data, not of its spelling: 10.20 equals
/// 10.2, a NaN equals itself and is the greatest float, and NULL comes first.
#[derive(Debug, Clone, Default)]
#[doc(hidden)]
pub enum Value<'a> {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    /// Plain digits with an optional sign and point. Also an integer too wide for `Int`.
    Decimal(Cow<'a, str>),
    Text(Cow<'a, str>),
    Bytes(Cow<'a, [u8]>),
    Uuid(Uuid),
    /// Days since 1970-01-01.
    Date(i64),
    /// Microseconds since midnight.
    Time(i64),
    /// Microseconds since 1970-01-01 00:00:00, in UTC if the field has a zone.
    Timestamp(i64),
    Json(Cow<'a, str>),
    Array(Vec<Value<'a>>),
}

impl<'a> Value<'a> {
    pub(crate) fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self::Text(text.into())
    }

    pub const fn label(label: &'static str) -> Self {
        Self::Text(Cow::Borrowed(label))
    }

    pub(crate) fn utf8(bytes: &'a [u8]) -> Result<Self, ValueError> {
        str::from_utf8(bytes).map(Self::text).map_err(|_| ValueError::new("it is not valid UTF-8"))
    }

    pub(crate) fn integer<N: TryInto<i64> + ToString + Copy>(number: N) -> Self {
        number.try_into().map_or_else(|_| Self::Decimal(number.to_string().into()), Self::Int)
    }

    /// Stands for the nth key that the database is yet to make. No field has an array of mixed types.
    pub(crate) fn awaited(nth: i64) -> Self {
        Self::Array(vec![Self::Bool(true), Self::Int(nth)])
    }

    pub(crate) fn as_awaited(&self) -> Option<i64> {
        let Self::Array(parts) = self else { return None };
        if let [Self::Bool(true), Self::Int(nth)] = parts[..] { Some(nth) } else { None }
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The bytes of a text or of bytes. Other values are small.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            _ => 0,
        }
    }

    pub(crate) fn as_int(&self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(*number),
            _ => None,
        }
    }

    pub(crate) fn as_json(&self) -> Option<&str> {
        match self {
            Self::Json(text) => Some(text),
            _ => None,
        }
    }

    pub(crate) fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Decimal(text) => Value::Decimal(Cow::Borrowed(text)),
            Self::Text(text) => Value::Text(Cow::Borrowed(text)),
            Self::Json(text) => Value::Json(Cow::Borrowed(text)),
            Self::Bytes(bytes) => Value::Bytes(Cow::Borrowed(bytes)),
            Self::Int(number) => Value::Int(*number),
            Self::Uuid(uuid) => Value::Uuid(*uuid),
            other => other.clone(),
        }
    }

    #[inline]
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(flag),
            Self::Int(number) => Value::Int(number),
            Self::Float(number) => Value::Float(number),
            Self::Decimal(text) => Value::Decimal(text.into_owned().into()),
            Self::Text(text) => Value::Text(text.into_owned().into()),
            Self::Bytes(bytes) => Value::Bytes(bytes.into_owned().into()),
            Self::Uuid(uuid) => Value::Uuid(uuid),
            Self::Date(days) => Value::Date(days),
            Self::Time(micros) => Value::Time(micros),
            Self::Timestamp(micros) => Value::Timestamp(micros),
            Self::Json(text) => Value::Json(text.into_owned().into()),
            Self::Array(items) => Value::Array(items.into_iter().map(Value::into_owned).collect()),
        }
    }

    /// The value as text without quotes, in the spelling that databases read.
    pub(crate) fn plain(&self) -> Cow<'_, str> {
        match self {
            Self::Decimal(text) | Self::Text(text) | Self::Json(text) => Cow::Borrowed(text),
            Self::Null => "NULL".into(),
            Self::Bool(flag) => flag.to_string().into(),
            Self::Int(number) => number.to_string().into(),
            Self::Float(number) => format!("{number:?}").into(),
            Self::Bytes(bytes) => {
                let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
                digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
            }
            Self::Uuid(uuid) => uuid.to_string().into(),
            Self::Date(days) => calendar::format_date(*days).into(),
            Self::Time(micros) => calendar::format_time(*micros).into(),
            Self::Timestamp(micros) => calendar::format_timestamp(*micros).into(),
            Self::Array(items) => format!("[{}]", join(items)).into(),
        }
    }

    /// As `plain`, and the same for decimals that are equal.
    pub(crate) fn normal(&self) -> Cow<'_, str> {
        match self {
            Self::Decimal(text) => Decimal::of(text).to_string().into(),
            other => other.plain(),
        }
    }

    /// The error for a value of another kind than the field's.
    pub(crate) fn unexpected(&self, expected: &str) -> ValueError {
        let found = match self {
            Self::Null => return ValueError::new("it is NULL, and the field is not an Option"),
            Self::Bool(_) => "a boolean",
            Self::Int(_) => "an integer",
            Self::Float(_) => "a float",
            Self::Decimal(_) => "a decimal",
            Self::Text(_) => "text",
            Self::Bytes(_) => "bytes",
            Self::Uuid(_) => "a UUID",
            Self::Date(_) => "a date",
            Self::Time(_) => "a time",
            Self::Timestamp(_) => "a timestamp",
            Self::Json(_) => "JSON",
            Self::Array(_) => "an array",
        };
        ValueError::new(format!("it holds {found} that cannot be read as {expected}"))
    }

    #[inline(never)]
    fn compare_as_decimals(&self, other: &Self) -> Ordering {
        decimal::compare(&self.plain(), &other.plain())
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Bool(_) => 1,
            Self::Int(_) | Self::Decimal(_) => 2,
            Self::Float(_) => 3,
            Self::Text(_) => 4,
            Self::Bytes(_) => 5,
            Self::Uuid(_) => 6,
            Self::Date(_) => 7,
            Self::Time(_) => 8,
            Self::Timestamp(_) => 9,
            Self::Json(_) => 10,
            Self::Array(_) => 11,
        }
    }
}

impl Ord for Value<'_> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        use Value::*;
        match (self, other) {
            (Int(a), Int(b)) | (Date(a), Date(b)) | (Time(a), Time(b)) | (Timestamp(a), Timestamp(b)) => a.cmp(b),
            (Text(a), Text(b)) | (Json(a), Json(b)) => a.cmp(b),
            (Uuid(a), Uuid(b)) => a.cmp(b),
            (Bool(a), Bool(b)) => a.cmp(b),
            (Float(a), Float(b)) => a.partial_cmp(b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan())),
            (Int(_) | Decimal(_), Int(_) | Decimal(_)) => self.compare_as_decimals(other),
            (Bytes(a), Bytes(b)) => a.cmp(b),
            (Array(a), Array(b)) => a.cmp(b),
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Value<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value<'_> {}

impl Hash for Value<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => state.write_u8(0),
            Self::Bool(flag) => flag.hash(state),
            Self::Int(n) | Self::Date(n) | Self::Time(n) | Self::Timestamp(n) => n.hash(state),
            Self::Float(number) if number.is_nan() || *number == 0.0 => state.write_u8(1),
            Self::Float(number) => number.to_bits().hash(state),
            Self::Decimal(text) => {
                let decimal = Decimal::of(text);
                match decimal.to_integer::<i64>() {
                    Some(number) => number.hash(state),
                    None => decimal.hash(state),
                }
            }
            Self::Text(text) | Self::Json(text) => text.hash(state),
            Self::Bytes(bytes) => bytes.hash(state),
            Self::Uuid(uuid) => uuid.hash(state),
            Self::Array(items) => items.hash(state),
        }
    }
}

/// Looks like an SQL literal, for people to read. It is never sent to a database.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null | Self::Bool(_) | Self::Int(_) | Self::Float(_) | Self::Decimal(_) | Self::Array(_) => {
                f.write_str(&self.plain())
            }
            Self::Bytes(_) => write!(f, "x'{}'", self.plain()),
            _ => {
                f.write_str("'")?;
                for c in self.plain().chars() {
                    match c {
                        '\'' => f.write_str("''")?,
                        c if c.is_control() => write!(f, "{}", c.escape_default())?,
                        c => write!(f, "{c}")?,
                    }
                }
                f.write_str("'")
            }
        }
    }
}

/// The items with commas between them.
pub(crate) fn join<T: fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub(crate) fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
    text.as_bytes().chunks(2).map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?)).collect()
}

/// 64-bit FNV-1a, most significant byte first. Stored formats depend on it.
pub(crate) fn fingerprint(bytes: &[u8]) -> [u8; 8] {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step).to_be_bytes()
}

/// Why a value was refused. It does not show the value; whoever knows the column adds its name.
#[derive(Debug)]
#[doc(hidden)]
pub struct ValueError(pub(crate) Source);

impl ValueError {
    pub fn new(reason: impl Into<Source>) -> Self {
        Self(reason.into())
    }

    pub(crate) fn out_of_range(of: &str) -> Self {
        Self::new(format!("it is out of range for {of}"))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn values_that_are_equal_hash_alike() {
        let decimal = |text: &'static str| Value::Decimal(text.into());
        let distinct: HashSet<_> = [
            [decimal("10.20"), decimal("10.2")],
            [decimal("7.00"), Value::Int(7)],
            [decimal("-0.0"), Value::Int(0)],
            [Value::Float(f64::NAN), Value::Float(-f64::NAN)],
            [Value::Float(0.0), Value::Float(-0.0)],
        ]
        .into_iter()
        .flatten()
        .collect();
        assert_eq!(distinct.len(), 5);
    }

    #[test]
    fn text_is_displayed_on_one_line() {
        assert_eq!(Value::text("it's\nfine").to_string(), r"'it''s\nfine'");
    }
}
