//! The rows of catalog queries.

use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::expr;
use crate::catalog::expr::token::{self, Token};
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::value::Value;

/// One row of a catalog query.
pub(crate) struct CatalogRow(Vec<Value<'static>>);

impl CatalogRow {
    pub async fn ask(connection: &mut Connection, sql: &str, values: &[&str]) -> Result<Vec<Self>> {
        let values = values.iter().map(|text| Value::text(*text));
        Ok(connection
            .fetch_unrecorded(&Statement::with(connection.syntax(), sql, values))
            .await?
            .into_iter()
            .map(Self)
            .collect())
    }

    pub fn optional(&self, index: usize) -> Option<String> {
        match self.0.get(index).filter(|value| !value.is_null())? {
            Value::Bytes(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
            value => Some(value.plain().into_owned()),
        }
    }

    pub fn text(&self, index: usize) -> String {
        self.optional(index).unwrap_or_default()
    }

    pub fn number(&self, index: usize) -> Option<i64> {
        self.optional(index)?.parse().ok()
    }

    pub fn flag(&self, index: usize) -> bool {
        self.0.get(index).and_then(expr::truth) == Some(true)
    }

    pub fn list(&self, index: usize) -> Vec<String> {
        let Some(Value::Array(items)) = self.0.get(index) else { return Vec::new() };
        items.iter().map(|item| item.plain().into_owned()).collect()
    }
}

/// The tokens of the code that `sql` selects. Its parameters are the table's schema and name.
pub(crate) async fn code_about(connection: &mut Connection, sql: &str, table: &TableName) -> Result<Vec<Token>> {
    let rows = CatalogRow::ask(connection, sql, &[table.schema.as_deref().unwrap_or_default(), &table.name]).await?;
    Ok(rows.iter().flat_map(|row| token::split(&row.text(0))).collect())
}
