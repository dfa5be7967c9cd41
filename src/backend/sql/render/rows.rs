//! Many rows of values inside one statement: as a filter, as a table, and cut into chunks.

use std::ops::Range;

use super::statement::Statement;
use crate::backend::sql::capabilities::Capabilities;
use crate::catalog::{ColumnDef, TableDef};
use crate::value::Value;

/// Encoded values for some columns, row after row.
#[derive(Debug, Clone)]
pub(crate) struct Rows<'a> {
    pub columns: Vec<&'a ColumnDef>,
    pub values: Vec<Value<'a>>,
}

/// Far below the smallest default limit of a server, which is 16 MB.
const BYTES_PER_STATEMENT: usize = 1 << 20;

impl<'a> Rows<'a> {
    pub fn new(columns: impl IntoIterator<Item = &'a ColumnDef>) -> Self {
        Self { columns: columns.into_iter().collect(), values: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.columns.len()
    }

    pub fn iter(&self) -> std::slice::ChunksExact<'_, Value<'a>> {
        self.values.chunks_exact(self.columns.len())
    }

    /// Pieces of at most `limit` rows and a bounded size, each with the rows that it holds.
    pub fn chunks(self, limit: usize, table: &TableDef) -> Vec<(Range<usize>, Self)> {
        let most_bytes = table.packet_bytes.map_or(BYTES_PER_STATEMENT, |packet| BYTES_PER_STATEMENT.min(packet / 8));
        let (mut ranges, mut start, mut bytes) = (Vec::new(), 0, 0);
        for (at, row) in self.iter().enumerate() {
            let row_bytes: usize = row.iter().map(Value::size).sum();
            if at > start && (at - start == limit || bytes + row_bytes > most_bytes) {
                ranges.push(start..at);
                (start, bytes) = (at, 0);
            }
            bytes += row_bytes;
        }
        if start == 0 {
            return Vec::from_iter((self.len() > 0).then(|| (0..self.len(), self)));
        }
        ranges.push(start..self.len());
        let Self { columns, values } = self;
        let mut values = values.into_iter();
        let piece = |range: Range<usize>| {
            let values = values.by_ref().take(range.len() * columns.len()).collect();
            (range, Self { columns: columns.clone(), values })
        };
        ranges.into_iter().map(piece).collect()
    }

    /// Repeats the last row up to a power of two, so that few statements serve lists of any length.
    pub fn padded(mut self, capabilities: &Capabilities) -> Self {
        let (rows, width) = (self.len(), self.columns.len());
        if !capabilities.binds_arrays && (17..capabilities.longest_list).contains(&rows) {
            (rows..rows.next_power_of_two())
                .for_each(|_| self.values.extend_from_within((rows - 1) * width..rows * width));
        }
        self
    }

    /// The same values for other columns.
    pub fn on(&self, columns: impl IntoIterator<Item = &'a ColumnDef>) -> Self {
        Self { columns: columns.into_iter().collect(), values: self.values.clone() }
    }
}

impl<'a> Statement<'a> {
    /// `a = ? AND b = ?`, or with commas for a `SET`.
    pub fn equals(
        &mut self,
        alias: &str,
        columns: &[&ColumnDef],
        values: impl IntoIterator<Item = Value<'a>>,
        between: &str,
    ) -> &mut Self {
        self.each(columns.iter().zip(values), between, |sql, (column, value)| {
            sql.column(alias, column).push(" = ").bind(value, column);
        })
    }

    /// The condition that the columns hold one of the rows. None of the values is NULL.
    pub fn one_of(&mut self, alias: &str, rows: Rows<'a>) -> &mut Self {
        if rows.len() == 1 {
            return self.equals(alias, &rows.columns, rows.values, " AND ");
        }
        let parentheses = if rows.columns.len() > 1 { ["(", ")"] } else { ["", ""] };
        self.push(parentheses[0]).each(&rows.columns, ", ", |sql, column| _ = sql.column(alias, column));
        self.push(parentheses[1]).among(rows)
    }

    /// ` IN (...)`, or what the dialect has for it, for a list of any length.
    pub fn among(&mut self, mut rows: Rows<'a>) -> &mut Self {
        if let (&[column], 1) = (&rows.columns[..], rows.len()) {
            return self.push(" = ").bind(rows.values.remove(0), column);
        }
        self.syntax.among(self, rows);
        self
    }

    /// `?, ?` for one column, and for several what `several` makes of them.
    pub fn list(&mut self, rows: Rows<'a>, several: for<'s> fn(&'s mut Self, Rows<'a>) -> &'s mut Self) -> &mut Self {
        let &[column] = &rows.columns[..] else { return several(self, rows) };
        self.sized_for(rows.len()).each(rows.values, ", ", |sql, value| _ = sql.bind(value, column))
    }

    /// `(?, ?), (?, ?)`
    pub fn tuples(&mut self, rows: Rows<'a>) -> &mut Self {
        let count = rows.len();
        let mut values = rows.values.into_iter();
        self.params.reserve(values.len());
        self.sized_for(count).each(0..count, ", ", |sql, _| {
            sql.push("(")
                .each(rows.columns.iter().zip(&mut values), ", ", |sql, (column, value)| _ = sql.bind(value, column))
                .push(")");
        })
    }

    /// A query that gives the rows.
    pub fn select_from(&mut self, rows: Rows<'a>) -> &mut Self {
        self.push("SELECT ")
            .each(rows.columns.iter().enumerate(), ", ", |sql, (index, column)| _ = sql.cell(index, column));
        self.syntax.values_table(self.push(" FROM "), rows);
        self
    }

    /// One column of the table `v`.
    pub fn cell(&mut self, index: usize, column: &ColumnDef) -> &mut Self {
        self.push(self.capabilities.cell_prefix).number(index + 1).cast(column, "")
    }

    /// `t.a = v.c1 AND t.b = v.c2`, with the cells counted from `first`.
    pub fn equals_cells(&mut self, alias: &str, columns: &[&ColumnDef], first: usize, between: &str) -> &mut Self {
        self.each(columns.iter().zip(first..), between, |sql, (column, index)| {
            _ = sql.column(alias, column).push(" = ").cell(index, column)
        })
    }

    /// The condition that a column holds this very value, be it NULL, whatever its collation.
    pub fn is_exactly(&mut self, column: &ColumnDef, value: Value<'a>) -> &mut Self {
        match value {
            Value::Null => self.column("", column).push(" IS NULL"),
            Value::Text(_) if !column.exact => self.has_text("", column, value),
            _ => self.column("", column).push(" = ").bind(value, column),
        }
    }

    /// The condition that a column reads as this very text.
    pub fn has_text(&mut self, alias: &str, column: &ColumnDef, text: Value<'a>) -> &mut Self {
        self.syntax.has_text(self, alias, column, text);
        self
    }
}
