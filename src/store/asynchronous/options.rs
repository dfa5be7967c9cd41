//! Async stores that share another's pool, and run their sessions differently.

use super::{AsyncRetrying, AsyncStore};
use crate::backend::Isolation;
use crate::change::ChangeSet;
#[cfg(doc)]
use crate::store::Store;
use crate::store::{Position, Retry, Tenant};

impl AsyncStore {
    /// As [`Store::retrying`].
    pub fn retrying(&self, retry: Retry) -> AsyncRetrying {
        AsyncRetrying { store: self.clone(), retry }
    }

    /// As [`Store::with_isolation`].
    #[must_use]
    pub fn with_isolation(&self, isolation: Isolation) -> Self {
        Self(self.0.with_isolation(isolation))
    }

    /// As [`Store::with_change_limit`].
    #[must_use]
    pub fn with_change_limit(&self, limit: u64) -> Self {
        Self(self.0.with_change_limit(limit))
    }

    /// As [`Store::with_observer`]. The observer runs on a thread of the runtime, so it must not block. It is
    /// not called if the future is dropped during the commit.
    #[must_use]
    pub fn with_observer(&self, observer: impl Fn(&ChangeSet) + Send + Sync + 'static) -> Self {
        Self(self.0.with_observer(observer))
    }

    /// As [`Store::with_audit`].
    #[cfg(feature = "json")]
    #[must_use]
    pub fn with_audit(&self) -> Self {
        Self(self.0.with_audit())
    }

    /// As [`Store::with_actor`].
    #[must_use]
    pub fn with_actor(&self, actor: impl Into<String>) -> Self {
        Self(self.0.with_actor(actor))
    }

    /// As [`Store::for_tenant`].
    #[must_use]
    pub fn for_tenant(&self, tenant: impl Tenant) -> Self {
        Self(self.0.for_tenant(tenant))
    }

    /// As [`Store::across_tenants`].
    #[must_use]
    pub fn across_tenants(&self) -> Self {
        Self(self.0.across_tenants())
    }

    /// As [`Store::caught_up_to`].
    #[must_use]
    pub fn caught_up_to(&self, position: Position) -> Self {
        Self(self.0.caught_up_to(position))
    }
}
