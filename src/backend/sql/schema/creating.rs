//! Creates the tables and indexes that are missing, and sees that each index is there afterwards.
//!
//! `IF NOT EXISTS` goes by the name alone, and SQLite takes the name of a missing column for a string.

use super::cache;
use super::catalog_row::CatalogRow;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::ddl::index::Index;
use crate::backend::sql::render::ddl::{create_statements, create_table, tables};
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{TableDef, missing_column};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::shape::Table;

const GUARD: &str = "IF NOT EXISTS ";

pub(crate) fn create_missing(connection: &mut Connection, shape: &Shape) -> Result<()> {
    // A type that no schema suits is refused before any of its tables is made.
    create_statements(connection.syntax(), shape)?;
    for (stored, table) in tables(shape) {
        let mut sql = Statement::new(connection.syntax(), "");
        create_table(&mut sql, stored, table, GUARD)?;
        connection.script(&sql.sql)?;
        let indexes = Index::all(stored, table);
        if indexes.is_empty() {
            continue;
        }
        let refusal = |problem| Error::Mapping { aggregate: shape.name, problems: vec![problem] };
        let def = cache::read_table(connection, &table.name, false)?;
        let def = def.ok_or_else(|| {
            refusal(format!("{}: the table \"{}\" is out of this user's sight.", table.path, table.name))
        })?;
        for index in indexes {
            let mut needed = index.columns.iter().copied().chain(index.marker());
            if let Some(column) = needed.find(|&column| def.column(&table.columns[column].name).is_none()) {
                return Err(refusal(missing_column(table, column, None)));
            }
            if !create_index(connection, &def, table, &index)? {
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
fn create_index(connection: &mut Connection, def: &TableDef, table: &Table, index: &Index<'_>) -> Result<bool> {
    for name in index.names() {
        if is_there(connection, def, table, index)? {
            return Ok(true);
        }
        let mut sql = Statement::new(connection.syntax(), "");
        index.create(&mut sql, &name, GUARD);
        connection.script(&sql.sql)?;
    }
    is_there(connection, def, table, index)
}

/// Under a name of its own, and on its field. A user may have added columns, or left the rest out.
fn is_there(connection: &mut Connection, def: &TableDef, table: &Table, index: &Index<'_>) -> Result<bool> {
    let sql = match connection.database.dialect {
        Dialect::Sqlite => {
            "SELECT i.name, c.name, i.\"unique\" FROM pragma_index_list(?, ?) AS i, pragma_index_info(i.name, i.schema) AS c"
        }
        Dialect::Postgres => {
            "SELECT x.relname, a.attname, i.indisunique FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
                JOIN pg_class t ON t.oid = i.indrelid JOIN pg_namespace n ON n.oid = t.relnamespace
                LEFT JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum = ANY(i.indkey)
            WHERE t.relname = ? AND n.nspname = ? AND i.indisvalid"
        }
        Dialect::Mariadb => {
            "SELECT index_name, column_name, non_unique = 0 FROM information_schema.statistics WHERE table_name = ? AND table_schema = ?"
        }
    };
    let (parts, wanted) = (
        CatalogRow::ask(connection, sql, &[&def.name.name, def.name.schema.as_deref().unwrap_or_default()])?,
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
