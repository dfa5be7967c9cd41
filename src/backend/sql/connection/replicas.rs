//! Streaming replicas: which one may serve a read-only session, if any.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::failure::Failure;
use super::pool::{Lease, Pool};
use crate::backend::{Access, LogPosition, TransactionOptions};
use crate::error::Error;

/// How long one that cannot be reached is left alone.
const REST: Duration = Duration::from_secs(5);

pub(crate) struct Replicas {
    pub pools: Vec<Pool>,
    turn: AtomicUsize,
}

impl Replicas {
    pub fn new(pools: Vec<Pool>) -> Self {
        Self { pools, turn: AtomicUsize::new(0) }
    }

    /// `None` leaves it to the primary.
    pub async fn lease(&self, options: &TransactionOptions) -> Option<Lease> {
        if options.access != Access::ReadOnly || self.pools.is_empty() {
            return None;
        }
        let (earlier, later) = self.pools.split_at(self.turn.fetch_add(1, Ordering::Relaxed) % self.pools.len());
        for pool in later.iter().chain(earlier) {
            if !pool.may_serve(options) || options.admitted_by.is_some_and(|by| by != pool.address()) {
                continue;
            }
            match pool.lease(options).await {
                Ok(mut lease) => {
                    if has_reached(&mut lease, options.position).await {
                        return Some(lease);
                    }
                }
                Err(Failure::Ours(Error::PoolExhausted { .. })) => {}
                Err(_) => *pool.rest.lock() = Instant::now() + REST,
            }
        }
        None
    }
}

/// False if it is no replica, or does not answer.
async fn has_reached(lease: &mut Lease, wanted: LogPosition) -> bool {
    if wanted == LogPosition::default() {
        return true;
    }
    let protocol = lease.driver().protocol();
    let ask = async |lease: &mut Lease| match lease.prepares_in_transactions {
        true => lease.in_transaction(async |lease| protocol.replayed(lease.driver()).await).await,
        false => protocol.replayed(lease.driver()).await,
    };
    let Ok(replayed) = lease.call(ask).await else {
        lease.retire();
        return false;
    };
    replayed.is_some_and(|replayed| replayed.failovers == wanted.failovers && replayed >= wanted)
}
