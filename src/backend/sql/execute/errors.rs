//! Adds to a database's error which aggregate, id and columns it is about.

use diesel::result::DatabaseErrorKind;

use crate::backend::sql::connection::failure::Failure;
use crate::backend::sql::connection::failure::diagnosis::{Cause, Diagnosis};
use crate::backend::sql::render::ddl;
use crate::catalog::{Binding, BoundTable};
use crate::error::Error;
use crate::mapping::{Key, Shape};
use crate::plan::Write;
use crate::value::ValueError;

/// Whether the error could come from a schema that is no longer as we remember it.
pub(crate) fn may_be_a_migration(error: &Error) -> bool {
    match error {
        Error::Duplicate { columns, .. } => columns.is_empty(),
        Error::Database { .. }
        | Error::Value { .. }
        | Error::Mapping { .. }
        | Error::NoWriteOrder { .. }
        | Error::Reference { .. } => true,
        _ => false,
    }
}

/// The error of a statement that carried out these writes.
pub(crate) fn of_writes(failure: Failure, writes: &[Write<'_>]) -> Error {
    use DatabaseErrorKind::{CheckViolation, ForeignKeyViolation, NotNullViolation, UniqueViolation};
    let (diagnosis, error) = (failure.diagnosis().cloned(), Error::from(failure));
    let (Some(diagnosis), Some(first)) = (diagnosis, writes.first()) else { return error };
    let is_violation =
        matches!(diagnosis.kind, UniqueViolation | CheckViolation | NotNullViolation | ForeignKeyViolation);
    if first.detour && is_violation && diagnosis.cause == Cause::Other {
        return no_write_order(writes);
    }
    match (error, refused_value(&diagnosis, writes)) {
        (Error::Database { source }, Some((write, column))) => {
            write.change.shape.value_error(write.index, column, Some(&write.change.key), ValueError(source))
        }
        (error, _) => {
            let is_only = writes.iter().all(|write| std::ptr::eq(write.change, first.change));
            about(error, &diagnosis, first.change.shape, first.table, is_only.then_some(&first.change.key))
        }
    }
}

pub(crate) fn schema_changed() -> Error {
    Error::Database { source: "the schema was changed during the commit".into() }
}

/// The error of a bulk statement.
pub(crate) fn of_bulk(failure: Failure, binding: &Binding) -> Error {
    match (failure.diagnosis().cloned(), Error::from(failure)) {
        (Some(diagnosis), error) => about(error, &diagnosis, binding.shape, &binding.tables[0], None),
        (None, error) => error,
    }
}

/// For the writes of a detour around a cycle, which the database has refused.
pub(crate) fn no_write_order(writes: &[Write<'_>]) -> Error {
    let rows =
        writes.iter().flat_map(|write| write.cycle.as_deref().map_or_else(|| vec![write.describe()], <[_]>::to_vec));
    Error::NoWriteOrder { rows: rows.collect::<std::collections::BTreeSet<_>>().into_iter().collect() }
}

fn about(mut error: Error, diagnosis: &Diagnosis, shape: &Shape, table: &BoundTable, key: Option<&Key>) -> Error {
    if let Error::Duplicate { aggregate, id, .. }
    | Error::Reference { aggregate, id, .. }
    | Error::Check { aggregate, id, .. } = &mut error
    {
        (*aggregate, *id) = (Some(shape.name), key.map(Key::to_string));
    }
    if let Error::Duplicate { columns, .. } = &mut error {
        *columns = unique_columns(shape, table, diagnosis);
    }
    error
}

/// The columns of the key that was violated. Empty if the catalog shows no such key.
fn unique_columns(shape: &Shape, table: &BoundTable, diagnosis: &Diagnosis) -> Vec<String> {
    let def = &table.def;
    let mut keys = def.uniques.iter().map(|unique| {
        (unique, def.inputs(&unique.parts).into_iter().map(|real| def.columns[real].name.clone()).collect::<Vec<_>>())
    });
    let is_named = |name: &Option<String>| name.is_some() && *name == diagnosis.constraint;
    let is_listed = |columns: &[String]| {
        let list = crate::value::join(columns.iter().map(|column| format!("{}.{column}", def.name.name)));
        diagnosis.key_columns.as_ref().is_some_and(|listed| listed.to_lowercase() == list.to_lowercase())
    };
    let marker = shape.marker.filter(|_| table.mapped.parent.is_none()).map(|marker| &table.column(marker).name);
    let only_skips_removed = |column: &String| marker.is_some_and(|marker| column == marker || column == ddl::LIVE);
    keys.find(|(unique, columns)| is_named(&unique.name) || is_listed(columns))
        .map(|(_, columns)| columns.into_iter().filter(|column| !only_skips_removed(column)).collect())
        .unwrap_or_default()
}

fn refused_value<'w, 'a>(diagnosis: &Diagnosis, writes: &'w [Write<'a>]) -> Option<(&'w Write<'a>, usize)> {
    let (row, name) = diagnosis.refused_cell.as_ref()?;
    let write = writes.get(*row)?;
    Some((write, write.table.mapped_to[write.table.def.column(name)?]?))
}
