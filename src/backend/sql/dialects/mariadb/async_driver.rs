//! diesel-async's connection to MariaDB.

use std::time::Duration;

use diesel_async::AsyncMariadbConnection;
use diesel_async::async_connection_wrapper::AsyncConnectionWrapper;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};
use tokio::time::sleep;

use crate::backend::sql::connection::driver::Pipeline;
use crate::backend::sql::connection::driver::asynchronous::{Held, ServerConnection};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::adopt_async;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Result, Source};
use crate::waiting::Reply;

adopt_async!(AsyncMariadbConnection, Dialect::Mariadb);

impl ServerConnection for AsyncMariadbConnection {
    const PROTOCOL: &'static dyn Protocol = &super::Mariadb;
    const MAY_FALL_OUT_OF_STEP: bool = true;

    fn rewritten<'s>(statement: &'s Statement<'_>) -> Option<Statement<'s>> {
        super::casts::with_casts(statement)
    }

    fn pipeline(&mut self) -> Option<&mut dyn Pipeline> {
        None
    }

    fn run_migrations_of(
        connection: &mut AsyncConnectionWrapper<Held<Self>>,
        migrations: EmbeddedMigrations,
    ) -> Result<(), Source> {
        connection.run_pending_migrations(migrations).map(drop)
    }

    /// `KILL QUERY` does nothing if it comes before the statement. So it is repeated until it fails, which it does once
    /// the server has noticed that the connection is closed, and has rolled back.
    fn cancel(connection: Held<Self>) -> Reply<'static, ()> {
        let token = connection.cancel_token();
        drop(connection);
        Reply::later(async move {
            for milliseconds in [10, 40, 200, 1000, 3000] {
                sleep(Duration::from_millis(milliseconds)).await;
                if token.cancel_query().await.is_err() {
                    return;
                }
            }
        })
    }
}
