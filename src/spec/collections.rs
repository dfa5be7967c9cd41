//! Conditions on the children in a field.

use std::marker::PhantomData;
use std::ops::{Bound, Deref, RangeBounds, RangeInclusive};

use super::Specification;
use super::field::Field;
use super::filter::Filter;
use super::nesting::At;
use super::operand::Operand;

/// The children of type `C` in a field of `R`, be it a collection or a single child.
///
/// A condition on them selects roots, and each root still loads whole.
///
/// ```
/// # include!("../doctest_fixture.rs");
/// # fn main() {
/// let (lines, new) = (Order::fields().lines(), Order::new(OrderId(7)));
/// assert!(lines.all(Line::fields().quantity().gt(0)).is_satisfied_by(&new));
/// assert!(!lines.len().ge(1).is_satisfied_by(&new));
/// # }
/// ```
pub struct Children<R, C> {
    at: At<R>,
    child: PhantomData<fn(&C)>,
}

impl<R, C> Children<R, C> {
    #[doc(hidden)]
    pub fn new(at: At<R>) -> Self {
        Self { at, child: PhantomData }
    }

    /// At least one satisfies it.
    pub fn any(&self, specification: impl Into<Specification<C>>) -> Specification<R> {
        self.count(specification).ge(1)
    }

    /// Every one satisfies it, as they do if there are none.
    pub fn all(&self, specification: impl Into<Specification<C>>) -> Specification<R> {
        self.none(!specification.into())
    }

    /// None satisfies it.
    pub fn none(&self, specification: impl Into<Specification<C>>) -> Specification<R> {
        self.count(specification).eq(0)
    }

    /// There are none.
    pub fn is_empty(&self) -> Specification<R> {
        self.len().eq(0)
    }

    /// How many there are.
    pub fn len(&self) -> Size<R> {
        self.count(Specification::<C>::everything())
    }

    /// How many satisfy it.
    pub fn count(&self, specification: impl Into<Specification<C>>) -> Size<R> {
        let Specification { filter, depth, .. } = specification.into();
        Size { at: self.at.clone(), filter, depth }
    }
}

/// A number of children, to compare.
pub struct Size<R> {
    at: At<R>,
    filter: Filter,
    depth: usize,
}

impl<R> Size<R> {
    /// Inside a range of any kind.
    pub fn within(self, range: impl RangeBounds<u64>) -> Specification<R> {
        self.at.test(Filter::count(self.at.place, self.filter, inclusive(range)), self.depth + 1)
    }

    /// Exactly.
    pub fn eq(self, size: u64) -> Specification<R> {
        self.within(size..=size)
    }

    /// Fewer than.
    pub fn lt(self, size: u64) -> Specification<R> {
        self.within(..size)
    }

    /// At most.
    pub fn le(self, size: u64) -> Specification<R> {
        self.within(..=size)
    }

    /// More than.
    pub fn gt(self, size: u64) -> Specification<R> {
        self.within((Bound::Excluded(size), Bound::Unbounded))
    }

    /// At least.
    pub fn ge(self, size: u64) -> Specification<R> {
        self.within(size..)
    }
}

/// A collection of plain values of type `T` in a field of `R`. It derefs to [`Children`].
pub struct Values<R, T> {
    children: Children<R, T>,
    element: Field<T, T>,
}

impl<R, T> Values<R, T> {
    #[doc(hidden)]
    pub fn new(at: At<R>, element: Field<T, T>) -> Self {
        Self { children: Children::new(at), element }
    }

    /// One of them equals this.
    pub fn contains(&self, value: impl Operand<T>) -> Specification<R> {
        self.any(self.element.eq(value))
    }

    /// Each value as a field, for `tags.any(tags.element().starts_with("a"))`.
    pub fn element(&self) -> Field<T, T> {
        self.element.clone()
    }
}

impl<R, T> Deref for Values<R, T> {
    type Target = Children<R, T>;

    fn deref(&self) -> &Children<R, T> {
        &self.children
    }
}

pub(crate) fn inclusive(range: impl RangeBounds<u64>) -> RangeInclusive<u64> {
    let start = match range.start_bound() {
        Bound::Included(start) => Some(*start),
        Bound::Excluded(start) => start.checked_add(1),
        Bound::Unbounded => Some(0),
    };
    let end = match range.end_bound() {
        Bound::Included(end) => Some(*end),
        Bound::Excluded(end) => end.checked_sub(1),
        Bound::Unbounded => Some(u64::MAX),
    };
    start.zip(end).map_or(RangeInclusive::new(1, 0), |(start, end)| start..=end)
}
