//! PostgreSQL's streaming replicas: which one may serve a read-only session, if any.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::Dialect;
use super::driver::{Bound, Failure};
use super::line::Line;
use super::pool::{Lease, Pool};
use super::statement::Statement;
use crate::backend::TransactionOptions;
use crate::error::{Error, Result};
use crate::value::Value;

/// How long one that cannot be reached is left alone.
const REST: Duration = Duration::from_secs(5);

pub(super) struct Replicas {
    pub pools: Vec<Pool>,
    turn: AtomicUsize,
}

impl Replicas {
    pub fn new(pools: Vec<Pool>) -> Self {
        Self { pools, turn: AtomicUsize::new(0) }
    }

    /// `None` leaves it to the primary.
    pub fn lease(&self, options: &TransactionOptions) -> Option<Lease> {
        if !options.read_only || self.pools.is_empty() {
            return None;
        }
        let (earlier, later) = self.pools.split_at(self.turn.fetch_add(1, Ordering::Relaxed) % self.pools.len());
        let is_open =
            |pool: &&Pool| pool.may_serve(options) && options.admitted_by.is_none_or(|by| by == pool.address());
        later.iter().chain(earlier).filter(is_open).find_map(|pool| match pool.lease(options) {
            Ok(mut lease) => (options.position == 0 || replayed(&mut lease) >= options.position).then_some(lease),
            Err(Failure::Ours(Error::PoolExhausted { .. })) => None,
            Err(_) => {
                *pool.rest.lock() = Instant::now() + REST;
                None
            }
        })
    }
}

fn number(value: Option<Value<'_>>) -> u64 {
    value.and_then(|value| value.as_int()).unwrap_or(0).unsigned_abs()
}

/// 0 if it is no replica, or does not answer.
fn replayed(lease: &mut Lease) -> u64 {
    let statement = Statement::new(Dialect::Postgres, "SELECT (pg_last_wal_replay_lsn() - '0/0')::int8");
    let (bound, mut position) = (Bound { statement: &statement, cached: false, generation: 0 }, 0);
    if lease.driver().query(bound, &mut |row| row.read(0, &mut |value| position = number(value.ok()))).is_err() {
        lease.driver().discard();
    }
    position
}

/// Where records are inserted, which is past a commit even if that is not yet written.
pub(super) fn position(line: &mut Line) -> Result<u64> {
    let rows =
        line.inspect(&Statement::new(Dialect::Postgres, "SELECT (pg_current_wal_insert_lsn() - '0/0')::int8"))?;
    Ok(number(rows.into_iter().flatten().next()))
}
