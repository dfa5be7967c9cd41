//! MariaDB sorts by the start of each value alone, up to `max_sort_length`.
//!
//! A row whose values are shorter than that is in its right place, whatever the others hold. So a
//! query runs again with a higher limit only if a longer value is among its rows.

use crate::backend::sql::render::syntax::{SortLimit, SortedRows};
use crate::catalog::{ColumnDef, ColumnType};
use crate::error::{Error, Result};
use crate::value::Value;

/// The most that the server takes.
const MOST_BYTES: usize = 8 << 20;

/// At most so many bytes of a sort key stand for one byte of a value.
fn weight(column: &ColumnDef) -> usize {
    let is_simple = |name: &str| name.ends_with("_bin") || name.contains("_general_") || name.starts_with("latin");
    if column.collation.as_deref().is_none_or(is_simple) { 4 } else { 16 }
}

/// Whether a sort may look at less than the whole of a value.
fn may_be_cut(column: &ColumnDef) -> bool {
    let longest = match column.column_type {
        ColumnType::Text(limits) => limits.chars,
        ColumnType::Bytes { max, .. } => max,
        _ => return false,
    };
    column.sorted_bytes.is_some_and(|limit| longest.is_none_or(|longest| longest >= (limit / weight(column)) as u64))
}

pub(super) fn higher_limit(sorted: &SortedRows<'_>) -> Result<Option<SortLimit>> {
    let (root, raised_to) = (sorted.root, sorted.limit.map(|limit| limit.bytes));
    let columns =
        Vec::from_iter(sorted.order.columns().enumerate().filter(|&(_, column)| may_be_cut(root.column(column))));
    let rows = if columns.is_empty() { Vec::new() } else { (sorted.values)() };
    let needs = columns.iter().filter_map(|&(at, column)| {
        let real = root.column(column);
        let bytes = (rows.iter().map(|row| row[at].size()).max().unwrap_or(0) + 1) * weight(real);
        (Some(bytes) > raised_to.or(real.sorted_bytes)).then_some(bytes)
    });
    let Some(needed) = needs.max() else { return Ok(None) };
    if raised_to != Some(MOST_BYTES) {
        let bytes = needed.next_power_of_two().min(MOST_BYTES);
        // The buffer must hold 15 keys.
        let buffer = (bytes * 20 * columns.len()).max(2 << 20);
        return Ok(Some(SortLimit {
            bytes,
            prefix: format!("SET STATEMENT max_sort_length = {bytes}, sort_buffer_size = {buffer} FOR "),
        }));
    }
    // Values that are too long even so are in order if they differ early enough.
    for (at, column) in columns {
        let seen = MOST_BYTES / weight(root.column(column));
        let are_confused = |pair: &[Vec<Value<'static>>]| {
            let [a, b] = [&pair[0][at], &pair[1][at]].map(Value::plain);
            a != b && a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count() >= seen
        };
        if rows.windows(2).any(are_confused) {
            let field = &root.mapped.columns[column].field;
            return Err(Error::unsupported(format!(
                "MariaDB cannot sort by {field}: two values share their first {seen} bytes"
            )));
        }
    }
    Ok(None)
}
