//! Many rows of values inside one statement: as a filter, as a table, and cut into chunks.

use std::ops::Range;

use super::statement::Statement;
use crate::backend::sql::capabilities::Capabilities;
use crate::backend::sql::dialects::Dialect;
use crate::catalog::{ColumnDef, ColumnType, TableDef};
use crate::value::Value;

/// Encoded values for some columns, row after row.
#[derive(Debug, Clone)]
pub(crate) struct Rows<'a> {
    pub columns: Vec<&'a ColumnDef>,
    pub values: Vec<Value<'a>>,
}

/// Past this, MariaDB plans each `SELECT` of a union by itself, and SQLite scans the other table.
const LONGEST_TABLE: usize = 16;

/// Far below MariaDB's default packet limit of 16 MB.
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
        match (self.dialect, &rows.columns[..], rows.len()) {
            (_, &[column], 1) => return self.push(" = ").bind(rows.values.remove(0), column),
            (Dialect::Postgres, &[column], _) if !matches!(column.column_type, ColumnType::Array(_)) => {
                return self.push(" = ANY(").bind_all(rows.values.into_iter(), column).cast(column, "[]").push(")");
            }
            _ => self.push(" IN ("),
        };
        if self.dialect != Dialect::Postgres
            && rows.len() > self.capabilities.longest_list
            && self.select_from_json(&rows).is_some()
        {
            return self.push(")");
        }
        match (self.dialect, &rows.columns[..]) {
            (_, &[column]) => {
                self.sized_for(rows.len()).each(rows.values, ", ", |sql, value| _ = sql.bind(value, column))
            }
            (Dialect::Mariadb, _) => self.tuples(rows),
            // SQLite uses no index for a bare list of rows.
            (Dialect::Sqlite | Dialect::Postgres, _) => self.select_from(rows),
        };
        self.push(")")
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
        self.push(" FROM ").table_of(rows, false)
    }

    /// The rows as a table `v`, whose columns `cell` names. PostgreSQL can number them in `v.n`.
    pub fn table_of(&mut self, mut rows: Rows<'a>, numbered: bool) -> &mut Self {
        let (count, width) = (rows.len(), rows.columns.len());
        match self.dialect {
            // The limit keeps it a table of its own, which is read first and in its order.
            Dialect::Sqlite | Dialect::Mariadb if count > LONGEST_TABLE && rows.are_exact_in_json() => {
                self.recurs &= self.dialect == Dialect::Sqlite;
                self.push("(").select_from_json(&rows);
                self.push(" LIMIT 1000000) AS v")
            }
            Dialect::Sqlite => self.push("(VALUES ").tuples(rows).push(") AS v"),
            Dialect::Postgres => {
                self.push("unnest(").each(rows.columns.iter().enumerate(), ", ", |sql, (index, column)| {
                    // A planner that sees the length of the array scans the whole table for it.
                    let values = rows.values[index..].iter_mut().step_by(width).map(std::mem::take);
                    sql.push("(SELECT ").bind_all(values, column).push(")");
                });
                self.push(if numbered { ") WITH ORDINALITY AS v(" } else { ") AS v(" });
                self.each(1..=width, ", ", |sql, number| _ = sql.push("c").number(number)).push(if numbered {
                    ", n)"
                } else {
                    ")"
                })
            }
            Dialect::Mariadb => {
                let mut values = rows.values.into_iter();
                self.sized_for(count).push("(").each(0..count, " UNION ALL ", |sql, row| {
                    sql.push("SELECT ").each(
                        rows.columns.iter().zip(&mut values).zip(1..),
                        ", ",
                        |sql, ((column, value), number)| {
                            // A bare parameter would make the column a CHAR or BINARY, which pad and trim.
                            // In another character set than its column's, it could not be compared.
                            let collation = column.collation.as_ref().filter(|name| !name.starts_with("utf8mb4"));
                            match (&value, collation) {
                                (Value::Text(_), Some(collation)) => {
                                    sql.push("CONVERT(").bind(value, column).converted_to(collation)
                                }
                                (Value::Text(_) | Value::Bytes(_), _) => {
                                    sql.push("concat(").bind(value, column).push(")")
                                }
                                _ => sql.bind(value, column),
                            };
                            if row == 0 {
                                sql.push(" AS c").number(number);
                            }
                        },
                    );
                });
                self.push(") AS v")
            }
        }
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
        match self.dialect {
            Dialect::Postgres if column.column_type == ColumnType::Other => {
                self.read(alias, column).push(" COLLATE \"C\" = ").plain(text)
            }
            Dialect::Postgres => self.column(alias, column).push("::text COLLATE \"C\" = ").plain(text),
            Dialect::Mariadb => self.column(alias, column).push(" = ").plain(text).push(" COLLATE utf8mb4_nopad_bin"),
            // It may hold the text as a number.
            Dialect::Sqlite if !matches!(column.column_type, ColumnType::Text(_)) => {
                self.push("CAST(").column(alias, column).push(" AS TEXT) = ").plain(text).push(" COLLATE BINARY")
            }
            Dialect::Sqlite => self.column(alias, column).push(" = ").plain(text).push(" COLLATE BINARY"),
        }
    }
}
