//! Runs the library on the Chinook sample database, adding nothing to it but version columns.
//!
//! `cargo run --example chinook -- Chinook_Sqlite.sqlite` works on a copy of the file. Given the URL
//! of a server instead, it changes the freshly loaded Chinook that it finds there.

mod model;

use std::fmt::Debug;
use std::process::ExitCode;

use diesel::connection::SimpleConnection;
use diesel_uow::{Dialect, Store};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let outcome = std::env::args().nth(1).ok_or("usage: chinook FILE | URL".into()).and_then(|source| run(&source));
    outcome.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run(source: &str) -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = if source.contains("://") {
        Store::open(source)?
    } else {
        // Not `fs::copy`, which would keep a read-only file read-only.
        let copy = folder.path().join("chinook.sqlite");
        std::fs::write(&copy, std::fs::read(source).map_err(|error| format!("cannot read {source}: {error}"))?)?;
        Store::open(copy.to_string_lossy())?
    };
    if store.dialect() == Some(Dialect::Postgres) {
        add_versions(&store, model::snake_case::ROOTS)?;
        model::snake_case::tour::run(&store)
    } else {
        add_versions(&store, model::pascal_case::ROOTS)?;
        model::pascal_case::tour::run(&store)
    }
}

fn add_versions(store: &Store, roots: [&str; 5]) -> Outcome {
    let sql = roots.map(|table| format!("ALTER TABLE {table} ADD COLUMN version BIGINT NOT NULL DEFAULT 1;")).concat();
    let mut session = store.begin()?;
    match store.dialect() {
        #[cfg(feature = "postgres")]
        Some(Dialect::Postgres) => {
            session.diesel(|connection: &mut diesel::PgConnection| connection.batch_execute(&sql))?
        }
        // On MariaDB, ALTER TABLE ends the transaction, and a session must not be left without one.
        #[cfg(feature = "mariadb")]
        Some(Dialect::Mariadb) => session
            .diesel(|connection: &mut diesel::mariadb::MariadbConnection| connection.batch_execute(&(sql + "BEGIN")))?,
        _ => session.diesel(|connection: &mut diesel::SqliteConnection| connection.batch_execute(&sql))?,
    }
    Ok(session.commit()?)
}

fn expect<T: PartialEq + Debug>(what: &str, found: T, known: T) -> Outcome {
    println!("{what}: {found:?}");
    if found == known { Ok(()) } else { Err(format!("{what} should be {known:?}").into()) }
}
