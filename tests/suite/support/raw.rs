//! A plain Diesel connection to whichever database a test runs on.

use diesel::prelude::*;

use super::Kind;

/// Evaluates an expression with `$connection` as the Diesel connection type of a kind of store.
macro_rules! with_connection {
    ($kind:expr, $connection:ident => $body:expr) => {
        match $kind {
            #[cfg(feature = "sqlite-system")]
            $crate::support::Kind::Sqlite => {
                type $connection = diesel::SqliteConnection;
                $body
            }
            #[cfg(feature = "postgres")]
            $crate::support::Kind::Postgres => {
                type $connection = diesel::PgConnection;
                $body
            }
            #[cfg(feature = "mariadb")]
            $crate::support::Kind::Mariadb => {
                type $connection = diesel::mariadb::MariadbConnection;
                $body
            }
            other => panic!("{other:?} has no connection"),
        }
    };
}

pub struct Raw(Kind, Box<dyn std::any::Any + Send>);

#[derive(QueryableByName)]
struct Line {
    #[diesel(sql_type = diesel::sql_types::Text)]
    line: String,
}

struct PlanLine(String);

impl<DB: diesel::backend::Backend> QueryableByName<DB> for PlanLine
where
    String: diesel::deserialize::FromSql<diesel::sql_types::Text, DB>,
{
    fn build<'a>(row: &impl diesel::row::NamedRow<'a, DB>) -> diesel::deserialize::Result<Self> {
        let text = |column| diesel::row::NamedRow::get::<diesel::sql_types::Text, String>(row, column);
        text("detail").or_else(|_| text("QUERY PLAN")).or_else(|_| text("EXPLAIN")).map(Self)
    }
}

impl Raw {
    pub fn open(kind: Kind, url: &str) -> Self {
        let mut raw = Self(kind, with_connection!(kind, C => Box::new(C::establish(url).unwrap())));
        let set_up = match kind {
            Kind::Mariadb => "SET sql_mode = 'ANSI_QUOTES,PIPES_AS_CONCAT,STRICT_ALL_TABLES', lock_wait_timeout = 20",
            Kind::Postgres => "SET client_min_messages = warning; SET lock_timeout = '20s'",
            _ => "PRAGMA busy_timeout = 10000; PRAGMA foreign_keys = ON",
        };
        raw.script(set_up).unwrap();
        raw
    }

    pub fn script(&mut self, sql: &str) -> QueryResult<()> {
        with_connection!(self.0, C => diesel::connection::SimpleConnection::batch_execute(self.1.downcast_mut::<C>().unwrap(), sql))
    }

    pub fn plan(&mut self, explain: &str) -> String {
        let lines: QueryResult<Vec<PlanLine>> =
            with_connection!(self.0, C => diesel::sql_query(explain).load(self.1.downcast_mut::<C>().unwrap()));
        lines.unwrap().into_iter().map(|line| line.0).collect()
    }

    pub fn lines(&mut self, query: &str) -> Vec<String> {
        let lines: QueryResult<Vec<Line>> =
            with_connection!(self.0, C => diesel::sql_query(query).load(self.1.downcast_mut::<C>().unwrap()));
        lines.unwrap_or_else(|error| panic!("{error} in {query}")).into_iter().map(|row| row.line).collect()
    }
}
