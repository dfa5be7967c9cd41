//! The async driver sends decimals and bytes as text. The server would then compare the first as floats, and take
//! the second for UTF-8. So each gets a cast to the type that the blocking driver sends.

use crate::backend::sql::render::statement::Statement;
use crate::value::Value;

const DIGITS: usize = 65;
/// With one scale for nearly all values, a statement keeps its text and can stay prepared.
const USUAL_SCALE: usize = 30;
const MOST_SCALE: usize = 38;

/// The digits before and after the point.
fn digits(decimal: &str) -> (usize, usize) {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    (whole.trim_start_matches(['-', '0']).len(), fraction.len())
}

fn is_a_number(decimal: &str) -> bool {
    decimal
        .strip_prefix('-')
        .unwrap_or(decimal)
        .splitn(2, '.')
        .all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit()))
}

/// `None` if it has no such value.
pub(super) fn with_casts<'s>(statement: &'s Statement<'_>) -> Option<Statement<'s>> {
    let values = || statement.params.iter().map(|param| &param.value);
    values().find(|value| matches!(value, Value::Decimal(_) | Value::Bytes(_)))?;
    let is_usual = values().all(|value| match value {
        Value::Decimal(decimal) => {
            matches!(digits(decimal), (whole, scale) if whole <= DIGITS - USUAL_SCALE && scale <= USUAL_SCALE)
        }
        _ => true,
    });
    let (mut sql, mut done) = (Statement { recurs: is_usual, ..Statement::new(statement.syntax, "") }, 0);
    for param in &statement.params {
        sql.push(&statement.sql[done..param.at.start]);
        let value = param.value.borrowed();
        match &param.value {
            Value::Decimal(decimal) => {
                let (whole, scale) = digits(decimal);
                if !is_usual && (whole + scale > DIGITS || scale > MOST_SCALE) && is_a_number(decimal) {
                    // A cast would round it, and a comparison would then find other rows.
                    sql.push("(").push(decimal).push(")")
                } else {
                    let scale = if is_usual { USUAL_SCALE } else { scale };
                    sql.push("CAST(").param(value, param.wire).push(&format!(" AS DECIMAL({DIGITS}, {scale}))"))
                }
            }
            Value::Bytes(_) => sql.push("CAST(").param(value, param.wire).push(" AS BINARY)"),
            _ => sql.param(value, param.wire),
        };
        done = param.at.end;
    }
    sql.push(&statement.sql[done..]);
    Some(sql)
}
