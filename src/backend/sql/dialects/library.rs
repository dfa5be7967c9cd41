//! The migrations of the library's own tables. Diesel lists them with the application's, and reverts
//! by version. So theirs sort before any date.

use diesel_migrations::{EmbeddedMigrations, embed_migrations};

use super::Dialect;

pub(crate) fn migrations(dialect: Dialect) -> EmbeddedMigrations {
    const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/library/sqlite");
    const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/library/postgres");
    const MARIADB: EmbeddedMigrations = embed_migrations!("migrations/library/mariadb");
    match dialect {
        Dialect::Sqlite => SQLITE,
        Dialect::Postgres => POSTGRES,
        Dialect::Mariadb => MARIADB,
    }
}

/// The script that creates one of the tables if it is missing.
pub(crate) fn script(dialect: Dialect, table: &str) -> &'static str {
    macro_rules! up {
        ($name:literal) => {
            match dialect {
                Dialect::Sqlite => include_str!(concat!("../../../../migrations/library/sqlite/", $name, "/up.sql")),
                Dialect::Postgres => {
                    include_str!(concat!("../../../../migrations/library/postgres/", $name, "/up.sql"))
                }
                Dialect::Mariadb => include_str!(concat!("../../../../migrations/library/mariadb/", $name, "/up.sql")),
            }
        };
    }
    match table {
        "uow_outbox" => up!("0000-00-00-000000-uow02_outbox"),
        "uow_audit" => up!("0000-00-00-000000-uow03_audit"),
        _ => up!("0000-00-00-000000-uow01_identities"),
    }
}
