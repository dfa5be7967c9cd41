//! The column of a document's field, which may be of any type that serde knows.
//!
//! `Pick::<T, F>::TYPE` finds the inherent item if `T` is a `Scalar`, and else that of `Otherwise`.

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Embedded;
use super::layout::{Field, Layout, Role};
use crate::value::{Scalar, Type, Value, ValueError, json};

pub struct Pick<T, F>(PhantomData<(T, F)>);

/// It is compared and shown as its JSON.
pub struct AsJson;
/// The same, with `None` for NULL.
pub struct AsOptionalJson;
/// Only a function that serde was given can write it, so it is in the document and nowhere else.
pub struct Opaque;

impl<T: Scalar, F> Pick<T, F> {
    pub const TYPE: Type = T::TYPE;

    pub fn to_value(field: &T) -> Result<Value<'_>, ValueError> {
        field.to_value()
    }

    pub fn from_value(value: Value<'_>) -> Result<T, ValueError> {
        T::from_value(value)
    }
}

pub trait Otherwise<T> {
    const TYPE: Type = json::TYPE.or_null();
    fn to_value(field: &T) -> Result<Value<'_>, ValueError>;
    fn from_value(value: Value<'_>) -> Result<T, ValueError>;
}

impl<T: Serialize + DeserializeOwned> Otherwise<T> for Pick<T, AsJson> {
    const TYPE: Type = json::TYPE;

    fn to_value(field: &T) -> Result<Value<'_>, ValueError> {
        json::to_value(field)
    }

    fn from_value(value: Value<'_>) -> Result<T, ValueError> {
        json::from_value(value)
    }
}

impl<T: Serialize + DeserializeOwned> Otherwise<Option<T>> for Pick<Option<T>, AsOptionalJson> {
    fn to_value(field: &Option<T>) -> Result<Value<'_>, ValueError> {
        json::option_to_value(field)
    }

    fn from_value(value: Value<'_>) -> Result<Option<T>, ValueError> {
        json::option_from_value(value)
    }
}

impl<T> Otherwise<T> for Pick<T, Opaque> {
    const TYPE: Type = Type { opaque: true, ..json::TYPE.or_null() };

    fn to_value(_: &T) -> Result<Value<'_>, ValueError> {
        Ok(Value::Null)
    }

    fn from_value(_: Value<'_>) -> Result<T, ValueError> {
        Err(ValueError::new("only its document can be read"))
    }
}

/// `Masks::<T>::ANY` is whether `T` is an embedded value with a masked field. Its JSON would show it.
pub struct Masks<T: ?Sized>(PhantomData<T>);

impl<T: Embedded> Masks<T> {
    pub const ANY: bool = has_mask(T::LAYOUT);
}

pub trait Unmasked {
    const ANY: bool = false;
}

impl<T: ?Sized> Unmasked for Masks<T> {}

const fn has_mask(layout: &Layout) -> bool {
    let (mut fields, mut variants): (&[Field], &[Layout]) = match layout {
        Layout::Struct { fields, .. } => (fields, &[]),
        Layout::Enum { variants, .. } => (&[], variants),
        Layout::Optional { inner, .. } => return has_mask(inner),
    };
    let mut found = false;
    while let [field, rest @ ..] = fields {
        found |= match field.role {
            _ if field.mask => true,
            Role::Embedded(inner) | Role::Variant(inner) => has_mask(inner),
            Role::Children(children) => has_mask(children.element),
            _ => false,
        };
        fields = rest;
    }
    while let [variant, rest @ ..] = variants {
        (found, variants) = (found || has_mask(variant), rest);
    }
    found
}
