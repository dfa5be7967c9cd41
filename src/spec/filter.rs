//! A condition as plain data.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::{Not, RangeInclusive};
use std::sync::Arc;

use crate::mapping::{Key, Shape};
use crate::value::Value;

/// A test of a value is false for NULL, and uses the total order of `Value`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Filter {
    Always(bool),
    IsNull(usize),
    Compare(usize, Op, Value<'static>),
    /// Sorted, without repeats and without NULL.
    In(usize, Arc<[Value<'static>]>),
    Search(usize, Search, String),
    /// How many rows of a child table satisfy a filter.
    Count(usize, Box<Filter>, RangeInclusive<u64>),
    /// The root has one of these ids. Sorted.
    Ids(Arc<[Key]>),
    Not(Box<Filter>),
    /// All of the parts, or any.
    Junction {
        all: bool,
        parts: VecDeque<Filter>,
    },
    /// Stands for a whole specification that cannot be used, and says why.
    Refused(String),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Op {
    Lt,
    Le,
    Eq,
    Ge,
    Gt,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Search {
    Start,
    End,
    Anywhere,
}

impl Op {
    pub fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Lt => order.is_lt(),
            Self::Le => order.is_le(),
            Self::Eq => order.is_eq(),
            Self::Ge => order.is_ge(),
            Self::Gt => order.is_gt(),
        }
    }
}

impl Filter {
    /// Equality, where NULL equals NULL.
    pub fn is(column: usize, value: Value<'static>) -> Self {
        if value.is_null() { Self::IsNull(column) } else { Self::Compare(column, Op::Eq, value) }
    }

    pub fn one_of(column: usize, mut values: Vec<Value<'static>>) -> Self {
        values.sort_unstable();
        values.dedup();
        let null = values.first().is_some_and(Value::is_null).then(|| Self::is(column, values.remove(0)));
        let listed = match values.len() {
            0 | 1 => values.pop().map_or(Self::Always(false), |value| Self::is(column, value)),
            _ => Self::In(column, values.into()),
        };
        null.into_iter().fold(listed, Self::or)
    }

    pub fn ids(mut keys: Vec<Key>) -> Self {
        keys.sort_unstable();
        if keys.is_empty() { Self::Always(false) } else { Self::Ids(keys.into()) }
    }

    pub fn count(table: usize, filter: Self, range: RangeInclusive<u64>) -> Self {
        match filter {
            Self::Refused(_) => filter,
            _ if range.is_empty() || range == (0..=u64::MAX) => Self::Always(!range.is_empty()),
            _ => Self::Count(table, Box::new(filter), range),
        }
    }

    /// For a relinked shape, in which the columns of children have other places.
    pub fn relinked(&self, shape: &Shape, table: usize) -> Self {
        let mut filter = match self {
            Self::Count(child, inner, range) => {
                Self::Count(*child, inner.relinked(shape, *child).into(), range.clone())
            }
            Self::Not(inner) => Self::Not(inner.relinked(shape, table).into()),
            Self::Junction { all, parts } => {
                Self::Junction { all: *all, parts: parts.iter().map(|part| part.relinked(shape, table)).collect() }
            }
            test => test.clone(),
        };
        if let Self::IsNull(column) | Self::Compare(column, ..) | Self::In(column, _) | Self::Search(column, ..) =
            &mut filter
        {
            *column = shape.column_for(table, *column).expect("every field has a column");
        }
        filter
    }

    pub fn and(self, other: Self) -> Self {
        self.join(other, true)
    }

    pub fn or(self, other: Self) -> Self {
        self.join(other, false)
    }

    /// Keeps a run of one junction flat, in time linear in its length from whichever side it grows.
    pub fn join(self, other: Self, all: bool) -> Self {
        let parts = |filter: Self| match filter {
            Self::Junction { all: own, parts } if own == all => parts,
            other => VecDeque::from([other]),
        };
        match (self, other) {
            (refused @ Self::Refused(_), _) | (_, refused @ Self::Refused(_)) => refused,
            (Self::Always(value), other) | (other, Self::Always(value)) => {
                if value == all {
                    other
                } else {
                    Self::Always(value)
                }
            }
            (left, right) => {
                let (mut left, mut right) = (parts(left), parts(right));
                if left.len() < right.len() {
                    left.into_iter().rev().for_each(|part| right.push_front(part));
                    return Self::Junction { all, parts: right };
                }
                left.append(&mut right);
                Self::Junction { all, parts: left }
            }
        }
    }
}

impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Always(value) => Self::Always(!value),
            Self::Not(inner) => *inner,
            Self::Refused(_) => self,
            other => Self::Not(Box::new(other)),
        }
    }
}
