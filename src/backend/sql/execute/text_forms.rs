//! Values that travel as text and are cast, so that only the database can say whether they fit.

use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::key_encodings;
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::plan::Write;

/// Finds the value behind a failed statement, whose error does not say which could not be cast.
pub(crate) async fn refused(connection: &mut Connection, writes: &[Write<'_>]) -> Result<Option<Error>> {
    first_refusal(connection, writes, |column| column.cast.is_some()).await
}

/// A type such as `interval(0)` rounds without a word.
pub(crate) async fn refuse_rounding(connection: &mut Connection, writes: &[Write<'_>]) -> Result<()> {
    first_refusal(connection, writes, ColumnDef::may_round).await?.map_or(Ok(()), Err)
}

async fn first_refusal(
    connection: &mut Connection,
    writes: &[Write<'_>],
    is_doubtful: fn(&ColumnDef) -> bool,
) -> Result<Option<Error>> {
    let Some(Write { table, .. }) = writes.first() else {
        return Ok(None);
    };
    let doubtful: Vec<usize> = (0..table.real.len()).filter(|&column| is_doubtful(table.column(column))).collect();
    if doubtful.is_empty() {
        return Ok(None);
    }
    let mut cells = Vec::new();
    for write in writes.iter().filter(|write| !write.after.is_empty()) {
        let written = doubtful.iter().filter(|column| write.before.is_empty() || write.set.contains(column));
        let written = written.filter(|&&column| write.after[column].as_awaited().is_none());
        cells.extend(written.map(|&column| (write, column)));
    }
    for (write, column) in cells {
        let refusal = match key_encodings::ours(table, column, &write.after[column]) {
            Ok(value) => connection.protocol().try_cast(connection, value, table.column(column)).await?,
            Err(error) => Some(error),
        };
        if let Some(error) = refusal {
            return Ok(Some(write.change.shape.value_error(write.index, column, Some(&write.change.key), error)));
        }
    }
    Ok(None)
}
