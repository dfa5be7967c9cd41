//! Integer ids that are safe across processes: from a sequence, or from a counter.

use super::database::Database;
use super::sequences;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialect::SqlDialect;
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
    let named = root.mapped.columns[id].sequence;
    match (dialect.sequences(), named, &column.sequence) {
        (Some(sequences), Some(named), _) => {
            return sequences::draw(database, connection, sequences, named, count).await;
        }
        (Some(sequences), None, Some(own)) => {
            return connection.fetch(&sequences.next_values(own, count)).await.map(numbers);
        }
        _ => {}
    }

    ensure_counters(database, connection).await?;
    // Rows may have been added with ids from elsewhere.
    let mut used = numbers(connection.fetch(&highest_id(dialect, root, id)).await?);
    if let Some(sql) = dialect.last_generated_id(&root.def.name, column) {
        used.extend(numbers(connection.fetch_unrecorded(&sql).await?));
    }
    let highest = used.into_iter().fold(0, i64::max);
    let (counter, raise) = (named.map_or(&*root.def.name.name, |named| named.name), dialect.counter_sql().raise);
    let values = [Value::text(counter), Value::Int(highest.saturating_add(count)), Value::Int(count)];
    let last = numbers(connection.fetch(&Statement::with(dialect, raise, values)).await?).pop().unwrap_or(0);
    Ok((last - count + 1..=last).filter(|&id| id > highest).collect())
}

pub(super) fn numbers(rows: Vec<Vec<Value<'_>>>) -> Vec<i64> {
    rows.iter().flatten().filter_map(|value| value.plain().parse().ok()).collect()
}

pub(super) fn highest_id(dialect: &'static dyn SqlDialect, table: &BoundTable, id: usize) -> Statement<'static> {
    let mut sql = Statement::new(dialect, "SELECT max(");
    sql.column("t0.", table.column(id)).push(")").push(dialect.counter_sql().cast_of_max);
    sql.push(" FROM ").table(&table.mapped.name).push(" AS t0");
    sql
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
