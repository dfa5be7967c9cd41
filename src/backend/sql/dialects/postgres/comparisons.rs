//! How PostgreSQL compares a field whose column has another type.

use super::Postgres;
use crate::backend::sql::render::conditions::comparison::{ComparedColumn, Comparison, Purpose};
use crate::backend::sql::render::conditions::encoding::Encoding;
use crate::backend::sql::render::statement::Statement;
use crate::spec::Search;
use crate::value::Kind;

pub(super) fn comparison(column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Comparison {
    if column.needs_parsing(purpose) {
        column.wrapped("", "::numeric", Encoding::Number)
    } else if column.is_time_in_text() {
        let (cast, encoding) =
            if column.kind == Kind::Time { ("time", Encoding::Time) } else { ("timestamptz", Encoding::Timestamp) };
        // The cast would round the digits that loading cuts off.
        column.wrapped("regexp_replace(", &format!(", '(?<=[.][0-9]{{6}})[0-9]+', '')::{cast}"), encoding)
    } else if column.needs_text_form(purpose) {
        text_form(column)
    } else {
        column.as_hexadecimal(purpose).unwrap_or_else(|| column.plain())
    }
}

fn text_form(column: &ComparedColumn<'_>) -> Comparison {
    let mut sql = Statement::new(&Postgres, "(");
    sql.read(&column.alias, column.real).push(")::text COLLATE \"C\"");
    Comparison::new(sql.sql, Encoding::TextForm)
}

pub(super) fn search(sql: &mut Statement<'_>, column: &ComparedColumn<'_>, search: Search, text: &str) {
    // There is no `LIKE` under a collation that is not deterministic.
    let is_lenient = !column.real.exact && column.real.collation.is_some();
    let mut comparison = if column.is_in_text() && !is_lenient { column.plain() } else { text_form(column) };
    // `CHAR(n)` would show its padding.
    comparison.sql += if column.real.cast.as_deref() == Some("bpchar") { "::text" } else { "" };
    column.like(sql, &comparison, search, text);
}
