//! Opening an async connection to MariaDB from a URL that Diesel would take, with its `ssl_mode`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use diesel_async::AsyncMariadbConnection;
use mysql_async::{ClientIdentity, Conn, DriverError, Error, Opts, OptsBuilder, SslOpts};
use parking_lot::Mutex;

use crate::backend::sql::connection::pool::asynchronous::Target;
use crate::backend::sql::dialects::{cryptography, url_options};
use crate::waiting::Reply;

pub(super) struct Server {
    /// Without TLS.
    options: OptsBuilder,
    tls: Option<SslOpts>,
    /// Whether a server without TLS will do.
    is_tls_optional: bool,
    /// The server counts each attempt that is given up against the client's host, so a server without TLS is not
    /// asked for it again until then.
    lacks_tls_until: Mutex<Instant>,
}

const ASKS_FOR_TLS_AGAIN_AFTER: Duration = Duration::from_secs(1);

impl Server {
    pub fn of(url: &str) -> Result<Self, String> {
        let (url, [mode, files @ ..]) =
            url_options::take(url, ["ssl_mode", "ssl_ca", "ssl_cert", "ssl_key", "unix_socket"]);
        let [authority, certificate, key, socket] = files.map(url_options::file);
        let (url, drivers_own) =
            url_options::take(&url, ["require_ssl", "verify_ca", "verify_identity", "built_in_roots"]);
        if drivers_own.iter().any(Option::is_some) {
            return Err("ask for TLS with ssl_mode, and not with the options of mysql_async".to_owned());
        }
        let options = Opts::from_url(&url.replacen("mariadb:", "mysql:", 1)).map_err(|error| error.to_string())?;
        let has_socket = socket.is_some() || options.socket().is_some();
        // As diesel-async sets them. The count of a guard must be that of the rows found, and not of those changed.
        let options = OptsBuilder::from_opts(options).client_found_rows(true).stmt_cache_size(0).prefer_socket(false);
        let options = if socket.is_some() { options.socket(socket) } else { options };

        let mode = mode
            .map_or(if authority.is_some() { "verify_ca" } else { "preferred" }.to_owned(), |mode| mode.to_lowercase());
        let tls = match &*mode {
            "disabled" => None,
            "preferred" if has_socket => None,
            "required" | "verify_ca" | "verify_identity" if has_socket => {
                return Err("the async driver has no TLS on a Unix socket".to_owned());
            }
            "preferred" | "required" => Some(
                SslOpts::default()
                    .with_danger_accept_invalid_certs(authority.is_none())
                    .with_danger_skip_domain_validation(true),
            ),
            "verify_ca" => Some(SslOpts::default().with_danger_skip_domain_validation(authority.is_some())),
            "verify_identity" => Some(SslOpts::default()),
            _ => return Err("ssl_mode must be disabled, preferred, required, verify_ca or verify_identity".to_owned()),
        };
        let file = |path: String| PathBuf::from(path).into();
        let identity = match (certificate, key) {
            (Some(certificate), Some(key)) => Some(ClientIdentity::new(file(certificate), file(key))),
            (None, None) => None,
            _ => return Err("ssl_cert and ssl_key go together".to_owned()),
        };
        let tls = tls.map(|tls| {
            tls.with_client_identity(identity)
                .with_disable_built_in_roots(authority.is_some())
                .with_root_certs(Vec::from_iter(authority.map(file)))
        });
        Ok(Self { options, tls, is_tls_optional: mode == "preferred", lacks_tls_until: Mutex::new(Instant::now()) })
    }

    async fn establish(&self) -> Result<Conn, Error> {
        let Some(tls) = self.tls.clone().filter(|_| *self.lacks_tls_until.lock() <= Instant::now()) else {
            return Conn::new(self.options.clone()).await;
        };
        // The driver takes the process's default, and panics if there is none and rustls has two to choose from.
        drop(Arc::unwrap_or_clone(cryptography::provider()).install_default());
        match Conn::new(self.options.clone().ssl_opts(tls)).await {
            Err(Error::Driver(DriverError::NoClientSslFlagFromServer)) if self.is_tls_optional => {
                *self.lacks_tls_until.lock() = Instant::now() + ASKS_FOR_TLS_AGAIN_AFTER;
                Conn::new(self.options.clone()).await
            }
            connected => connected,
        }
    }
}

impl Target for Server {
    type Connection = AsyncMariadbConnection;

    fn connect(&self) -> Reply<'_, Result<AsyncMariadbConnection, String>> {
        Reply::later(async move {
            let connection = self.establish().await.map_err(|error| match error {
                Error::Io(cause) => format!("Can't connect to server: {cause}"),
                error => error.to_string(),
            })?;
            AsyncMariadbConnection::try_from(connection).await.map_err(|error| error.to_string())
        })
    }
}
