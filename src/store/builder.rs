//! The options of a store that opens its own pool.

use std::fmt;
use std::time::Duration;

use super::Store;
use super::url::Url;
use crate::backend::sql::{self, PoolOptions};
use crate::error::{Error, Result};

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
    pool: PoolOptions,
}

impl StoreBuilder {
    pub(super) fn new(url: &str) -> Self {
        let pool = PoolOptions {
            size: 10,
            connect_timeout: Duration::from_secs(4),
            checkout_timeout: Duration::from_secs(10),
            lock_timeout: None,
            statement_timeout: None,
        };
        Self { url: url.to_owned(), pool }
    }

    /// The most connections to hold, and so the most sessions at work at once. The default is 10.
    pub fn pool_size(mut self, size: u32) -> Self {
        self.pool.size = size;
        self
    }

    /// How long `build` waits for the server's first answer. The default is 4 seconds.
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

    /// Connects.
    pub fn build(mut self) -> Result<Store> {
        if self.pool.size == 0 || self.pool.checkout_timeout.is_zero() {
            return Err(Error::usage("the pool's size and its checkout timeout must be above zero"));
        }
        // r2d2 adds it to the present time, which `Duration::MAX` would overflow.
        self.pool.checkout_timeout = self.pool.checkout_timeout.min(Duration::from_secs(u32::MAX.into()));
        let url = Url(&self.url);
        let shown = url.shown();
        let backend = url.target().and_then(|(dialect, target)| {
            sql::open(dialect, &target, &shown, &self.pool).map_err(|reason| url.scrub(&reason))
        });
        backend.map(Store::on).map_err(|reason| Error::Connect { url: shown, reason })
    }
}

impl fmt::Debug for StoreBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoreBuilder").field("url", &Url(&self.url).shown()).field("pool", &self.pool).finish()
    }
}
