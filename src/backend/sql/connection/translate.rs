//! From the errors of three databases to ours, with the values of fields taken out.

mod report;

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind as Kind, Error as DieselError};

#[cfg(feature = "mariadb")]
pub(crate) use self::report::numbered;
use self::report::{Report, number};
use crate::backend::sql::render::ddl;
use crate::catalog::{Binding, BoundTable};
use crate::error::{Error, Source};
use crate::mapping::Shape;
use crate::plan::Write;
use crate::value::ValueError;

/// The cause that an error comes down to, if a database gave one.
fn cause(error: &DieselError) -> Option<(Kind, &(dyn DatabaseErrorInformation + Send + Sync))> {
    match error {
        DieselError::DatabaseError(kind, info) => {
            // Diesel leaves the errors of MariaDB's `batch_execute` without a kind.
            let kinds = [
                (1062, "Duplicate entry", Kind::UniqueViolation),
                (4025, "CONSTRAINT `", Kind::CheckViolation),
                (1452, "Cannot add or update a child row", Kind::ForeignKeyViolation),
                (1451, "Cannot delete or update a parent row", Kind::ForeignKeyViolation),
            ];
            let known =
                kinds.into_iter().find(|(code, start, _)| is_one_of(&**info, &[*code]) || says(&**info, &[start]));
            Some((known.map_or(*kind, |(.., kind)| kind), &**info))
        }
        DieselError::RollbackErrorOnCommit { commit_error, .. } => cause(commit_error),
        _ => None,
    }
}

fn state(info: &dyn DatabaseErrorInformation) -> String {
    info.sqlstate().map(|state| state.as_str().to_owned()).unwrap_or_default()
}

/// By MariaDB's numbers.
fn is_one_of(info: &dyn DatabaseErrorInformation, numbers: &[u32]) -> bool {
    number(info).is_some_and(|number| numbers.contains(&number))
}

/// For SQLite, for the client libraries, and for an error that a borrower swallowed, which has no number.
fn says(info: &dyn DatabaseErrorInformation, starts: &[&str]) -> bool {
    starts.iter().any(|start| info.message().starts_with(start))
}

pub(crate) fn is_connection_lost(error: &DieselError) -> bool {
    const LOST: [&str; 8] = [
        "WSREP has not yet prepared node",
        "Lost connection to",
        "Server has gone away",
        "MySQL server has gone away",
        "Connection was killed",
        "TLS/SSL error",
        "server closed the connection",
        "no connection to the server",
    ];
    cause(error).is_some_and(|(kind, info)| {
        let state = state(info);
        matches!(kind, Kind::ClosedConnection | Kind::UnableToSendCommand)
            || state.starts_with("57P0")
            || matches!(state.as_str(), "08S01" | "25P03" | "25P04")
            || says(info, &LOST)
    })
}

/// PostgreSQL: a column of a prepared statement's result has changed its type.
pub(crate) fn is_stale_statement(error: &DieselError) -> bool {
    cause(error).is_some_and(|(_, info)| state(info) == "0A000" && info.message().to_lowercase().contains("plan"))
}

/// Whether the server takes no writes, as a standby or a former primary.
pub(crate) fn is_read_only(error: &DieselError) -> bool {
    cause(error).is_some_and(|(_, info)| state(info) == "25006" || is_one_of(info, &[1290, 1836]))
}

/// MariaDB: its clients together have reached `max_prepared_stmt_count`.
pub(crate) fn is_out_of_statements(error: &DieselError) -> bool {
    cause(error).is_some_and(|(_, info)| state(info) == "42000" && info.message().contains("max_prepared_stmt_count"))
}

/// MariaDB: the statement needs to read a table that the user has no grant on.
pub(crate) fn is_denied_a_select(error: &DieselError) -> bool {
    cause(error).is_some_and(|(_, info)| is_one_of(info, &[1142]) && says(info, &["SELECT"]))
}

/// PostgreSQL: whether a type did not take a value. Some types call that a syntax error.
pub(crate) fn is_about_a_value(error: &Error) -> bool {
    match error {
        Error::Database { source } => source.downcast_ref().and_then(cause).is_some_and(|(_, info)| {
            let state = state(info);
            state.starts_with("22") || matches!(state.as_str(), "42601" | "42602" | "42622" | "42704" | "42P01")
        }),
        error => matches!(error, Error::Check { .. }),
    }
}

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

/// `writes` are what the statement carried out, if it was ours.
pub(crate) fn error(error: DieselError, writes: Option<&[Write<'_>]>) -> Error {
    database_error(&error, writes.unwrap_or_default()).unwrap_or_else(|| Error::Database { source: Box::new(error) })
}

/// Our name for it, and the database's: a number on MariaDB, and elsewhere the SQLSTATE.
pub(crate) fn name_and_code(error: &DieselError) -> (String, Option<String>) {
    let name = database_error(error, &[]).map_or_else(|| "Database".to_owned(), |error| error.name());
    let code = cause(error).map(|(_, info)| number(info).map_or_else(|| state(info), |number| number.to_string()));
    (name, code.filter(|code| !code.is_empty()))
}

/// `None` unless it came from the database.
pub(crate) fn database_error(error: &DieselError, writes: &[Write<'_>]) -> Option<Error> {
    let (kind, info) = cause(error)?;
    let state = state(info);
    let source: Source = Box::new(DieselError::DatabaseError(kind, Box::new(Report::scrubbed(kind, info))));
    Some(if is_connection_lost(error) {
        Error::ConnectionLost { source }
    } else if matches!(state.as_str(), "40001" | "40P01")
        || is_one_of(info, &[1020])
        || says(info, &["Deadlock found", "WSREP detected deadlock", "Record has changed since last read"])
    {
        Error::Deadlock { source }
    } else if state == "55P03"
        || is_one_of(info, &[1205])
        || says(info, &["Lock wait timeout", "database is locked", "database table is locked"])
    {
        Error::LockTimeout { source }
    } else if state == "57014"
        || is_one_of(info, &[1317, 1969])
        || info.message() == "interrupted"
        || says(info, &["Query execution was interrupted", "Query was interrupted"])
    {
        Error::StatementTimeout { source }
    } else if matches!(state.as_str(), "42P05" | "26000") {
        let hint = "Behind PgBouncer in transaction mode, open the store with transaction_pooling()";
        Error::Database { source: format!("{source}. {hint}").into() }
    } else {
        refusal(kind, info, source, writes)
    })
}

fn refusal(kind: Kind, info: &dyn DatabaseErrorInformation, source: Source, writes: &[Write<'_>]) -> Error {
    let constraint = constraint(kind, info);
    let form = writes.first();
    let aggregate = form.map(|write| write.change.shape.name);
    let only = form.filter(|first| writes.iter().all(|write| std::ptr::eq(write.change, first.change)));
    let id = only.map(|write| write.change.key.to_string());
    match kind {
        Kind::UniqueViolation | Kind::CheckViolation | Kind::NotNullViolation | Kind::ForeignKeyViolation
            if form.is_some_and(|write| write.detour) =>
        {
            no_write_order(writes)
        }
        Kind::UniqueViolation => {
            let columns = form
                .map(|write| unique_columns(write.change.shape, write.table, constraint.as_deref(), info))
                .unwrap_or_default();
            Error::Duplicate { aggregate, id, columns, constraint, source: Some(source) }
        }
        Kind::ForeignKeyViolation | Kind::RestrictViolation => Error::Reference { aggregate, id, constraint, source },
        Kind::CheckViolation | Kind::ExclusionViolation => Error::Check { aggregate, id, constraint, source },
        _ => match refused_value(info, writes) {
            Some((write, column)) => {
                write.change.shape.value_error(write.index, column, Some(&write.change.key), ValueError(source))
            }
            None => Error::Database { source },
        },
    }
}

/// For steps aside that the database has refused.
pub(crate) fn no_write_order(writes: &[Write<'_>]) -> Error {
    let rows =
        writes.iter().flat_map(|write| write.cycle.as_deref().map_or_else(|| vec![write.describe()], <[_]>::to_vec));
    Error::NoWriteOrder { rows: rows.collect::<std::collections::BTreeSet<_>>().into_iter().collect() }
}

/// For a statement that was ours, but carried out no writes of single rows.
pub(crate) fn bulk_error(raw: DieselError, binding: &Binding) -> Error {
    let Some(mut error) = database_error(&raw, &[]) else { return Error::Database { source: Box::new(raw) } };
    if let Error::Duplicate { aggregate, .. } | Error::Reference { aggregate, .. } | Error::Check { aggregate, .. } =
        &mut error
    {
        *aggregate = Some(binding.shape.name);
    }
    if let (Error::Duplicate { columns, constraint, .. }, Some((_, info))) = (&mut error, cause(&raw)) {
        *columns = unique_columns(binding.shape, &binding.tables[0], constraint.as_deref(), info);
    }
    error
}

fn constraint(kind: Kind, info: &dyn DatabaseErrorInformation) -> Option<String> {
    let message = info.message();
    let between = |start: &str, end: char| Some(message.rsplit_once(start)?.1.split(end).next()?.to_owned());
    info.constraint_name().map(str::to_owned).or_else(|| match kind {
        Kind::UniqueViolation => between(" for key '", '\'').or_else(|| between("failed: index '", '\'')),
        _ => between("CONSTRAINT `", '`').or_else(|| between("CHECK constraint failed: ", '\n')),
    })
}

fn unique_columns(
    shape: &Shape,
    table: &BoundTable,
    constraint: Option<&str>,
    info: &dyn DatabaseErrorInformation,
) -> Vec<String> {
    let def = &table.def;
    let mut keys = def.uniques.iter().map(|unique| {
        (unique, def.inputs(&unique.parts).into_iter().map(|real| def.columns[real].name.clone()).collect::<Vec<_>>())
    });
    // SQLite names the columns and not the key.
    let listed =
        |columns: &[String]| crate::value::join(columns.iter().map(|column| format!("{}.{column}", def.name.name)));
    let is_named = |name: &Option<String>| constraint.is_some() && name.as_deref() == constraint;
    let marker = shape.marker.filter(|_| table.mapped.parent.is_none()).map(|marker| &table.column(marker).name);
    let only_skips_removed = |column: &String| marker.is_some_and(|marker| column == marker || column == ddl::LIVE);
    keys.find(|(unique, columns)| {
        is_named(&unique.name)
            || info.message().to_lowercase().ends_with(&format!(": {}", listed(columns)).to_lowercase())
    })
    .map(|(_, columns)| columns.into_iter().filter(|column| !only_skips_removed(column)).collect())
    .unwrap_or_default()
}

/// MariaDB says "... for column `db`.`table`.`name` at row 2" of a value that it cannot store.
fn refused_value<'w, 'a>(
    info: &dyn DatabaseErrorInformation,
    writes: &'w [Write<'a>],
) -> Option<(&'w Write<'a>, usize)> {
    let (place, row) = info.message().rsplit_once(" column ")?.1.rsplit_once(" at row ")?;
    let write = writes.get(row.parse::<usize>().ok()?.checked_sub(1)?)?;
    let name = place.rsplit(['`', '\'']).nth(1)?;
    Some((write, write.table.mapped_to[write.table.def.column(name)?]?))
}
