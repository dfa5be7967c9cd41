//! The three kinds of page.

use crate::spec::Cursor;

/// From [`Finder::page`](crate::query::Finder::page).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Page<T> {
    /// The rows.
    pub items: Vec<T>,
    /// Which page it is, counted from 0.
    pub number: u64,
    /// The most rows that a page has.
    pub size: u32,
    /// The rows on all pages together.
    pub total: u64,
}

impl<T> Page<T> {
    /// How many pages there are.
    pub fn pages(&self) -> u64 {
        self.total.div_ceil(self.size.max(1).into())
    }
}

/// From [`Finder::slice`](crate::query::Finder::slice).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Slice<T> {
    /// The rows.
    pub items: Vec<T>,
    /// Whether more follow.
    pub has_next: bool,
}

/// From [`Finder::after`](crate::query::Finder::after).
#[derive(Debug, Clone, PartialEq)]
pub struct KeysetPage<T> {
    /// The rows.
    pub items: Vec<T>,
    /// Where the next page starts. `None` on the last one.
    pub next: Option<Cursor>,
    /// Where this page ends, even if it is the last.
    pub(crate) end: Option<Cursor>,
}
