//! Columns that hold finer numbers than their field, so that several stored values load as one.
//!
//! A filter then asks for the whole span of them. An order and its cursor use the stored value
//! itself, since that is what the database sorts by.

use crate::catalog::{ColumnType, Digits};
use crate::value::decimal::{self, Decimal, Sum};
use crate::value::{Kind, Value};

/// From here on, a float no longer holds every integer.
const EXACT_INTEGERS: f64 = (1_u64 << 53) as f64;

pub(crate) fn is_rounded(kind: Kind, column_type: &ColumnType) -> bool {
    match (kind, column_type) {
        (Kind::Float { single: true } | Kind::Decimal, ColumnType::Float { single, .. }) => !single,
        (Kind::Float { .. } | Kind::Decimal, ColumnType::Decimal { as_float: true, .. } | ColumnType::Loose) => true,
        (Kind::Float { .. }, ColumnType::Any) => true,
        (Kind::Float { single }, ColumnType::Decimal { digits, .. }) => {
            digits.is_none_or(|digits| digits.precision > if single { 6 } else { 15 })
        }
        _ => false,
    }
}

/// SQLite keeps a whole number in such a column as an integer.
fn holds_integers(column_type: &ColumnType) -> bool {
    matches!(column_type, ColumnType::Decimal { as_float: true, .. } | ColumnType::Loose | ColumnType::Any)
}

/// What was read from such a column, with all its digits. `None` if its decoded value has them.
pub(crate) fn unrounded(raw: &Value<'_>, kind: Kind) -> Option<Value<'static>> {
    let plain = match (kind, raw) {
        (Kind::Decimal, Value::Float(number)) => decimal::parse(&format!("{number:e}"))?,
        (Kind::Float { .. }, Value::Int(_) | Value::Decimal(_) | Value::Text(_)) => decimal::parse(&raw.plain())
            .filter(|plain| {
                plain.parse::<f64>().is_ok_and(|near| decimal::compare(&near.to_string(), plain).is_ne())
            })?,
        _ => return None,
    };
    Some(Value::Decimal(plain.into()))
}

/// The form to bind of a value from a cursor.
pub(crate) fn encode_unrounded(value: &Value<'_>, column_type: &ColumnType) -> Option<Value<'static>> {
    let plain = match value {
        Value::Float(number) if number.is_finite() => number.to_string(),
        Value::Decimal(plain) => plain.clone().into_owned(),
        _ => return None,
    };
    let integer = Decimal::of(&plain).to_integer().filter(|_| holds_integers(column_type));
    match column_type {
        ColumnType::Decimal { as_float: false, .. } => Some(Value::Decimal(plain.into())),
        _ => integer
            .map(Value::Int)
            .or_else(|| plain.parse().ok().filter(|near: &f64| near.is_finite()).map(Value::Float)),
    }
}

/// One end of a span, in the form to bind.
pub(crate) struct End {
    pub at: Value<'static>,
    pub is_included: bool,
}

/// The stored numbers that load as a value, which may be none. All below it load as less, and all
/// above it as more. `None` if comparing with the value itself gives the same answers.
pub(crate) fn span(value: &Value<'_>, kind: Kind, column_type: &ColumnType) -> Option<[End; 2]> {
    let near: f64 = value.plain().parse().ok().filter(|near: &f64| (1e-300..1e300).contains(&near.abs()))?;
    let floats = match kind {
        _ if !is_rounded(kind, column_type) => return None,
        // The span would take in the next integers, which load as themselves.
        Kind::Decimal if holds_integers(column_type) && near.abs() >= 1e14 => return None,
        Kind::Decimal => {
            let load = |stored: f64| decimal::compare(&decimal::from_float(stored).unwrap_or_default(), &value.plain());
            floats_around(near, 1 << 8, load)
        }
        Kind::Float { single: true } => {
            floats_around(near, 1 << 32, |stored| (stored as f32).total_cmp(&(near as f32)))
        }
        _ => [near; 2],
    };
    let are_integers = holds_integers(column_type)
        && kind != Kind::Decimal
        && (EXACT_INTEGERS..=i64::MAX as f64).contains(&near.abs());
    match column_type {
        ColumnType::Decimal { as_float: false, digits } => decimals_around(floats, (*digits)?),
        _ if are_integers => {
            // Past the last integer, the column holds floats.
            let whole = |End { at, is_included }| match at.plain().parse() {
                Ok(at) => End { at: Value::Int(at), is_included },
                Err(_) => End { at: Value::Float(floats[usize::from(near > 0.0)]), is_included: true },
            };
            decimals_around(floats, Digits { precision: 19, scale: 0 }).map(|ends| ends.map(whole))
        }
        _ => (floats[0] != floats[1]).then(|| floats.map(|at| End { at: Value::Float(at), is_included: true })),
    }
}

/// The least float that loads as no less than a value, and the greatest that loads as no more. Both
/// are within `reach` floats of `near`.
fn floats_around(near: f64, reach: i64, load: impl Fn(f64) -> std::cmp::Ordering) -> [f64; 2] {
    let step = |steps: i64| f64::from_bits(near.to_bits().wrapping_add_signed(if near < 0.0 { -steps } else { steps }));
    let first = |is_past: &dyn Fn(f64) -> bool| {
        let (mut before, mut past) = (-reach, reach);
        while past - before > 1 {
            let middle = before.midpoint(past);
            *if is_past(step(middle)) { &mut past } else { &mut before } = middle;
        }
        past
    };
    [step(first(&|stored| load(stored).is_ge())), step(first(&|stored| load(stored).is_gt()) - 1)]
}

/// The decimals that are read as one of these floats reach half-way to the next.
fn decimals_around([least, greatest]: [f64; 2], Digits { precision, scale }: Digits) -> Option<[End; 2]> {
    /// Enough for every float exactly.
    const PLACES: usize = 1100;
    let is_coarse = 10_f64.powf(-scale as f64) > 2.0 * (greatest.next_up() - least.next_down());
    if is_coarse || least.abs().log10() > (precision - scale) as f64 + 1.0 {
        return None;
    }
    let half_way = |from: f64, to: f64| {
        let mut sum = Sum::default();
        [from, (to - from) / 2.0].iter().for_each(|part| sum.add(&format!("{part:.PLACES$}")));
        let total = sum.total();
        let cut = PLACES - (scale.max(0) as usize).min(PLACES);
        Decimal::of(&total[..total.len() - cut]).to_string()
    };
    let [low, high] = [half_way(least, least.next_down()), half_way(greatest, greatest.next_up())];
    let is_included = [low.parse::<f64>().ok()? >= least, high.parse::<f64>().ok()? <= greatest];
    let end = |at: String, is_included| End { at: Value::Decimal(at.into()), is_included };
    Some([end(low, is_included[0]), end(high, is_included[1])])
}
