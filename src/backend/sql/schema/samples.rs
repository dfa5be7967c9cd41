//! Looks at stored keys, to learn whether another tool has encoded them in its own way.

use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::bound_schema::BoundSchema;
use crate::backend::sql::render::key_encodings::{self, KeyEncodings, candidates, foreign};
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{Binding, BoundTable, ColumnDef, ColumnType, convert};
use crate::change::ChangeSet;
use crate::error::Result;
use crate::value::{Kind, Value};

/// The UUIDs among ids and references for which a sample shows other encodings than ours.
pub(crate) async fn uuids_in_other_encodings(
    connection: &mut Connection,
    binding: &Binding,
) -> Result<Vec<(usize, usize)>> {
    let mut found = Vec::new();
    for (index, table) in binding.tables.iter().enumerate() {
        for column in (table.mapped.link.len()..table.real.len())
            .filter(|&column| table.kind(column) == Kind::Uuid && table.has_encodings(column))
        {
            let is_reference = table.def.foreign_keys.iter().any(|key| key.columns.contains(&table.real[column]));
            if is_reference || (index == 0 && table.mapped.key.contains(&column)) {
                let (origin, name) = key_encodings::origin(binding, index, column);
                let mut sql = Statement::new(connection.syntax(), "SELECT ").once();
                sql.push("r.").name(name).push(" FROM ").table(origin).push(" AS r LIMIT 1000");
                let is_foreign = |raw: &Value<'static>| {
                    convert::decode(raw.borrowed(), Kind::Uuid, &table.column(column).column_type)
                        .is_ok_and(|uuid| foreign(table, column, &uuid, &raw.borrowed()).is_some())
                };
                found.extend(
                    connection
                        .fetch_unrecorded(&sql)
                        .await?
                        .iter()
                        .flatten()
                        .any(is_foreign)
                        .then_some((index, column)),
                );
            }
        }
    }
    Ok(found)
}

/// Whether an id without a declared type is stored as text where we would store a number, or
/// the other way round. Numbers sort before all text, so the id's index answers at once.
pub(crate) async fn has_mixed_ids(connection: &mut Connection, root: &BoundTable) -> Result<bool> {
    for &column in &root.full_key {
        let test = match (&root.column(column).column_type, root.kind(column)) {
            (ColumnType::Any, Kind::Int { .. }) => " >= ''",
            (ColumnType::Any | ColumnType::Loose, Kind::Text) => " < ''",
            _ => continue,
        };
        let mut sql = Statement::new(connection.syntax(), "SELECT 1 FROM ").once();
        sql.table(&root.mapped.name)
            .push(" AS t0 WHERE ")
            .column("t0.", root.column(column))
            .push(test)
            .push(" LIMIT 1");
        if !connection.fetch_unrecorded(&sql).await?.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Looks up how the rows are encoded that the changes refer to, or would duplicate, in the
/// columns that are known to hold UUIDs in other encodings.
pub(crate) async fn look_up_references(
    encodings: &mut KeyEncodings,
    connection: &mut Connection,
    changes: &ChangeSet,
    schema: &BoundSchema,
) -> Result<()> {
    let binding = &*schema.binding;
    for &(index, column) in &schema.uuids_in_other_encodings {
        let (table, name) = key_encodings::origin(binding, index, column);
        let real = ColumnDef { name: name.to_owned(), ..binding.tables[index].column(column).clone() };
        let mut wanted = Rows::new([&real]);
        let rows =
            changes.stored().filter(|change| std::ptr::eq(change.shape, binding.shape)).flat_map(|change| &change.rows);
        let written = rows.filter(|row| row.table == index && (row.before.is_none() || row.changed.contains(&column)));
        for value in written.filter_map(|row| Some(&row.after.as_ref()?[column])).filter(|value| !value.is_null()) {
            wanted.values.extend(candidates(value, Value::text(""), &real, Variety::Rare));
        }
        for (_, chunk) in wanted.chunks(connection.capabilities().rows_per_statement(1), &binding.tables[index].def) {
            let mut sql = Statement::new(connection.syntax(), "SELECT ").once();
            sql.column("r.", &real).push(" FROM ").table(table).push(" AS r WHERE ").one_of("r.", chunk);
            for raw in connection.fetch(&sql).await?.into_iter().flatten() {
                let Ok(uuid) = convert::decode(raw.borrowed(), Kind::Uuid, &real.column_type) else { continue };
                let stored = foreign(&binding.tables[index], column, &uuid, &raw.borrowed());
                if let Some(stored) = stored {
                    encodings.note_value(table, name, uuid.into_owned(), stored);
                }
            }
        }
    }
    Ok(())
}
