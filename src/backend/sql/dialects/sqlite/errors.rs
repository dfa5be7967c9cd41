//! The errors of SQLite, which come with a message and no code.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use crate::backend::sql::connection::failure::diagnosis::{Cause, Diagnosis, message_part, starts_with_any};

pub(super) fn diagnose(kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
    let cause = match info.message() {
        "interrupted" => Some(Cause::StatementTimeout),
        _ if starts_with_any(info, &["database is locked", "database table is locked"]) => Some(Cause::LockTimeout),
        _ => None,
    };
    let constraint = match kind {
        DatabaseErrorKind::UniqueViolation => message_part(info, "failed: index '", '\''),
        _ => message_part(info, "CHECK constraint failed: ", '\n'),
    };
    let key_columns = info.message().split_once(": ").map(|(_, columns)| columns.to_owned());
    Diagnosis { constraint, key_columns, ..Diagnosis::standard(kind, info).caused_by(cause) }
}
