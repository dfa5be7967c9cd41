//! MariaDB's sequences. Their functions take no parameters.

use super::Mariadb;
use crate::backend::sql::dialect::Sequences;
use crate::backend::sql::render::statement::Statement;

const MOST_AT_ONCE: i64 = 128;

impl Sequences for Mariadb {
    fn next_values(&self, sequence: &str, count: i64) -> Statement<'static> {
        let mut sql = Statement::new(&Self, "SELECT ").once();
        sql.each(0..count.min(MOST_AT_ONCE), ", ", |sql, _| _ = sql.push("NEXTVAL(").push(sequence).push(")"));
        sql
    }

    fn increment_and_start(&self, sequence: &str) -> Statement<'static> {
        Statement::new(&Self, &format!("SELECT increment, start_value FROM {sequence}")).once()
    }

    fn advance(&self, sequence: &str, highest: i64) -> Statement<'static> {
        Statement::new(&Self, &format!("SELECT SETVAL({sequence}, {highest})")).once()
    }
}
