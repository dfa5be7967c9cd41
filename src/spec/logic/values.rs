//! The values that pass several tests of one column.

use super::Goal;
use crate::spec::{Filter, Op, Search};
use crate::value::{Kind, Type, Value};

fn passes(value: &Value<'_>, tests: &[Goal<'_>]) -> bool {
    tests.iter().all(|(test, wanted)| test.accepts(value) == *wanted)
}

/// True only if it is certain. `is_open` allows for variants that this program does not know.
pub(super) fn has_none(ty: Type, tests: &[Goal<'_>], is_open: bool) -> bool {
    if ty.nullable && passes(&Value::Null, tests) {
        return false;
    }
    match all_that_may_pass(ty.kind, tests, is_open) {
        Some(values) => !values.iter().any(|value| passes(value, tests)),
        None => searches_clash(tests),
    }
}

/// Leaving NULL aside, if they are few enough to list.
fn all_that_may_pass(kind: Kind, tests: &[Goal<'_>], is_open: bool) -> Option<Vec<Value<'static>>> {
    let listed = tests.iter().find_map(|goal| match goal {
        (Filter::IsNull(_), true) => Some(Vec::new()),
        (Filter::Compare(_, Op::Eq, value), true) => Some(vec![value.clone()]),
        (Filter::In(_, values), true) => Some(values.to_vec()),
        _ => None,
    });
    listed.or_else(|| match kind {
        Kind::Bool => Some(vec![Value::Bool(false), Value::Bool(true)]),
        Kind::Label(labels) => (!is_open).then(|| labels.iter().map(|label| Value::label(label)).collect()),
        _ => {
            let (low, high) = (ends(tests, End::Low).max()?, ends(tests, End::High).min()?);
            match (low, high) {
                _ if low >= high => Some(vec![low.clone()]),
                (Value::Int(low), Value::Int(high))
                    if matches!(kind, Kind::Int { .. }) && low.abs_diff(*high) < 256 =>
                {
                    Some((*low..=*high).map(Value::Int).collect())
                }
                _ => None,
            }
        }
    })
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Low,
    High,
}

/// The values that it must not be below, or not above.
fn ends<'f>(tests: &[Goal<'f>], end: End) -> impl Iterator<Item = &'f Value<'static>> {
    tests.iter().filter_map(move |&(test, wanted)| match test {
        Filter::Compare(_, op, value)
            if *op != Op::Eq && (matches!(op, Op::Gt | Op::Ge) == wanted) == (end == End::Low) =>
        {
            Some(value)
        }
        _ => None,
    })
}

fn searches<'f>(tests: &[Goal<'f>]) -> impl Iterator<Item = (Search, &'f str, bool)> + Clone {
    tests.iter().filter_map(|&(test, wanted)| match test {
        Filter::Search(_, search, text) => Some((*search, &**text, wanted)),
        _ => None,
    })
}

fn searches_clash(tests: &[Goal<'_>]) -> bool {
    searches(tests).filter(|(.., wanted)| *wanted).any(|(search, text, _)| {
        searches(tests).any(|(other, part, wanted)| match wanted {
            true => {
                other == search && search != Search::Anywhere && !search.finds(part, text) && !search.finds(text, part)
            }
            false => (other == search || other == Search::Anywhere) && other.finds(part, text),
        })
    })
}

/// A value that passes, if one is easy to find. Its field may yet refuse it.
pub(super) fn example(ty: Type, tests: &[Goal<'_>], prefer_null: bool) -> Option<Value<'static>> {
    let null = ty.nullable.then_some(Value::Null);
    let named = tests.iter().flat_map(|(test, _)| match test {
        Filter::Compare(_, _, value) => std::slice::from_ref(value),
        Filter::In(_, values) => &values[values.len().saturating_sub(4)..],
        _ => &[],
    });
    let found = [Search::Start, Search::Anywhere, Search::End].into_iter().flat_map(|place| {
        searches(tests).filter(move |(search, _, wanted)| *search == place && *wanted).map(|(_, text, _)| text)
    });
    let found = found.collect::<String>();
    let usual = match ty.kind {
        Kind::Text => Value::text(if found.is_empty() { "a".to_owned() } else { found }),
        Kind::Int { .. } => Value::Int(1),
        Kind::Float { .. } => Value::Float(1.0),
        Kind::Decimal => Value::Decimal("1".into()),
        Kind::Bytes => Value::Bytes(vec![1].into()),
        Kind::Uuid => Value::Uuid(uuid::Uuid::from_u128(1)),
        Kind::Date => Value::Date(1),
        Kind::Time => Value::Time(1),
        Kind::Timestamp { .. } => Value::Timestamp(1),
        Kind::Json => Value::Json("{}".into()),
        Kind::Array(_) => Value::Array(Vec::new()),
        Kind::Bool | Kind::Label(_) => Value::Bool(false),
    };
    let values = all_that_may_pass(ty.kind, tests, false)
        .unwrap_or_else(|| [&usual].into_iter().chain(named).flat_map(around).collect());
    null.clone().filter(|_| prefer_null).into_iter().chain(values).chain(null).find(|value| passes(value, tests))
}

/// The value, and one on either side.
fn around(value: &Value<'static>) -> [Value<'static>; 3] {
    [0, 1, -1].map(|step: i64| match value {
        _ if step == 0 => value.clone(),
        Value::Int(number) => Value::Int(number.saturating_add(step)),
        Value::Date(number) => Value::Date(number.saturating_add(step)),
        Value::Time(number) => Value::Time(number.saturating_add(step)),
        Value::Timestamp(number) => Value::Timestamp(number.saturating_add(step)),
        Value::Float(number) => Value::Float(number + step as f64 / 4.0),
        Value::Uuid(uuid) => Value::Uuid(uuid::Uuid::from_u128(uuid.as_u128().saturating_add_signed(step.into()))),
        Value::Decimal(text) => {
            let mut sum = crate::value::decimal::Sum::default();
            [&**text, if step > 0 { "0.01" } else { "-0.01" }].into_iter().for_each(|part| sum.add(part));
            Value::Decimal(sum.total().into())
        }
        Value::Text(text) => Value::text(if step > 0 { format!("{text}!") } else { String::new() }),
        other => other.clone(),
    })
}
