//! diesel-async's connection to PostgreSQL.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use diesel::QueryResult;
use diesel_async::async_connection_wrapper::AsyncConnectionWrapper;
use diesel_async::{AsyncConnectionCore, AsyncPgConnection, SimpleAsyncConnection};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};
use futures_util::future::{join, maybe_done};
use tokio::task::coop::unconstrained;
use tokio::time::timeout;

use crate::backend::sql::connection::driver::asynchronous::{Held, ServerConnection, read_rows};
use crate::backend::sql::connection::driver::{Bound, EachRow, Pipeline, Sent};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::adopt_async;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Result, Source};
use crate::waiting::Reply;

adopt_async!(AsyncPgConnection, Dialect::Postgres);

impl ServerConnection for AsyncPgConnection {
    const PROTOCOL: &'static dyn Protocol = &super::Postgres;
    const MAY_FALL_OUT_OF_STEP: bool = false;

    fn rewritten<'s>(_: &'s Statement<'_>) -> Option<Statement<'s>> {
        None
    }

    fn pipeline(&mut self) -> Option<&mut dyn Pipeline> {
        Some(self)
    }

    fn run_migrations_of(
        connection: &mut AsyncConnectionWrapper<Held<Self>>,
        migrations: EmbeddedMigrations,
    ) -> Result<(), Source> {
        connection.run_pending_migrations(migrations).map(drop)
    }

    /// A request to cancel does nothing if it comes between two statements. So it is repeated until the server answers
    /// a query that was sent behind them all. Most statements are over before the first request.
    fn cancel(mut connection: Held<Self>) -> Reply<'static, ()> {
        Reply::later(async move {
            let token = connection.cancel_token();
            let mut answered = std::pin::pin!((*connection).batch_execute(""));
            let mut pause = Duration::from_millis(10);
            while timeout(pause, &mut answered).await.is_err() {
                let Ok(tls) = super::tls::unverified() else { return };
                // Closing the connection is all that is left then.
                if token.cancel_query(tls).await.is_err() {
                    return;
                }
                pause = (pause * 2).min(Duration::from_millis(500));
            }
        })
    }
}

/// diesel-async sends statements in the order in which their futures are first polled. tokio must not make one of
/// them yield, or a later one could overtake it.
impl Pipeline for AsyncPgConnection {
    fn execute_all<'a>(&'a mut self, statements: &'a [Bound<'a>]) -> Reply<'a, Vec<QueryResult<usize>>> {
        let mut connection: &'a Self = self;
        let mut sent = Vec::from_iter(
            statements.iter().map(|statement| maybe_done(connection.execute_returning_count(*statement))),
        );
        Reply::later(unconstrained(poll_fn(move |context| {
            let waiting = sent.iter_mut().map(|one| Pin::new(one).poll(context)).filter(Poll::is_pending).count();
            if waiting > 0 {
                return Poll::Pending;
            }
            Poll::Ready(sent.iter_mut().filter_map(|one| Pin::new(one).take_output()).collect())
        })))
    }

    fn query_after<'a>(&'a mut self, script: &'a str, statement: Bound<'a>, each: EachRow<'a>) -> Sent<'a, ()> {
        let (mut first, mut second): (&'a Self, &'a Self) = (self, self);
        Reply::later(unconstrained(async move {
            let (scripted, read) = join(first.batch_execute(script), read_rows(&mut second, statement, each)).await;
            scripted.and(read)
        }))
    }
}
