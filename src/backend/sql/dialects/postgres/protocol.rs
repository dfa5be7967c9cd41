//! Transactions, locks and errors on PostgreSQL.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::{Postgres, errors};
use crate::backend::sql::connection::failure::diagnosis::Diagnosis;
use crate::backend::sql::connection::protocol::Protocol;

impl Protocol for Postgres {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }
}
