//! Several statements in one round trip, where the driver can, and where no promise rests on waiting.
//!
//! A write never travels with `BEGIN`: if that failed, the write would be committed alone. Nothing travels with
//! `COMMIT`, which must wait until every count is checked.

use std::pin::pin;

use diesel::result::Error as DieselError;

use super::driver::{Bound, EachRow};
use super::failure::Failure;
use super::gate::{Intent, Phase};
use super::pool::Lease;
use super::wanted::Rows;
use super::{Connection, span_of};
use crate::backend::sql::render::statement::Statement;
use crate::error::Result;

impl Connection {
    /// Whether `execute_all` can be used now.
    pub fn can_pipeline(&mut self) -> bool {
        self.gate.phase() == Phase::Open && self.gate.can_pipeline()
    }

    /// How many rows each statement found, up to the first that failed.
    pub async fn execute_all(&mut self, statements: &[&Statement<'_>]) -> (Vec<usize>, Option<Failure>) {
        let generation = self.server.prepared.generation();
        let bound = Vec::from_iter(statements.iter().map(|statement| Bound {
            statement,
            cached: self.keeps_prepared(statement),
            generation,
        }));
        let (spans, mut counts) = (Vec::from_iter(statements.iter().map(|statement| span_of(statement))), Vec::new());
        let send = async |lease: &mut Lease| {
            let outcomes = lease.driver().pipeline().ok_or_else(no_pipeline)?.execute_all(&bound).await;
            outcomes.into_iter().try_for_each(|outcome| outcome.map(|found| counts.push(found)))
        };
        let failure = match self.gate.attempts(&self.server, Intent::Write) {
            Ok(mut attempts) => self.gate.attempt(&self.server, &self.options, &mut attempts, send).await.err(),
            Err(refusal) => Some(refusal),
        };
        statements.iter().take(counts.len() + 1).for_each(|statement| self.record(statement));
        if let Some((failure, span)) = failure.as_ref().zip(spans.get(counts.len())) {
            span.fail(|| failure.name_and_code());
        }
        (counts, failure)
    }

    /// As `begin`, for a caller whose next call is `query`. A query that ran without a transaction does no harm.
    pub async fn begin_with_next_query(&mut self) -> Result<()> {
        let is_due = self.gate.phase() == Phase::Idle && self.diesel_depth(Intent::Read).await? == 0;
        match self.protocol().begin(self.options.isolation, self.origin()) {
            &[begin] if is_due && self.gate.can_pipeline() => self.unsent_begin = Some(begin),
            _ => self.begin().await?,
        }
        Ok(())
    }

    /// After a failure there is no transaction, as before.
    pub(super) async fn begin_and_query(
        &mut self,
        begin: &str,
        statement: &Statement<'_>,
        each: EachRow<'_>,
    ) -> Result<(), Failure> {
        let (cached, spans) =
            (self.keeps_prepared(statement), [&Statement::new(self.syntax(), begin), statement].map(span_of));
        let (Self { server, gate, options, .. }, mut rows) = (&mut *self, Rows::new(each));
        let sending = async {
            let mut attempts = gate.attempts(server, Intent::Repeatable)?;
            loop {
                let bound = Bound { statement, cached, generation: server.prepared.generation() };
                let send = async |lease: &mut Lease| {
                    let pipeline = lease.driver().pipeline().ok_or_else(no_pipeline)?;
                    let outcome = pipeline.query_after(begin, bound, &mut |row| rows.deliver(row)).await;
                    if outcome.is_err() {
                        lease.roll_back().await;
                    }
                    outcome
                };
                match gate.attempt(server, options, &mut attempts, send).await {
                    Err(_) if !rows.has_begun && attempts.take_another() => {}
                    outcome => return outcome,
                }
            }
        };
        let outcome: Result<(), Failure> = spans[1].enter(pin!(sending)).await;
        outcome.inspect_err(|failure| spans[1].fail(|| failure.name_and_code()))?;
        (self.has_work, self.depth) = (true, None);
        self.gate.begun();
        Ok(())
    }
}

fn no_pipeline() -> DieselError {
    DieselError::QueryBuilderError("this connection cannot pipeline".into())
}
