//! Transactions, locks and errors on SQLite.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::{Sqlite, errors};
use crate::backend::sql::connection::failure::diagnosis::Diagnosis;
use crate::backend::sql::connection::protocol::Protocol;

impl Protocol for Sqlite {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }
}
