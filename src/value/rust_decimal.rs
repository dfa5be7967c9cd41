//! `Scalar` for `rust_decimal::Decimal`.

use rust_decimal::Decimal;

use super::scalar::scalar;
use super::{Kind, decimal};

scalar!(Decimal as Decimal: Kind::Decimal, |number| Some(number.to_string().into()), |text| {
    // A wide column pads with more zeros than a `Decimal` has digits.
    Decimal::from_str_exact(&text).or_else(|_| Decimal::from_str_exact(&decimal::Decimal::of(&text).to_string())).ok()
});
