//! What a field holds, as far as a database needs to know.

use std::fmt;

/// The type of a field.
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub struct Type {
    pub kind: Kind,
    pub nullable: bool,
    /// Whether it passes through a user's conversion or through serde, which may refuse it.
    pub converted: bool,
    /// Whether only a document has its value, and the column stays NULL.
    pub opaque: bool,
}

/// The family of values that a field holds.
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub enum Kind {
    Bool,
    Int {
        bits: u32,
        signed: bool,
    },
    Float {
        single: bool,
    },
    Decimal,
    Text,
    /// Text that is one of these labels.
    Label(&'static [&'static str]),
    Bytes,
    Uuid,
    Date,
    Time,
    Timestamp {
        zoned: bool,
    },
    Json,
    Array(&'static Type),
}

impl Type {
    pub const fn of(kind: Kind) -> Self {
        Self { kind, nullable: false, converted: false, opaque: false }
    }

    pub const fn or_null(self) -> Self {
        Self { nullable: true, ..self }
    }

    pub const fn converted(self) -> Self {
        Self { converted: true, ..self }
    }
}

impl Kind {
    pub(crate) const I32: Self = Self::Int { bits: 32, signed: true };
    pub(crate) const INSTANT: Self = Self::Timestamp { zoned: true };
    pub(crate) const I64: Self = Self::Int { bits: 64, signed: true };

    pub(crate) fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Label(_))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "a boolean",
            Self::Int { .. } => "an integer",
            Self::Float { .. } => "a float",
            Self::Decimal => "a decimal",
            Self::Text => "text",
            Self::Label(_) => "an enum",
            Self::Bytes => "bytes",
            Self::Uuid => "a UUID",
            Self::Date => "a date",
            Self::Time => "a time of day",
            Self::Timestamp { .. } => "a timestamp",
            Self::Json => "JSON",
            Self::Array(_) => "an array",
        })
    }
}
