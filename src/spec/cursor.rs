//! Where a keyset page ended, as text.
//!
//! Users store cursors, so the format is fixed. It is these bytes in hexadecimal: the version, 1;
//! eight that identify the query; the sort values; and eight that are a checksum of all before
//! them. A value is `-` for NULL, or its length in decimal, a colon, and its text or bytes. Both
//! hashes are 64-bit FNV-1a, most significant byte first.

use std::fmt;
use std::str::FromStr;

use super::filter::{Filter, Op, Search};
use super::query::Query;
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::value::calendar::{self, DAY};
use crate::value::{Kind, Value, decimal, fingerprint as hash, from_hex};

/// A place in the results of one query, from which to go on.
///
/// Its text, through `Display` and `FromStr`, is safe in a URL. It holds the last row's id and sort
/// values, encoded but neither encrypted nor signed.
#[derive(Clone, PartialEq, Eq)]
pub struct Cursor(Vec<u8>);

const VERSION: u8 = 1;

fn damaged() -> Error {
    Error::Cursor { reason: "it is damaged" }
}

impl Cursor {
    pub(crate) fn at(shape: &Shape, query: &Query, values: &[Value<'_>]) -> Self {
        let mut bytes = vec![VERSION];
        bytes.extend(fingerprint(shape, query));
        values.iter().take(query.order.keys.len()).for_each(|value| write(value, &mut bytes));
        bytes.extend(hash(&bytes));
        Self(bytes)
    }

    /// The sort values. Anyone can make a checksum, so they are not trusted either.
    pub(crate) fn values(&self, shape: &Shape, query: &Query) -> Result<Vec<Value<'static>>> {
        let body = self.0.get(1..self.0.len().saturating_sub(8)).ok_or_else(damaged)?;
        let Some(mut rest) = body.strip_prefix(&fingerprint(shape, query)) else {
            return Err(Error::Cursor { reason: "it belongs to a query with another filter or order" });
        };
        let values: Option<Vec<_>> =
            query.order.columns().map(|column| read(&mut rest, shape.root().columns[column].ty.kind)).collect();
        values.filter(|_| rest.is_empty()).ok_or_else(damaged)
    }
}

fn write(value: &Value<'_>, out: &mut Vec<u8>) {
    let payload = match value {
        Value::Null => return out.push(b'-'),
        Value::Bytes(bytes) => bytes.to_vec(),
        Value::Date(number) | Value::Time(number) | Value::Timestamp(number) => number.to_string().into_bytes(),
        other => other.normal().into_owned().into_bytes(),
    };
    out.extend(format!("{}:", payload.len()).bytes().chain(payload));
}

fn read(rest: &mut &[u8], kind: Kind) -> Option<Value<'static>> {
    if let Some(tail) = rest.strip_prefix(b"-") {
        *rest = tail;
        return Some(Value::Null);
    }
    let digits = rest.split_off(..=rest.iter().position(|&byte| byte == b':')?)?;
    let bytes = rest.split_off(..str::from_utf8(&digits[..digits.len() - 1]).ok()?.parse().ok()?)?;
    if kind == Kind::Bytes {
        return Some(Value::Bytes(bytes.to_vec().into()));
    }
    let text = str::from_utf8(bytes).ok()?;
    let number = || decimal::parse(text).filter(|plain| plain == text).map(|plain| Value::Decimal(plain.into()));
    match kind {
        Kind::Bool => text.parse().ok().map(Value::Bool),
        Kind::Int { .. } => text.parse().ok().map(Value::Int).or_else(number),
        Kind::Decimal => number(),
        // Other digits than a float prints are those of a decimal column, which the database sorts by.
        Kind::Float { .. } => {
            let float = text.parse().ok().map(Value::Float);
            if float.as_ref().is_some_and(|float| float.plain() == text) { float } else { number().or(float) }
        }
        Kind::Text => Some(Value::text(text.to_owned())),
        Kind::Label(labels) => labels.iter().find(|label| **label == text).map(|label| Value::label(label)),
        Kind::Uuid => text.parse().ok().map(Value::Uuid),
        Kind::Date => text.parse().ok().filter(|days: &i64| days.checked_mul(DAY).is_some()).map(Value::Date),
        Kind::Time => text.parse().ok().filter(|micros| (0..calendar::DAY).contains(micros)).map(Value::Time),
        Kind::Timestamp { .. } => text.parse().ok().map(Value::Timestamp),
        Kind::Bytes | Kind::Json | Kind::Array(_) => None,
    }
}

/// Made of the names in the database, so that renaming a field or a type keeps cursors valid.
fn fingerprint(shape: &Shape, query: &Query) -> [u8; 8] {
    let mut bytes = shape.root().name.name.clone().into_bytes();
    for key in &query.order.keys {
        bytes.extend(
            [if key.descending { " desc " } else { " asc " }, &shape.root().columns[key.column].name].concat().bytes(),
        );
    }
    bytes.extend(if query.order.any { " any " } else { " where " }.bytes());
    describe(shape, 0, &query.filter, &mut bytes);
    hash(&bytes)
}

fn describe(shape: &Shape, table: usize, filter: &Filter, out: &mut Vec<u8>) {
    let name = |column: &usize| &shape.tables[table].columns[*column].name;
    let head = match filter {
        Filter::Always(answer) => answer.to_string(),
        Filter::IsNull(column) => format!("null {}", name(column)),
        Filter::Compare(column, op, _) => format!("{} {}", operator(*op), name(column)),
        Filter::In(column, _) => format!("in {}", name(column)),
        Filter::Search(column, search, text) => format!("{} {} {}:{text}", place(*search), name(column), text.len()),
        Filter::Count(child, _, range) => {
            format!("count {} {} {}", shape.tables[*child].name.name, range.start(), range.end())
        }
        Filter::Not(_) => "not".to_owned(),
        Filter::Junction { all, .. } => if *all { "and" } else { "or" }.to_owned(),
        Filter::Ids(_) | Filter::Refused(_) => String::new(),
    };
    out.extend(format!("({head} ").bytes());
    match filter {
        Filter::Compare(_, _, value) => write(value, out),
        Filter::In(_, values) => values.iter().for_each(|value| write(value, out)),
        Filter::Count(child, inner, _) => describe(shape, *child, inner, out),
        Filter::Not(inner) => describe(shape, table, inner, out),
        Filter::Junction { parts, .. } => parts.iter().for_each(|part| describe(shape, table, part, out)),
        _ => {}
    }
    out.push(b')');
}

/// These words are a part of the format.
fn operator(op: Op) -> &'static str {
    match op {
        Op::Lt => "Lt",
        Op::Le => "Le",
        Op::Eq => "Eq",
        Op::Ge => "Ge",
        Op::Gt => "Gt",
    }
}

fn place(search: Search) -> &'static str {
    match search {
        Search::Start => "Start",
        Search::End => "End",
        Search::Anywhere => "Anywhere",
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = from_hex(text).ok_or_else(damaged)?;
        match bytes.split_last_chunk::<8>().filter(|(body, sum)| hash(body) == **sum).ok_or_else(damaged)?.0 {
            [VERSION, ..] => Ok(Self(bytes)),
            _ => Err(Error::Cursor { reason: "it comes from a newer release of diesel-uow" }),
        }
    }
}

/// Shows no values, since it may end up in a log.
impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Cursor(..)")
    }
}
