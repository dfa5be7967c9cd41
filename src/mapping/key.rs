//! The stored values that identify an aggregate or a row.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::Shape;
use super::tape::Reader;
use crate::error::Result;
use crate::value::{Value, ValueError, join};

/// An id as it is stored. It is cheap to clone, and orders the way rows are written and locked.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(Arc<[Value<'static>]>);

impl Key {
    pub fn pick(row: &[Value<'_>], columns: &[usize]) -> Self {
        columns.iter().map(|&column| row[column].borrowed()).collect()
    }

    /// The tenant and the id as the outbox and the audit trail store them. The parts of an id have
    /// commas between them, and then a backslash before each comma and backslash of their own.
    pub fn texts(&self, shape: &Shape) -> (Option<String>, String) {
        let (tenant, id) = self.split_at(self.len() - shape.id().len());
        let id = match id {
            [only] => only.normal().into_owned(),
            parts => Vec::from_iter(parts.iter().map(|part| part.normal().replace('\\', r"\\").replace(',', r"\,")))
                .join(","),
        };
        (tenant.first().map(|tenant| tenant.normal().into_owned()), id)
    }

    /// From the tape of an id, which stops short where writing it failed.
    pub(super) fn from_id(shape: &'static Shape, tape: &[u8], written: Result<(), ValueError>) -> Result<Self> {
        let columns = shape.id();
        let mut reader = Reader::new(tape, 0);
        let key: Self = columns.iter().map(|_| reader.value()).collect();
        written.map_err(|error| {
            let failed = key.iter().position(Value::is_null).unwrap_or(0);
            shape.value_error(0, columns[failed], None, error)
        })?;
        Ok(key)
    }
}

impl<'a> FromIterator<Value<'a>> for Key {
    fn from_iter<I: IntoIterator<Item = Value<'a>>>(values: I) -> Self {
        Self(values.into_iter().map(Value::into_owned).collect())
    }
}

impl Deref for Key {
    type Target = [Value<'static>];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &**self {
            [Value::Text(text)] => write!(f, "{}", text.escape_debug()),
            [value] => f.write_str(&value.plain()),
            values => write!(f, "({})", join(values)),
        }
    }
}
