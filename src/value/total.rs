//! Adds up the values of one column.

use super::decimal::Sum;
use super::{Kind, Value};

/// Exact, unless they are floats.
#[derive(Debug)]
pub(crate) enum Total {
    Float(f64),
    Exact(Sum),
}

impl Total {
    pub fn of(kind: Kind) -> Self {
        if matches!(kind, Kind::Float { .. }) { Self::Float(0.0) } else { Self::Exact(Sum::default()) }
    }

    pub fn add(&mut self, value: &Value<'_>) {
        match (self, value) {
            (Self::Float(total), Value::Float(number)) => *total += number,
            (Self::Exact(total), Value::Int(_) | Value::Decimal(_)) => total.add(&value.plain()),
            _ => {}
        }
    }

    pub fn value(&self) -> Value<'static> {
        match self {
            Self::Float(total) => Value::Float(*total),
            Self::Exact(total) => Value::Decimal(total.total().into()),
        }
    }
}
