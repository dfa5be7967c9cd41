//! What a dialect makes of an error from its database.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

#[derive(Debug, Clone)]
pub(crate) struct Diagnosis {
    pub kind: DatabaseErrorKind,
    pub cause: Cause,
    /// The SQLSTATE, or the database's own number.
    pub code: Option<String>,
    pub constraint: Option<String>,
    /// The columns of a unique key as `t.a, t.b`, if the message names them and not the key.
    pub key_columns: Option<String>,
    /// The row of the statement, counted from 0, and the column whose value was refused.
    pub refused_cell: Option<(usize, String)>,
    /// Whether the message may quote a value, and so must be cut short.
    pub quotes_values: bool,
    /// The details to pass on. The database's own may hold values.
    pub safe_details: Option<String>,
}

/// The causes that call for something other than passing the error on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    ConnectionLost,
    /// Or a serialization failure.
    Deadlock,
    LockTimeout,
    StatementTimeout,
    /// A column in the result of a prepared statement has changed its type.
    StaleStatement,
    /// The server takes no writes, as a standby or a former primary.
    ReadOnly,
    /// The server's clients together have prepared as many statements as it allows.
    OutOfStatements,
    /// The statement needs to read a table that the user has no grant on.
    SelectDenied,
    /// The store was opened with options that do not suit the server.
    Setup {
        hint: &'static str,
    },
    Other,
}

impl Diagnosis {
    /// What Diesel's kind and the codes of standard SQL tell.
    pub fn standard(kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Self {
        use DatabaseErrorKind::{
            CheckViolation, ClosedConnection, ForeignKeyViolation, NotNullViolation, UnableToSendCommand,
        };
        let state = sqlstate(info);
        let names_only = matches!(kind, ForeignKeyViolation | CheckViolation | NotNullViolation);
        Self {
            kind,
            cause: match state.as_str() {
                _ if matches!(kind, ClosedConnection | UnableToSendCommand) => Cause::ConnectionLost,
                "08S01" => Cause::ConnectionLost,
                "40001" => Cause::Deadlock,
                "25006" => Cause::ReadOnly,
                _ => Cause::Other,
            },
            constraint: info.constraint_name().map(str::to_owned),
            key_columns: None,
            refused_cell: None,
            quotes_values: state.starts_with("22") || state == "01000" || (state == "23000" && !names_only),
            safe_details: None,
            code: Some(state).filter(|state| !state.is_empty()),
        }
    }

    /// With a cause that the dialect has found. A lost connection outweighs any.
    pub fn caused_by(self, cause: Option<Cause>) -> Self {
        Self { cause: cause.filter(|_| self.cause != Cause::ConnectionLost).unwrap_or(self.cause), ..self }
    }
}

/// Empty if the error has none.
pub(crate) fn sqlstate(info: &dyn DatabaseErrorInformation) -> String {
    info.sqlstate().map(|state| state.as_str().to_owned()).unwrap_or_default()
}

pub(crate) fn starts_with_any(info: &dyn DatabaseErrorInformation, starts: &[&str]) -> bool {
    starts.iter().any(|start| info.message().starts_with(start))
}

/// The part of the message from the last `start` up to `end`.
pub(crate) fn message_part(info: &dyn DatabaseErrorInformation, start: &str, end: char) -> Option<String> {
    Some(info.message().rsplit_once(start)?.1.split(end).next()?.to_owned())
}
