//! Links that hold something other than the parent's id.
//!
//! The declared shape links every child by its parent's id, and sessions know no other. Where the tables differ, a
//! store derives a relinked shape. That has the same tables and tape, with the real links and the columns behind them.

use std::collections::HashMap;

use super::shape::{Column, Table};
use super::{Key, Shape};
use crate::error::Error;

/// How the real table ties a child to its parent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Tie {
    /// By the columns of its link.
    Link,
    /// By these columns, which hold the parent's `keys`. Without `keys`, a foreign key must say what they hold.
    Columns { own: &'static [&'static str], keys: &'static [&'static str] },
    /// By this column of the parent.
    Via(&'static str),
}

/// How a relinked shape follows from the declared one.
#[derive(Debug)]
pub(crate) struct Relinked {
    pub declared: &'static Shape,
    /// For each declared table and column, the column that holds the same values. Those of the root's fields stay.
    pub columns: Vec<Vec<Option<usize>>>,
}

/// The real links of one aggregate, as it was loaded.
#[derive(Debug)]
pub(crate) struct Links {
    /// The relinked shape.
    pub shape: &'static Shape,
    /// By the child's table and its declared link. `None` if several parents have that link.
    pub real: HashMap<(usize, Key), Option<Key>>,
}

impl Shape {
    pub fn declared(&self) -> &Self {
        self.relinked.as_ref().map_or(self, |relinked| relinked.declared)
    }

    pub fn shared_row(&self, id: &Key, table: &Table) -> Error {
        let reason = format!(
            "several owners point at the row of \"{}\" that is its {}. If such rows are shared, map them as an aggregate of their own",
            table.name, table.path
        );
        self.invalid(id, reason)
    }

    pub fn linked_field(&self, column: &Column) -> Error {
        Error::usage(format!("{} cannot be changed, since rows of its {} are linked by it", column.field, self.name))
    }

    /// Where it has a column of the declared shape.
    pub fn column_for(&self, table: usize, declared: usize) -> Option<usize> {
        self.relinked.as_ref().map_or(Some(declared), |relinked| relinked.columns[table][declared])
    }
}

impl Table {
    /// Whether its parent points at it. Its link is then its own key.
    pub fn is_pointed_at(&self) -> bool {
        matches!(self.tie, Tie::Via(_))
    }

    /// The parent's column from which one of its own takes its values.
    pub fn source_of(&self, column: usize) -> Option<usize> {
        self.link.get(column).copied().filter(|_| !self.is_pointed_at())
    }

    /// The names that `parent` has given.
    pub fn link_names(&self) -> Vec<&str> {
        match self.tie {
            Tie::Link => self.columns[..self.link.len()].iter().map(|column| &*column.name).collect(),
            Tie::Columns { own, .. } => own.to_vec(),
            Tie::Via(_) => Vec::new(),
        }
    }
}
