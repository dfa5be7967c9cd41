//! Reads the columns of a row of the library's own tables.

use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape};
use crate::spec::Candidate;
use crate::value::{Scalar, Value, ValueError};

pub(crate) struct Row<'a> {
    shape: &'static Shape,
    key: &'a Key,
    values: Vec<Value<'a>>,
}

impl<'a> Row<'a> {
    pub fn new(shape: &'static Shape, stored: &'a Stored) -> Self {
        Self { shape, key: &stored.key, values: Candidate::new(shape, &stored.tape).values }
    }

    pub fn get<T: Scalar>(&self, column: usize) -> Result<T> {
        self.read(column, T::from_value)
    }

    pub fn read<T>(&self, column: usize, read: impl FnOnce(Value<'_>) -> Result<T, ValueError>) -> Result<T> {
        read(self.values[column].borrowed()).map_err(|error| self.shape.value_error(0, column, Some(self.key), error))
    }
}
