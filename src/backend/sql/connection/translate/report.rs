//! What a database said of an error, with its number added or with the values of fields taken out.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind as Kind, Error as DieselError, SqlState};

use super::{says, state};

pub(crate) struct Report {
    message: String,
    details: Option<String>,
    names: [Option<String>; 3],
    sqlstate: Option<SqlState>,
}

/// How the details start that hold the number.
const NUMBER: &str = "MariaDB error ";

pub(crate) fn number(info: &dyn DatabaseErrorInformation) -> Option<u32> {
    info.details()?.strip_prefix(NUMBER)?.parse().ok()
}

/// The error with MariaDB's number for it.
#[cfg_attr(not(feature = "mariadb"), allow(dead_code))]
pub(crate) fn numbered(
    kind: Kind,
    info: Box<dyn DatabaseErrorInformation + Send + Sync>,
    number: Option<i64>,
) -> DieselError {
    let details = number.map(|number| format!("{NUMBER}{number}"));
    DieselError::DatabaseError(kind, Box::new(Report { details, ..Report::of(&*info) }))
}

impl Report {
    fn of(info: &dyn DatabaseErrorInformation) -> Self {
        let names = [info.table_name(), info.column_name(), info.constraint_name()].map(|name| name.map(str::to_owned));
        let details = number(info).and(info.details()).map(str::to_owned);
        Self { message: info.message().to_owned(), details, names, sqlstate: info.sqlstate() }
    }

    /// Without the details and quotations in which a database repeats values.
    pub fn scrubbed(kind: Kind, info: &dyn DatabaseErrorInformation) -> Self {
        let (state, mut report) = (state(info), Self::of(info));
        let names_only = matches!(kind, Kind::ForeignKeyViolation | Kind::CheckViolation | Kind::NotNullViolation);
        let quotes_values = state.starts_with("22")
            || matches!(state.as_str(), "42601" | "42602" | "01000")
            || (state == "23000" && !names_only)
            || says(info, &["Duplicate entry", "Foreign key constraint for table"]);
        if let Some(start) = report.message.find(['\'', '"', ':', '«', '»']).filter(|_| quotes_values) {
            report.message = format!("{} …", report.message[..start].trim_end());
        }
        report
    }
}

impl DatabaseErrorInformation for Report {
    fn message(&self) -> &str {
        &self.message
    }

    fn details(&self) -> Option<&str> {
        self.details.as_deref()
    }

    fn hint(&self) -> Option<&str> {
        None
    }

    fn table_name(&self) -> Option<&str> {
        self.names[0].as_deref()
    }

    fn column_name(&self) -> Option<&str> {
        self.names[1].as_deref()
    }

    fn constraint_name(&self) -> Option<&str> {
        self.names[2].as_deref()
    }

    fn statement_position(&self) -> Option<i32> {
        None
    }

    fn sqlstate(&self) -> Option<SqlState> {
        self.sqlstate
    }
}
