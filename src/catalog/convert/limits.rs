//! Refuses what a column would cut, round, pad or reject, before it is sent.

use super::widen;
use crate::catalog::{ColumnDef, ColumnType, Digits, Filled, TableDef};
use crate::value::decimal::Decimal;
use crate::value::{Value, ValueError};

/// Checks an encoded value that is about to be written.
#[inline]
pub(crate) fn check_limits(value: &Value<'_>, column: &ColumnDef) -> Result<(), ValueError> {
    let refusal = match value {
        Value::Null if !column.nullable => Some("it is None, and the column is NOT NULL".to_owned()),
        Value::Int(0) if column.filled == Filled::AutoIncrement => {
            Some("AUTO_INCREMENT would replace a 0 with another number".to_owned())
        }
        _ => refusal(value, &column.column_type).map(|what| format!("{what} for {}", column.declared)),
    };
    refusal.map_or(Ok(()), |reason| Err(ValueError::new(reason)))
}

/// Checks that the encoded values of a row fit in one packet, since the server would close the
/// connection. The error has the place of the largest.
#[inline]
pub(crate) fn check_row_size(values: &[Value<'_>], table: &TableDef) -> Result<(), (usize, ValueError)> {
    // For the key, and what the protocol adds to each value.
    let room = table.packet_bytes.map(|packet| packet.saturating_sub(1024));
    if room.is_none_or(|room| values.iter().map(|value| value.size() + 12).sum::<usize>() <= room + 12) {
        return Ok(());
    }
    let largest = (0..values.len()).max_by_key(|&at| values[at].size()).unwrap_or_default();
    Err((
        largest,
        ValueError::new("with the other values of its row, it is too long for the server's max_allowed_packet"),
    ))
}

fn refusal(value: &Value<'_>, column_type: &ColumnType) -> Option<&'static str> {
    let exceeds = |length: usize, max: &Option<u64>| max.is_some_and(|max| length as u64 > max);
    match (value, column_type) {
        (Value::Null, _) => None,
        (Value::Int(number), ColumnType::Integer(range)) => {
            (!range.contains(&i128::from(*number))).then_some(OUT_OF_RANGE)
        }
        (Value::Decimal(text), ColumnType::Integer(range)) => match Decimal::of(text) {
            number if !number.fraction.is_empty() => Some(TOO_MANY_DECIMALS),
            number => number.to_integer().is_none_or(|number| !range.contains(&number)).then_some(OUT_OF_RANGE),
        },
        (Value::Float(number), ColumnType::Float { digits: Some(digits), single, .. }) => {
            too_many(&widen(*number, *single).to_string(), digits)
        }
        (Value::Float(number), ColumnType::Decimal { digits: Some(digits), .. }) => {
            too_many(&number.to_string(), digits)
        }
        (_, ColumnType::Decimal { digits: Some(digits), .. }) => too_many(&value.plain(), digits),
        (Value::Text(text), ColumnType::Text(limits)) => {
            if exceeds(text.len(), &limits.bytes)
                || (exceeds(text.len(), &limits.chars) && exceeds(text.chars().count(), &limits.chars))
            {
                return Some(TOO_LONG);
            }
            (limits.padded && text.ends_with(' ')).then_some("it ends in a space, which is padding")
        }
        (Value::Bytes(bytes), ColumnType::Bytes { max, .. }) if exceeds(bytes.len(), max) => Some(TOO_LONG),
        (Value::Bytes(bytes), ColumnType::Bytes { max, fixed: true }) => {
            (*max != Some(bytes.len() as u64)).then_some("it is too short")
        }
        (
            Value::Time(at) | Value::Timestamp(at),
            ColumnType::Time { digits } | ColumnType::Timestamp { digits, .. },
        ) => (at % 10_i64.pow(6_u32.saturating_sub(*digits)) != 0).then_some("its fraction of a second is too fine"),
        (Value::Array(items), ColumnType::Array(element)) => items.iter().find_map(|item| refusal(item, element)),
        _ => None,
    }
}

fn too_many(text: &str, Digits { precision, scale }: &Digits) -> Option<&'static str> {
    let Decimal { whole, fraction, .. } = Decimal::of(text);
    let zeros = |digits: &str, trimmed: &str| (digits.len() - trimmed.len()) as i64;
    // A scale may be negative, or larger than the precision.
    let (magnitude, decimals) = match (whole, fraction) {
        ("", "") => return None,
        ("", _) => (-zeros(fraction, fraction.trim_start_matches('0')), fraction.len() as i64),
        (_, "") => (whole.len() as i64, -zeros(whole, whole.trim_end_matches('0'))),
        _ => (whole.len() as i64, fraction.len() as i64),
    };
    if decimals > *scale { Some(TOO_MANY_DECIMALS) } else { (magnitude > precision - scale).then_some(OUT_OF_RANGE) }
}

const OUT_OF_RANGE: &str = "it is out of range";
const TOO_LONG: &str = "it is too long";
const TOO_MANY_DECIMALS: &str = "it has too many decimals";
