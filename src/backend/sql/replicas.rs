//! PostgreSQL's streaming replicas: which one may serve a read-only session, if any.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Dialect;
use super::driver::Bound;
use super::line::Line;
use super::pool::{Lease, Pool};
use super::statement::Statement;
use crate::backend::{Isolation, TransactionOptions};
use crate::error::{Error, Result};
use crate::value::Value;

/// How long one that cannot be reached is left alone.
const REST: Duration = Duration::from_secs(5);

pub(super) struct Replicas {
    /// Each with the time until which it rests.
    all: Vec<(Pool, Mutex<Instant>)>,
    turn: AtomicUsize,
}

impl Replicas {
    pub fn new(pools: Vec<Pool>) -> Self {
        Self {
            all: pools.into_iter().map(|pool| (pool, Mutex::new(Instant::now()))).collect(),
            turn: AtomicUsize::new(0),
        }
    }

    pub fn pools(&self) -> impl Iterator<Item = &Pool> {
        self.all.iter().map(|(pool, _)| pool)
    }

    /// `None` leaves it to the primary. A replica has no serializable transactions.
    pub fn lease(&self, options: &TransactionOptions) -> Option<Lease> {
        if !options.read_only || options.isolation == Isolation::Serializable || self.all.is_empty() {
            return None;
        }
        let turn = self.turn.fetch_add(1, Ordering::Relaxed) % self.all.len();
        let mut in_turn =
            self.all[turn..].iter().chain(&self.all[..turn]).filter(|(_, rest)| *rest.lock() <= Instant::now());
        in_turn.find_map(|(pool, rest)| match pool.lease(options) {
            Ok(mut lease) => (options.position == 0 || replayed(&mut lease) >= options.position).then_some(lease),
            Err(Error::PoolExhausted { .. }) => None,
            Err(_) => {
                *rest.lock() = Instant::now() + REST;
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
