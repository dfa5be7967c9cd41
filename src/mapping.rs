//! From an aggregate to rows and back: the traits that the derives implement.
//!
//! A derive emits a constant [`Layout`], a function that writes the fields to a [`tape`] and one
//! that reads them. All else works on tapes and on the [`Shape`] worked out from the layout.

pub(crate) mod assemble;
mod codec;
#[doc(hidden)]
pub mod collection;
mod describe;
mod digest;
#[doc(hidden)]
pub mod events;
mod key;
#[doc(hidden)]
pub mod layout;
pub(crate) mod long_numbers;
#[doc(hidden)]
pub mod naming;
mod numbers;
#[cfg(feature = "json")]
#[doc(hidden)]
pub mod pick;
pub(crate) mod relinked;
pub(crate) mod serialized;
pub(crate) mod shape;
#[doc(hidden)]
pub mod table_check;
#[doc(hidden)]
pub mod tape;
pub(crate) mod tree;

use std::sync::OnceLock;

pub(crate) use self::codec::{Codec, Object, into_typed, typed, typed_mut};
pub(crate) use self::digest::digest;
use self::events::{Raised, Taken};
pub(crate) use self::key::Key;
use self::layout::{ChildTable, Layout, RootLayout};
pub(crate) use self::shape::Shape;
use self::tape::{Patch, Reader, Writer};
use crate::error::{Error, Result, Source};
use crate::value::{Value, ValueError};

/// Says how an aggregate is stored. Get it with [`#[derive(Aggregate)]`](derive@crate::Aggregate).
///
/// An aggregate is usually its own mapping. A record type with `#[uow(domain = Order)]` is the
/// mapping of an `Order` from a crate that knows nothing of this one.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an aggregate",
    label = "only aggregates have a repository",
    note = "add `#[derive(Aggregate)]` to it, or reach it through the aggregate that owns it"
)]
pub trait Mapping: Sized + 'static {
    /// What the repository holds and lends.
    type Aggregate: Send + 'static;
    /// The type of the `#[uow(id)]` field, or a tuple if there are several.
    type Id;

    #[doc(hidden)]
    const ROOT: &'static RootLayout;
    #[doc(hidden)]
    fn shape_cell() -> &'static ShapeCell;
    #[doc(hidden)]
    fn write(aggregate: &Self::Aggregate, writer: &mut Writer) -> Result<(), ValueError>;
    #[doc(hidden)]
    fn read(reader: &mut Reader<'_>) -> Result<Self::Aggregate, Fault>;
    #[doc(hidden)]
    fn write_id(id: &Self::Id, writer: &mut Writer) -> Result<(), ValueError>;
    #[doc(hidden)]
    fn read_id(reader: &mut Reader<'_>) -> Result<Self::Id, ValueError>;
    #[doc(hidden)]
    fn set_version(_aggregate: &mut Self::Aggregate, _version: u64) {}
    #[doc(hidden)]
    fn validate(_aggregate: &Self::Aggregate) -> Result<(), Fault> {
        Ok(())
    }
    #[doc(hidden)]
    fn events(_aggregate: &Self::Aggregate, _raised: &mut Vec<Raised>) -> Result<(), ValueError> {
        Ok(())
    }
    #[doc(hidden)]
    fn take_events(_aggregate: &mut Self::Aggregate, _taken: &mut Vec<Taken>) {}
    #[doc(hidden)]
    fn patched(patch: &Patch<'_>) -> Result<Self::Aggregate, Fault> {
        Self::read(&mut Reader::new(patch.new, 0))
    }
    #[doc(hidden)]
    fn start(_event: &str) -> Result<Self::Aggregate, ValueError> {
        Err(ValueError::new("it is not a stream"))
    }
    #[doc(hidden)]
    fn apply(_aggregate: &mut Self::Aggregate, event: &str) -> Result<(), ValueError> {
        Self::start(event).map(drop)
    }
}

/// A type that is its own [`Mapping`]: the bound to use in generic code.
///
/// ```
/// use diesel_uow::{Aggregate, Error, Session};
///
/// fn find<'s, T: Aggregate>(session: &'s mut Session, id: &T::Id) -> Result<Option<&'s mut T>, Error> {
///     session.repository::<T>().of_id(id)
/// }
/// ```
pub trait Aggregate: Mapping<Aggregate = Self> + Send {}

impl<T: Mapping<Aggregate = T> + Send> Aggregate for T {}

/// A group of fields that is stored in its owner's row. Get it with
/// [`#[derive(Embedded)]`](derive@crate::Embedded).
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be embedded",
    label = "not an `Embedded` value",
    note = "add `#[derive(Embedded)]` to it"
)]
pub trait Embedded: Sized {
    #[doc(hidden)]
    const LAYOUT: &'static Layout;
    #[doc(hidden)]
    fn write(&self, writer: &mut Writer) -> Result<(), ValueError>;
    #[doc(hidden)]
    fn read(reader: &mut Reader<'_>) -> Result<Self, ValueError>;
    #[doc(hidden)]
    fn set_version(&mut self, _version: u64) {}
    #[doc(hidden)]
    fn events(&self, _raised: &mut Vec<Raised>) -> Result<(), ValueError> {
        Ok(())
    }
    #[doc(hidden)]
    fn take_events(&mut self, _taken: &mut Vec<Taken>) {}
}

/// A child of an aggregate, with a table of its own. Get it with
/// [`#[derive(Entity)]`](derive@crate::Entity).
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no table to be a child in",
    label = "not an `Entity`",
    note = "add `#[derive(Entity)]` to it, or name the table on this field: `#[uow(children, table = \"...\", parent = \"...\")]`"
)]
pub trait Entity: Embedded {
    #[doc(hidden)]
    const TABLE: ChildTable;

    // The derives reach `Embedded` through these, so that a missing derive is one error.
    #[doc(hidden)]
    const ELEMENT: &'static Layout = Self::LAYOUT;
    #[doc(hidden)]
    const WRITE: fn(&Self, &mut Writer) -> Result<(), ValueError> = Self::write;
    #[doc(hidden)]
    const READ: fn(&mut Reader<'_>) -> Result<Self, ValueError> = Self::read;
}

/// An entity with one id field, which the database does not generate.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an entity that takes its id from `next_identity_of`",
    note = "it needs one field marked `#[uow(id, sequence)]` or `#[uow(id, sequence = \"...\")]`"
)]
#[doc(hidden)]
pub trait HasIdentity: Entity {
    type Id;
    const NAME: &'static str;
    fn shape_cell() -> &'static ShapeCell;
    fn read_id(reader: &mut Reader<'_>) -> Result<Self::Id, ValueError>;
}

/// An embedded value that holds the id of the hierarchy it is a variant of.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a variant of an aggregate",
    note = "add `#[derive(Embedded)]` to it, and mark its id field with `#[uow(id)]`"
)]
#[doc(hidden)]
pub trait Identified {
    type Id;
    fn write_id(id: &Self::Id, writer: &mut Writer) -> Result<(), ValueError>;
    fn read_id(reader: &mut Reader<'_>) -> Result<Self::Id, ValueError>;
}

#[diagnostic::do_not_recommend]
impl<T: Embedded> Embedded for Option<T> {
    const LAYOUT: &'static Layout = &Layout::Optional { inner: T::LAYOUT, flag: None };

    fn write(&self, writer: &mut Writer) -> Result<(), ValueError> {
        match self {
            Some(value) => value.write(writer),
            None => writer.nulls(const { T::LAYOUT.width() }),
        }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, ValueError> {
        (!reader.skip_if_null(const { T::LAYOUT.width() })).then(|| T::read(reader)).transpose()
    }
}

/// Writes an optional embedded value that has a column to say whether it is there.
#[doc(hidden)]
pub fn write_flagged<T: Embedded>(value: &Option<T>, writer: &mut Writer) -> Result<(), ValueError> {
    writer.value(Ok(Value::Bool(value.is_some())))?;
    value.write(writer)
}

#[doc(hidden)]
pub fn read_flagged<T: Embedded>(reader: &mut Reader<'_>) -> Result<Option<T>, ValueError> {
    if <bool as crate::value::Scalar>::from_value(reader.value())? {
        return T::read(reader).map(Some);
    }
    reader.skip(const { T::LAYOUT.width() });
    Ok(None)
}

#[diagnostic::do_not_recommend]
impl<T: Embedded> Embedded for Box<T> {
    const LAYOUT: &'static Layout = T::LAYOUT;

    fn write(&self, writer: &mut Writer) -> Result<(), ValueError> {
        T::write(self, writer)
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, ValueError> {
        T::read(reader).map(Box::new)
    }

    fn set_version(&mut self, version: u64) {
        T::set_version(self, version);
    }

    fn events(&self, raised: &mut Vec<Raised>) -> Result<(), ValueError> {
        T::events(self, raised)
    }

    fn take_events(&mut self, taken: &mut Vec<Taken>) {
        T::take_events(self, taken);
    }
}

#[diagnostic::do_not_recommend]
impl<T: Identified> Identified for Box<T> {
    type Id = T::Id;

    fn write_id(id: &T::Id, writer: &mut Writer) -> Result<(), ValueError> {
        T::write_id(id, writer)
    }

    fn read_id(reader: &mut Reader<'_>) -> Result<T::Id, ValueError> {
        T::read_id(reader)
    }
}

#[diagnostic::do_not_recommend]
impl<T: Entity> Entity for Box<T> {
    const TABLE: ChildTable = T::TABLE;
}

/// Why an aggregate could not be built, or was refused.
#[derive(Debug)]
#[doc(hidden)]
pub enum Fault {
    Value(ValueError),
    Invalid(Source),
}

impl From<ValueError> for Fault {
    fn from(error: ValueError) -> Self {
        Self::Value(error)
    }
}

impl Fault {
    pub fn invalid(reason: impl Into<Source>) -> Self {
        Self::Invalid(reason.into())
    }
}

/// Where a mapping keeps its shape once that is worked out.
#[derive(Debug, Default)]
#[doc(hidden)]
pub struct ShapeCell(OnceLock<Result<Shape, Vec<String>>>);

impl ShapeCell {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }
}

pub(crate) fn shape_of<M: Mapping>() -> Result<&'static Shape> {
    let shape = M::shape_cell().0.get_or_init(|| describe::shape(M::ROOT, Codec::of::<M>()));
    shape.as_ref().map_err(|problems| Error::Mapping { aggregate: M::ROOT.name, problems: problems.clone() })
}

pub(crate) fn key_of<M: Mapping>(id: &M::Id) -> Result<Key> {
    let shape = shape_of::<M>()?;
    let mut writer = Writer::default();
    let outcome = M::write_id(id, &mut writer);
    Key::from_id(shape, writer.tape(), outcome)
}

pub(crate) fn id_of<M: Mapping>(key: &[Value<'_>]) -> Result<M::Id> {
    let shape = shape_of::<M>()?;
    let mut writer = Writer::default();
    key[key.len() - shape.id().len()..].iter().for_each(|value| writer.push(value));
    M::read_id(&mut Reader::new(writer.tape(), 0)).map_err(|error| shape.value_error(0, shape.id()[0], None, error))
}

/// The id column of an entity's table, as a shape of its own.
pub(crate) fn identity_shape_of<E: HasIdentity>() -> Result<&'static Shape> {
    let shape = E::shape_cell().0.get_or_init(|| Ok(describe::identity(E::NAME, E::TABLE.table, E::LAYOUT)));
    shape.as_ref().map_err(|problems| Error::Mapping { aggregate: E::NAME, problems: problems.clone() })
}

pub(crate) fn identity_of<E: HasIdentity>(id: &Value<'_>) -> Result<E::Id> {
    let (shape, mut writer) = (identity_shape_of::<E>()?, Writer::default());
    writer.push(id);
    E::read_id(&mut Reader::new(writer.tape(), 0)).map_err(|error| shape.value_error(0, 0, None, error))
}
