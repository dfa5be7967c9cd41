//! Finds what serde_json would quietly write as `null`: NaN, infinity, and a `Some` of nothing.

use serde::ser::{self, Error as _, Serialize};

use crate::value::ValueError;

pub(super) fn check<T: Serialize>(value: &T) -> Result<(), ValueError> {
    let mut finite = Finite(true, 0);
    // Any other failure comes up again when the value is written.
    let _ = value.serialize(&mut finite);
    if finite.0 { Ok(()) } else { Err(ValueError::new("JSON cannot hold NaN or infinity")) }
}

/// How many `Some` it holds. One that holds a `null` reads back as `None`.
pub(crate) fn count_somes<T: Serialize>(value: &T) -> usize {
    let mut finite = Finite(true, 0);
    let _ = value.serialize(&mut finite);
    finite.1
}

/// Whether all numbers are finite, and the number of `Some`.
struct Finite(bool, usize);

type Outcome<T = ()> = Result<T, std::fmt::Error>;
type Name = &'static str;

macro_rules! accept {
    ($returns:ty, |$this:ident| $result:expr; $($method:ident($($argument:ty),*))*) => {$(
        fn $method(self $(, _: $argument)*) -> Outcome<$returns> {
            let $this = self;
            Ok($result)
        }
    )*};
}

macro_rules! descend {
    ($receiver:ty, |$this:ident| $finite:expr; $($method:ident($($argument:ty),*))*) => {$(
        fn $method<T: Serialize + ?Sized>(self: $receiver, $(_: $argument,)* value: &T) -> Outcome {
            let $this = self;
            value.serialize($finite)
        }
    )*};
}

macro_rules! compound {
    ($($name:ident { $($methods:tt)* })*) => {$(
        impl ser::$name for &mut Finite {
            type Ok = ();
            type Error = std::fmt::Error;
            descend!(&mut Self, |finite| &mut **finite; $($methods)*);
            accept!((), |_finite| (); end());
        }
    )*};
}

impl ser::Serializer for &mut Finite {
    type Ok = ();
    type Error = std::fmt::Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn serialize_f32(self, number: f32) -> Outcome {
        self.serialize_f64(number.into())
    }

    fn serialize_f64(self, number: f64) -> Outcome {
        self.0 &= number.is_finite();
        if self.0 { Ok(()) } else { Err(Self::Error::custom("")) }
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
        self.1 += 1;
        value.serialize(self)
    }

    accept!((), |_finite| ();
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_none() serialize_unit() serialize_unit_struct(Name) serialize_unit_variant(Name, u32, Name)
    );
    accept!(Self, |finite| finite;
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_struct(Name, usize) serialize_struct_variant(Name, u32, Name, usize)
        serialize_tuple_struct(Name, usize) serialize_tuple_variant(Name, u32, Name, usize)
    );
    descend!(Self, |finite| finite;
        serialize_newtype_struct(Name) serialize_newtype_variant(Name, u32, Name)
    );
}

compound! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(Name) }
    SerializeStructVariant { serialize_field(Name) }
}
