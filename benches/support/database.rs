//! A scratch database with the benchmark's tables, and a plain connection to check it through.

use diesel::prelude::*;
use diesel_uow::Dialect;

/// Evaluates an expression with `$connection` as the Diesel connection type of a dialect.
macro_rules! with_connection {
    ($dialect:expr, $connection:ident => $body:expr) => {
        match $dialect {
            #[cfg(feature = "sqlite-system")]
            Dialect::Sqlite => {
                type $connection = SqliteConnection;
                $body
            }
            #[cfg(feature = "postgres")]
            Dialect::Postgres => {
                type $connection = PgConnection;
                $body
            }
            #[cfg(feature = "mariadb")]
            Dialect::Mariadb => {
                type $connection = diesel::mariadb::MariadbConnection;
                $body
            }
            other => panic!("the feature for {other} is off"),
        }
    };
}

pub struct Database {
    pub dialect: Dialect,
    pub url: String,
    /// The server's URL and the name of the scratch database on it.
    scratch: Option<(String, String)>,
    _folder: tempfile::TempDir,
}

/// Those whose feature is on and, if any are named as arguments, that are named.
pub fn dialects() -> Vec<Dialect> {
    let all = [
        (Dialect::Postgres, "postgres", cfg!(feature = "postgres")),
        (Dialect::Mariadb, "mariadb", cfg!(feature = "mariadb")),
        (Dialect::Sqlite, "sqlite", cfg!(feature = "sqlite-system")),
    ];
    let names = all.map(|(_, name, _)| name);
    all.into_iter().filter(|(_, name, is_on)| *is_on && is_chosen(name, &names)).map(|(dialect, ..)| dialect).collect()
}

/// Whether the arguments name this one of some choices, or none of them.
pub fn is_chosen(name: &str, among: &[&str]) -> bool {
    let named: Vec<_> = std::env::args().filter(|argument| among.contains(&argument.as_str())).collect();
    named.is_empty() || named.iter().any(|named| named == name)
}

fn script(dialect: Dialect, url: &str, sql: &str) {
    with_connection!(dialect, C => diesel::connection::SimpleConnection::batch_execute(&mut C::establish(url).unwrap(), sql)).unwrap();
}

impl Database {
    pub fn new(dialect: Dialect) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (url, scratch) = if dialect == Dialect::Sqlite {
            (folder.path().join("bench.db").display().to_string(), None)
        } else {
            let variable = if dialect == Dialect::Postgres { "POSTGRES_URL" } else { "MARIADB_URL" };
            let server = std::env::var(variable).unwrap_or_else(|_| panic!("set {variable}"));
            let name = format!("uow_bench_{}", uuid::Uuid::now_v7().simple());
            script(dialect, &server, &format!("CREATE DATABASE {name}"));
            (format!("{}/{name}", server.rsplit_once('/').unwrap().0), Some((server, name)))
        };
        let database = Self { dialect, url, scratch, _folder: folder };
        let (id, text) = database.pick(("BLOB", "TEXT"), ("UUID", "TEXT"), ("BINARY(16)", "VARCHAR(40)"));
        database.script(&format!(
            "{}
            CREATE TABLE orders (id {id} NOT NULL PRIMARY KEY, customer {text} NOT NULL, status {text} NOT NULL, version BIGINT NOT NULL);
            CREATE TABLE order_lines (
                order_id {id} NOT NULL, number INTEGER NOT NULL, sku {text} NOT NULL, quantity INTEGER NOT NULL, price BIGINT NOT NULL,
                PRIMARY KEY (order_id, number), FOREIGN KEY (order_id) REFERENCES orders (id))",
            database.pick("PRAGMA journal_mode = WAL;", "", "")
        ));
        database
    }

    pub fn pick<T>(&self, sqlite: T, postgres: T, mariadb: T) -> T {
        match self.dialect {
            Dialect::Postgres => postgres,
            Dialect::Mariadb => mariadb,
            _ => sqlite,
        }
    }

    pub fn script(&self, sql: &str) {
        script(self.dialect, &self.url, sql);
    }

    pub fn analyze(&self) {
        self.script(self.pick("ANALYZE", "VACUUM ANALYZE", "ANALYZE TABLE orders, order_lines"));
    }

    /// Asks for the one number of a query, over a connection that it keeps.
    pub fn asker(&self) -> Box<dyn FnMut(&str) -> i64> {
        let integer = self.pick("BIGINT", "BIGINT", "SIGNED");
        with_connection!(self.dialect, C => {
            let mut connection = C::establish(&self.url).unwrap();
            Box::new(move |query| {
                let number = diesel::dsl::sql::<diesel::sql_types::BigInt>(&format!("CAST(coalesce(({query}), 0) AS {integer})"));
                diesel::select(number).get_result(&mut connection).unwrap()
            })
        })
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some((server, name)) = &self.scratch {
            script(self.dialect, server, &format!("DROP DATABASE {name} {}", self.pick("", "WITH (FORCE)", "")));
        }
    }
}
