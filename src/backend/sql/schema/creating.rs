//! Creates the tables and indexes that are missing, and sees that each index is there afterwards.
//!
//! `IF NOT EXISTS` goes by the name alone, and a database may take the name of a missing column for a string.

use super::cache::SchemaCache;
use super::catalog_row::CatalogRow;
use crate::backend::Partition;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::ddl::index::Index;
use crate::backend::sql::render::ddl::{create_statements, create_table, tables};
use crate::backend::sql::render::partitions;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{TableDef, missing_column};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::shape::Table;

const IF_NOT_EXISTS: &str = "IF NOT EXISTS ";

pub(crate) async fn create_missing(cache: &SchemaCache, connection: &mut Connection, shape: &Shape) -> Result<()> {
    // A type that no schema suits is refused before any of its tables is made.
    create_statements(connection.syntax(), shape)?;
    for (stored, table) in tables(shape) {
        let mut sql = Statement::new(connection.syntax(), "");
        create_table(&mut sql, stored, table, IF_NOT_EXISTS)?;
        connection.script(&sql.sql).await?;
        let indexes = Index::all(stored, table);
        if indexes.is_empty() {
            continue;
        }
        let refusal = |problem| Error::Mapping { aggregate: shape.name, problems: vec![problem] };
        let def = cache.read_table(connection, &table.name).await?;
        let def = def.ok_or_else(|| {
            refusal(format!("{}: the table \"{}\" is out of this user's sight.", table.path, table.name))
        })?;
        for index in indexes {
            let mut needed = index.columns.iter().copied().chain(index.marker());
            if let Some(column) = needed.find(|&column| def.column(&table.columns[column].name).is_none()) {
                return Err(refusal(missing_column(stored.role, table, column, None)));
            }
            if !create_index(cache, connection, &def, table, &index).await? {
                let [name, _] = index.names();
                return Err(refusal(format!(
                    "{}: another index has the name \"{name}\", or it failed to build. Drop or rename it.",
                    table.path
                )));
            }
        }
    }
    Ok(())
}

/// Whether it is there.
async fn create_index(
    cache: &SchemaCache,
    connection: &mut Connection,
    def: &TableDef,
    table: &Table,
    index: &Index<'_>,
) -> Result<bool> {
    for name in index.names() {
        if is_there(cache, connection, def, table, index).await? {
            return Ok(true);
        }
        let mut sql = Statement::new(connection.syntax(), "");
        index.create(&mut sql, &name, IF_NOT_EXISTS);
        connection.script(&sql.sql).await?;
    }
    is_there(cache, connection, def, table, index).await
}

/// Under a name of its own, and on its field. A user may have added columns, or left the rest out.
async fn is_there(
    cache: &SchemaCache,
    connection: &mut Connection,
    def: &TableDef,
    table: &Table,
    index: &Index<'_>,
) -> Result<bool> {
    let sql = cache.introspection.catalog_queries().index_columns;
    let (parts, wanted) = (
        CatalogRow::ask(connection, sql, &[def.name.schema.as_deref().unwrap_or_default(), &def.name.name]).await?,
        index.field(),
    );
    let is_its_part = |part: &CatalogRow| {
        // An index on an expression, or on a string that was meant as a name, has no column.
        let is_on_field =
            part.optional(1).is_some_and(|name| def.column(&name) == def.column(&table.columns[wanted].name));
        index.has_name(&part.text(0)) && is_on_field && (part.flag(2) || !index.is_unique())
    };
    Ok(parts.iter().any(is_its_part))
}

/// Creates the index of a partition if it is missing, and has queries keep to it.
pub(crate) async fn add_partition(
    cache: &SchemaCache,
    connection: &mut Connection,
    partition: Partition,
) -> Result<()> {
    let is_known = partition.is_among(cache.partitions.read().iter())?;
    // The name of a column that is gone might be indexed as a string.
    cache.forget_tables_of(partition.shape);
    let schema = cache.schema_of(partition.shape, connection).await?;
    let sql = partitions::create_index(connection.syntax(), &schema, &partition)?;
    let (table, index) = (&schema.binding.tables[0].def.name, partitions::index_name(&partition));
    let names = [table.schema.as_deref().unwrap_or_default(), &table.name, &index];
    let exists = cache.introspection.catalog_queries().index_exists;
    // Asking first takes no lock on the table, and needs no right to alter it.
    if CatalogRow::ask(connection, exists, &names).await?.is_empty() {
        // Of two processes that create one index at once, the slower may fail.
        let created = connection.script(&sql).await;
        if CatalogRow::ask(connection, exists, &names).await?.is_empty() {
            return created.and(Err(partition.refused("something else in the schema has the name of its index")));
        }
    }
    cache.partitions.write().extend((!is_known).then_some(partition));
    Ok(())
}
