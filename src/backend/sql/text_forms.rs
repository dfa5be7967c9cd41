//! PostgreSQL types that travel as text, on which only the database can pass judgement.

use super::line::Line;
use super::statement::Statement;
use super::{Dialect, spelling};
use crate::catalog::{ColumnDef, Storage};
use crate::error::{Error, Result};
use crate::plan::Write;
use crate::value::{Value, ValueError};

/// Finds the value behind a failed statement. PostgreSQL does not say which it could not cast.
pub(super) fn refused(line: &mut Line, writes: &[Write<'_>]) -> Option<Error> {
    first_refusal(line, writes, |column| column.cast.is_some())
}

/// A type such as `interval(0)` rounds without a word.
pub(super) fn refuse_rounding(line: &mut Line, writes: &[Write<'_>]) -> Result<()> {
    let is_narrowed = |column: &ColumnDef| {
        column.storage == Storage::Other && column.cast.as_ref().is_some_and(|base| *base != column.declared)
    };
    first_refusal(line, writes, is_narrowed).map_or(Ok(()), |error| {
        line.rollback();
        Err(error)
    })
}

fn first_refusal(line: &mut Line, writes: &[Write<'_>], is_doubtful: impl Fn(&ColumnDef) -> bool) -> Option<Error> {
    let table = writes.first().filter(|_| line.dialect() == Dialect::Postgres)?.table;
    let doubtful: Vec<usize> = (0..table.real.len()).filter(|&column| is_doubtful(table.column(column))).collect();
    let cells = writes
        .iter()
        .filter(|write| !write.after.is_empty())
        .flat_map(|write| doubtful.iter().map(move |&column| (write, column)));
    cells.filter(|(write, column)| write.before.is_empty() || write.set.contains(column)).find_map(|(write, column)| {
        let real = table.column(column);
        let mut sql = Statement::new(Dialect::Postgres, "SELECT concat(v) = concat(v::");
        sql.push(if real.storage == Storage::Other { &real.declared } else { "text" }).push(") FROM (SELECT ");
        sql.bind(spelling::ours(table, column, &write.after[column]).ok()?, real).push(" AS v) AS s");
        let reason = match line.inspect(&sql.once()) {
            Ok(rows) if rows == [[Value::Bool(false)]] && real.storage == Storage::Other => {
                format!("it would be cut or rounded to fit {}", real.declared)
            }
            Err(Error::Database { .. }) => format!("it is not a valid {}", real.declared),
            _ => return None,
        };
        Some(write.change.shape.value_error(write.index, column, Some(&write.change.key), ValueError::new(reason)))
    })
}
