//! Runs the library on the Chinook sample database, with its schema as it is.
//!
//! `cargo run --example chinook -- Chinook_Sqlite.sqlite` works on a copy of the file. Given the URL
//! of a server instead, it changes the freshly loaded Chinook that it finds there. Given the
//! URLs of empty databases after the file, it copies Chinook through them.

mod journey;
mod model;

use std::fmt::Debug;
use std::process::ExitCode;

use diesel_uow::{Dialect, Store};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let usage = "usage: chinook FILE | chinook URL | chinook FILE URL...";
    let outcome = arguments.split_first().ok_or(usage.into()).and_then(|(source, targets)| run(source, targets));
    outcome.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run(source: &str, targets: &[String]) -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = if source.contains("://") {
        Store::open(source)?
    } else {
        // Not `fs::copy`, which would keep a read-only file read-only.
        let copy = folder.path().join("chinook.sqlite");
        std::fs::write(&copy, std::fs::read(source).map_err(|error| format!("cannot read {source}: {error}"))?)?;
        Store::open(copy.to_string_lossy())?
    };
    if !targets.is_empty() {
        journey::run(&store, targets, &folder.path().join("chinook.jsonl"))
    } else if store.dialect() == Some(Dialect::Postgres) {
        model::snake_case::tour::run(&store)
    } else {
        model::pascal_case::tour::run(&store)
    }
}

fn expect<T: PartialEq + Debug>(what: &str, found: T, known: T) -> Outcome {
    println!("{what}: {found:?}");
    if found == known { Ok(()) } else { Err(format!("{what} should be {known:?}").into()) }
}
