//! One session's connection: checked out at first use, with a transaction from the first write.

mod control;
pub(super) mod driver;
pub(super) mod failure;
mod gate;
mod lending;
mod migrating;
mod pipelining;
pub(super) mod pool;
pub(super) mod prepared;
pub(super) mod protocol;
pub(super) mod replicas;
pub(super) mod server;
mod wanted;
pub(super) mod watch;

use std::pin::pin;
use std::sync::Arc;

use diesel::QueryResult;

use self::driver::{Bound, EachRow, Fence, Origin, values_of};
use self::failure::Failure;
use self::wanted::{Rows, Wanted};

use self::gate::{Gate, Intent, Phase};
use self::pool::Lease;
use self::protocol::Protocol;
use self::server::Server;
use super::capabilities::Capabilities;
use super::render::statement::Statement;
use super::render::syntax::Syntax;
use crate::backend::TransactionOptions;
use crate::error::Result;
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
    /// The statement that begins the transaction, if it is to go with the next query.
    unsent_begin: Option<&'static str>,
    /// What to send once the transaction is over.
    afterwards: Option<&'static str>,
    /// While the connection is lent, the fence that it has and whose it was before.
    loan: Option<(Fence, Origin)>,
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
            unsent_begin: None,
            afterwards: None,
            loan: None,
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
        self.gate.in_transaction()
    }

    /// Whether nothing has failed that the connection could lose work by.
    pub fn is_sound(&self) -> bool {
        matches!(self.gate.phase(), Phase::Idle | Phase::Open)
    }

    async fn call<T>(
        &mut self,
        intent: Intent,
        call: impl AsyncFnOnce(&mut Lease) -> QueryResult<T> + Copy,
    ) -> Result<T, Failure> {
        let mut attempts = self.gate.attempts(&self.server, intent)?;
        loop {
            match self.gate.attempt(&self.server, &self.options, &mut attempts, call).await {
                Err(_) if attempts.take_another() => {}
                outcome => return outcome,
            }
        }
    }

    async fn call_script(&mut self, intent: Intent, sql: &str) -> Result<(), Failure> {
        self.call(intent, async |lease| lease.driver().script(sql).await).await
    }

    /// How many transactions Diesel knows to be open.
    async fn diesel_depth(&mut self, intent: Intent) -> Result<u32, Failure> {
        self.call(intent, async |lease| lease.driver().depth()).await
    }

    fn keeps_prepared(&self, statement: &Statement<'_>) -> bool {
        !self.options.is_fresh && self.server.prepared.should_keep(statement)
    }

    async fn send(
        &mut self,
        statement: &Statement<'_>,
        intent: Intent,
        mut wanted: Wanted<'_>,
    ) -> Result<usize, Failure> {
        let (cached, span) = (self.keeps_prepared(statement), span_of(statement));
        let Self { server, gate, options, .. } = self;
        let sending = async {
            let mut attempts = gate.attempts(server, intent)?;
            loop {
                let bound = Bound { statement, cached, generation: server.prepared.generation() };
                let is_alone = !gate.in_transaction() && !matches!(wanted, Wanted::Nothing);
                let send = async |lease: &mut Lease| match is_alone && lease.prepares_in_transactions {
                    true => {
                        Box::pin(lease.in_transaction(async |lease| wanted.of(server, lease.driver(), bound).await))
                            .await
                    }
                    false => wanted.of(server, lease.driver(), bound).await,
                };
                match gate.attempt(server, options, &mut attempts, send).await {
                    Err(_) if wanted.may_be_repeated() && attempts.take_another() => {}
                    outcome => return outcome,
                }
            }
        };
        let outcome: Result<usize, Failure> = span.enter(pin!(sending)).await;
        outcome.inspect_err(|failure| span.fail(|| failure.name_and_code()))
    }

    fn record(&self, statement: &Statement<'_>) {
        self.options.log.iter().for_each(|log| statement.record_in(&mut log.lock()));
    }

    pub async fn execute(&mut self, statement: &Statement<'_>) -> Result<usize, Failure> {
        self.record(statement);
        self.execute_unrecorded(statement).await
    }

    pub async fn execute_unrecorded(&mut self, statement: &Statement<'_>) -> Result<usize, Failure> {
        self.send(statement, Intent::Write, Wanted::Count).await
    }

    /// Runs a write that gives rows.
    pub async fn execute_returning(&mut self, statement: &Statement<'_>, each: EachRow<'_>) -> Result<(), Failure> {
        self.record(statement);
        self.send(statement, Intent::Write, Wanted::Rows(Rows::new(each))).await.map(drop)
    }

    /// Runs a query. It may be sent again on another connection, as long as no row has come.
    pub async fn query(&mut self, statement: &Statement<'_>, each: EachRow<'_>) -> Result<()> {
        self.record(statement);
        if let Some(begin) = self.unsent_begin.take() {
            return Ok(Box::pin(self.begin_and_query(begin, statement, each)).await?);
        }
        self.send(statement, Intent::Read, Wanted::Rows(Rows::new(each))).await?;
        Ok(())
    }

    /// All the rows of a small result. What cannot be read is NULL.
    pub async fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Vec<Value<'static>>>> {
        self.record(statement);
        self.fetch_unrecorded(statement).await
    }

    /// As `fetch`, for the store's own checks, which a `Recorder` leaves out.
    pub async fn fetch_unrecorded(&mut self, statement: &Statement<'_>) -> Result<Vec<Vec<Value<'static>>>> {
        let mut rows = Vec::new();
        self.send(statement, Intent::Read, Wanted::Rows(Rows::new(&mut |row| rows.push(values_of(row))))).await?;
        Ok(rows)
    }

    /// The answer to a question about the server or the connection.
    pub async fn only_value(&mut self, sql: &str) -> Result<Value<'static>> {
        let rows = self.fetch_unrecorded(&Statement::new(self.syntax(), sql).once()).await?;
        Ok(rows.into_iter().flatten().next().unwrap_or_default())
    }

    /// Whether the server's locks hold on one node of a cluster only. It is asked once.
    pub async fn locks_are_local(&mut self) -> Result<bool> {
        if let Some(known) = self.server.locks_are_local.get() {
            return Ok(*known);
        }
        let answer = self.protocol().locks_are_local(self).await?;
        Ok(*self.server.locks_are_local.get_or_init(|| answer))
    }

    /// Runs statements that may be repeated.
    pub async fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.call_script(Intent::Repeatable, sql).await?)
    }

    /// Puts a setting of the connection back, whatever has become of the transaction. A connection
    /// that would keep the other setting is closed.
    pub async fn restore(&mut self, sql: &str) -> Result<()> {
        Ok(self.call_script(Intent::CleanUp, sql).await.inspect_err(|_| self.gate.close())?)
    }
}

fn span_of(statement: &Statement<'_>) -> Span {
    Span::statement(statement.capabilities.telemetry_name, || statement.without_values())
}
