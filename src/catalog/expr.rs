//! The expressions in a schema: checks, computed columns, and the keys and conditions of indexes.
//!
//! The planner asks them which rows collide and which stand-in values are allowed. Only everyday
//! SQL is understood. The answer to all else is "unknown", which makes the planner more careful.

mod parse;
pub(crate) mod token;

use std::cmp::Ordering;

pub(crate) use self::parse::parse;
use crate::value::{Value, calendar, decimal};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Expr {
    Column(usize),
    Literal(Value<'static>),
    /// An operator or a function, by its name in lower case.
    Call(String, Vec<Expr>),
}

/// A value, or `None` if it is unknown.
type Answer = Option<Value<'static>>;

impl Expr {
    pub fn call(name: &str, arguments: impl IntoIterator<Item = Self>) -> Self {
        Self::Call(name.to_owned(), arguments.into_iter().collect())
    }

    /// This text under a collation that may ignore case and trailing spaces.
    pub fn collated(self) -> Self {
        Self::call("collated", [self])
    }

    pub fn is_collated(&self) -> bool {
        matches!(self, Self::Call(name, _) if name == "collated")
    }

    pub fn as_column(&self) -> Option<usize> {
        match self {
            Self::Column(column) => Some(*column),
            Self::Call(_, inner) if self.is_collated() => inner[0].as_column(),
            _ => None,
        }
    }

    pub fn columns(&self) -> Vec<usize> {
        match self {
            Self::Column(column) => vec![*column],
            Self::Literal(_) => Vec::new(),
            Self::Call(_, arguments) => arguments.iter().flat_map(Self::columns).collect(),
        }
    }

    pub fn literals(&self) -> Vec<&Value<'static>> {
        match self {
            Self::Column(_) => Vec::new(),
            Self::Literal(value) => vec![value],
            Self::Call(_, arguments) => arguments.iter().flat_map(Self::literals).collect(),
        }
    }

    pub fn evaluate(&self, column: &dyn Fn(usize) -> Answer) -> Answer {
        let (name, arguments) = match self {
            Self::Column(index) => return column(*index),
            Self::Literal(value) => return Some(value.clone()),
            Self::Call(name, arguments) => (name.as_str(), arguments),
        };
        let answers: Vec<Answer> = arguments.iter().map(|argument| argument.evaluate(column)).collect();
        match name {
            "and" | "or" => connect(&answers, name == "or"),
            "coalesce" | "ifnull" => {
                answers.into_iter().find(|answer| *answer != Some(Value::Null)).unwrap_or(Some(Value::Null))
            }
            // Conditions and results in turn, then the `ELSE`.
            "case" | "if" | "iif" => {
                let mut rest = &answers[..];
                while let [condition, result, tail @ ..] = rest {
                    if truth(condition.as_ref()?) == Some(true) {
                        return result.clone();
                    }
                    rest = tail;
                }
                rest.first().cloned().unwrap_or(Some(Value::Null))
            }
            _ => apply(name, &answers.into_iter().collect::<Option<Vec<_>>>()?),
        }
    }
}

/// `None` for NULL.
pub(crate) fn truth(value: &Value<'_>) -> Option<bool> {
    match value {
        Value::Bool(flag) => Some(*flag),
        Value::Int(number) => Some(*number != 0),
        _ => None,
    }
}

/// `OR` is decided by a true, and `AND` by a false, whatever the rest is.
fn connect(answers: &[Answer], decisive: bool) -> Answer {
    if answers.iter().flatten().any(|value| truth(value) == Some(decisive)) {
        return Some(Value::Bool(decisive));
    }
    let any_null = answers.iter().try_fold(false, |any, answer| Some(any || answer.as_ref()?.is_null()))?;
    Some(if any_null { Value::Null } else { Value::Bool(!decisive) })
}

fn apply(name: &str, values: &[Value<'static>]) -> Answer {
    let test = |a, b, accept: fn(Ordering) -> bool| Some(Value::Bool(accept(compare(a, b)?)));
    match (name, values) {
        ("is", [a, b]) if a.is_null() || b.is_null() => Some(Value::Bool(a == b)),
        ("nullif", [a, b]) => Some(if compare(a, b) == Some(Ordering::Equal) { Value::Null } else { a.clone() }),
        ("num_nonnulls", _) => Some(Value::integer(values.iter().filter(|value| !value.is_null()).count())),
        ("not" | "=" | "<>" | "<" | "<=" | ">" | ">=" | "+" | "-" | "*" | "like" | "~" | "regexp" | "glob", _)
        | (
            "lower" | "lcase" | "upper" | "ucase" | "length" | "char_length" | "trim" | "btrim" | "left" | "collated"
            | "abs",
            _,
        ) if values.iter().any(Value::is_null) => Some(Value::Null),
        ("not", [a]) => Some(Value::Bool(!truth(a)?)),
        ("=" | "is", [a, b]) => test(a, b, Ordering::is_eq),
        ("<>", [a, b]) => test(a, b, Ordering::is_ne),
        ("<", [a, b]) => test(a, b, Ordering::is_lt),
        ("<=", [a, b]) => test(a, b, Ordering::is_le),
        (">", [a, b]) => test(a, b, Ordering::is_gt),
        (">=", [a, b]) => test(a, b, Ordering::is_ge),
        ("+", [Value::Int(a), Value::Int(b)]) => a.checked_add(*b).map(Value::Int),
        ("-", [Value::Int(a), Value::Int(b)]) => a.checked_sub(*b).map(Value::Int),
        ("*", [Value::Int(a), Value::Int(b)]) => a.checked_mul(*b).map(Value::Int),
        ("abs", [Value::Int(a)]) => a.checked_abs().map(Value::Int),
        ("lower" | "lcase", [Value::Text(text)]) => Some(Value::text(text.to_lowercase())),
        ("upper" | "ucase", [Value::Text(text)]) => Some(Value::text(text.to_uppercase())),
        ("trim" | "btrim", [Value::Text(text)]) => Some(Value::text(text.trim_matches(' ').to_owned())),
        ("length" | "char_length", [Value::Text(text)]) => Some(Value::integer(text.chars().count())),
        ("left", [Value::Text(text), Value::Int(count)]) => {
            Some(Value::text(text.chars().take(*count as usize).collect::<String>()))
        }
        ("collated", [value]) => Some(fold(value.clone())),
        _ => None,
    }
}

/// One spelling for the texts that a lenient collation takes as equal, accents aside.
pub(crate) fn fold(value: Value<'static>) -> Value<'static> {
    match value {
        Value::Text(text) => Value::text(text.trim_end_matches(' ').to_lowercase()),
        other => other,
    }
}

fn compare(a: &Value<'_>, b: &Value<'_>) -> Option<Ordering> {
    let number = |value: &Value<'_>| match value {
        Value::Bool(flag) => Some(u8::from(*flag).to_string()),
        Value::Int(_) | Value::Float(_) | Value::Decimal(_) | Value::Text(_) => decimal::parse(&value.plain()),
        _ => None,
    };
    let instant = |value: &Value<'_>| calendar::parse_timestamp(&value.plain());
    match (a, b) {
        _ if std::mem::discriminant(a) == std::mem::discriminant(b) => Some(a.cmp(b)),
        (Value::Date(_) | Value::Timestamp(_), _) | (_, Value::Date(_) | Value::Timestamp(_)) => {
            Some(instant(a)?.cmp(&instant(b)?))
        }
        _ => Some(decimal::compare(&number(a)?, &number(b)?)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On the row (qty = 5, status = 'Open', gone = NULL, flag = true), with `other` unknown.
    fn answer(sql: &str) -> Option<String> {
        let names = ["qty", "status", "gone", "flag", "other"];
        let row = [Value::Int(5), Value::text("Open"), Value::Null, Value::Bool(true)];
        let expr = parse(&token::split(sql), &|name| names.iter().position(|known| *known == name));
        expr.evaluate(&|column| row.get(column).cloned()).map(|value| value.to_string())
    }

    #[test]
    fn everyday_sql_of_each_database_is_understood() {
        for (sql, expected) in [
            ("((qty >= 0) AND (qty <= '10'::integer))", "true"),
            ("`qty` between -1 and 4", "false"),
            ("qty NOT BETWEEN 1 AND 4 OR other", "true"),
            ("((status)::text = ANY ((ARRAY['Open'::character varying, 'Paid'::character varying])::text[]))", "true"),
            ("(status <> ALL (ARRAY['a'::text, 'Open'::text]))", "false"),
            ("[status] not in ('a', 'b') -- it's a comment", "true"),
            ("gone IS NULL AND NOT flag", "false"),
            ("\"gone\" IS NOT NULL", "false"),
            ("gone > 1", "NULL"),
            ("flag = 1 and qty * 2 + 1 = 11", "true"),
            ("lower((status)::text)", "'open'"),
            ("if(`gone` is null,`status`,NULL)", "'Open'"),
            ("CASE WHEN qty > 9 THEN 1 WHEN flag THEN 2 END", "2"),
            ("(qty > (0.5)::numeric(3,1))", "true"),
        ] {
            assert_eq!(answer(sql).as_deref(), Some(expected), "{sql}");
        }
    }

    #[test]
    fn all_else_is_unknown_and_still_names_its_columns() {
        for sql in ["status ~ '^O'", "status LIKE 'O%'", "other > 1", "soundex(status) = 'x'", "qty ?? ) (", ""] {
            assert_eq!(answer(sql), None, "{sql}");
        }
        assert_eq!(parse(&token::split("EXTRACT(day FROM b) > a"), &|name| "ab".find(name)).columns(), [1, 0]);
    }
}
