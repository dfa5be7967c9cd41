//! A filter's answer for an aggregate in memory.

use super::filter::{Filter, Search};
use crate::mapping::shape::Place;
use crate::mapping::tape::Reader;
use crate::mapping::{Key, Shape};
use crate::value::Value;

/// One row of a tape. Its children are read only if a filter asks for them.
pub(crate) struct Candidate<'a> {
    shape: &'static Shape,
    table: usize,
    pub values: Vec<Value<'a>>,
    children: Vec<Reader<'a>>,
}

impl<'a> Candidate<'a> {
    pub fn new(shape: &'static Shape, tape: &'a [u8]) -> Self {
        Self::read(shape, 0, &mut Reader::new(tape, 0))
    }

    fn read(shape: &'static Shape, table: usize, reader: &mut Reader<'a>) -> Self {
        let mut row =
            Self { shape, table, values: vec![Value::Null; shape.tables[table].columns.len()], children: Vec::new() };
        for place in &shape.tables[table].places {
            if let Place::Children(_) = place {
                row.children.push(reader.clone());
            }
            match (place, reader.value()) {
                (Place::Column(column), value) if !value.is_null() => row.values[*column] = value,
                _ => {}
            }
        }
        row
    }

    pub fn pick(&self, columns: impl IntoIterator<Item = usize>) -> Vec<Value<'static>> {
        columns.into_iter().map(|column| self.values[column].borrowed().into_owned()).collect()
    }

    pub fn satisfies(&self, filter: &Filter) -> bool {
        match filter {
            Filter::Always(answer) => *answer,
            Filter::Refused(_) => false,
            Filter::IsNull(column)
            | Filter::Compare(column, ..)
            | Filter::In(column, _)
            | Filter::Search(column, ..) => filter.accepts(&self.values[*column]),
            Filter::Count(child, inner, range) => {
                let tables = self.shape.tables[self.table].children.iter();
                let Some((_, mut reader)) =
                    tables.zip(self.children.iter().cloned()).find(|(table, _)| *table == child)
                else {
                    return false;
                };
                let rows = 0..reader.enter_list();
                range.contains(
                    &(rows.filter(|_| Self::read(self.shape, *child, &mut reader).satisfies(inner)).count() as u64),
                )
            }
            Filter::Ids(keys) => keys.binary_search(&Key::pick(&self.values, &self.shape.root().key)).is_ok(),
            Filter::Not(inner) => !self.satisfies(inner),
            Filter::Junction { all: true, parts } => parts.iter().all(|part| self.satisfies(part)),
            Filter::Junction { all: false, parts } => parts.iter().any(|part| self.satisfies(part)),
        }
    }
}

impl Filter {
    /// The column of a test of one value.
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::IsNull(column) | Self::Compare(column, ..) | Self::In(column, _) | Self::Search(column, ..) => {
                Some(*column)
            }
            Self::Always(_)
            | Self::Count(..)
            | Self::Ids(_)
            | Self::Not(_)
            | Self::Junction { .. }
            | Self::Refused(_) => None,
        }
    }

    /// The answer of such a test.
    pub(super) fn accepts(&self, value: &Value<'_>) -> bool {
        match self {
            Self::IsNull(_) => value.is_null(),
            Self::Compare(_, op, other) => !value.is_null() && op.accepts(value.cmp(other)),
            Self::In(_, values) => values.binary_search_by(|other| other.cmp(value)).is_ok(),
            Self::Search(_, search, wanted) => value.as_text().is_some_and(|text| search.finds(wanted, text)),
            Self::Always(_)
            | Self::Count(..)
            | Self::Ids(_)
            | Self::Not(_)
            | Self::Junction { .. }
            | Self::Refused(_) => false,
        }
    }

    /// The filters that must all hold.
    pub fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::Junction { all: true, parts } => parts.iter().collect(),
            other => vec![other],
        }
    }
}

impl Search {
    pub(super) fn finds(self, wanted: &str, text: &str) -> bool {
        match self {
            Self::Start => text.starts_with(wanted),
            Self::End => text.ends_with(wanted),
            Self::Anywhere => text.contains(wanted),
        }
    }
}
