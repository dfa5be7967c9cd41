//! How MariaDB compares a field whose column has another type, or text that it does not sort as it reads.

use super::{EXACT_COLLATION, end_of_convert};
use crate::backend::sql::render::conditions::comparison::{ComparedColumn, Comparison, Purpose};
use crate::backend::sql::render::conditions::encoding::Encoding;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::ColumnType;
use crate::catalog::convert::variety::{COMPARED_DIGITS, Variety};
use crate::error::{Error, Result};
use crate::spec::Search;
use crate::value::{Kind, Value};

pub(super) fn comparison(column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Result<Comparison> {
    let refuse = |what: &str| {
        let field = &column.table.mapped.columns[column.index].field;
        Err(Error::unsupported(format!("{field} is in a text column, where MariaDB cannot compare {what}")))
    };
    // Its own UUID type orders the parts in another way than `Uuid` does.
    let is_sorted_uuid = purpose.is_order() && column.real.column_type == ColumnType::Uuid && !column.accepts_any_order;
    Ok(match (column.kind, column.variety) {
        (Kind::Decimal, Variety::Any) => {
            let [whole, fraction] = COMPARED_DIGITS;
            return refuse(&format!("more than {whole} digits before the point or {fraction} after it"));
        }
        (Kind::Decimal, _) if column.needs_parsing(purpose) => {
            column.wrapped("CAST(", " AS DECIMAL(65, 30))", Encoding::Number)
        }
        _ if column.needs_parsing(purpose) => column.wrapped("CAST(", " AS DECIMAL(65, 26))", Encoding::Number),
        time if column.is_time_in_text() => match time {
            (Kind::Date | Kind::Time, Variety::Usual) => column.plain(),
            (Kind::Time, _) => column.wrapped("CAST(", " AS TIME(6))", Encoding::Time),
            (Kind::Date, Variety::Rare) => column.wrapped("left(", ", 10)", Encoding::Normalized),
            (Kind::Date, _) => return refuse("dates with an offset. Use DATE"),
            _ => return refuse("timestamps. Use DATETIME(6)"),
        },
        _ if is_sorted_uuid || column.needs_text_form(purpose) => text_form(column),
        _ => column.as_hexadecimal(purpose).or_else(|| as_loaded(column, purpose)).unwrap_or_else(|| column.plain()),
    })
}

fn text_form(column: &ComparedColumn<'_>) -> Comparison {
    column.wrapped("CAST(", &format!(" AS CHAR) COLLATE {EXACT_COLLATION}"), Encoding::TextForm)
}

/// The text as it loads, if the stored text has padding that sorts, or characters that do not come back from Unicode.
fn as_loaded(column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Option<Comparison> {
    let collation = column.real.collation.as_deref().filter(|_| column.kind.is_text() && column.is_in_text())?;
    let sorts_its_padding = column.real.is_padded() && collation.contains("_nopad_");
    // An id has to tell rows apart as it loads, so it loses none.
    let may_lose_characters = column.kind == Kind::Text
        && !["utf", "ucs2", "latin1_", "ascii"].iter().any(|set| collation.starts_with(set))
        && !column.table.full_key.contains(&column.index);
    let is_unsure = |value: &Value<'_>| value.as_text().is_some_and(|text| !text.is_ascii() || text.contains('?'));
    let is_needed = match purpose {
        Purpose::Order => sorts_its_padding || may_lose_characters,
        Purpose::Equality(values) => may_lose_characters && values.iter().any(is_unsure),
    };
    is_needed.then(|| {
        column.wrapped(
            "CONVERT(CONVERT(",
            &format!(" USING utf8mb4){}", end_of_convert(collation)),
            Encoding::Normalized,
        )
    })
}

pub(super) fn search(sql: &mut Statement<'_>, column: &ComparedColumn<'_>, search: Search, text: &str) {
    column.like(sql, &if column.is_in_text() { column.plain() } else { text_form(column) }, search, text);
}
