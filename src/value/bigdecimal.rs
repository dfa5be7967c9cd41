//! `Scalar` for `bigdecimal::BigDecimal`.

use bigdecimal::BigDecimal;

use super::Kind;
use super::decimal::MAX_EXPONENT;
use super::scalar::scalar;

scalar!(
    BigDecimal as Decimal: Kind::Decimal,
    // Spelling out 1e9999999999 would take all memory.
    |number| (number.fractional_digit_count().unsigned_abs() <= MAX_EXPONENT).then(|| number.to_plain_string().into()),
    |text| text.parse().ok()
);
