//! What a database said of an error, with other details or without the values of fields.

use diesel::result::{DatabaseErrorInformation, SqlState};

use super::diagnosis::Diagnosis;

pub(crate) struct Report {
    message: String,
    details: Option<String>,
    names: [Option<String>; 3],
    sqlstate: Option<SqlState>,
}

impl Report {
    pub fn with_details(info: &dyn DatabaseErrorInformation, details: Option<String>) -> Self {
        let names = [info.table_name(), info.column_name(), info.constraint_name()].map(|name| name.map(str::to_owned));
        Self { message: info.message().to_owned(), details, names, sqlstate: info.sqlstate() }
    }

    /// Without the details and quotations in which a database repeats values.
    pub fn scrubbed(info: &dyn DatabaseErrorInformation, diagnosis: &Diagnosis) -> Self {
        let mut report = Self::with_details(info, diagnosis.safe_details.clone());
        if let Some(start) = report.message.find(['\'', '"', ':', '«', '»']).filter(|_| diagnosis.quotes_values) {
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
