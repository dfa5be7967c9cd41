//! From the places on a tape that a specification names to the columns and tables of a shape.

use std::collections::BTreeMap;

use super::filter::{Filter, Op};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::layout::Form;
use crate::mapping::shape::{Place, Table};
use crate::value::{Kind, Value};

/// In the place of a column: which rows a table has.
pub(crate) const MEMBERSHIP: usize = usize::MAX;

fn index_at(table: &Table, place: usize) -> usize {
    // The key of a map comes before the fields of its value.
    match table.places[place + usize::from(matches!(table.form, Form::Map(_)))] {
        Place::Column(column) => column,
        Place::Children(nth) => table.children[nth],
    }
}

/// The column of a field that is to be read, set, or tested for NULL.
pub(crate) fn column_at(shape: &Shape, table: usize, place: usize) -> Result<usize> {
    let index = index_at(&shape.tables[table], place);
    let column = &shape.tables[table].columns[index];
    if column.ty.opaque {
        let field = &column.field;
        return Err(Error::unsupported(format!(
            "only serde can read {field}. To query it, give it #[uow(with = ...)] too"
        )));
    }
    Ok(index)
}

/// The column of a field that is to be compared or sorted.
pub(crate) fn compared_column_at(shape: &Shape, table: usize, place: usize) -> Result<usize> {
    let index = column_at(shape, table, place)?;
    let column = &shape.tables[table].columns[index];
    if column.ty.kind == Kind::Json {
        return Err(Error::unsupported(format!("{} is JSON, which the databases do not compare alike", column.field)));
    }
    Ok(index)
}

pub(super) fn resolve(shape: &Shape, table: usize, filter: &Filter) -> Result<Filter> {
    // The library itself compares the fields of a document, and can tell equal JSON.
    let is_equality = matches!(filter, Filter::Compare(_, Op::Eq, _) | Filter::In(..));
    let find = if is_equality && !shape.format.has_field_columns() { column_at } else { compared_column_at };
    let column = |place: &usize| find(shape, table, *place);
    Ok(match filter {
        Filter::Refused(reason) => {
            return Err(Error::usage(format!("this specification of {} cannot be used: {reason}", shape.name)));
        }
        Filter::Always(_) | Filter::Ids(_) => filter.clone(),
        Filter::IsNull(place) => Filter::IsNull(column_at(shape, table, *place)?),
        Filter::Compare(place, op, value) => {
            let column = column(place)?;
            compare(column, shape.tables[table].columns[column].ty.kind, *op, value)
        }
        Filter::In(place, values) => Filter::In(column(place)?, values.clone()),
        Filter::Search(place, search, text) => Filter::Search(column(place)?, *search, text.clone()),
        Filter::Count(place, inner, range) => {
            let child = index_at(&shape.tables[table], *place);
            Filter::count(child, resolve(shape, child, inner)?, range.clone())
        }
        Filter::Not(inner) => !resolve(shape, table, inner)?,
        Filter::Junction { all, parts } => {
            junction(*all, parts.iter().map(|part| resolve(shape, table, part)).collect::<Result<_>>()?)
        }
    })
}

/// As Rust compares: variants in the order of their declaration, and a NaN with nothing.
fn compare(column: usize, kind: Kind, op: Op, value: &Value<'static>) -> Filter {
    let plain = Filter::Compare(column, op, value.clone());
    match (kind, op) {
        (_, Op::Eq) => plain,
        (Kind::Label(labels), _) => by_rank(column, labels, op, value),
        (Kind::Float { .. }, Op::Gt | Op::Ge) => plain.and(Filter::Compare(column, Op::Lt, Value::Float(f64::NAN))),
        _ => plain,
    }
}

pub(super) fn by_rank(column: usize, labels: &'static [&'static str], op: Op, value: &Value<'_>) -> Filter {
    let rank = labels.iter().position(|label| Some(*label) == value.as_text());
    let accepted = labels.iter().enumerate().filter(|(other, _)| op.accepts(Some(*other).cmp(&rank)));
    Filter::one_of(column, accepted.map(|(_, label)| Value::label(label)).collect())
}

/// Many `a = x OR a = y` become one list, which has no limit on its length.
fn junction(all: bool, parts: Vec<Filter>) -> Filter {
    const FEW: usize = 8;
    let is_long = parts.len() > FEW;
    let mut lists: BTreeMap<usize, Vec<Value<'static>>> = BTreeMap::new();
    let mut joined = Filter::Always(all);
    for part in parts {
        // Under `AND`, it is the negations that make a list.
        match if all { !part } else { part } {
            Filter::Compare(column, Op::Eq, value) if is_long => lists.entry(column).or_default().push(value),
            other => joined = joined.join(if all { !other } else { other }, all),
        }
    }
    let lists = lists.into_iter().map(|(column, values)| Filter::one_of(column, values));
    lists.fold(joined, |joined, list| joined.join(if all { !list } else { list }, all))
}

impl Filter {
    /// Whether it may ask if one UUID is less than another, which a database's own order of them
    /// would get wrong.
    pub fn orders_uuids(&self) -> bool {
        match self {
            Self::Compare(_, op, value) => *op != Op::Eq && matches!(value, Value::Uuid(_)),
            Self::Count(_, inner, _) | Self::Not(inner) => inner.orders_uuids(),
            Self::Junction { parts, .. } => parts.iter().any(Self::orders_uuids),
            _ => false,
        }
    }

    /// The filter on another shape, which has some of the root's columns. It selects no less than this one.
    pub fn moved(&self, place: &impl Fn(usize) -> Option<usize>) -> Self {
        let unknown = true;
        self.moved_assuming(place, unknown)
    }

    /// `unknown` is the answer for a test that the other shape cannot make.
    fn moved_assuming(&self, place: &impl Fn(usize) -> Option<usize>, unknown: bool) -> Self {
        let mut moved = self.clone();
        match &mut moved {
            Self::Always(_) | Self::Ids(_) | Self::Refused(_) => moved,
            Self::IsNull(column) | Self::Compare(column, ..) | Self::In(column, _) | Self::Search(column, ..) => {
                place(*column).map(|place| *column = place).map_or(Self::Always(unknown), |()| moved)
            }
            Self::Count(..) => Self::Always(unknown),
            Self::Not(inner) => !inner.moved_assuming(place, !unknown),
            Self::Junction { all, parts } => parts
                .iter()
                .fold(Self::Always(*all), |joined, part| joined.join(part.moved_assuming(place, unknown), *all)),
        }
    }

    /// Visits each table and column that the answer depends on.
    pub fn names(&self, table: usize, visit: &mut impl FnMut(usize, usize)) {
        match self {
            Self::Always(_) | Self::Ids(_) | Self::Refused(_) => {}
            Self::IsNull(column) | Self::Compare(column, ..) | Self::In(column, _) | Self::Search(column, ..) => {
                visit(table, *column)
            }
            Self::Count(child, inner, _) => {
                visit(*child, MEMBERSHIP);
                inner.names(*child, visit);
            }
            Self::Not(inner) => inner.names(table, visit),
            Self::Junction { parts, .. } => parts.iter().for_each(|part| part.names(table, visit)),
        }
    }
}
