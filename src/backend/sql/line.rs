//! One session's connection: checked out at first use, with a transaction from the first write.

mod control;

use std::sync::Arc;

use diesel::QueryResult;
use diesel_migrations::EmbeddedMigrations;

use super::driver::{Bound, Driver, Row};
use super::pool::Lease;
use super::statement::Statement;
use super::{Database, Dialect, translate};
use crate::backend::TransactionOptions;
use crate::error::{Error, Result};
use crate::telemetry::Span;
use crate::value::Value;

pub(super) struct Line {
    pub database: Arc<Database>,
    lease: Option<Lease>,
    state: State,
    savepoints: u32,
    /// How often a transaction, or its part after a savepoint, was rolled back.
    pub losses: u32,
    pub options: TransactionOptions,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Idle,
    /// Begun by a statement of our own. Diesel's way costs MariaDB three round trips.
    Open,
    /// Known to Diesel, at this depth: because the connection was lent, or because the pool hands
    /// out connections inside a test transaction.
    Managed(u32),
}

/// Why a statement failed: before it reached a database, or there.
pub(super) enum Failure {
    Ours(Error),
    Diesel(diesel::result::Error),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Ours(error) => error,
            Failure::Diesel(error) => translate::error(error, None),
        }
    }
}

impl Line {
    pub fn new(database: Arc<Database>) -> Self {
        Self {
            database,
            lease: None,
            state: State::Idle,
            savepoints: 0,
            losses: 0,
            options: TransactionOptions::default(),
        }
    }

    pub fn dialect(&self) -> Dialect {
        self.database.dialect
    }

    pub fn in_transaction(&self) -> bool {
        self.state != State::Idle
    }

    /// Calls the driver. Connections are not pinged at checkout, so a dead one shows up here. If
    /// the call is harmless and no transaction is lost with it, another connection takes over.
    fn call<T>(
        &mut self,
        harmless: bool,
        mut call: impl FnMut(&mut dyn Driver) -> QueryResult<T>,
    ) -> Result<T, Failure> {
        let mut spare = if harmless && !self.in_transaction() { self.database.pool.size } else { 0 };
        loop {
            let lease = match &mut self.lease {
                Some(lease) => lease,
                empty => empty.insert(self.database.lease(&self.options).map_err(Failure::Ours)?),
            };
            let error = match call(lease.driver()) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            if translate::is_connection_lost(&error) {
                self.discard();
            } else if translate::is_stale_statement(&error) {
                self.database.prepared.renew();
            } else {
                spare = 0;
            }
            spare = spare.checked_sub(1).ok_or(Failure::Diesel(error))?;
        }
    }

    fn lose_transaction(&mut self) {
        self.losses += u32::from(self.in_transaction());
        (self.state, self.savepoints) = (State::Idle, 0);
    }

    fn discard(&mut self) {
        self.lose_transaction();
        if let Some(mut lease) = self.lease.take() {
            lease.driver().discard();
        }
    }

    fn send<T>(
        &mut self,
        statement: &Statement<'_>,
        harmless: bool,
        mut send: impl FnMut(&mut dyn Driver, Bound<'_>) -> QueryResult<T>,
    ) -> Result<T, Failure> {
        let database = self.database.clone();
        let cached = !self.options.is_fresh && database.prepared.admit(statement);
        let span = Span::statement(self.dialect().system(), || statement.without_values());
        let outcome = span.in_scope(|| {
            self.call(harmless, |driver| {
                // The connections of an application's pool cannot be told apart, so each time is the first.
                if statement.needs_functions && !database.pool.is_ours() {
                    driver.add_functions()?;
                }
                send(driver, Bound { statement, cached, generation: database.prepared.generation() })
            })
        });
        outcome.inspect_err(|failure| {
            span.fail(|| match failure {
                Failure::Ours(error) => (error.name(), None),
                Failure::Diesel(error) => translate::name_and_code(error),
            })
        })
    }

    fn record(&self, statement: &Statement<'_>) {
        self.options.log.iter().for_each(|log| log.lock().record(statement));
    }

    pub fn execute(&mut self, statement: &Statement<'_>) -> Result<usize, Failure> {
        self.record(statement);
        self.send(statement, false, |driver, bound| driver.execute(bound))
    }

    /// Runs a query that may be repeated. The drivers fail before the first row or not at all,
    /// where a connection can be lost.
    pub fn query(&mut self, statement: &Statement<'_>, each: &mut dyn FnMut(&dyn Row)) -> Result<()> {
        self.record(statement);
        Ok(self.send(statement, true, |driver, bound| driver.query(bound, each))?)
    }

    /// All the rows of a small result. What cannot be read is NULL.
    pub fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Vec<Value<'static>>>> {
        self.record(statement);
        self.inspect(statement)
    }

    /// As `fetch`, for a look at the schema, which is not recorded.
    pub fn inspect(&mut self, statement: &Statement<'_>) -> Result<Vec<Vec<Value<'static>>>> {
        let mut rows = Vec::new();
        let mut each = |row: &dyn Row| {
            let mut values = Vec::new();
            (0..row.width())
                .for_each(|index| row.read(index, &mut |value| values.push(value.unwrap_or_default().into_owned())));
            rows.push(values);
        };
        self.send(statement, true, |driver, bound| driver.query(bound, &mut each))?;
        Ok(rows)
    }

    /// Runs statements that may be repeated.
    pub fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.call(true, |driver| driver.script(sql))?)
    }

    pub fn migrate(&mut self, migrations: EmbeddedMigrations) -> Result<()> {
        self.script("SELECT 1")?;
        let mut migrations = Some(migrations);
        let outcome =
            self.call(false, |driver| Ok(migrations.take().map_or(Ok(()), |migrations| driver.migrate(migrations))))?;
        outcome.map_err(|source| Error::Migration { source })
    }
}
