//! What a store has seen of the forms in which each column holds its values.
//!
//! Only the usual forms can be found through an index. So a column is compared in a slower way once
//! another form shows: in a sample before its first query, or in any row that loads.

use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};

use crate::backend::sql::capabilities::Capabilities;
use crate::catalog::Binding;
use crate::catalog::convert::variety::{Variety, may_vary};
use crate::spec::Filter;
use crate::value::Kind;

/// A table of the aggregate, and one of its columns.
pub(crate) type ColumnIndex = (usize, usize);

#[derive(Debug)]
pub(crate) struct Varieties(Vec<Vec<Seen>>);

#[derive(Debug, Default)]
struct Seen {
    variety: AtomicU8,
    needs_sample: AtomicBool,
}

impl Varieties {
    pub fn new(capabilities: &Capabilities, binding: &Binding) -> Self {
        let tables = binding.tables.iter().map(|table| {
            let seen = |column: usize| {
                let kind = table.kind(column);
                let matters =
                    !capabilities.always_parses_text || !matches!(kind, Kind::Decimal | Kind::Date | Kind::Time);
                let is_id = table.mapped.parent.is_none() && table.full_key.contains(&column);
                let is_ours = binding.shape.role.is_library_table();
                let needs_sample = matters && !is_id && !is_ours && may_vary(kind, table.column(column));
                Seen { needs_sample: needs_sample.into(), ..Seen::default() }
            };
            (0..table.real.len()).map(seen).collect()
        });
        Self(tables.collect())
    }

    pub fn of(&self, (table, column): ColumnIndex) -> Variety {
        match self.0[table][column].variety.load(Ordering::Relaxed) {
            0 => Variety::Usual,
            1 => Variety::Rare,
            _ => Variety::Any,
        }
    }

    pub fn note(&self, table: usize, found: &[(usize, Variety)]) {
        for &(column, variety) in found {
            self.0[table][column].variety.fetch_max(variety as u8, Ordering::Relaxed);
        }
    }

    pub fn needs_sample(&self, (table, column): ColumnIndex) -> bool {
        self.0[table][column].needs_sample.load(Ordering::Relaxed)
    }

    pub fn note_sampled(&self, (table, column): ColumnIndex) {
        self.0[table][column].needs_sample.store(false, Ordering::Relaxed);
    }

    /// The columns that a filter tests.
    pub fn places(&self, filter: &Filter) -> Vec<ColumnIndex> {
        let mut places = Vec::new();
        filter.names(0, &mut |table, column| places.extend(self.0[table].get(column).map(|_| (table, column))));
        places
    }
}
