//! The errors of MariaDB: by their number, or by their message where the number is unknown.
//!
//! The driver adds the number. An error that a borrower has swallowed lacks it, as do those of the client library.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use crate::backend::sql::connection::failure::diagnosis::{Cause, Diagnosis, message_part, sqlstate, starts_with_any};

/// How the details start that hold the number.
const NUMBER: &str = "MariaDB error ";

const LOST: [&str; 8] = [
    "WSREP has not yet prepared node",
    "Lost connection to",
    "Server has gone away",
    "MySQL server has gone away",
    "Connection was killed",
    "TLS/SSL error",
    // The async driver closes its connection after any error of its own.
    "Input/output error: ",
    "Driver error: ",
];

/// Each with its numbers, and how its messages start.
const CAUSES: [(Cause, &[u32], &[&str]); 5] = [
    (Cause::ConnectionLost, &[], &LOST),
    (Cause::Deadlock, &[1020], &["Deadlock found", "WSREP detected deadlock", "Record has changed since last read"]),
    (Cause::LockTimeout, &[1205], &["Lock wait timeout"]),
    (Cause::StatementTimeout, &[1317, 1969], &["Query execution was interrupted", "Query was interrupted"]),
    (Cause::ReadOnly, &[1290, 1836], &[]),
];

/// Diesel leaves the errors of `batch_execute` without a kind.
const KINDS: [(DatabaseErrorKind, u32, &str); 4] = [
    (DatabaseErrorKind::UniqueViolation, 1062, "Duplicate entry"),
    (DatabaseErrorKind::CheckViolation, 4025, "CONSTRAINT `"),
    (DatabaseErrorKind::ForeignKeyViolation, 1452, "Cannot add or update a child row"),
    (DatabaseErrorKind::ForeignKeyViolation, 1451, "Cannot delete or update a parent row"),
];

pub(super) fn numbered(
    kind: DatabaseErrorKind,
    info: &dyn DatabaseErrorInformation,
    number: Option<i64>,
) -> diesel::result::Error {
    let details = number.map(|number| format!("{NUMBER}{number}"));
    let report = crate::backend::sql::connection::failure::report::Report::with_details(info, details);
    diesel::result::Error::DatabaseError(kind, Box::new(report))
}

pub(super) fn diagnose(kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
    let number: Option<u32> = info.details().and_then(|details| details.strip_prefix(NUMBER)?.parse().ok());
    let matches = |numbers: &[u32], starts: &[&str]| {
        number.is_some_and(|number| numbers.contains(&number)) || starts_with_any(info, starts)
    };
    let kind = KINDS.iter().find(|(_, number, start)| matches(&[*number], &[start])).map_or(kind, |known| known.0);
    let cause = match CAUSES.iter().find(|(_, numbers, starts)| matches(numbers, starts)) {
        Some((cause, ..)) => Some(*cause),
        None if number == Some(1142) && info.message().starts_with("SELECT") => Some(Cause::SelectDenied),
        None => (sqlstate(info) == "42000" && info.message().contains("max_prepared_stmt_count"))
            .then_some(Cause::OutOfStatements),
    };
    let standard = Diagnosis::standard(kind, info).caused_by(cause);
    Diagnosis {
        code: number.map(|number| number.to_string()).or(standard.code),
        constraint: match kind {
            DatabaseErrorKind::UniqueViolation => message_part(info, " for key '", '\''),
            _ => message_part(info, "CONSTRAINT `", '`'),
        },
        refused_cell: refused_cell(info.message()),
        quotes_values: standard.quotes_values
            || starts_with_any(info, &["Duplicate entry", "Foreign key constraint for table"]),
        safe_details: number.and(info.details()).map(str::to_owned),
        ..standard
    }
}

/// From "... for column `db`.`table`.`name` at row 2".
fn refused_cell(message: &str) -> Option<(usize, String)> {
    let (place, row) = message.rsplit_once(" column ")?.1.rsplit_once(" at row ")?;
    Some((row.parse::<usize>().ok()?.checked_sub(1)?, place.rsplit(['`', '\'']).nth(1)?.to_owned()))
}
