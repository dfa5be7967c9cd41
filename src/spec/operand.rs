//! Which values a field can be compared with, and which fields can be searched and added up.

use std::sync::Arc;

use crate::value::Scalar;

/// No other crate can name it, and so none can implement a trait with a method that takes it.
pub struct Seal;

/// What a field of type `T` can be compared with: a `T` or a reference to one, the inside of an
/// `Option`, or a `&str` for a `String`.
#[diagnostic::on_unimplemented(
    message = "a field of type `{T}` cannot be compared with `{Self}`",
    label = "expected `{T}`"
)]
pub trait Operand<T> {
    #[doc(hidden)]
    fn into_field(self, _: Seal) -> T;
}

macro_rules! operands {
    ($([$($generics:tt)*] $operand:ty => $field:ty, $convert:expr;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Operand<$field> for $operand {
            fn into_field(self, _: Seal) -> $field {
                $convert(self)
            }
        }
    )*};
}

operands! {
    [T] T => T, std::convert::identity;
    [T: Clone] &T => T, T::clone;
    [T] T => Option<T>, Some;
    [T: Clone] &T => Option<T>, |value: &T| Some(value.clone());
    [] &str => String, String::from;
    [] &str => Option<String>, |text: &str| Some(text.to_owned());
    [] &str => Box<str>, Box::from;
    [] &str => Arc<str>, Arc::from;
}

/// The type of a field that can be searched: a string, or an `Option` or a newtype of one.
#[diagnostic::on_unimplemented(message = "a field of type `{Self}` is not text")]
pub trait Textual {}

impl Textual for String {}
impl Textual for Box<str> {}
impl Textual for Arc<str> {}
impl<T: Textual> Textual for Option<T> {}

/// The type of a field that can be added up: a number, or an `Option` or a newtype of one.
#[diagnostic::on_unimplemented(message = "a field of type `{Self}` cannot be added up")]
pub trait Summable {
    /// At least 64 bits wide. For a newtype, the newtype.
    type Sum: Scalar;
}

macro_rules! sums {
    ($($sum:ty: $($field:ty),*;)*) => {$($(
        #[diagnostic::do_not_recommend]
        impl Summable for $field {
            type Sum = $sum;
        }
    )*)*};
}

sums! {
    i64: i8, i16, i32, i64, isize;
    u64: u8, u16, u32, u64, usize;
    i128: i128;
    u128: u128;
    f64: f32, f64;
}
#[cfg(feature = "rust_decimal")]
sums!(rust_decimal::Decimal: rust_decimal::Decimal;);
#[cfg(feature = "bigdecimal")]
sums!(bigdecimal::BigDecimal: bigdecimal::BigDecimal;);

impl<T: Summable> Summable for Option<T> {
    type Sum = T::Sum;
}
