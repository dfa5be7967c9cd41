//! The errors of PostgreSQL, by their SQLSTATE.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use crate::backend::sql::connection::failure::diagnosis::{Cause, Diagnosis, sqlstate, starts_with_any};
use crate::error::Error;

/// libpq's own errors have no SQLSTATE.
const LOST: [&str; 2] = ["server closed the connection", "no connection to the server"];

pub(super) fn diagnose(kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
    let state = sqlstate(info);
    let cause = match state.as_str() {
        _ if state.starts_with("57P0") || starts_with_any(info, &LOST) => Some(Cause::ConnectionLost),
        "25P03" | "25P04" => Some(Cause::ConnectionLost),
        "40P01" => Some(Cause::Deadlock),
        "55P03" => Some(Cause::LockTimeout),
        "57014" => Some(Cause::StatementTimeout),
        "0A000" if info.message().to_lowercase().contains("plan") => Some(Cause::StaleStatement),
        "42P05" | "26000" => Some(Cause::Setup {
            hint: "Behind PgBouncer in transaction mode, open the store with transaction_pooling()",
        }),
        _ => None,
    };
    let mut diagnosis = Diagnosis::standard(kind, info).caused_by(cause);
    diagnosis.quotes_values |= matches!(state.as_str(), "42601" | "42602");
    diagnosis
}

/// Whether a type did not take a value. Some types call that a syntax error.
pub(super) fn is_about_a_value(error: &Error) -> bool {
    let Error::Database { source } = error else { return matches!(error, Error::Check { .. }) };
    let Some(diesel::result::Error::DatabaseError(_, info)) = source.downcast_ref() else { return false };
    let state = sqlstate(&**info);
    state.starts_with("22") || matches!(state.as_str(), "42601" | "42602" | "42622" | "42704" | "42P01")
}
