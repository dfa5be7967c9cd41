//! PostgreSQL's sequences.

use super::Postgres;
use crate::backend::sql::dialect::Sequences;
use crate::backend::sql::render::statement::Statement;
use crate::value::Value;

impl Sequences for Postgres {
    fn next_values(&self, sequence: &str, count: i64) -> Statement<'static> {
        let values = [Value::text(sequence.to_owned()), Value::Int(count)];
        Statement::with(&Self, "SELECT nextval(?::regclass) FROM generate_series(1, ?)", values)
    }

    fn increment_and_start(&self, sequence: &str) -> Statement<'static> {
        let sql = "SELECT seqincrement, seqstart FROM pg_sequence WHERE seqrelid = to_regclass(?)";
        Statement::with(&Self, sql, [Value::text(sequence.to_owned())])
    }

    /// Only `nextval` is sure to tell where it stands, and that uses a number up.
    fn advance(&self, sequence: &str, highest: i64) -> Statement<'static> {
        let sql = "SELECT setval(s, highest) FROM (SELECT ?::regclass AS s, ?::int8 AS highest) AS h \
            WHERE CASE WHEN highest <= pg_sequence_last_value(s) THEN false ELSE highest >= nextval(s) END";
        Statement::with(&Self, sql, [Value::text(sequence.to_owned()), Value::Int(highest)])
    }
}
