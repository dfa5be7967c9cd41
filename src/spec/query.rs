//! A filter with an order and a window: what a store is asked.

use std::cmp;

use super::filter::{Filter, Op};
use super::resolve::by_rank;
use crate::mapping::Shape;
use crate::value::{Kind, Value, decimal};

#[derive(Debug, Clone)]
pub(crate) struct Query {
    pub filter: Filter,
    pub order: Ordering,
    /// The sort values of the last row that is not wanted.
    pub after: Option<Vec<Value<'static>>>,
    pub offset: u64,
    pub limit: Option<u64>,
}

/// A total order: it ends with the id.
#[derive(Debug, Clone)]
pub(crate) struct Ordering {
    pub keys: Vec<SortKey>,
    /// Whether any order of ids will do, so that a database may use that of its index.
    pub any: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct SortKey {
    pub column: usize,
    pub descending: bool,
    /// The labels of an enum, which sorts as it is declared.
    pub ranks: Option<&'static [&'static str]>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Ascending,
    Descending,
}

impl Query {
    pub fn new(shape: &Shape, filter: Filter) -> Self {
        Self { filter, order: Ordering::new(shape, []), after: None, offset: 0, limit: None }
    }

    /// How many to skip, and how many to take.
    pub fn bounds(&self) -> (usize, usize) {
        let size = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);
        (size(self.offset), self.limit.map_or(usize::MAX, size))
    }

    /// The window among rows that come in any order, each with its sort values.
    pub fn window<T, R>(&self, rows: R) -> impl Iterator<Item = T> + use<T, R>
    where
        R: Iterator<Item = (Vec<Value<'static>>, T)>,
    {
        let mut window = Window::new(self);
        rows.for_each(|(values, row)| window.offer(values, row));
        window.rows()
    }

    /// For when the order does not matter.
    pub fn unordered(filter: Filter, limit: Option<u64>) -> Self {
        Self { filter, order: Ordering { keys: Vec::new(), any: false }, after: None, offset: 0, limit }
    }

    /// Whether a row with these sort values lies after the cursor.
    pub fn reaches(&self, values: &[Value<'_>]) -> bool {
        self.after.as_ref().is_none_or(|after| self.order.compare(values, after).is_gt())
    }
}

/// Finds a query's window among rows that come one at a time, in any order.
pub(crate) struct Window<'a, T> {
    query: &'a Query,
    first: Vec<(Vec<Value<'static>>, T)>,
}

impl<'a, T> Window<'a, T> {
    pub fn new(query: &'a Query) -> Self {
        Self { query, first: Vec::new() }
    }

    pub fn offer(&mut self, sort_values: Vec<Value<'static>>, row: T) {
        let (offset, limit) = self.query.bounds();
        let wanted = offset.saturating_add(limit);
        self.first.extend(self.query.reaches(&sort_values).then_some((sort_values, row)));
        // Only the first few are kept, so that a page costs no memory for the rest.
        if self.first.len() / 2 > wanted {
            self.first.select_nth_unstable_by(wanted, |a, b| self.query.order.compare(&a.0, &b.0));
            self.first.truncate(wanted);
        }
    }

    pub fn rows(mut self) -> impl Iterator<Item = T> + use<T> {
        let (offset, limit) = self.query.bounds();
        self.first.sort_unstable_by(|a, b| self.query.order.compare(&a.0, &b.0));
        self.first.into_iter().skip(offset).take(limit).map(|(_, row)| row)
    }
}

impl Ordering {
    pub fn new(shape: &Shape, sorts: impl IntoIterator<Item = (usize, Direction)>) -> Self {
        let root = shape.root();
        let mut keys: Vec<SortKey> = Vec::new();
        for (column, direction) in
            sorts.into_iter().chain(root.key.iter().map(|&column| (column, Direction::Ascending)))
        {
            let ranks = match root.columns[column].ty.kind {
                Kind::Label(labels) if !root.key.contains(&column) => Some(labels),
                _ => None,
            };
            if !keys.iter().any(|key| key.column == column) {
                keys.push(SortKey { column, descending: direction == Direction::Descending, ranks });
            }
        }
        Self { keys, any: false }
    }

    /// By one column, ascending.
    #[cfg(feature = "json")]
    pub fn by(shape: &Shape, column: usize) -> Self {
        Self::new(shape, [(column, Direction::Ascending)])
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> + Clone {
        self.keys.iter().map(|key| key.column)
    }

    pub fn is_by_id(&self, shape: &Shape) -> bool {
        self.columns().eq(shape.root().key.iter().copied()) && self.keys.iter().all(|key| !key.descending)
    }

    /// Compares the sort values of two rows. Values past the last key are ignored.
    pub fn compare(&self, a: &[Value<'_>], b: &[Value<'_>]) -> cmp::Ordering {
        let mut by_key = self.keys.iter().zip(a.iter().zip(b)).map(|(key, (a, b))| {
            let rank =
                |labels: &[&str], value: &Value<'_>| labels.iter().position(|label| Some(*label) == value.as_text());
            let order = key.ranks.map_or_else(|| compare_values(a, b), |labels| rank(labels, a).cmp(&rank(labels, b)));
            if key.descending { order.reverse() } else { order }
        });
        by_key.find(|order| order.is_ne()).unwrap_or(cmp::Ordering::Equal)
    }

    /// The rows after the one with these sort values.
    pub fn after(&self, values: &[Value<'static>]) -> Filter {
        let later = self.keys.iter().zip(values).rev().fold(Filter::Always(false), |later, (key, value)| {
            key.beyond(value, Start::After).or(Filter::is(key.column, value.clone()).and(later))
        });
        // It says nothing new, but lets an index start at the right place.
        let start = self.keys.first().filter(|_| self.keys.len() > 1).map(|key| key.beyond(&values[0], Start::At));
        start.unwrap_or(Filter::Always(true)).and(later)
    }
}

/// The sort value of a float is a decimal where its column has more digits.
fn compare_values(a: &Value<'_>, b: &Value<'_>) -> cmp::Ordering {
    match (a, b) {
        (Value::Float(float), Value::Decimal(digits)) if float.is_finite() => {
            decimal::compare(&float.to_string(), digits)
        }
        (Value::Float(float), Value::Decimal(_)) => Value::Float(*float).cmp(&Value::Float(0.0)),
        (Value::Decimal(_), Value::Float(_)) => compare_values(b, a).reverse(),
        _ => a.cmp(b),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Start {
    At,
    After,
}

impl SortKey {
    fn beyond(&self, value: &Value<'static>, start: Start) -> Filter {
        let inclusive = start == Start::At;
        let (column, null) = (self.column, Filter::IsNull(self.column));
        let compare = |op| {
            self.ranks
                .map_or_else(|| Filter::Compare(column, op, value.clone()), |labels| by_rank(column, labels, op, value))
        };
        match (value.is_null(), self.descending, inclusive) {
            (true, false, false) => !null,
            (true, true, true) => null,
            (true, _, _) => Filter::Always(inclusive),
            (false, false, _) => compare(if inclusive { Op::Ge } else { Op::Gt }),
            (false, true, _) => compare(if inclusive { Op::Le } else { Op::Lt }).or(null),
        }
    }
}
