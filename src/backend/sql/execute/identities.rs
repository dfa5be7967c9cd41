//! Integer ids that are safe across processes: from the column's sequence, or from a counter.

use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{BoundTable, ColumnDef, Filled};
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::value::Value;

pub(crate) fn reserve(connection: &mut Connection, root: &BoundTable, id: usize, count: u32) -> Result<Vec<i64>> {
    let (syntax, column, count) = (connection.syntax(), root.column(id), i64::from(count));
    let numbers = |rows: Vec<Vec<Value<'_>>>| {
        rows.iter().flatten().filter_map(|value| value.plain().parse().ok()).collect::<Vec<i64>>()
    };
    if let Some(sequence) = &column.sequence {
        let sql = "SELECT nextval(?::regclass) FROM generate_series(1, ?)";
        return connection
            .fetch(&Statement::with(syntax, sql, [Value::text(sequence), Value::Int(count)]))
            .map(numbers);
    }

    ensure_counters(connection)?;
    // Rows may have been added with ids from elsewhere.
    let mut sql = Statement::new(syntax, "SELECT max(");
    sql.column("t0.", column)
        .push(if connection.database.dialect == Dialect::Postgres { ")::text FROM " } else { ") FROM " })
        .table(&root.mapped.name)
        .push(" AS t0");
    let stored = numbers(connection.fetch(&sql)?).into_iter();
    let highest = stored.chain(numbers(last_given(connection, root, column)?)).fold(0, i64::max);
    let update = match connection.database.dialect {
        Dialect::Sqlite => "ON CONFLICT (table_name) DO UPDATE SET last_id = max(last_id + ?, excluded.last_id)",
        Dialect::Postgres => {
            "ON CONFLICT (table_name) DO UPDATE SET last_id = greatest(uow_identities.last_id + ?, excluded.last_id)"
        }
        Dialect::Mariadb => "ON DUPLICATE KEY UPDATE last_id = greatest(last_id + ?, VALUES(last_id))",
    };
    let sql = format!("INSERT INTO uow_identities (table_name, last_id) VALUES (?, ?) {update} RETURNING last_id");
    let values = [Value::text(&root.def.name.name), Value::Int(highest.saturating_add(count)), Value::Int(count)];
    let last = numbers(connection.fetch(&Statement::with(syntax, &sql, values))?).pop().unwrap_or(0);
    Ok((last - count + 1..=last).filter(|&id| id > highest).collect())
}

/// The last id that the database's own counter gave, whose row may be gone.
fn last_given(connection: &mut Connection, root: &BoundTable, column: &ColumnDef) -> Result<Vec<Vec<Value<'static>>>> {
    let (syntax, TableName { schema, name }) = (connection.syntax(), &root.def.name);
    let (mut sql, schema) = (Statement::new(syntax, "").once(), schema.as_deref().unwrap_or_default());
    match connection.database.dialect {
        Dialect::Sqlite if column.filled == Filled::RisingRowid => {
            sql.push("SELECT seq FROM ").name(schema).push(".sqlite_sequence WHERE name = ").plain(Value::text(name));
            sql.push(" COLLATE NOCASE")
        }
        Dialect::Mariadb if column.filled == Filled::AutoIncrement => {
            sql.push("SELECT auto_increment - 1 FROM information_schema.tables WHERE table_schema = ");
            sql.plain(Value::text(schema)).push(" AND table_name = ").plain(Value::text(name))
        }
        _ => return Ok(Vec::new()),
    };
    connection.inspect(&sql)
}

#[cfg(feature = "json")]
pub(crate) fn advance(connection: &mut Connection, table: &BoundTable) -> Result<()> {
    let integers = (0..table.real.len()).filter(|&column| matches!(table.kind(column), crate::value::Kind::Int { .. }));
    for column in integers.map(|column| table.column(column)) {
        let Some(sequence) = &column.sequence else { continue };
        let mut sql = Statement::new(connection.syntax(), "SELECT setval(").once();
        sql.plain(Value::text(sequence)).push("::regclass, highest) FROM (SELECT max(").column("", column);
        sql.push(")::int8 AS highest FROM ").table(&table.mapped.name).push(") AS h WHERE CASE");
        // Only `nextval` is sure to tell where it stands, and that uses a number up.
        sql.push(" WHEN highest IS NULL OR highest <= pg_sequence_last_value(").plain(Value::text(sequence));
        sql.push("::regclass) THEN false ELSE highest >= nextval(").plain(Value::text(sequence));
        connection.fetch(sql.push("::regclass) END"))?;
    }
    Ok(())
}

fn ensure_counters(connection: &mut Connection) -> Result<()> {
    let name = TableName { schema: None, name: "uow_identities".to_owned() };
    let database = connection.database.clone();
    // A transaction may have created it and may yet roll back, so what it sees is not remembered.
    let exists = match connection.in_transaction() {
        true => database.cache.knows(&name) || database.cache.read_table(connection, &name)?.is_some(),
        false => database.cache.table(&name, connection)?.is_some(),
    };
    if exists {
        return Ok(());
    }
    let script = crate::backend::sql::dialects::library::script(connection.database.dialect, &name.name);
    let apart = connection.in_transaction() && connection.capabilities().ddl_commits;
    let outcome = if apart { Connection::new(database.clone()).script(script) } else { connection.script(script) };
    // PostgreSQL fails the slower of two that create one table at once. That ends a transaction.
    match outcome {
        Err(error) if connection.is_sound() => database.cache.read_table(connection, &name)?.map(drop).ok_or(error),
        outcome => outcome,
    }
}
