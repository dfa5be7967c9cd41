//! Why a statement failed, and the `Error` that says so without the values of fields.

pub(crate) mod diagnosis;
pub(crate) mod report;

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind, Error as DieselError};

use self::diagnosis::{Cause, Diagnosis};
use self::report::Report;
use super::protocol::Protocol;
use crate::error::{Error, Source};

/// Why a statement failed: before it reached the driver, or there.
pub(crate) enum Failure {
    Ours(Error),
    /// With a diagnosis if the database itself reported it.
    Driver(DieselError, Option<Box<Diagnosis>>),
}

impl Failure {
    pub fn of_driver(protocol: &dyn Protocol, error: DieselError) -> Self {
        let diagnosis = diagnose(protocol, &error).map(Box::new);
        Self::Driver(error, diagnosis)
    }

    pub fn diagnosis(&self) -> Option<&Diagnosis> {
        match self {
            Self::Ours(_) => None,
            Self::Driver(_, diagnosis) => diagnosis.as_deref(),
        }
    }

    pub fn cause(&self) -> Cause {
        self.diagnosis().map_or(Cause::Other, |diagnosis| diagnosis.cause)
    }

    /// Our name for it and the database's code, for a span.
    pub fn name_and_code(&self) -> (String, Option<String>) {
        let name = match self {
            Self::Ours(error) => Some(error.name()),
            Self::Driver(error, diagnosis) => {
                diagnosis.as_ref().and_then(|diagnosis| translate(error, diagnosis)).map(|error| error.name())
            }
        };
        (name.unwrap_or_else(|| "Database".to_owned()), self.diagnosis().and_then(|diagnosis| diagnosis.code.clone()))
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Ours(error) => error,
            Failure::Driver(error, diagnosis) => diagnosis
                .and_then(|diagnosis| translate(&error, &diagnosis))
                .unwrap_or_else(|| Self::Database { source: Box::new(error) }),
        }
    }
}

/// What the database said, if the error comes down to that.
fn reported(error: &DieselError) -> Option<(DatabaseErrorKind, &dyn DatabaseErrorInformation)> {
    match error {
        DieselError::DatabaseError(kind, info) => Some((*kind, &**info)),
        DieselError::RollbackErrorOnCommit { commit_error, .. } => reported(commit_error),
        _ => None,
    }
}

/// `None` unless the database reported the error.
pub(crate) fn diagnose(protocol: &dyn Protocol, error: &DieselError) -> Option<Diagnosis> {
    reported(error).map(|(kind, info)| protocol.diagnose(kind, info))
}

/// `None` unless the database reported the error.
pub(crate) fn translate(error: &DieselError, diagnosis: &Diagnosis) -> Option<Error> {
    use DatabaseErrorKind::{
        CheckViolation, ExclusionViolation, ForeignKeyViolation, RestrictViolation, UniqueViolation,
    };
    let report = Report::scrubbed(reported(error)?.1, diagnosis);
    let source: Source = Box::new(DieselError::DatabaseError(diagnosis.kind, Box::new(report)));
    let (aggregate, id, constraint) = (None, None, diagnosis.constraint.clone());
    Some(match (diagnosis.cause, diagnosis.kind) {
        (Cause::ConnectionLost, _) => Error::ConnectionLost { source },
        (Cause::Deadlock, _) => Error::Deadlock { source },
        (Cause::LockTimeout, _) => Error::LockTimeout { source },
        (Cause::StatementTimeout, _) => Error::StatementTimeout { source },
        (Cause::Setup { hint }, _) => Error::Database { source: format!("{source}. {hint}").into() },
        (_, UniqueViolation) => {
            Error::Duplicate { aggregate, id, columns: Vec::new(), constraint, source: Some(source) }
        }
        (_, ForeignKeyViolation | RestrictViolation) => Error::Reference { aggregate, id, constraint, source },
        (_, CheckViolation | ExclusionViolation) => Error::Check { aggregate, id, constraint, source },
        _ => Error::Database { source },
    })
}
