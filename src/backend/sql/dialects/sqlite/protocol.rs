//! Transactions, locks and errors on SQLite.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind, Error as DieselError};

use super::{Sqlite, errors};
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::{Bound, Driver, Fence, Origin, Sent, Settings};
use crate::backend::sql::connection::failure;
use crate::backend::sql::connection::failure::diagnosis::{Cause, Diagnosis};
use crate::backend::sql::connection::pool::{PoolOptions, milliseconds};
use crate::backend::sql::connection::protocol::{Protocol, SetUp};
use crate::backend::{DEFAULT_LOCK_TIMEOUT, Isolation, LogPosition};
use crate::catalog::ColumnDef;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};
use crate::waiting::Reply;

const BEGIN_WRITING: &str = "BEGIN IMMEDIATE";

impl Protocol for Sqlite {
    fn diagnose(&self, kind: DatabaseErrorKind, info: &dyn DatabaseErrorInformation) -> Diagnosis {
        errors::diagnose(kind, info)
    }

    fn set_up(&self, options: &PoolOptions) -> Vec<SetUp> {
        let lock_timeout = busy_timeout(options.lock_timeout.unwrap_or(DEFAULT_LOCK_TIMEOUT));
        [lock_timeout, "PRAGMA foreign_keys = ON".to_owned()].map(SetUp::required).into()
    }

    fn identify<'a>(&self, _: &'a mut dyn Driver, error: DieselError) -> Reply<'a, DieselError> {
        Reply::now(error)
    }

    /// Asks first, since setting `foreign_keys` discards every prepared statement.
    fn adapt_settings<'a>(&self, driver: &'a mut dyn Driver, _: Settings) -> Sent<'a, bool> {
        Reply::later(async move {
            if driver.ask("PRAGMA foreign_keys").await? != [[Value::Int(1)]] {
                driver.script("PRAGMA foreign_keys = ON").await?;
            }
            if driver.ask("PRAGMA busy_timeout").await? == [[Value::Int(0)]] {
                driver.script(&busy_timeout(DEFAULT_LOCK_TIMEOUT)).await?;
            }
            // Without a journal, a rollback leaves what was written.
            if driver.ask("PRAGMA journal_mode").await? == [[Value::text("off")]] {
                driver.script("PRAGMA journal_mode = MEMORY").await?;
            }
            Ok(false)
        })
    }

    fn restore_settings<'a>(&self, _: &'a mut dyn Driver) -> Sent<'a, ()> {
        Reply::now(Ok(()))
    }

    /// A connection has one hook, which on an application's pool may be in use.
    fn fence<'a>(&self, driver: &'a mut dyn Driver, origin: Origin, _: Fence) -> Sent<'a, ()> {
        if origin == Origin::Ours {
            driver.set_commit_hook(Fence::BlocksWrites);
        }
        Reply::now(Ok(()))
    }

    fn lift_fence<'a>(&self, driver: &'a mut dyn Driver, origin: Origin) -> Sent<'a, ()> {
        if origin == Origin::Ours {
            driver.set_commit_hook(Fence::AllowsWrites);
        }
        Reply::now(Ok(()))
    }

    fn begin(&self, isolation: Isolation, _: Origin) -> &'static [&'static str] {
        // Taking the write lock at once waits for it. Upgrading a read lock would fail.
        if isolation == Isolation::ReadCommitted { &[BEGIN_WRITING] } else { &["BEGIN"] }
    }

    /// Nothing interrupts SQLite while it waits for the write lock, so it waits a little at a time.
    fn execute_until<'a>(
        &self,
        driver: &'a mut dyn Driver,
        statement: Bound<'a>,
        is_cancelled: &'a AtomicBool,
    ) -> Sent<'a, usize> {
        const SLICE: Duration = Duration::from_millis(50);
        if statement.statement.sql != BEGIN_WRITING {
            return driver.execute(statement);
        }
        Reply::later(async move {
            let usual = driver.ask("PRAGMA busy_timeout").await?.concat().first().and_then(Value::as_int).unwrap_or(0);
            let (usual, started) = (Duration::from_millis(usual.unsigned_abs()), Instant::now());
            let outcome = loop {
                let left = usual.saturating_sub(started.elapsed());
                driver.script(&busy_timeout(left.min(SLICE))).await.inspect_err(|_| driver.discard())?;
                let outcome = driver.execute(statement).await;
                let diagnosis = outcome.as_ref().err().and_then(|error| failure::diagnose(&Self, error));
                if diagnosis.is_none_or(|found| found.cause != Cause::LockTimeout)
                    || left <= SLICE
                    || is_cancelled.load(Ordering::Relaxed)
                {
                    break outcome;
                }
            };
            driver.script(&busy_timeout(usual)).await.inspect_err(|_| driver.discard())?;
            outcome
        })
    }

    fn was_rolled_back(&self, _: &Error, origin: Origin, _: Fence) -> bool {
        // The hook that `fence` sets on our own connections turns every commit into a rollback.
        origin == Origin::Ours
    }

    fn limit_lock_wait<'a>(
        &'a self,
        connection: &'a mut Connection,
        timeout: Duration,
    ) -> Reply<'a, Result<Option<Value<'static>>>> {
        Reply::later(async move {
            let usual = connection.only_value("PRAGMA busy_timeout").await?;
            connection.script(&busy_timeout(timeout)).await.map(|()| Some(usual))
        })
    }

    fn restore_lock_wait<'a>(&'a self, connection: &'a mut Connection, usual: Value<'static>) -> Reply<'a, Result<()>> {
        let sql = busy_timeout(Duration::from_millis(usual.as_int().unwrap_or(0).unsigned_abs()));
        Reply::later(async move { connection.restore(&sql).await })
    }

    fn locks_are_local<'a>(&'a self, _: &'a mut Connection) -> Reply<'a, Result<bool>> {
        Reply::now(Ok(false))
    }

    fn lock_routed_inserts<'a>(&'a self, _: &'a mut Connection, _: &'a str, _: u8) -> Reply<'a, Result<()>> {
        // No table routes inserts here.
        Reply::now(Ok(()))
    }

    /// Of two that run one migration, the slower rolls back.
    fn lock_migrations<'a>(&'a self, _: &'a mut Connection) -> Reply<'a, Result<()>> {
        Reply::now(Ok(()))
    }

    /// No transaction can begin inside another, and foreign keys cannot be turned on there.
    fn roll_back_migration<'a>(&self, driver: &'a mut dyn Driver) -> Sent<'a, bool> {
        Reply::later(async move {
            let is_open = driver.script("BEGIN").await.is_err();
            driver.script("ROLLBACK; PRAGMA foreign_keys = ON").await.inspect_err(|_| driver.discard())?;
            Ok(is_open)
        })
    }

    fn try_cast<'a>(
        &'a self,
        _: &'a mut Connection,
        _: Value<'a>,
        _: &'a ColumnDef,
    ) -> Reply<'a, Result<Option<ValueError>>> {
        // No column has a cast here.
        Reply::now(Ok(None))
    }

    fn position<'a>(&'a self, _: &'a mut Connection) -> Reply<'a, Result<LogPosition>> {
        Reply::now(Ok(LogPosition::default()))
    }

    fn replayed<'a>(&'a self, _: &'a mut dyn Driver) -> Sent<'a, Option<LogPosition>> {
        Reply::now(Ok(None))
    }
}

pub(super) fn busy_timeout(timeout: Duration) -> String {
    format!("PRAGMA busy_timeout = {}", milliseconds(timeout))
}
