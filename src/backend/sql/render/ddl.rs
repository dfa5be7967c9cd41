//! The tables that suit an aggregate, as `CREATE` statements.

pub(crate) mod index;

use self::index::Index;
use super::statement::Statement;
use super::syntax::{Indexed, Syntax};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::layout::Optimizer;
use crate::mapping::relinked::Tie;
use crate::mapping::shape::{Keyed, NOWHERE, Table, TableName};
use crate::value::Kind;

/// Without partial indexes, unique keys end in this column, which is NULL in a removed row.
pub(crate) const LIVE: &str = "uow_live";

/// Each table once, since two variants may keep their children in one.
pub(crate) fn tables(shape: &Shape) -> impl Iterator<Item = (&Shape, &Table)> {
    shape.all_stored().flat_map(|shape| {
        let is_first =
            |(index, table): &(usize, &Table)| !shape.tables[..*index].iter().any(|other| other.name == table.name);
        shape.tables.iter().enumerate().filter(is_first).map(move |(_, table)| (shape, table))
    })
}

pub(crate) fn create_statements(syntax: &'static dyn Syntax, shape: &Shape) -> Result<String> {
    let mut sql = Statement::new(syntax, "");
    for (shape, table) in tables(shape) {
        let gap = if sql.sql.is_empty() { "" } else { "\n" };
        create_table(sql.push(gap), shape, table, "")?;
        Index::all(shape, table).iter().for_each(|index| index.create(&mut sql, &index.names()[0], ""));
    }
    Ok(sql.sql)
}

fn primary_key(table: &Table) -> Vec<usize> {
    match table.keyed {
        Keyed::Values { .. } => Vec::new(),
        _ if table.own_key && !table.key.is_empty() => table.key.clone(),
        _ => table.stored_key(),
    }
}

/// `if_not_exists` is `IF NOT EXISTS `, or empty.
pub(crate) fn create_table(sql: &mut Statement<'_>, shape: &Shape, table: &Table, if_not_exists: &str) -> Result<()> {
    let syntax = sql.syntax;
    let names = |sql: &mut Statement<'_>, table: &Table, columns: &[usize]| {
        sql.push(" (").each(columns, ", ", |sql, &column| _ = sql.name(&table.columns[column].name)).push(")");
    };
    if table.tie != Tie::Link {
        return Err(Error::unsupported(format!(
            "{}: it is not linked by one column for each part of its parent's id, and the mapping does not say how its keys are made. \
             Link it so, or create the tables yourself.",
            table.path
        )));
    }
    if table.own_key_is_implied && !table.key.iter().any(|&column| table.columns[column].ty.kind == Kind::Uuid) {
        let key = Vec::from_iter(table.full_key().into_iter().map(|column| &*table.columns[column].name));
        return Err(Error::unsupported(format!(
            "{}: its children refer to it by its id alone. If that id is unique in all of \"{}\", add `own_key` to it. Otherwise give their `parent` a column for each of ({}).",
            table.path,
            table.name,
            key.join(", ")
        )));
    }
    let (primary, link) = (primary_key(table), Vec::from_iter(0..table.family_width()));

    let mut types = Vec::new();
    for (index, column) in table.columns.iter().enumerate() {
        let no_arrays = || {
            Error::unsupported(format!(
                "{}: {} has no arrays. Use #[uow(json)], or #[uow(children)] with a table.",
                column.field, sql.capabilities.name
            ))
        };
        let is_indexed = [&primary, &link, &table.unique, &table.indexed].iter().any(|key| key.contains(&index));
        let indexed = if is_indexed { Indexed::Yes } else { Indexed::No };
        types.push(match column.generated {
            None => syntax.column_type(column.ty.kind, indexed).ok_or_else(no_arrays)?,
            Some(_) if table.serial_key() == Some(index) => sql.capabilities.serial_type.to_owned(),
            Some(_) => {
                let field = &column.field;
                return Err(Error::unsupported(format!(
                    "{field}: the mapping does not say how it is generated. Create \"{}\" yourself.",
                    table.name
                )));
            }
        });
    }
    for sequence in
        table.columns.iter().filter_map(|column| column.sequence).filter(|_| syntax.capabilities().has_sequences)
    {
        // Several tables may share it.
        sql.push("CREATE SEQUENCE IF NOT EXISTS ").table(&sequence.qualified());
        sql.push(if sequence.optimizer == Optimizer::None { ";\n" } else { " INCREMENT BY 50;\n" });
    }
    sql.push("CREATE TABLE ").push(if_not_exists).table(&table.name).push(" (");
    sql.each(table.columns.iter().zip(types).filter(|(column, _)| column.name != NOWHERE), ",", |sql, (column, ty)| {
        sql.push("\n    ").name(&column.name).push(" ").push(&ty).push(if column.ty.nullable {
            ""
        } else {
            " NOT NULL"
        });
    });
    if let Some(marker) = shape.marker.filter(|_| !sql.capabilities.partial_indexes && !table.unique.is_empty()) {
        is_live(sql.push(",\n    ").name(LIVE).push(" BOOLEAN AS (CASE WHEN "), table, marker)
            .push(" THEN 1 END) STORED");
    }
    if !primary.is_empty() {
        names(sql.push(",\n    PRIMARY KEY"), table, &primary);
    }
    if table.parent.is_none() && shape.has_global_ids() {
        names(sql.push(",\n    UNIQUE"), table, shape.id());
    }
    // The link of a shared table may refer to any of several.
    if let Some(parent) = table.parent.filter(|_| table.constants.is_empty()).map(|parent| &shape.tables[parent]) {
        names(sql.push(",\n    FOREIGN KEY"), table, &link);
        names(sql.push(" REFERENCES ").table(&local(syntax, &parent.name)), parent, &table.link);
    }
    sql.push("\n)").push(syntax.capabilities().table_options).push(";\n");
    Ok(())
}

/// A table as a foreign key or an index names it.
fn local(syntax: &'static dyn Syntax, name: &TableName) -> TableName {
    TableName {
        schema: name.schema.clone().filter(|_| !syntax.capabilities().schema_on_index),
        name: name.name.clone(),
    }
}

pub(crate) fn index_on<'s, 'a>(sql: &'s mut Statement<'a>, table: &Table, name: &str) -> &'s mut Statement<'a> {
    let (syntax, name) = (sql.syntax, name.to_owned());
    let index = TableName { schema: table.name.schema.clone().filter(|_| sql.capabilities.schema_on_index), name };
    sql.table(&index).push(" ON ").table(&local(syntax, &table.name))
}

fn is_live<'s, 'a>(sql: &'s mut Statement<'a>, root: &Table, marker: usize) -> &'s mut Statement<'a> {
    let marker = &root.columns[marker];
    if marker.ty.nullable { sql.name(&marker.name).push(" IS NULL") } else { sql.push("NOT ").name(&marker.name) }
}
