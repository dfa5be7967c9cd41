//! SQLite has few types and lets any column hold any of them, so many fields compare through `functions`.

use crate::backend::sql::render::conditions::comparison::{ComparedColumn, Comparison, Purpose};
use crate::backend::sql::render::conditions::encoding::Encoding;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::ColumnType;
use crate::catalog::convert::variety::Variety;
use crate::spec::{Op, Search};
use crate::value::calendar::{self, DAY};
use crate::value::{Kind, Value};

pub(super) fn comparison(column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Comparison {
    let (real, kind) = (column.real, column.kind);
    let is_untyped = real.column_type == ColumnType::Any && !column.is_plain_id;
    let may_hold_numbers = matches!(real.column_type, ColumnType::Any | ColumnType::Loose) && !column.is_plain_id;
    let sortable = || column.wrapped("uow_decimal(", ")", Encoding::Sortable);
    let utf8 = || column.wrapped("uow_utf8(", ")", Encoding::Utf8);
    match kind {
        _ if column.needs_parsing(purpose) => sortable(),
        Kind::Decimal if real.column_type == ColumnType::Any => sortable(),
        Kind::Int { bits, signed } if is_untyped && (bits > 64 || (bits == 64 && !signed)) => sortable(),
        Kind::Int { .. } | Kind::Float { .. } | Kind::Bool if is_untyped => {
            column.wrapped("CAST(", " AS NUMERIC)", Encoding::Normalized)
        }
        // Some of its rows hold numbers or bytes.
        _ if kind.is_text() && column.variety > Variety::Usual => match real.exact {
            true => utf8(),
            false => column.wrapped("CAST(", " AS TEXT)", Encoding::Text),
        },
        _ if kind.is_text() && purpose.is_order() && real.exact && (real.is_utf16 || may_hold_numbers) => utf8(),
        _ if column.is_time_in_text() => Comparison {
            prefilter: (kind != Kind::Time).then_some(narrow_by_day),
            ..column.wrapped("uow_instant(", ")", Encoding::Instant)
        },
        _ => match column.as_hexadecimal(purpose) {
            Some(of_text) => {
                let sql = format!("iif(length({0}) = 16, lower(hex({0})), {1})", column.sql, of_text.sql);
                Comparison { sql, ..of_text }
            }
            None => column.plain(),
        },
    }
}

/// Every form of an instant starts with a date that is at most a day off. Numbers sort before all text.
fn narrow_by_day(sql: &mut Statement<'_>, column: &ComparedColumn<'_>, op: Op, sorted: &[Value<'_>]) {
    let day = |value: Option<&Value<'_>>, shift: i64| {
        let day = value?.as_int()?.div_euclid(DAY) + shift;
        calendar::DAYS.contains(&day).then(|| Value::text(calendar::format_date(day)))
    };
    let first = day(sorted.first(), -1).filter(|_| !matches!(op, Op::Lt | Op::Le));
    let last = day(sorted.last(), 2).filter(|_| !matches!(op, Op::Gt | Op::Ge));
    let ends = Vec::from_iter([(" >= ", first), (" < ", last)].into_iter().filter_map(|(op, day)| Some((op, day?))));
    if !ends.is_empty() {
        sql.push("(").each(ends, " AND ", |sql, (op, day)| _ = sql.push(&column.sql).push(op).plain(day));
        sql.push(" OR ").push(&column.sql).push(" < '') AND ");
    }
}

/// `LIKE` ignores case, and both it and `GLOB` stop at a NUL.
pub(super) fn search(sql: &mut Statement<'_>, column: &ComparedColumn<'_>, search: Search, text: &str) {
    let (name, wanted) = (&column.sql, || Value::text(text.to_owned()));
    let sorts_by_utf8 = column.is_in_text()
        && !column.real.is_utf16
        && column.variety == Variety::Usual
        && column.real.collation.as_deref().is_none_or(|collation| collation == "NOCASE");
    if search == Search::Start && sorts_by_utf8 {
        // No character of UTF-8 starts with the byte FF.
        sql.push(name).push(" >= ").plain(wanted()).push(" AND ");
        sql.push(name).push(" < (").plain(wanted()).push(" || x'ff') AND ");
    }
    if search == Search::End {
        sql.push("substr(CAST(").push(name).push(" AS BLOB), -length(CAST(").plain(wanted());
        sql.push(" AS BLOB))) IS CAST(").plain(wanted()).push(" AS BLOB)");
    } else {
        sql.push("instr(").push(name).push(", ").plain(wanted());
        sql.push(if search == Search::Start { ") = 1" } else { ") > 0" });
    }
}
