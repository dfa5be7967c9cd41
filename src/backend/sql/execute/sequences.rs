//! Sequences that a mapping names, and the blocks of ids that Hibernate and EF Core take from them.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::database::Database;
use super::identities::numbers;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialect::Sequences;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::layout::{Optimizer, Sequence};

/// What is left of the last block of each sequence. No rollback gives a value back, so all sessions share it.
pub(crate) type Blocks = parking_lot::Mutex<HashMap<&'static str, RangeInclusive<i64>>>;

fn quoted(connection: &Connection, sequence: Sequence) -> String {
    std::mem::take(&mut Statement::new(connection.syntax(), "").table(&sequence.qualified()).sql)
}

/// At least one id, and at most `count`.
pub(super) async fn draw(
    database: &Database,
    connection: &mut Connection,
    sequences: &dyn Sequences,
    sequence: Sequence,
    count: i64,
) -> Result<Vec<i64>> {
    let name = quoted(connection, sequence);
    if sequence.optimizer == Optimizer::None {
        return connection.fetch(&sequences.next_values(&name, count)).await.map(numbers);
    }
    let take = |block: &mut RangeInclusive<i64>| Vec::from_iter(block.take(count as usize));
    let left = database.blocks.lock().get_mut(sequence.name).map(take).unwrap_or_default();
    if !left.is_empty() {
        return Ok(left);
    }
    let drawn = numbers(connection.fetch(&sequences.next_values(&name, 1)).await?);
    let settings = numbers(connection.fetch_unrecorded(&sequences.increment_and_start(&name)).await?);
    let mut block = match (&drawn[..], &settings[..], sequence.optimizer) {
        (&[value], &[step @ (1..), start], Optimizer::Pooled) => {
            value.saturating_sub(step - 1).max(start.min(value))..=value
        }
        (&[value], &[step @ (1..), _], _) => value..=value.saturating_add(step - 1),
        _ => return Ok(drawn),
    };
    let ids = take(&mut block);
    database.blocks.lock().insert(sequence.name, block);
    Ok(ids)
}

/// Fails if a sequence that the shape names is missing.
pub(super) async fn check(database: &Database, connection: &mut Connection, shape: &'static Shape) -> Result<()> {
    let (Some(sequences), mut problems) = (database.dialect.sequences(), Vec::new()) else { return Ok(()) };
    for (table, id, sequence) in shape.sequences() {
        match connection.fetch_unrecorded(&sequences.increment_and_start(&quoted(connection, sequence))).await {
            Ok(rows) if !rows.is_empty() => {}
            Ok(_) | Err(Error::Database { .. }) => problems.push(format!(
                "{}: this user sees no sequence \"{}\". Name another with #[uow(sequence = \"...\")].",
                shape.tables[table].columns[id].field, sequence.name
            )),
            Err(error) => return Err(error),
        }
    }
    if problems.is_empty() { Ok(()) } else { Err(Error::Mapping { aggregate: shape.name, problems }) }
}

/// Moves the table's sequences past the ids that were inserted without them.
#[cfg(feature = "json")]
pub(super) async fn advance(
    database: &Database,
    connection: &mut Connection,
    table: &crate::catalog::BoundTable,
) -> Result<()> {
    let Some(sequences) = database.dialect.sequences() else { return Ok(()) };
    for column in 0..table.real.len() {
        let named = table.mapped.columns[column].sequence;
        let name = named.map(|named| quoted(connection, named)).or(table.column(column).sequence.clone());
        let (Some(name), crate::value::Kind::Int { .. }) = (name, table.kind(column)) else { continue };
        let highest = connection.fetch(&super::identities::highest_id(database.dialect, table, column)).await?;
        if let Some(&highest) = numbers(highest).first() {
            connection.fetch(&sequences.advance(&name, highest)).await?;
        }
        named.inspect(|named| _ = database.blocks.lock().remove(named.name));
    }
    Ok(())
}
