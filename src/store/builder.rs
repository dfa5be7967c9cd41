//! The options of a store that opens its own pool.

use std::fmt;
use std::time::Duration;

use super::Store;
use super::url::Url;
use crate::backend::Dialect;
use crate::backend::sql::{DEFAULT_CHECKOUT_TIMEOUT, Pool, PoolOptions, SqlStore};
use crate::error::{Error, Result};
use crate::waiting::{Waiting, block_on};

/// From [`Store::builder`].
///
/// ```
/// # #[cfg(feature = "sqlite-system")] {
/// use std::time::Duration;
///
/// let store = diesel_uow::Store::builder(":memory:").pool_size(4).lock_timeout(Duration::from_secs(2)).build()?;
/// # }
/// # Ok::<_, diesel_uow::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct StoreBuilder {
    url: String,
    replicas: Vec<String>,
    pool: PoolOptions,
}

impl StoreBuilder {
    pub(super) fn new(url: &str, mode: Waiting) -> Self {
        let pool = PoolOptions {
            size: 10,
            connect_timeout: Duration::from_secs(4),
            checkout_timeout: DEFAULT_CHECKOUT_TIMEOUT,
            lock_timeout: None,
            statement_timeout: None,
            transaction_pooling: false,
            mode,
        };
        Self { url: url.to_owned(), replicas: Vec::new(), pool }
    }

    /// The most connections to hold, and so the most sessions at work at once. The default is 10.
    pub fn pool_size(mut self, size: u32) -> Self {
        self.pool.size = size;
        self
    }

    /// How long an attempt to connect may take, in `build` and later. The default is 4 seconds.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.pool.connect_timeout = timeout;
        self
    }

    /// How long a session waits for a connection. The default is 10 seconds.
    pub fn checkout_timeout(mut self, timeout: Duration) -> Self {
        self.pool.checkout_timeout = timeout;
        self
    }

    /// How long a write waits for another transaction's lock. The default is 10 seconds on SQLite,
    /// and the server's own setting elsewhere. MariaDB rounds it up to whole seconds.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.pool.lock_timeout = Some(timeout);
        self
    }

    /// How long one statement may run, be it ours, yours or a migration's. The default is no limit
    /// on SQLite, and the server's own setting elsewhere.
    pub fn statement_timeout(mut self, timeout: Duration) -> Self {
        self.pool.statement_timeout = Some(timeout);
        self
    }

    /// Adds a streaming replica of PostgreSQL, with a pool of its own. The replicas take turns to
    /// serve [`read_only`](Store::read_only), which may then lag: see [`Store::position`]. The primary
    /// steps in if none has a connection within a second.
    pub fn replica(mut self, url: impl AsRef<str>) -> Self {
        self.replicas.push(url.as_ref().to_owned());
        self
    }

    /// For PostgreSQL behind PgBouncer in transaction mode: keeps no statement prepared. The lock
    /// and statement timeouts must then be set on the role.
    pub fn transaction_pooling(mut self) -> Self {
        self.pool.transaction_pooling = true;
        self
    }

    /// Connects, to each replica too.
    pub fn build(self) -> Result<Store> {
        block_on(self.connect())
    }

    pub(super) async fn connect(mut self) -> Result<Store> {
        if self.pool.size == 0 || self.pool.checkout_timeout.is_zero() {
            return Err(Error::usage("the pool's size and its checkout timeout must be above zero"));
        }
        // r2d2 adds it to the present time, which `Duration::MAX` would overflow.
        self.pool.checkout_timeout = self.pool.checkout_timeout.min(Duration::from_secs(u32::MAX.into()));
        if self.pool.transaction_pooling && self.pool.lock_timeout.or(self.pool.statement_timeout).is_some() {
            return Err(Error::usage(
                "with transaction pooling, a timeout would pass to other clients. Set it with ALTER ROLE",
            ));
        }
        let (dialect, pool) = connect(&self.url, &self.pool).await?;
        let options = PoolOptions {
            checkout_timeout: self.pool.checkout_timeout.min(Duration::from_secs(1)),
            ..self.pool.clone()
        };
        SqlStore::check_options(dialect, &options, self.replicas.len())?;
        let is_alike = |url: &String| Url(url).target().is_ok_and(|(other, _)| other == dialect);
        if !self.replicas.iter().all(is_alike) {
            return Err(Error::unsupported(format!("the replicas of a store on {dialect} must be {dialect} too")));
        }
        let mut replicas = Vec::new();
        for url in &self.replicas {
            replicas.push(connect(url, &options).await?.1);
        }
        Ok(Store::on_sql(SqlStore::new(dialect, pool, replicas)))
    }
}

async fn connect(url: &str, options: &PoolOptions) -> Result<(Dialect, Pool)> {
    let (url, shown) = (Url(url), Url(url).shown());
    let refused = |reason| Error::Connect { url: shown.clone(), reason };
    let (dialect, target) = url.target().map_err(refused)?;
    let pool = SqlStore::open_pool(dialect, &target, &shown, options).await;
    Ok((dialect, pool.map_err(|reason| refused(url.scrub(&reason)))?))
}

impl fmt::Debug for StoreBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoreBuilder").field("url", &Url(&self.url).shown()).field("pool", &self.pool).finish()
    }
}
