//! Transactions, locks and errors on MariaDB.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::{Mariadb, errors};
use crate::backend::sql::connection::failure::diagnosis::Diagnosis;
use crate::backend::sql::connection::protocol::Protocol;

impl Protocol for Mariadb {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }
}
