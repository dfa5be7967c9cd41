//! Diesel's connection to SQLite, and the settings that each one gets.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;

use diesel::r2d2::ConnectionManager;

use diesel::sqlite::{CommitDecision, ProgressDecision};
use diesel::{QueryResult, SqliteConnection};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};

use super::functions;

use crate::backend::sql::connection::driver::blocking::BlockingConnection;
use crate::backend::sql::connection::driver::{ConnectionHooks, Driver, Fence};
use crate::backend::sql::connection::pool::{self, Pool, PoolOptions};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::connection::watch::Clock;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::{Adopted, DieselConnection, Sealed};

#[cfg(feature = "tokio")]
use crate::backend::sql::dialects::adoption::{AsyncPool, SealedPool};
use crate::error::{Result, Source};
use crate::waiting::{Waiting, block_on};

impl ConnectionHooks for SqliteConnection {
    fn add_functions(&mut self) -> QueryResult<()> {
        functions::register(self)
    }

    fn set_commit_hook(&mut self, fence: Fence) {
        match fence {
            Fence::BlocksWrites => self.on_commit(|| CommitDecision::Rollback),
            Fence::AllowsWrites => self.remove_commit_hook(),
        }
    }

    fn poll(&mut self) -> QueryResult<()> {
        Ok(())
    }

    fn recover(&mut self) {}
}

impl DieselConnection for SqliteConnection {}

impl Sealed for SqliteConnection {
    fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> Adopted {
        Adopted(Dialect::Sqlite, Pool::adopt(pool))
    }
}

#[cfg(feature = "tokio")]
impl AsyncPool for r2d2::Pool<ConnectionManager<SqliteConnection>> {}

#[cfg(feature = "tokio")]
impl SealedPool for r2d2::Pool<ConnectionManager<SqliteConnection>> {
    fn adopt(self) -> Adopted {
        Adopted(Dialect::Sqlite, Pool::adopt_on_threads(self))
    }
}

/// SQLite alters a table by building a new one and dropping the old, and with foreign keys on,
/// the drop would cascade. So they are off meanwhile, as its manual advises, and checked after.
fn migrate(connection: &mut SqliteConnection, migrations: EmbeddedMigrations) -> Result<(), Source> {
    let pending = connection.pending_migrations(migrations)?;
    if pending.is_empty() {
        return Ok(());
    }
    // A foreign key that names no unique key fails the check, and can be mended by a migration.
    let broken =
        |connection: &mut SqliteConnection| match block_on(<dyn Driver>::ask(connection, "PRAGMA foreign_key_check")) {
            Err(error) if error.to_string().starts_with("foreign key mismatch") => Ok(0),
            rows => rows.map(|rows| rows.len()),
        };
    let broken_before = broken(connection)?;
    connection.batch_execute("PRAGMA foreign_keys = OFF")?;
    let outcome = connection.run_migrations(&pending).map(drop);
    connection.batch_execute("PRAGMA foreign_keys = ON").inspect_err(|_| connection.discard())?;
    outcome?;
    match broken(connection)?.saturating_sub(broken_before) {
        0 => Ok(()),
        rows => Err(format!("they were applied, but left {rows} row(s) whose foreign key refers to nothing").into()),
    }
}

/// SQLite has no such setting, but asks every so many steps whether to go on.
fn limit_statements(connection: &mut SqliteConnection, timeout: Option<Duration>) -> Clock {
    const STEPS: NonZeroU32 = NonZeroU32::new(10_000).unwrap();
    let clock = Clock::default();
    let running = clock.clone();
    connection.on_progress(STEPS, move || {
        let running = running.lock();
        let is_late = running.since.zip(timeout).is_some_and(|(since, timeout)| since.elapsed() > timeout);
        if is_late || running.is_cancelled { ProgressDecision::Interrupt } else { ProgressDecision::Continue }
    });
    clock
}

impl BlockingConnection for SqliteConnection {
    const PROTOCOL: &'static dyn Protocol = &super::Sqlite;

    fn run_migrations_of(&mut self, migrations: EmbeddedMigrations) -> Result<(), Source> {
        migrate(self, migrations)
    }

    fn set_up(&mut self, options: &PoolOptions) -> QueryResult<Option<Clock>> {
        functions::register(self)?;
        let may_be_stopped = options.statement_timeout.is_some() || options.mode != Waiting::Blocking;
        let clock = may_be_stopped.then(|| limit_statements(self, options.statement_timeout));
        // Switching to WAL does not always honour the busy timeout.
        let started = Instant::now();
        loop {
            match self.batch_execute("PRAGMA journal_mode = WAL") {
                Err(error) if error.to_string().contains("locked") && started.elapsed() < options.connect_timeout => {
                    std::thread::sleep(Duration::from_millis(5));
                }
                // A file that may only be read keeps its journal mode.
                Err(error) if error.to_string().contains("readonly") => return Ok(clock),
                outcome => return outcome.map(|()| clock),
            }
        }
    }
}

pub(super) async fn open(url: &str, shown_url: &str, options: &PoolOptions) -> Result<Pool, String> {
    match options.mode {
        Waiting::Blocking => open_here(url, shown_url, options),
        #[cfg(feature = "tokio")]
        Waiting::Async => {
            let (url, shown_url, options) = (url.to_owned(), shown_url.to_owned(), options.clone());
            let opening = tokio::task::spawn_blocking(move || open_here(&url, &shown_url, &options));
            crate::waiting::joined(opening).await.ok_or("the runtime is shutting down")?
        }
    }
}

fn open_here(url: &str, shown_url: &str, options: &PoolOptions) -> Result<Pool, String> {
    if url != ":memory:" {
        return pool::blocking::build::<SqliteConnection>(url, shown_url, options, Box::new(()));
    }
    let scratch = Scratch::new().map_err(|error| format!("cannot make a temporary folder for it: {error}"))?;
    let path = scratch.0.join("memory.db");
    pool::blocking::build::<SqliteConnection>(&path.to_string_lossy(), shown_url, options, Box::new(scratch))
}

/// The private folder behind `:memory:`, deleted with the store. SQLite's own memory databases
/// are either one to a connection, or shared without WAL, so that a writer shuts out all readers.
struct Scratch(PathBuf);

impl Scratch {
    fn new() -> std::io::Result<Self> {
        let path = std::env::temp_dir().join(format!("diesel-uow-{}", uuid::Uuid::now_v7()));
        let mut folder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder.recursive(false).create(&path).map(|()| Self(path))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}
