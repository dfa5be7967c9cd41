//! MariaDB sorts by the start of each value alone, up to `max_sort_length`.
//!
//! A row whose values are shorter than that is in its right place, whatever the others hold. So a
//! query runs again with a higher limit only if a longer value is among its rows.

use crate::backend::sql::render::statement::Statement;
use crate::catalog::{BoundTable, ColumnDef, ColumnType};
use crate::error::{Error, Result};
use crate::spec::Ordering;
use crate::value::Value;

/// The most that the server takes.
const MOST_BYTES: usize = 8 << 20;

#[derive(Clone)]
pub(crate) struct SortLength<'a> {
    root: &'a BoundTable,
    /// Those that may hold a longer value, each with its place in the order.
    pub columns: Vec<(usize, usize)>,
    raised_to: Option<usize>,
}

/// At most so many bytes of a sort key stand for one byte of a value.
fn weight(column: &ColumnDef) -> usize {
    let is_simple = |name: &str| name.ends_with("_bin") || name.contains("_general_") || name.starts_with("latin");
    if column.collation.as_deref().is_none_or(is_simple) { 4 } else { 16 }
}

impl<'a> SortLength<'a> {
    pub fn new(root: &'a BoundTable, order: &Ordering) -> Self {
        let may_be_cut = |&(_, column): &(usize, usize)| {
            let real = root.column(column);
            let longest = match real.column_type {
                ColumnType::Text(limits) => limits.chars,
                ColumnType::Bytes { max, .. } => max,
                _ => return false,
            };
            real.sorted_bytes
                .is_some_and(|limit| longest.is_none_or(|longest| longest >= (limit / weight(real)) as u64))
        };
        Self { root, columns: order.columns().enumerate().filter(may_be_cut).collect(), raised_to: None }
    }

    pub fn apply<'s>(&self, statement: Statement<'s>) -> Statement<'s> {
        let Some(bytes) = self.raised_to else { return statement };
        // The buffer must hold 15 keys.
        let buffer = (bytes * 20 * self.columns.len()).max(2 << 20);
        let start = format!("SET STATEMENT max_sort_length = {bytes}, sort_buffer_size = {buffer} FOR ");
        let mut raised = Statement { is_query: true, ..Statement::new(statement.dialect, &start) };
        raised.append(&statement, 0..statement.sql.len());
        raised
    }

    /// From the sort values of each row. True if the query must run again.
    pub fn raise_for(&mut self, rows: &[Vec<Value<'static>>]) -> Result<bool> {
        let mut needed = 0;
        for &(at, column) in &self.columns {
            let real = self.root.column(column);
            let bytes = (rows.iter().map(|row| row[at].size()).max().unwrap_or(0) + 1) * weight(real);
            needed = needed.max(if Some(bytes) > self.raised_to.or(real.sorted_bytes) { bytes } else { 0 });
        }
        if needed > 0 && self.raised_to != Some(MOST_BYTES) {
            self.raised_to = Some(needed.next_power_of_two().min(MOST_BYTES));
            return Ok(true);
        }
        // Values that are too long even so are in order if they differ early enough.
        for &(at, column) in self.columns.iter().filter(|_| needed > 0) {
            let seen = MOST_BYTES / weight(self.root.column(column));
            let are_confused = |pair: &[Vec<Value<'static>>]| {
                let [a, b] = [&pair[0][at], &pair[1][at]].map(Value::plain);
                a != b && a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count() >= seen
            };
            if rows.windows(2).any(are_confused) {
                let field = &self.root.mapped.columns[column].field;
                return Err(Error::unsupported(format!(
                    "MariaDB cannot sort by {field}: two values share their first {seen} bytes"
                )));
            }
        }
        Ok(false)
    }
}
