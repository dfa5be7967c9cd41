//! Opening an async connection to PostgreSQL from a URL that libpq would take.

use std::error::Error;
use std::pin::pin;

use diesel::connection::CacheSize;
use diesel_async::{AsyncConnection, AsyncPgConnection, SimpleAsyncConnection};
use futures_util::future::{Either, select};
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;

use super::tls::{Mode, Tls};
use crate::backend::sql::connection::pool::PoolOptions;
use crate::backend::sql::connection::pool::asynchronous::Target;
use crate::backend::sql::dialects::url_options;
use crate::waiting::{Reply, joined};

pub(super) struct Server {
    config: Config,
    tls: Tls,
    is_behind_a_pooler: bool,
}

impl Server {
    pub fn of(url: &str, options: &PoolOptions) -> Result<Self, String> {
        let (url, tls) = url_options::take(url, Tls::OPTIONS);
        let (url, [gss]) = url_options::take(&url, ["gssencmode"]);
        if gss.is_some_and(|mode| mode != "disable" && mode != "prefer") {
            return Err("the async driver has no GSSAPI encryption".to_owned());
        }
        let config = url.parse().map_err(|error| with_causes(&error))?;
        Ok(Self { config, tls: Tls::new(tls)?, is_behind_a_pooler: options.transaction_pooling })
    }

    async fn establish(&self) -> Result<AsyncPgConnection, String> {
        let tls = self.tls.clone();
        let tls = joined(tokio::task::spawn_blocking(move || tls.connector()))
            .await
            .ok_or("the runtime is shutting down")??;
        let (first, second) = match self.tls.mode {
            Mode::Disable => (SslMode::Disable, None),
            Mode::Allow => (SslMode::Disable, Some(SslMode::Require)),
            Mode::Prefer => (SslMode::Prefer, Some(SslMode::Disable)),
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => (SslMode::Require, None),
        };
        let mut config = self.config.clone();
        let connected = match (config.ssl_mode(first).connect(tls.clone()).await, second) {
            (Err(error), Some(second)) if is_about_encryption(&error) => {
                config.ssl_mode(second).connect(tls).await.map_err(|_| error)
            }
            (connected, _) => connected,
        };
        let (client, mut socket) = connected
            .map_err(|error| format!("connection to server at this address failed: {}", with_causes(&error)))?;
        // diesel-async prepares its first statements, which a pooler must then send to the same server connection.
        if self.is_behind_a_pooler {
            match select(pin!(client.batch_execute("BEGIN")), &mut socket).await {
                Either::Left((begun, _)) => begun.map_err(|error| with_causes(&error))?,
                Either::Right(_) => return Err("the server closed the connection".to_owned()),
            }
        }
        let connection = AsyncPgConnection::try_from_client_and_connection(client, socket).await;
        let mut connection = connection.map_err(|error| error.to_string())?;
        if self.is_behind_a_pooler {
            connection.set_prepared_statement_cache_size(CacheSize::Disabled);
            connection.batch_execute("COMMIT").await.map_err(|error| error.to_string())?;
        }
        Ok(connection)
    }
}

impl Target for Server {
    type Connection = AsyncPgConnection;

    fn connect(&self) -> Reply<'_, Result<AsyncPgConnection, String>> {
        Reply::later(self.establish())
    }
}

/// Whether the handshake has failed, or `pg_hba.conf` has no entry for this kind of connection.
fn is_about_encryption(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION) || error.to_string().contains("TLS")
}

/// The driver's own message names only the step that failed.
fn with_causes(error: &tokio_postgres::Error) -> String {
    let causes = std::iter::successors(Some(error as &dyn Error), |error| (*error).source());
    Vec::from_iter(causes.map(ToString::to_string)).join(": ")
}
