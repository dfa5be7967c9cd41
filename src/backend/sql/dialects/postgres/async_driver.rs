//! diesel-async's connection to PostgreSQL.

use std::time::Duration;

use diesel_async::async_connection_wrapper::AsyncConnectionWrapper;
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};
use tokio::time::timeout;

use crate::backend::sql::connection::driver::asynchronous::{Held, ServerConnection};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::adopt_async;
use crate::error::{Result, Source};
use crate::waiting::Reply;

adopt_async!(AsyncPgConnection, Dialect::Postgres);

impl ServerConnection for AsyncPgConnection {
    const PROTOCOL: &'static dyn Protocol = &super::Postgres;
    const MAY_FALL_OUT_OF_STEP: bool = false;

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
