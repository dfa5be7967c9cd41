//! Integer ids that are safe across processes: from the column's sequence, or from a counter.

use super::database::Database;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialect::CounterSql;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::BoundTable;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::value::Value;

pub(crate) async fn reserve(
    database: &Database,
    connection: &mut Connection,
    root: &BoundTable,
    id: usize,
    count: u32,
) -> Result<Vec<i64>> {
    let (dialect, column, count) = (database.dialect, root.column(id), i64::from(count));
    let numbers = |rows: Vec<Vec<Value<'_>>>| {
        rows.iter().flatten().filter_map(|value| value.plain().parse().ok()).collect::<Vec<i64>>()
    };
    if let Some(sql) = dialect.next_in_sequence(column, count) {
        return connection.fetch(&sql).await.map(numbers);
    }

    ensure_counters(database, connection).await?;
    let CounterSql { cast_of_max, raise } = dialect.counter_sql();
    // Rows may have been added with ids from elsewhere.
    let mut sql = Statement::new(dialect, "SELECT max(");
    sql.column("t0.", column).push(")").push(cast_of_max).push(" FROM ").table(&root.mapped.name).push(" AS t0");
    let mut used = numbers(connection.fetch(&sql).await?);
    if let Some(sql) = dialect.last_generated_id(&root.def.name, column) {
        used.extend(numbers(connection.fetch_unrecorded(&sql).await?));
    }
    let highest = used.into_iter().fold(0, i64::max);
    let values = [Value::text(&root.def.name.name), Value::Int(highest.saturating_add(count)), Value::Int(count)];
    let last = numbers(connection.fetch(&Statement::with(dialect, raise, values)).await?).pop().unwrap_or(0);
    Ok((last - count + 1..=last).filter(|&id| id > highest).collect())
}

/// Moves the table's sequences past the ids that were inserted without them.
#[cfg(feature = "json")]
pub(crate) async fn advance(
    dialect: &'static dyn crate::backend::sql::dialect::SqlDialect,
    connection: &mut Connection,
    table: &BoundTable,
) -> Result<()> {
    let integers = (0..table.real.len()).filter(|&column| matches!(table.kind(column), crate::value::Kind::Int { .. }));
    for sql in
        Vec::from_iter(integers.filter_map(|column| dialect.advance_sequence(&table.mapped.name, table.column(column))))
    {
        connection.fetch(&sql).await?;
    }
    Ok(())
}

async fn ensure_counters(database: &Database, connection: &mut Connection) -> Result<()> {
    let (cache, name) = (&database.cache, TableName { schema: None, name: "uow_identities".to_owned() });
    // A transaction may have created it and may yet roll back, so what it sees is not remembered.
    let exists = match connection.in_transaction() {
        true => cache.knows(&name) || cache.read_table(connection, &name).await?.is_some(),
        false => cache.table(&name, connection).await?.is_some(),
    };
    if exists {
        return Ok(());
    }
    let script = database.dialect.library_tables().identities;
    let apart = connection.in_transaction() && connection.capabilities().ddl_commits;
    let outcome = if apart { database.connection().script(script).await } else { connection.script(script).await };
    // Of two that create one table at once, the slower may fail. Inside a transaction, that is final.
    match outcome {
        Err(error) if connection.is_sound() => cache.read_table(connection, &name).await?.map(drop).ok_or(error),
        outcome => outcome,
    }
}
