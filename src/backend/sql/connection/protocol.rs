//! How a database begins transactions, waits for locks and reports errors.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::failure::diagnosis::Diagnosis;
use crate::backend::sql::render::syntax::Syntax;

/// It has no default methods, so that the compiler lists what a new database lacks.
pub(crate) trait Protocol: Syntax {
    /// What an error from the database means. Start from `Diagnosis::standard`.
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis;
}
