//! Opening an async connection to PostgreSQL from a URL that libpq would take.

use std::error::Error;
use std::pin::pin;

use diesel::connection::CacheSize;
use diesel_async::{AsyncConnection, AsyncPgConnection, SimpleAsyncConnection};
use futures_util::future::{Either, select};
use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode};
use tokio_postgres::error::SqlState;

use super::tls::{Mode, Tls, Variables};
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
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        Self::with_variables(url, options.transaction_pooling, &variable)
    }

    /// Whatever libpq would demand of a connection is demanded here too, or is an error.
    fn with_variables(url: &str, is_behind_a_pooler: bool, variable: Variables<'_>) -> Result<Self, String> {
        let (url, tls) = url_options::take(url, Tls::OPTIONS);
        let (url, [gss, binding]) = url_options::take(&url, ["gssencmode", "channel_binding"]);
        if gss.or_else(|| variable("PGGSSENCMODE")).is_some_and(|mode| mode != "disable" && mode != "prefer") {
            return Err("the async driver has no GSSAPI encryption".to_owned());
        }
        if let Some(name) = ["PGREQUIREAUTH", "PGREQUIREPEER"].into_iter().find(|name| variable(name).is_some()) {
            return Err(format!("the async driver cannot do what {name} asks for"));
        }
        let mut config: Config = url.parse().map_err(|error| with_causes(&error))?;
        if config.get_ssl_mode() != SslMode::Prefer {
            return Err("the password hides where the URL's options start".to_owned());
        }
        config.channel_binding(match binding.or_else(|| variable("PGCHANNELBINDING")).as_deref() {
            Some("disable") => ChannelBinding::Disable,
            Some("prefer") | None => ChannelBinding::Prefer,
            Some("require") => ChannelBinding::Require,
            Some(_) => return Err("channel_binding must be disable, prefer or require".to_owned()),
        });
        // Without a host's name, the driver cannot start TLS.
        if config.get_hosts().is_empty() {
            config.get_hostaddrs().to_vec().iter().for_each(|address| _ = config.host(address.to_string()));
        }
        Ok(Self { config, tls: Tls::new(tls, variable)?, is_behind_a_pooler })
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

#[cfg(test)]
mod tests {
    use super::*;

    fn server(options: &str, (name, value): (&str, &str)) -> Result<Server, String> {
        let variable = |wanted: &str| (wanted == name).then(|| value.to_owned());
        Server::with_variables(&format!("postgres://ada@localhost/shop?{options}"), false, &variable)
    }

    #[test]
    fn what_the_variables_of_libpq_demand_is_demanded_or_refused() {
        assert_eq!(server("", ("PGREQUIRESSL", "1")).unwrap().tls.mode, Mode::Require);
        assert_eq!(server("sslmode=allow", ("PGREQUIRESSL", "1")).unwrap().tls.mode, Mode::Allow);
        let config = server("", ("PGCHANNELBINDING", "require")).unwrap().config;
        assert_eq!(config.get_channel_binding(), ChannelBinding::Require);
        for (variable, cause) in [
            (("PGGSSENCMODE", "require"), "GSSAPI"),
            (("PGREQUIREAUTH", "scram-sha-256"), "PGREQUIREAUTH"),
            (("PGSSLCRL", "revoked.crl"), "revocation"),
            (("PGSSLCRLDIR", "revoked"), "revocation"),
            (("PGSSLMINPROTOCOLVERSION", "TLSv1.3"), "PGSSLMINPROTOCOLVERSION"),
        ] {
            assert!(server("sslmode=verify-full", variable).is_err_and(|error| error.contains(cause)), "{variable:?}");
        }
    }
}
