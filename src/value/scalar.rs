//! The `Scalar` trait, and its implementations for the standard library's types and `Uuid`.

use std::borrow::Cow;
use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use uuid::Uuid;

use super::decimal::Decimal;
use super::{Kind, Type, Value, ValueError};

/// A type that is stored in one column. Get it with [`#[derive(Scalar)]`](derive@crate::Scalar).
///
/// It is implemented for integers, floats, `bool`, `char`, strings, bytes, `Uuid`, `SystemTime`,
/// `Option` and (as a PostgreSQL array) `Vec`, and for the types of each optional integration.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be stored in one column",
    label = "not a `Scalar`",
    note = "derive `Scalar` for it, or mark the field `#[uow(embedded)]`, `#[uow(children)]`, `#[uow(json)]` or `#[uow(with = ...)]`",
    note = "date and decimal types need their feature of diesel-uow, such as `chrono` or `rust_decimal`"
)]
pub trait Scalar: Sized {
    #[doc(hidden)]
    const TYPE: Type;
    #[doc(hidden)]
    fn to_value(&self) -> Result<Value<'_>, ValueError>;
    #[doc(hidden)]
    fn from_value(value: Value<'_>) -> Result<Self, ValueError>;

    // The element decides how its `Vec` is stored, so that `Vec<u8>` can differ from the rest.
    #[doc(hidden)]
    const LIST: Kind = Kind::Array(&Self::TYPE);
    #[doc(hidden)]
    fn list_to_value(list: &[Self]) -> Result<Value<'_>, ValueError> {
        list.iter().map(Self::to_value).collect::<Result<_, _>>().map(Value::Array)
    }
    #[doc(hidden)]
    fn list_from_value(value: Value<'_>) -> Result<Vec<Self>, ValueError> {
        match value {
            Value::Array(items) => items.into_iter().map(Self::from_value).collect(),
            other => Err(other.unexpected("an array")),
        }
    }
}

/// Implements `Scalar` for a type whose values are all of one variant of `Value`.
macro_rules! scalar {
    ($ty:ty as $variant:ident: $kind:expr, |$this:ident| $to:expr, |$stored:ident| $from:expr) => {
        #[diagnostic::do_not_recommend]
        impl $crate::value::Scalar for $ty {
            const TYPE: $crate::value::Type = $crate::value::Type::of($kind);

            #[inline]
            fn to_value(&self) -> Result<$crate::value::Value<'_>, $crate::value::ValueError> {
                let $this = self;
                let stored: Option<_> = $to;
                stored
                    .map($crate::value::Value::$variant)
                    .ok_or_else(|| $crate::value::ValueError::out_of_range("a database"))
            }

            #[inline]
            fn from_value(value: $crate::value::Value<'_>) -> Result<Self, $crate::value::ValueError> {
                match value {
                    $crate::value::Value::$variant($stored) => {
                        let field: Option<Self> = $from;
                        field.ok_or_else(|| $crate::value::ValueError::out_of_range(stringify!($ty)))
                    }
                    other => Err(other.unexpected(stringify!($ty))),
                }
            }
        }
    };
}
#[allow(unused_imports, reason = "only the optional integrations import it")]
pub(super) use scalar;

scalar!(bool as Bool: Kind::Bool, |flag| Some(*flag), |flag| Some(flag));
scalar!(f64 as Float: Kind::Float { single: false }, |number| Some(*number), |number| Some(number));
scalar!(f32 as Float: Kind::Float { single: true }, |number| Some(f64::from(*number)), |number| {
    Some(number as f32).filter(|narrow| narrow.is_finite() == number.is_finite() && (*narrow == 0.0) == (number == 0.0))
});
scalar!(String as Text: Kind::Text, |text| Some(Cow::Borrowed(text.as_str())), |text| Some(text.into_owned()));
scalar!(Box<str> as Text: Kind::Text, |text| Some(Cow::Borrowed(&**text)), |text| Some(text.into()));
scalar!(Arc<str> as Text: Kind::Text, |text| Some(Cow::Borrowed(&**text)), |text| Some(text.into()));
scalar!(Cow<'static, str> as Text: Kind::Text, |text| Some(Cow::Borrowed(&**text)), |text| Some(text.into_owned().into()));
scalar!(char as Text: Kind::Text, |letter| Some(letter.to_string().into()), |text| text.parse().ok());
scalar!(Uuid as Uuid: Kind::Uuid, |uuid| Some(*uuid), |uuid| Some(uuid));
scalar!(
    SystemTime as Timestamp: Kind::Timestamp { zoned: true },
    |time| match time.duration_since(UNIX_EPOCH) {
        Ok(after) => i64::try_from(after.as_micros()).ok(),
        Err(before) => i64::try_from(before.duration().as_nanos().div_ceil(1000)).ok().map(|micros| -micros),
    },
    |micros| {
        let distance = Duration::from_micros(micros.unsigned_abs());
        if micros < 0 { UNIX_EPOCH.checked_sub(distance) } else { UNIX_EPOCH.checked_add(distance) }
    }
);

macro_rules! integers {
    ($($ty:ty $({ $($list:tt)* })?),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Scalar for $ty {
            const TYPE: Type = Type::of(Kind::Int { bits: <$ty>::BITS, signed: <$ty>::MIN != 0 });

            #[inline]
            fn to_value(&self) -> Result<Value<'_>, ValueError> {
                Ok(Value::integer(*self))
            }

            #[inline]
            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                /// Apart, so that the usual case is small enough to be inlined.
                #[cold]
                fn from_other(value: Value<'_>) -> Result<$ty, ValueError> {
                    match value {
                        Value::Decimal(text) => {
                            Decimal::of(&text).to_integer().ok_or_else(|| ValueError::out_of_range(stringify!($ty)))
                        }
                        other => Err(other.unexpected(stringify!($ty))),
                    }
                }
                let Value::Int(number) = value else { return from_other(value) };
                // It owns nothing, and its drop would be a call.
                std::mem::forget(value);
                Self::try_from(number).map_err(|_| ValueError::out_of_range(stringify!($ty)))
            }

            $($($list)*)?
        }

        #[diagnostic::do_not_recommend]
        impl Scalar for NonZero<$ty> {
            const TYPE: Type = <$ty>::TYPE;

            fn to_value(&self) -> Result<Value<'_>, ValueError> {
                Ok(Value::integer(self.get()))
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                Self::new(<$ty>::from_value(value)?).ok_or_else(|| ValueError::out_of_range("NonZero"))
            }
        }
    )*};
}

integers!(i8, i16, i32, i64, i128, isize, u16, u32, u64, u128, usize, u8 {
    const LIST: Kind = Kind::Bytes;

    fn list_to_value(list: &[u8]) -> Result<Value<'_>, ValueError> {
        Ok(Value::Bytes(list.into()))
    }

    fn list_from_value(value: Value<'_>) -> Result<Vec<u8>, ValueError> {
        match value {
            Value::Bytes(bytes) => Ok(bytes.into_owned()),
            other => Err(other.unexpected("bytes")),
        }
    }
});

#[diagnostic::do_not_recommend]
impl<T: Scalar> Scalar for Option<T> {
    const TYPE: Type = T::TYPE.or_null();

    fn to_value(&self) -> Result<Value<'_>, ValueError> {
        match self.as_ref().map(T::to_value).transpose()? {
            Some(Value::Null) => Err(ValueError::new("Some(None) would come back as None")),
            value => Ok(value.unwrap_or_default()),
        }
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        (!value.is_null()).then(|| T::from_value(value)).transpose()
    }
}

#[diagnostic::do_not_recommend]
impl<T: Scalar> Scalar for Vec<T> {
    const TYPE: Type = Type { kind: T::LIST, nullable: false, ..T::TYPE };

    fn to_value(&self) -> Result<Value<'_>, ValueError> {
        T::list_to_value(self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        T::list_from_value(value)
    }
}

#[diagnostic::do_not_recommend]
impl<T: Scalar, const N: usize> Scalar for [T; N] {
    const TYPE: Type = Type { kind: T::LIST, nullable: false, ..T::TYPE };

    fn to_value(&self) -> Result<Value<'_>, ValueError> {
        T::list_to_value(self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        Self::try_from(T::list_from_value(value)?).map_err(|_| ValueError::new(format!("its length is not {N}")))
    }
}
