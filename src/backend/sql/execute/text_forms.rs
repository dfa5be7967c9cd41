//! PostgreSQL types that travel as text, on which only the database can pass judgement.

use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::key_encodings;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{ColumnDef, ColumnType};
use crate::error::{Error, Result};
use crate::plan::Write;
use crate::value::{Value, ValueError};

/// Finds the value behind a failed statement. PostgreSQL does not say which it could not cast.
pub(crate) fn refused(connection: &mut Connection, writes: &[Write<'_>]) -> Result<Option<Error>> {
    first_refusal(connection, writes, |column| column.cast.is_some())
}

/// A type such as `interval(0)` rounds without a word.
pub(crate) fn refuse_rounding(connection: &mut Connection, writes: &[Write<'_>]) -> Result<()> {
    first_refusal(connection, writes, may_round)?.map_or(Ok(()), Err)
}

pub(crate) fn may_round(column: &ColumnDef) -> bool {
    let element = if let ColumnType::Array(element) = &column.column_type { element } else { &column.column_type };
    *element == ColumnType::Other && column.cast.as_ref().is_some_and(|base| *base != column.declared)
}

fn first_refusal(
    connection: &mut Connection,
    writes: &[Write<'_>],
    is_doubtful: fn(&ColumnDef) -> bool,
) -> Result<Option<Error>> {
    let Some(Write { table, .. }) = writes.first().filter(|_| connection.dialect() == Dialect::Postgres) else {
        return Ok(None);
    };
    let doubtful: Vec<usize> = (0..table.real.len()).filter(|&column| is_doubtful(table.column(column))).collect();
    let cells = writes
        .iter()
        .filter(|write| !write.after.is_empty())
        .flat_map(|write| doubtful.iter().map(move |&column| (write, column)));
    for (write, column) in cells.filter(|(write, column)| write.before.is_empty() || write.set.contains(column)) {
        let refusal = match key_encodings::ours(table, column, &write.after[column]) {
            Ok(value) => refusal(connection, value, table.column(column))?,
            Err(error) => Some(error),
        };
        if let Some(error) = refusal {
            return Ok(Some(write.change.shape.value_error(write.index, column, Some(&write.change.key), error)));
        }
    }
    Ok(None)
}

/// Why the column would not keep an encoded value as it is.
pub(crate) fn refusal(connection: &mut Connection, value: Value<'_>, column: &ColumnDef) -> Result<Option<ValueError>> {
    let may_round = may_round(column);
    let mut sql = Statement::new(Dialect::Postgres, "SELECT concat(v) = concat(v::");
    sql.push(if may_round { &column.declared } else { "text" }).push(") FROM (SELECT ");
    sql.bind(value, column).push(" AS v) AS s");
    let reason = match connection.inspect(&sql.once()) {
        Ok(rows) if may_round && rows != [[Value::Bool(true)]] => "it would be cut or rounded to fit",
        Ok(_) => return Ok(None),
        Err(error) if crate::backend::sql::dialects::postgres::errors::is_about_a_value(&error) => "it is not a valid",
        Err(error) => return Err(error),
    };
    Ok(Some(ValueError::new(format!("{reason} {}", column.declared))))
}
