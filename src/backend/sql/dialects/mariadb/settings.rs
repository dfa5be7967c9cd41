//! The session variables of MariaDB that our statements rely on.

use crate::value::join;

/// Each with the value that it gets, and the condition under which it needs none.
const SETTINGS: [(&str, &str, &str); 7] = [
    // Without strict mode, what does not fit a column is cut to fit. The others change values or syntax.
    (
        "sql_mode",
        "CONCAT(REGEXP_REPLACE(@@sql_mode, 'EMPTY_STRING_IS_NULL|ORACLE|PAD_CHAR_TO_FULL_LENGTH', ''), ',STRICT_ALL_TABLES')",
        "@@sql_mode LIKE '%STRICT%' AND @@sql_mode NOT REGEXP 'EMPTY_STRING_IS_NULL|ORACLE|PAD_CHAR_TO_FULL_LENGTH'",
    ),
    // Turning it on would commit a test transaction.
    ("autocommit", "IF(@@in_transaction, @@autocommit, 1)", "@@autocommit = 1"),
    // Only the message of an error names its key or column.
    ("lc_messages", "'en_US'", "@@lc_messages = 'en_US'"),
    ("completion_type", "'NO_CHAIN'", "@@completion_type = 'NO_CHAIN'"),
    // A limit would leave children out of their aggregate.
    ("sql_select_limit", "18446744073709551615", "@@sql_select_limit = 18446744073709551615"),
    // It makes `IS NULL` find the row that was inserted last.
    ("sql_auto_is_null", "0", "@@sql_auto_is_null = 0"),
    ("unique_checks", "1", "@@unique_checks = 1"),
];

/// The assignments of a `SET`.
pub(crate) fn needed() -> String {
    join(SETTINGS.iter().map(|(name, value, _)| format!("{name} = {value}")))
}

/// A query that gives 1 if nothing needs to change.
pub(crate) fn are_fit() -> String {
    format!("SELECT {}", SETTINGS.map(|(.., is_fit)| is_fit).join(" AND "))
}

/// Keeps each present value in a variable `@uow_…`.
pub(crate) fn adapt() -> String {
    format!("SET {}, {}", join(SETTINGS.iter().map(|(name, ..)| format!("@uow_{name} = @@{name}"))), needed())
}

pub(crate) fn restore() -> String {
    format!("SET {}", join(SETTINGS.iter().map(|(name, ..)| format!("{name} = @uow_{name}"))))
}
