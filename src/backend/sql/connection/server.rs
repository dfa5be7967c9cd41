//! What all the sessions of a store share to reach their database: the pools, and what is prepared on them.

use std::sync::OnceLock;

use super::failure::Failure;
use super::pool::{Lease, Pool};
use super::prepared::PreparedShapes;
use super::protocol::Protocol;
use super::replicas::Replicas;
use crate::backend::{ConnectionCounts, TransactionOptions};
use crate::error::Result;

pub(crate) struct Server {
    pub protocol: &'static dyn Protocol,
    pub pool: Pool,
    pub replicas: Replicas,
    pub prepared: PreparedShapes,
    /// The answer of `Protocol::locks_are_local`, once it was asked.
    pub locks_are_local: OnceLock<bool>,
}

impl Server {
    pub fn new(protocol: &'static dyn Protocol, pool: Pool, replicas: Vec<Pool>) -> Self {
        let prepared = PreparedShapes::new(protocol.capabilities(), pool.size);
        Self { protocol, pool, replicas: Replicas::new(replicas), prepared, locks_are_local: OnceLock::new() }
    }

    pub async fn lease(&self, options: &TransactionOptions) -> Result<Lease, Failure> {
        if !self.replicas.pools.is_empty()
            && let Some(lease) = Box::pin(self.replicas.lease(options)).await
        {
            return Ok(lease);
        }
        self.pool.lease(options).await
    }

    pub fn connections(&self) -> ConnectionCounts {
        let mut counts = ConnectionCounts::default();
        for pool in [&self.pool].into_iter().chain(&self.replicas.pools) {
            let now = pool.state();
            counts.most += u64::from(pool.size);
            counts.used += u64::from(now.connections.saturating_sub(now.idle_connections));
            counts.idle += u64::from(now.idle_connections);
            counts.waiting += pool.waiting.get();
            counts.timeouts += pool.timeouts.get();
        }
        counts
    }

    /// Waits at the replica with the most room, if one may serve, and then at the primary.
    #[cfg(feature = "tokio")]
    pub async fn admit(&self, options: &TransactionOptions) -> Result<Option<crate::backend::Admission>> {
        let replicas = self
            .replicas
            .pools
            .iter()
            .filter(|pool| options.access == crate::backend::Access::ReadOnly && pool.may_serve(options));
        if let Some(replica) = replicas.max_by_key(|pool| pool.room())
            && let Ok(admission) = replica.admit().await
        {
            return Ok(Some(admission));
        }
        self.pool.admit().await.map(Some)
    }
}
