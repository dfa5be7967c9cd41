//! The session variables of MariaDB that our statements rely on.

use diesel::QueryResult;

use super::seconds;
use crate::backend::sql::connection::driver::Driver;
use crate::backend::sql::connection::pool::PoolOptions;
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

/// Prepares a new connection of a pool of our own.
#[cfg_attr(not(feature = "mariadb"), allow(dead_code))]
pub(crate) async fn set_up(driver: &mut dyn Driver, options: &PoolOptions) -> QueryResult<()> {
    let mut sql = format!("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED; SET {}", needed());
    if let Some(seconds) = options.lock_timeout.map(seconds) {
        // The second is for locks on whole tables, which a dump or a migration holds.
        sql += &format!(", innodb_lock_wait_timeout = {seconds}, lock_wait_timeout = {seconds}");
    }
    if let Some(timeout) = options.statement_timeout {
        sql += &format!(", max_statement_time = {:.3}", timeout.as_secs_f64().clamp(0.001, 31_536_000.0));
    }
    driver.script(&sql).await?;
    // Galera: a read sees what other nodes have committed. Not every build has the variable.
    match driver.script("SET wsrep_sync_wait = IF(@@wsrep_on, @@wsrep_sync_wait | 3, 0)").await {
        Err(error) if error.to_string().contains("'wsrep_") => Ok(()),
        outcome => outcome,
    }
}
