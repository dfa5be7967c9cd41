//! SQLite: its values, and the settings that every connection gets.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use diesel::query_builder::AstPass;
use diesel::r2d2::ConnectionManager;
use diesel::sql_types::{BigInt, Binary, Double, Nullable, Text};
use diesel::sqlite::{CommitDecision, ProgressDecision, Sqlite, SqliteType, SqliteValue};
use diesel::{QueryResult, SqliteConnection};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};

use super::functions;
use super::protocol::busy_timeout;
use crate::backend::DEFAULT_LOCK_TIMEOUT;
use crate::backend::sql::connection::driver::{ConnectionHooks, Driver, Fence, Origin, Settings, Visit, driver};
use crate::backend::sql::connection::pool::{self, Pool, PoolOptions, PoolSetup};
use crate::backend::sql::connection::watch::Clock;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::{Adopted, DieselConnection, Sealed};
use crate::backend::sql::render::statement::Param;
use crate::error::{Result, Source};
use crate::value::{Value, ValueError};

driver!(SqliteConnection, Sqlite, super::Sqlite);

impl ConnectionHooks for SqliteConnection {
    fn add_functions(&mut self) -> QueryResult<()> {
        functions::register(self)
    }

    /// Asks first, since setting `foreign_keys` discards every prepared statement.
    fn adapt_settings(&mut self, _: Settings) -> QueryResult<bool> {
        if self.ask("PRAGMA foreign_keys")? != [[Value::Int(1)]] {
            self.batch_execute("PRAGMA foreign_keys = ON")?;
        }
        if self.ask("PRAGMA busy_timeout")? == [[Value::Int(0)]] {
            self.batch_execute(&busy_timeout(DEFAULT_LOCK_TIMEOUT))?;
        }
        // Without a journal, a rollback leaves what was written.
        if self.ask("PRAGMA journal_mode")? == [[Value::text("off")]] {
            self.batch_execute("PRAGMA journal_mode = MEMORY")?;
        }
        Ok(false)
    }

    /// A connection has one hook, which on an application's pool may be in use.
    fn fence(&mut self, origin: Origin, _: Fence) -> QueryResult<()> {
        if origin == Origin::Ours {
            self.on_commit(|| CommitDecision::Rollback);
        }
        Ok(())
    }

    fn lift_fence(&mut self, origin: Origin) -> QueryResult<()> {
        if origin == Origin::Ours {
            self.remove_commit_hook();
        }
        Ok(())
    }

    fn poll(&mut self) -> QueryResult<()> {
        Ok(())
    }

    fn recover(&mut self) {}

    fn identify(&mut self, error: diesel::result::Error) -> diesel::result::Error {
        error
    }

    fn restore_settings(&mut self) -> QueryResult<()> {
        Ok(())
    }
}

impl DieselConnection for SqliteConnection {}

impl Sealed for SqliteConnection {
    fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> Adopted {
        Adopted(Dialect::Sqlite, Pool::adopt(pool))
    }
}

fn bind<'b>(param: &'b Param<'_>, out: &mut AstPass<'_, 'b, Sqlite>) -> QueryResult<()> {
    match &param.value {
        Value::Int(number) => out.push_bind_param::<BigInt, _>(number),
        Value::Float(number) => out.push_bind_param::<Double, _>(number),
        Value::Text(text) | Value::Decimal(text) => out.push_bind_param::<Text, str>(text),
        Value::Bytes(bytes) => out.push_bind_param::<Binary, [u8]>(bytes),
        Value::Null => out.push_bind_param::<Nullable<BigInt>, _>(&None::<i64>),
        _ => Err(diesel::result::Error::SerializationError("a value was not encoded for SQLite".into())),
    }
}

pub(super) fn decode(mut raw: SqliteValue<'_, '_, '_>, visit: Visit<'_>) {
    match raw.value_type() {
        None => visit(Ok(Value::Null)),
        Some(SqliteType::Binary) => visit(Ok(Value::Bytes(raw.read_blob().into()))),
        Some(SqliteType::Double | SqliteType::Float) => visit(Ok(Value::Float(raw.read_double()))),
        Some(SqliteType::Text) => match raw.read_text() {
            // Diesel puts this character in the place of bad bytes.
            text if text.is_ascii() || !text.contains('\u{fffd}') => visit(Ok(Value::text(text))),
            _ => visit(Value::utf8(raw.read_blob()).map_err(|_| ValueError::new("it is not valid UTF-8"))),
        },
        Some(_) => visit(Ok(Value::Int(raw.read_long()))),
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
    let broken = |connection: &mut SqliteConnection| match connection.ask("PRAGMA foreign_key_check") {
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
fn limit_statements(connection: &mut SqliteConnection, timeout: Duration) -> Clock {
    const STEPS: NonZeroU32 = NonZeroU32::new(10_000).unwrap();
    let clock = Clock::default();
    let started = clock.clone();
    connection.on_progress(STEPS, move || match *started.lock() {
        Some(started) if started.elapsed() > timeout => ProgressDecision::Interrupt,
        _ => ProgressDecision::Continue,
    });
    clock
}

impl PoolSetup for SqliteConnection {
    fn set_up(&mut self, options: &PoolOptions) -> QueryResult<Option<Clock>> {
        self.batch_execute(&busy_timeout(options.lock_timeout.unwrap_or(DEFAULT_LOCK_TIMEOUT)))?;
        self.batch_execute("PRAGMA foreign_keys = ON")?;
        functions::register(self)?;
        let clock = options.statement_timeout.map(|timeout| limit_statements(self, timeout));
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

pub(super) fn open(url: &str, shown_url: &str, options: &PoolOptions) -> Result<Pool, String> {
    if url != ":memory:" {
        return pool::build::<SqliteConnection>(url, shown_url, options, Box::new(()));
    }
    let scratch = Scratch::new().map_err(|error| format!("cannot make a temporary folder for it: {error}"))?;
    let path = scratch.0.join("memory.db");
    pool::build::<SqliteConnection>(&path.to_string_lossy(), shown_url, options, Box::new(scratch))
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
