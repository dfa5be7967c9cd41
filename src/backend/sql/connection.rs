//! One session's connection: checked out at first use, with a transaction from the first write.

mod control;
pub(super) mod driver;
pub(super) mod failure;
mod gate;
mod lending;
pub(super) mod pool;
pub(super) mod prepared;
pub(super) mod protocol;
pub(super) mod replicas;
pub(super) mod server;
pub(super) mod watch;

use std::sync::Arc;

use diesel::QueryResult;
use diesel_migrations::EmbeddedMigrations;

use self::driver::{Bound, Driver, Origin, Row};
use self::failure::Failure;
use self::failure::diagnosis::Cause;
use self::gate::{Gate, Intent, Phase};
use self::protocol::Protocol;
use self::server::Server;
use super::capabilities::Capabilities;
use super::render::statement::Statement;
use super::render::syntax::Syntax;
use crate::backend::TransactionOptions;
use crate::error::{Error, Result};
use crate::telemetry::Span;
use crate::value::Value;

pub(crate) struct Connection {
    server: Arc<Server>,
    gate: Gate,
    /// The depth of the transaction, if Diesel knows of it: because the connection was lent, or
    /// because the pool hands out connections inside a test transaction. Otherwise a statement of
    /// our own began it, since Diesel's way costs MariaDB three round trips.
    depth: Option<u32>,
    savepoints: u32,
    /// Whether the session has written, locked or taken a snapshot.
    has_work: bool,
    pub options: TransactionOptions,
}

impl Connection {
    pub fn new(server: Arc<Server>) -> Self {
        Self {
            server,
            gate: Gate::new(),
            depth: None,
            savepoints: 0,
            has_work: false,
            options: TransactionOptions::default(),
        }
    }

    pub fn syntax(&self) -> &'static dyn Syntax {
        self.protocol()
    }

    pub fn protocol(&self) -> &'static dyn Protocol {
        self.server.protocol
    }

    fn origin(&self) -> Origin {
        match (self.server.pool.is_ours(), self.gate.is_adapted()) {
            (true, _) => Origin::Ours,
            (false, false) => Origin::Application,
            (false, true) => Origin::Adapted,
        }
    }

    pub fn capabilities(&self) -> &'static Capabilities {
        self.syntax().capabilities()
    }

    pub fn in_transaction(&self) -> bool {
        matches!(self.gate.phase(), Phase::Open | Phase::Failed | Phase::Undone)
    }

    /// Whether nothing has failed that the connection could lose work by.
    pub fn is_sound(&self) -> bool {
        matches!(self.gate.phase(), Phase::Idle | Phase::Open)
    }

    fn call<T>(&mut self, intent: Intent, call: impl FnMut(&mut dyn Driver) -> QueryResult<T>) -> Result<T, Failure> {
        self.gate.call(&self.server, &self.options, intent, call)
    }

    fn send<T>(
        &mut self,
        statement: &Statement<'_>,
        intent: Intent,
        mut send: impl FnMut(&mut dyn Driver, Bound<'_>) -> QueryResult<T>,
    ) -> Result<T, Failure> {
        let server = self.server.clone();
        let cached = !self.options.is_fresh && server.prepared.should_keep(statement);
        let span = Span::statement(self.capabilities().telemetry_name, || statement.without_values());
        let outcome = span.in_scope(|| {
            self.call(intent, |driver| {
                // The connections of an application's pool cannot be told apart, so each time is the first.
                if statement.needs_functions && !server.pool.is_ours() {
                    driver.add_functions()?;
                }
                let bound = Bound { statement, cached, generation: server.prepared.generation() };
                let is_out_of_statements = |error: &diesel::result::Error| {
                    failure::diagnose(server.protocol, error).is_some_and(|found| found.cause == Cause::OutOfStatements)
                };
                match send(driver, bound) {
                    // The statement has not run, so the transaction is as it was.
                    Err(error) if is_out_of_statements(&error) => {
                        server.prepared.halve();
                        server.pool.renew();
                        driver.recover();
                        send(driver, Bound { cached: false, ..bound })
                    }
                    outcome => outcome,
                }
            })
        });
        outcome.inspect_err(|failure| span.fail(|| failure.name_and_code()))
    }

    fn record(&self, statement: &Statement<'_>) {
        self.options.log.iter().for_each(|log| statement.record_in(&mut log.lock()));
    }

    pub fn execute(&mut self, statement: &Statement<'_>) -> Result<usize, Failure> {
        self.record(statement);
        self.execute_unrecorded(statement)
    }

    pub fn execute_unrecorded(&mut self, statement: &Statement<'_>) -> Result<usize, Failure> {
        self.send(statement, Intent::Write, |driver, bound| driver.execute(bound))
    }

    /// Runs a query that may be repeated. The drivers fail before the first row or not at all,
    /// where a connection can be lost.
    pub fn query(&mut self, statement: &Statement<'_>, each: &mut dyn FnMut(&dyn Row)) -> Result<()> {
        self.record(statement);
        Ok(self.send(statement, Intent::Read, |driver, bound| driver.query(bound, each))?)
    }

    /// All the rows of a small result. What cannot be read is NULL.
    pub fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Vec<Value<'static>>>> {
        self.record(statement);
        self.fetch_unrecorded(statement)
    }

    /// As `fetch`, for the store's own checks, which a `Recorder` leaves out.
    pub fn fetch_unrecorded(&mut self, statement: &Statement<'_>) -> Result<Vec<Vec<Value<'static>>>> {
        Ok(self.send(statement, Intent::Read, |driver, bound| driver.fetch(bound))?)
    }

    /// The answer to a question about the server or the connection.
    pub fn only_value(&mut self, sql: &str) -> Result<Value<'static>> {
        let rows = self.fetch_unrecorded(&Statement::new(self.syntax(), sql).once())?;
        Ok(rows.into_iter().flatten().next().unwrap_or_default())
    }

    /// Whether the server's locks hold on one node of a cluster only. It is asked once.
    pub fn locks_are_local(&mut self) -> Result<bool> {
        if let Some(known) = self.server.locks_are_local.get() {
            return Ok(*known);
        }
        let answer = self.protocol().locks_are_local(self)?;
        Ok(*self.server.locks_are_local.get_or_init(|| answer))
    }

    /// Runs statements that may be repeated.
    pub fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.call(Intent::Repeatable, |driver| driver.script(sql))?)
    }

    /// Puts a setting of the connection back, whatever has become of the transaction. A connection
    /// that would keep the other setting is closed.
    pub fn restore(&mut self, sql: &str) -> Result<()> {
        Ok(self.call(Intent::CleanUp, |driver| driver.script(sql)).inspect_err(|_| self.gate.close())?)
    }

    pub fn migrate(&mut self, migrations: EmbeddedMigrations) -> Result<()> {
        self.script("SELECT 1")?;
        let mut migrations = Some(migrations);
        let outcome = self.call(Intent::Write, |driver| {
            Ok(migrations.take().map_or(Ok(()), |migrations| driver.migrate(migrations)))
        })?;
        outcome.map_err(|source| Error::Migration { source })
    }
}
