//! A typed field, and the conditions, sorts and assignments that start from it.

use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};

use super::Specification;
use super::filter::{Filter, Op, Search};
use super::nesting::At;
use super::operand::{Operand, Seal, Textual};
use super::query::Direction;
use super::resolve::{column_at, compared_column_at};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::value::{Kind, Scalar, Value, ValueError};

/// A field of `R` that holds a `T`, such as `Order::fields().status()`.
///
/// A field that is `None` is equal to `None` and to nothing else, and is neither less nor greater
/// than anything. Variants compare in the order of their declaration.
///
/// ```
/// # include!("../doctest_fixture.rs");
/// # fn main() {
/// let (order, new) = (Order::fields(), Order::new(OrderId(7)));
/// assert!(order.id().within(OrderId(1)..OrderId(10)).is_satisfied_by(&new));
/// assert!(order.status().is_in([Status::Open, Status::Paid]).is_satisfied_by(&new));
/// assert!(order.note().ne("urgent").is_satisfied_by(&new));
/// # }
/// ```
pub struct Field<R, T> {
    at: At<R>,
    encode: fn(&T) -> Result<Value<'static>, ValueError>,
    pub(crate) decode: fn(Value<'_>) -> Result<T, ValueError>,
}

impl<R, T> Clone for Field<R, T> {
    fn clone(&self) -> Self {
        self.moved(self.at.clone())
    }
}

impl<R, T> Field<R, T> {
    #[doc(hidden)]
    pub fn new(
        at: At<R>,
        encode: fn(&T) -> Result<Value<'static>, ValueError>,
        decode: fn(Value<'_>) -> Result<T, ValueError>,
    ) -> Self {
        Self { at, encode, decode }
    }

    fn moved(&self, at: At<R>) -> Self {
        Self { at, encode: self.encode, decode: self.decode }
    }

    pub(crate) fn column(&self, shape: &Shape) -> Result<usize> {
        column_at(shape, 0, self.at.place)
    }

    /// The condition under which the column holds this field.
    pub(crate) fn reached(&self) -> Specification<R> {
        self.at.reached()
    }

    pub(crate) fn has_value(&self) -> Specification<R> {
        self.at.test(!Filter::IsNull(self.at.place), 1)
    }

    fn test(&self, value: impl Operand<T>, test: impl FnOnce(usize, Value<'static>) -> Filter) -> Specification<R> {
        let filter = match (self.encode)(&value.into_field(Seal)) {
            Ok(value) if is_nan(&value) => Filter::Always(false),
            Ok(value) => test(self.at.place, value),
            Err(error) => refused(&error),
        };
        self.at.test(filter, 1)
    }

    fn compare(&self, op: Op, value: impl Operand<T>) -> Specification<R> {
        self.test(
            value,
            |place, value| if value.is_null() { Filter::Always(false) } else { Filter::Compare(place, op, value) },
        )
    }

    /// Equal to.
    pub fn eq(&self, value: impl Operand<T>) -> Specification<R> {
        self.test(value, Filter::is)
    }

    /// Not equal to.
    pub fn ne(&self, value: impl Operand<T>) -> Specification<R> {
        self.at.test(!self.moved(At::START.plus(self.at.place)).eq(value).filter, 2)
    }

    /// Less than.
    pub fn lt(&self, value: impl Operand<T>) -> Specification<R> {
        self.compare(Op::Lt, value)
    }

    /// Less than or equal to.
    pub fn le(&self, value: impl Operand<T>) -> Specification<R> {
        self.compare(Op::Le, value)
    }

    /// Greater than.
    pub fn gt(&self, value: impl Operand<T>) -> Specification<R> {
        self.compare(Op::Gt, value)
    }

    /// Greater than or equal to.
    pub fn ge(&self, value: impl Operand<T>) -> Specification<R> {
        self.compare(Op::Ge, value)
    }

    /// Inside a range of any kind: `1..5`, `1..=5`, `..5`.
    pub fn within<V: Operand<T> + Clone>(&self, range: impl RangeBounds<V>) -> Specification<R> {
        let end = |bound: Bound<&V>, included, excluded| match bound {
            Bound::Included(value) => Some(self.compare(included, value.clone())),
            Bound::Excluded(value) => Some(self.compare(excluded, value.clone())),
            Bound::Unbounded => None,
        };
        let ends = [end(range.start_bound(), Op::Ge, Op::Gt), end(range.end_bound(), Op::Le, Op::Lt)];
        ends.into_iter().flatten().reduce(Specification::and).unwrap_or_else(|| self.has_value())
    }

    /// Equal to one of the values, of which there may be none, or very many.
    pub fn is_in(&self, values: impl IntoIterator<Item = impl Operand<T>>) -> Specification<R> {
        let values = values
            .into_iter()
            .map(|value| (self.encode)(&value.into_field(Seal)))
            .filter(|value| !value.as_ref().is_ok_and(is_nan));
        self.at.test(
            values
                .collect::<Result<_, _>>()
                .map_or_else(|error| refused(&error), |values| Filter::one_of(self.at.place, values)),
            1,
        )
    }

    /// Sorts from the least, and `None` first.
    pub fn asc(&self) -> Sort<R> {
        Sort { place: self.at.place, direction: Direction::Ascending, owner: PhantomData }
    }

    /// Sorts from the greatest, and `None` last.
    pub fn desc(&self) -> Sort<R> {
        Sort { direction: Direction::Descending, ..self.asc() }
    }

    /// The new value for a [`bulk_update`](crate::Session::bulk_update).
    pub fn set(&self, value: impl Operand<T>) -> Assignment<R> {
        Assignment { at: self.at.clone(), value: (self.encode)(&value.into_field(Seal)) }
    }
}

impl<R, T: Scalar> Field<R, T> {
    /// As an `Option`, to select a field of an optional value or of a variant from every row.
    pub fn optional(&self) -> Field<R, Option<T>> {
        Field::new(self.at.clone(), |value| value.to_value().map(Value::into_owned), Option::from_value)
    }
}

impl<R, T> Field<R, Option<T>> {
    /// It is `None`.
    pub fn is_none(&self) -> Specification<R> {
        self.at.test(Filter::IsNull(self.at.place), 0)
    }

    /// It is `Some`.
    pub fn is_some(&self) -> Specification<R> {
        self.has_value()
    }
}

/// The text is literal: `%`, `_`, `*` and `\` stand for themselves.
impl<R, T: Textual> Field<R, T> {
    /// Starts with the text.
    pub fn starts_with(&self, text: impl AsRef<str>) -> Specification<R> {
        self.search(Search::Start, text.as_ref())
    }

    /// Ends with the text.
    pub fn ends_with(&self, text: impl AsRef<str>) -> Specification<R> {
        self.search(Search::End, text.as_ref())
    }

    /// Has the text anywhere.
    pub fn contains(&self, text: impl AsRef<str>) -> Specification<R> {
        self.search(Search::Anywhere, text.as_ref())
    }

    fn search(&self, search: Search, text: &str) -> Specification<R> {
        let place = self.at.place;
        self.at.test(
            if text.is_empty() { !Filter::IsNull(place) } else { Filter::Search(place, search, text.to_owned()) },
            1,
        )
    }
}

/// As in Rust, nothing equals a NaN, and nothing is less or greater.
fn is_nan(value: &Value<'_>) -> bool {
    matches!(value, Value::Float(number) if number.is_nan())
}

fn refused(error: &ValueError) -> Filter {
    Filter::Refused(format!("it compares with a value that cannot be stored ({})", error.0))
}

/// A field of `R` to sort by, from [`Field::asc`] or [`Field::desc`].
pub struct Sort<R> {
    place: usize,
    direction: Direction,
    owner: PhantomData<fn(&R)>,
}

impl<R> Clone for Sort<R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for Sort<R> {}

impl<R> Sort<R> {
    pub(crate) fn resolve(&self, shape: &Shape) -> Result<(usize, Direction)> {
        let column = compared_column_at(shape, 0, self.place)?;
        match &shape.root().columns[column] {
            array if matches!(array.ty.kind, Kind::Array(_)) => {
                Err(Error::unsupported(format!("{} is an array, and cannot be sorted by", array.field)))
            }
            _ => Ok((column, self.direction)),
        }
    }
}

/// A new value for a field of `R`, from [`Field::set`].
pub struct Assignment<R> {
    at: At<R>,
    value: Result<Value<'static>, ValueError>,
}

impl<R> Assignment<R> {
    pub(crate) fn resolve(self, shape: &'static Shape) -> Result<(usize, Value<'static>)> {
        let column = column_at(shape, 0, self.at.place)?;
        let field = &shape.root().columns[column].field;
        if shape.tenant == Some(column) {
            return Err(shape.tenant_error(format!("a bulk update would change {field}")));
        }
        if shape.root().key.contains(&column) {
            return Err(Error::usage(format!("{field} is part of the id, which never changes")));
        }
        if shape.root().never_written().any(|own| own == column) {
            return Err(Error::usage(format!("{field} is generated by the database, and is never written")));
        }
        if self.at.reached_if != Filter::Always(true) {
            return Err(Error::usage(format!(
                "{field} is inside an Option or a variant, so not every row can take it"
            )));
        }
        Ok((column, self.value.map_err(|error| shape.value_error(0, column, None, error))?))
    }
}

/// These show no values, since they may end up in a log.
macro_rules! debug {
    ($($name:ident<$($parameter:ident),*>)*) => {$(
        impl<$($parameter),*> std::fmt::Debug for $name<$($parameter),*> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{}<{}>", stringify!($name), std::any::type_name::<R>())
            }
        }
    )*};
}

debug!(Field<R, T> Sort<R> Assignment<R>);
