//! How the fields of embedded values and variants find their place in the owner.

use std::marker::PhantomData;
use std::ops::Deref;

use super::Specification;
use super::filter::Filter;
use crate::mapping::Embedded;
use crate::mapping::layout::{Layout, Role};
use crate::value::Value;

/// A place on the tape of `R`, and the condition under which it holds a value of the field.
pub struct At<R> {
    pub(super) place: usize,
    pub(super) reached_if: Filter,
    owner: PhantomData<fn(&R)>,
}

impl<R> Clone for At<R> {
    fn clone(&self) -> Self {
        self.plus(0)
    }
}

impl<R> At<R> {
    pub const START: Self = Self { place: 0, reached_if: Filter::Always(true), owner: PhantomData };

    pub fn plus(&self, places: usize) -> Self {
        Self { place: self.place + places, reached_if: self.reached_if.clone(), owner: PhantomData }
    }

    /// The start of a variant of the enum that starts here.
    pub fn variant(&self, label: Option<&'static str>, offset: usize) -> Self {
        let is_it = label.map_or(Filter::IsNull(self.place), |label| Filter::is(self.place, Value::label(label)));
        self.given(is_it).plus(offset)
    }

    /// That the reached_if holds.
    pub fn reached(&self) -> Specification<R> {
        self.test(Filter::Always(true), 0)
    }

    fn given(&self, condition: Filter) -> Self {
        Self { reached_if: self.reached_if.clone().and(condition), ..self.plus(0) }
    }

    pub(super) fn test(&self, test: Filter, depth: usize) -> Specification<R> {
        let reached_if =
            Specification::new(self.reached_if.clone(), 2 * usize::from(self.reached_if != Filter::Always(true)));
        reached_if.and(Specification::new(test, depth))
    }
}

/// The struct of typed fields that a derive emits for a type.
pub trait HasFields {
    type Fields<R>;

    fn fields_at<R>(at: At<R>) -> Self::Fields<R>;
}

impl<T: HasFields> HasFields for Box<T> {
    type Fields<R> = T::Fields<R>;

    fn fields_at<R>(at: At<R>) -> T::Fields<R> {
        T::fields_at(at)
    }
}

impl<T: HasFields + Embedded> HasFields for Option<T> {
    type Fields<R> = Optional<R, T::Fields<R>>;

    fn fields_at<R>(at: At<R>) -> Self::Fields<R> {
        let present = !Filter::IsNull(at.place + witness(T::LAYOUT).unwrap_or(0));
        Optional { fields: T::fields_at(at.given(present.clone())), at, present }
    }
}

/// The fields of an optional value that has a column to say whether it is there.
pub fn flagged<R, T: HasFields>(at: At<R>) -> Optional<R, T::Fields<R>> {
    let present = Filter::is(at.place, Value::Bool(true));
    Optional { fields: T::fields_at(at.given(present.clone()).plus(1)), at, present }
}

/// The first place that no value of a layout leaves NULL.
fn witness(layout: &Layout) -> Option<usize> {
    match layout {
        Layout::Enum { null_tag: Some(_), .. } => None,
        Layout::Enum { .. } | Layout::Optional { flag: Some(_), .. } => Some(0),
        Layout::Optional { .. } => None,
        Layout::Struct { fields, .. } => fields.iter().enumerate().find_map(|(index, field)| {
            let inside = match field.role {
                Role::Column(ty) => (!ty.nullable).then_some(0),
                Role::Embedded(inner) | Role::Variant(inner) => witness(inner),
                Role::Children(_) | Role::Version | Role::Events { .. } => None,
            };
            Some(layout.offset(index) + inside?)
        }),
    }
}

/// An optional embedded value of `R`. It derefs to the value's fields, and a condition on those is
/// false where the value is `None`.
pub struct Optional<R, F> {
    at: At<R>,
    present: Filter,
    fields: F,
}

impl<R, F> Optional<R, F> {
    /// It is `Some`.
    pub fn is_some(&self) -> Specification<R> {
        self.at.test(self.present.clone(), 1)
    }

    /// It is `None`.
    pub fn is_none(&self) -> Specification<R> {
        self.at.test(!self.present.clone(), 1)
    }
}

impl<R, F> Deref for Optional<R, F> {
    type Target = F;

    fn deref(&self) -> &F {
        &self.fields
    }
}
