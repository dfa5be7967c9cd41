//! Copies a library from memory to SQLite. With `export` it prints its sample data, and with
//! `import FILE` it imports a file and prints it exported again.

mod model;

use std::io::{Write, stdout};
use std::process::ExitCode;

use diesel_uow::transfer::Progress;

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let outcome = match &arguments[..] {
        [] => copy(),
        [verb] if verb == "export" => export(),
        [verb, path] if verb == "import" => import(path.as_ref()),
        _ => Err("usage: transfer [export | import FILE]".into()),
    };
    outcome.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn copy() -> Outcome {
    let (source, target, selection) = (model::sample(10_000)?, model::sqlite()?, model::selection());
    let report = source.transfer_to(&target, &selection).chunk_size(500).on_progress(draw).copy()?;
    let verification = source.transfer_to(&target, &selection).verify()?;
    println!(
        "\n{} aggregates were copied from memory to SQLite, and {} are the same on both.",
        report.added, verification.same
    );
    if verification.is_complete() { Ok(()) } else { Err(format!("these differ: {:?}", verification.examples).into()) }
}

fn draw(&Progress { done, total, .. }: &Progress) {
    print!("\r[{:<40}] {done} of {total}", "#".repeat((40 * done / total) as usize));
    let _ = stdout().flush();
}

fn export() -> Outcome {
    Ok(model::sample(3)?.export(&model::selection(), stdout()).map(drop)?)
}

fn import(path: &std::path::Path) -> Outcome {
    let file = std::fs::File::open(path).map_err(|error| format!("cannot open {}: {error}", path.display()))?;
    let (store, selection) = (model::sqlite()?, model::selection());
    store.import(&selection).read(file)?;
    Ok(store.export(&selection, stdout()).map(drop)?)
}
