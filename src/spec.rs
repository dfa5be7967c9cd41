//! Specifications, sorting and cursors, and what they mean in memory.

mod collections;
mod cursor;
mod evaluate;
mod field;
mod filter;
mod logic;
#[doc(hidden)]
pub mod nesting;
mod operand;
mod projection;
mod query;
mod resolve;

use std::fmt;
use std::marker::PhantomData;
use std::ops::Not;

#[cfg(feature = "json")]
pub(crate) use self::collections::inclusive;
pub use self::collections::{Children, Size, Values};
pub use self::cursor::Cursor;
pub(crate) use self::evaluate::Candidate;
pub use self::field::{Assignment, Field, Sort};
pub(crate) use self::filter::{Filter, Op, Search};
pub use self::nesting::Optional;
pub(crate) use self::operand::Seal;
pub use self::operand::{Operand, Summable, Textual};
pub use self::projection::Projection;
pub(crate) use self::query::{Ordering, Query, SortKey, Window};
pub(crate) use self::resolve::MEMBERSHIP;
use crate::error::Result;
use crate::mapping::tape::Writer;
use crate::mapping::{Mapping, shape_of};

/// A condition on an aggregate, or on one of its children. It means the same in memory and in SQL.
///
/// Build one from the typed fields of `Order::fields()`, and give it a name from the domain. Its
/// logic has two values, so `!spec` selects exactly the rest, whatever is `None`.
///
/// ```
/// # use diesel_uow::Specification;
/// # include!("doctest_fixture.rs");
/// fn waiting_for(sku: &str) -> Specification<Order> {
///     let order = Order::fields();
///     order.status().eq(Status::Open).and(order.lines().any(Line::fields().sku().eq(sku)))
/// }
///
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, _) = shop()?;
/// assert!(!waiting_for("A-1").is_satisfied_by(&Order::new(OrderId(7))));
/// assert_eq!(store.read_only(|session| session.repository::<Order>().count(&waiting_for("A-1")))?, 1);
/// # Ok(()) }
/// ```
#[must_use]
pub struct Specification<T> {
    /// Its numbers are places on the tape of `T`, until `resolve` makes them columns and tables.
    filter: Filter,
    depth: usize,
    subject: PhantomData<fn(&T)>,
}

impl<T> Specification<T> {
    /// How deep `and`, `or`, `!` and conditions on children may nest. A run of `and`s, or of `or`s,
    /// is one level however long it is.
    pub const MAX_DEPTH: usize = 64;

    /// What is too deep is dropped here, so nothing ever recurses further than the limit.
    fn new(filter: Filter, depth: usize) -> Self {
        let filter = match filter {
            _ if depth > Self::MAX_DEPTH => Filter::Refused(format!("it nests deeper than {} levels", Self::MAX_DEPTH)),
            filter => filter,
        };
        let depth = if matches!(filter, Filter::Refused(_) | Filter::Always(_)) { 0 } else { depth };
        Self { filter, depth, subject: PhantomData }
    }

    /// Satisfied by everything.
    pub fn everything() -> Self {
        Self::new(Filter::Always(true), 0)
    }

    /// Satisfied by nothing.
    pub fn nothing() -> Self {
        Self::new(Filter::Always(false), 0)
    }

    /// Both. `None` in the place of the other stands for a filter that was not asked for.
    ///
    /// ```
    /// # include!("doctest_fixture.rs");
    /// fn search(status: Option<Status>, customer: Option<&str>) -> diesel_uow::Specification<Order> {
    ///     let order = Order::fields();
    ///     diesel_uow::Specification::everything()
    ///         .and(status.map(|status| order.status().eq(status)))
    ///         .and(customer.map(|name| order.customer().starts_with(name)))
    /// }
    /// # fn main() { assert!(search(None, Some("a")).is_satisfied_by(&Order::new(OrderId(1)))) }
    /// ```
    pub fn and(self, other: impl Into<Option<Self>>) -> Self {
        other.into().into_iter().fold(self, |a, b| a.join(b, true))
    }

    /// Either. `None` in the place of the other changes nothing.
    pub fn or(self, other: impl Into<Option<Self>>) -> Self {
        other.into().into_iter().fold(self, |a, b| a.join(b, false))
    }

    /// Every one of them; everything, if there are none.
    pub fn all(specifications: impl IntoIterator<Item = Self>) -> Self {
        specifications.into_iter().fold(Self::everything(), Self::and)
    }

    /// At least one of them; nothing, if there are none.
    pub fn any(specifications: impl IntoIterator<Item = Self>) -> Self {
        specifications.into_iter().fold(Self::nothing(), Self::or)
    }

    /// Every field of the probe that is `Some`. See [`#[derive(Probe)]`](derive@crate::Probe).
    pub fn by_example(probe: &impl Probe<T>) -> Self {
        probe.specification()
    }

    fn join(self, other: Self, all: bool) -> Self {
        let level = |part: &Self| match &part.filter {
            Filter::Junction { all: own, .. } if *own == all => part.depth,
            _ => part.depth + 1,
        };
        let depth = match (&self.filter, &other.filter) {
            (Filter::Always(_), _) | (_, Filter::Always(_)) => self.depth.max(other.depth),
            _ => level(&self).max(level(&other)),
        };
        Self::new(self.filter.join(other.filter, all), depth)
    }
}

impl<M: Mapping> Specification<M> {
    /// The answer for an aggregate in memory, by the values that would be stored for it.
    ///
    /// It is `false` if [`check`](Self::check) fails, or if the aggregate could not be stored.
    pub fn is_satisfied_by(&self, aggregate: &M::Aggregate) -> bool {
        let mut writer = Writer::default();
        let (Ok(shape), Ok(filter), Ok(())) = (shape_of::<M>(), self.resolve(), M::write(aggregate, &mut writer))
        else {
            return false;
        };
        Candidate::new(shape, writer.tape()).satisfies(&filter)
    }

    /// The error that a query with this specification would give, if it nests too deep or holds a
    /// value that cannot be compared.
    pub fn check(&self) -> Result<()> {
        self.resolve().map(drop)
    }

    pub(crate) fn resolve(&self) -> Result<Filter> {
        resolve::resolve(shape_of::<M>()?, 0, &self.filter)
    }
}

impl<T> Not for Specification<T> {
    type Output = Self;

    fn not(self) -> Self {
        let depth = if matches!(self.filter, Filter::Not(_)) { self.depth - 1 } else { self.depth + 1 };
        Self::new(!self.filter, depth)
    }
}

impl<T> From<Specification<T>> for Specification<Box<T>> {
    fn from(specification: Specification<T>) -> Self {
        Self::new(specification.filter, specification.depth)
    }
}

impl<T> Clone for Specification<T> {
    fn clone(&self) -> Self {
        Self::new(self.filter.clone(), self.depth)
    }
}

/// Shows no values, since it may end up in a log.
impl<T> fmt::Debug for Specification<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Specification<{}>", std::any::type_name::<T>())
    }
}

/// An example of what to find. Get it with [`#[derive(Probe)]`](derive@crate::Probe).
pub trait Probe<T> {
    #[doc(hidden)]
    fn specification(&self) -> Specification<T>;
}
