//! The options of an async store that opens its own pool.

use std::time::Duration;

use super::AsyncStore;
use crate::error::Result;
use crate::store::StoreBuilder;

/// From [`AsyncStore::builder`].
#[derive(Debug, Clone)]
#[must_use]
pub struct AsyncStoreBuilder(pub(super) StoreBuilder);

impl AsyncStoreBuilder {
    /// As [`StoreBuilder::pool_size`].
    pub fn pool_size(self, size: u32) -> Self {
        Self(self.0.pool_size(size))
    }

    /// As [`StoreBuilder::connect_timeout`].
    pub fn connect_timeout(self, timeout: Duration) -> Self {
        Self(self.0.connect_timeout(timeout))
    }

    /// As [`StoreBuilder::checkout_timeout`].
    pub fn checkout_timeout(self, timeout: Duration) -> Self {
        Self(self.0.checkout_timeout(timeout))
    }

    /// As [`StoreBuilder::lock_timeout`].
    pub fn lock_timeout(self, timeout: Duration) -> Self {
        Self(self.0.lock_timeout(timeout))
    }

    /// As [`StoreBuilder::statement_timeout`].
    pub fn statement_timeout(self, timeout: Duration) -> Self {
        Self(self.0.statement_timeout(timeout))
    }

    /// As [`StoreBuilder::replica`].
    pub fn replica(self, url: impl AsRef<str>) -> Self {
        Self(self.0.replica(url))
    }

    /// As [`StoreBuilder::transaction_pooling`].
    pub fn transaction_pooling(self) -> Self {
        Self(self.0.transaction_pooling())
    }

    /// Connects, to each replica too.
    pub async fn build(self) -> Result<AsyncStore> {
        self.0.connect().await.map(AsyncStore)
    }
}
