//! The name of an event: what consumers route by.

use std::fmt;

use serde::ser::{self, Impossible, Serialize};

/// Its variant as serde spells it, else its member `type`, else the name of its type.
pub(crate) fn name_of<E: Serialize>(event: &E, json: &str) -> String {
    #[derive(serde::Deserialize)]
    struct Tagged {
        r#type: String,
    }
    let Err(Found(variant)) = event.serialize(Probe);
    let tag =
        || serde_json::from_str::<Tagged>(json).ok().filter(|_| json.starts_with('{')).map(|tagged| tagged.r#type);
    let path = std::any::type_name::<E>().split('<').next().unwrap_or_default();
    variant.map(str::to_owned).or_else(tag).unwrap_or_else(|| path.rsplit("::").next().unwrap_or(path).to_owned())
}

/// Ends at the first call that it gets, with the answer as its error.
struct Probe;

#[derive(Debug)]
struct Found(Option<Name>);

type Name = &'static str;
type Never = std::convert::Infallible;
type Compound = Impossible<Never, Found>;

impl fmt::Display for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.unwrap_or_default())
    }
}

impl std::error::Error for Found {}

impl ser::Error for Found {
    fn custom<T>(_: T) -> Self {
        Self(None)
    }
}

macro_rules! unnamed {
    ($returns:ty: $($method:ident($($argument:ty),*))*) => {$(
        fn $method(self $(, _: $argument)*) -> Result<$returns, Found> {
            Err(Found(None))
        }
    )*};
}

impl ser::Serializer for Probe {
    type Ok = Never;
    type Error = Found;
    type SerializeSeq = Compound;
    type SerializeTuple = Compound;
    type SerializeTupleStruct = Compound;
    type SerializeTupleVariant = Compound;
    type SerializeMap = Compound;
    type SerializeStruct = Compound;
    type SerializeStructVariant = Compound;

    unnamed!(Never:
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8]) serialize_f32(f32)
        serialize_f64(f64) serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_u8(u8)
        serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_none() serialize_unit()
        serialize_unit_struct(Name)
    );
    unnamed!(Compound:
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_struct(Name, usize) serialize_tuple_struct(Name, usize)
    );

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Never, Found> {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Result<Never, Found> {
        value.serialize(self)
    }

    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Result<Never, Found> {
        Err(Found(Some(variant)))
    }

    fn serialize_newtype_variant<T: ?Sized>(self, _: Name, _: u32, variant: Name, _: &T) -> Result<Never, Found> {
        Err(Found(Some(variant)))
    }

    fn serialize_tuple_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Result<Compound, Found> {
        Err(Found(Some(variant)))
    }

    fn serialize_struct_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Result<Compound, Found> {
        Err(Found(Some(variant)))
    }
}
