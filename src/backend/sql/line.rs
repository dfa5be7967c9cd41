//! One session's connection: checked out at first use, with a transaction from the first write.

use std::any::Any;
use std::sync::Arc;

use diesel::QueryResult;
use diesel_migrations::EmbeddedMigrations;

use super::driver::{Bound, Driver, Row};
use super::pool::Lease;
use super::statement::Statement;
use super::{Database, Dialect, translate};
use crate::backend::TransactionOptions;
use crate::error::{Error, Result};
use crate::value::Value;

pub(super) struct Line {
    pub database: Arc<Database>,
    lease: Option<Box<dyn Lease>>,
    state: State,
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
        Self { database, lease: None, state: State::Idle, options: TransactionOptions::default() }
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
        let mut spare = if harmless && !self.in_transaction() { self.database.pool.size() } else { 0 };
        loop {
            let lease = match &mut self.lease {
                Some(lease) => lease,
                empty => empty.insert(self.database.pool.lease().map_err(Failure::Ours)?),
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

    fn discard(&mut self) {
        self.state = State::Idle;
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
        let cached = database.prepared.admit(statement);
        self.call(harmless, |driver| {
            // The connections of an application's pool cannot be told apart, so each time is the first.
            if statement.needs_functions && !database.pool.is_ours() {
                driver.add_functions()?;
            }
            send(driver, Bound { statement, cached, generation: database.prepared.generation() })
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

    fn control(&mut self, sql: &str, harmless: bool) -> Result<(), Failure> {
        let mut statement = Statement::new(self.dialect(), sql);
        statement.recurs = self.dialect() != Dialect::Postgres;
        self.send(&statement, harmless, |driver, bound| driver.execute(bound)).map(drop)
    }

    pub fn begin(&mut self) -> Result<()> {
        if self.in_transaction() {
            return Ok(());
        }
        let depth = self.call(true, |driver| driver.depth())?;
        if depth > 0 {
            self.call(false, |driver| driver.begin())?;
            self.state = State::Managed(depth + 1);
            return Ok(());
        }
        match self.dialect() {
            // Taking the write lock at once waits for it. Upgrading a read lock would fail.
            Dialect::Sqlite => self.control("BEGIN IMMEDIATE", true)?,
            Dialect::Postgres => self.control("BEGIN ISOLATION LEVEL READ COMMITTED", true)?,
            Dialect::Mariadb if self.database.pool.is_ours() => self.control("BEGIN", true)?,
            Dialect::Mariadb => {
                self.control("SET TRANSACTION ISOLATION LEVEL READ COMMITTED", true)?;
                self.control("BEGIN", false)?;
            }
        }
        self.state = State::Open;
        Ok(())
    }

    /// Runs a statement that is a whole transaction, and commits it.
    pub fn execute_alone(&mut self, statement: &Statement<'_>) -> Result<usize> {
        // Once it is sent, a lost connection leaves its outcome unknown. So look first, for free.
        let is_ours = self.database.pool.is_ours();
        if self.call(true, |driver| if is_ours { driver.poll() } else { Ok(()) }.and_then(|()| driver.depth()))? > 0 {
            self.begin()?;
            let outcome = self.execute(statement).map_err(Error::from).and_then(|found| self.commit().map(|()| found));
            return outcome.inspect_err(|_| self.rollback());
        }
        self.execute(statement).map_err(|failure| match Error::from(failure) {
            Error::ConnectionLost { source } => Error::OutcomeUnknown { source },
            error => error,
        })
    }

    pub fn commit(&mut self) -> Result<()> {
        let outcome = match self.state {
            State::Idle => Ok(()),
            State::Open => self.control("COMMIT", false),
            State::Managed(_) => self.call(false, |driver| driver.commit()),
        };
        match outcome.map_err(Error::from) {
            Ok(()) => {
                self.state = State::Idle;
                Ok(())
            }
            Err(Error::ConnectionLost { source }) => Err(Error::OutcomeUnknown { source }),
            Err(error) => Err(error),
        }
    }

    /// Cannot fail: a connection that does not roll back is closed, which does.
    pub fn rollback(&mut self) {
        let outcome = match self.state {
            State::Idle => Ok(()),
            State::Open => self.control("ROLLBACK", false),
            State::Managed(depth) => {
                self.call(false, |driver| (depth..=driver.depth()?).try_for_each(|_| driver.rollback()))
            }
        };
        self.state = State::Idle;
        if outcome.is_err() {
            self.discard();
        }
    }

    pub fn lend(&mut self, borrower: &mut dyn FnMut(&mut dyn Any) -> QueryResult<()>) -> Result<()> {
        self.begin()?;
        if self.state == State::Open {
            self.call(false, |driver| driver.adopt())?;
            self.state = State::Managed(1);
        }
        self.call(false, |driver| borrower(driver.as_any()))?;

        // The borrower may have swallowed an error that ended the transaction. PostgreSQL would
        // then answer COMMIT with success, and the others would commit what follows on its own.
        let probe = if self.dialect() == Dialect::Mariadb { "SELECT @@in_transaction" } else { "SELECT 1" };
        let is_open = self.inspect(&Statement::new(self.dialect(), probe))? == [[Value::Int(1)]];
        let depth = self.call(false, |driver| driver.depth())?;
        if is_open && self.state == State::Managed(depth) {
            return Ok(());
        }
        Err(Error::Database { source: "the transaction ended while the connection was lent".into() })
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.rollback();
    }
}
