//! How far the stored form of a value is from the one that a plain `=` looks for.

use crate::catalog::{ColumnDef, ColumnType, TextLimits};
use crate::value::decimal::Decimal;
use crate::value::{Kind, Value};

/// The forms in which a column holds its values. Each takes in those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Variety {
    /// Those that every filter looks for.
    Usual,
    /// Those of some other tools, such as a UUID without hyphens or an integer with leading zeros.
    Rare,
    /// All that loads.
    Any,
}

/// The digits before and after the point that MariaDB compares of a decimal in text.
pub(crate) const COMPARED_DIGITS: [usize; 2] = [35, 30];

/// Whether the column can hold a value in a form that is not usual.
pub(crate) fn may_vary(kind: Kind, column: &ColumnDef) -> bool {
    let in_text = matches!(column.column_type, ColumnType::Text(_));
    match kind {
        Kind::Uuid | Kind::Text | Kind::Label(_) if column.holds_anything => true,
        Kind::Int { bits: 64.., .. } if column.holds_anything && !in_text => {
            kind != Kind::Int { bits: 64, signed: true }
        }
        Kind::Uuid | Kind::Int { .. } | Kind::Decimal | Kind::Date | Kind::Time => in_text,
        _ => false,
    }
}

/// Of what was read as `stored` and decoded as `value`.
pub(crate) fn variety(stored: &Value<'_>, value: &Value<'_>, kind: Kind, column: &ColumnDef) -> Variety {
    let is_usual = match (value, stored) {
        (Value::Uuid(_), _) => return of_uuid(stored, &column.column_type),
        (Value::Decimal(plain), _) if kind == Kind::Decimal => {
            let Decimal { whole, fraction, .. } = Decimal::of(plain);
            let fits = whole.len() <= COMPARED_DIGITS[0] && fraction.len() <= COMPARED_DIGITS[1];
            return if fits { Variety::Usual } else { Variety::Any };
        }
        (Value::Date(_), Value::Text(text)) if !text.starts_with(&*value.plain()) => return Variety::Any,
        (Value::Null, _) | (Value::Int(_), Value::Int(_)) => true,
        (_, Value::Text(text)) => *text == value.plain(),
        _ => false,
    };
    if is_usual { Variety::Usual } else { Variety::Rare }
}

fn of_uuid(stored: &Value<'_>, column_type: &ColumnType) -> Variety {
    let in_bytes = matches!(column_type, ColumnType::Bytes { .. });
    let Value::Text(text) = stored else { return if in_bytes { Variety::Usual } else { Variety::Rare } };
    let is_all = |letters: std::ops::RangeInclusive<u8>| {
        text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-' || letters.contains(&byte))
    };
    let usual_length =
        if matches!(column_type, ColumnType::Text(TextLimits { chars: Some(..36), .. })) { 32 } else { 36 };
    match is_all(b'a'..=b'f') || is_all(b'A'..=b'F') {
        true if text.len() == usual_length && !in_bytes => Variety::Usual,
        true => Variety::Rare,
        false => Variety::Any,
    }
}
