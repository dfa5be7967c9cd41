//! PostgreSQL's streaming replicas: which one may serve a read-only session, if any.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::Connection;
use super::failure::Failure;
use super::pool::{Lease, Pool};
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::statement::Statement;
use crate::backend::{LogPosition, TransactionOptions};
use crate::error::{Error, Result};
use crate::value::Value;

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
    pub fn lease(&self, options: &TransactionOptions) -> Option<Lease> {
        if !options.read_only || self.pools.is_empty() {
            return None;
        }
        let (earlier, later) = self.pools.split_at(self.turn.fetch_add(1, Ordering::Relaxed) % self.pools.len());
        let is_open =
            |pool: &&Pool| pool.may_serve(options) && options.admitted_by.is_none_or(|by| by == pool.address());
        later.iter().chain(earlier).filter(is_open).find_map(|pool| match pool.lease(options) {
            Ok(mut lease) => has_reached(&mut lease, options.position).then_some(lease),
            Err(Failure::Ours(Error::PoolExhausted { .. })) => None,
            Err(_) => {
                *pool.rest.lock() = Instant::now() + REST;
                None
            }
        })
    }
}

/// One row of a timeline and a place in the log.
fn position_in(rows: &[Vec<Value<'_>>]) -> Option<LogPosition> {
    let [timeline, offset] = &rows.first()?[..] else { return None };
    Some(LogPosition {
        failovers: u32::try_from(timeline.as_int()? - 1).ok()?,
        offset: offset.as_int()?.cast_unsigned(),
    })
}

/// A failover starts a new timeline, whose log uses the same places for other records. No function
/// gives the one that is being replayed, and each of these three may lag behind it.
const REPLAYED: &str = "
    SELECT greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline,
        (SELECT received_tli FROM pg_stat_wal_receiver)), (pg_last_wal_replay_lsn() - '0/0')::int8";

/// False if it is no replica, or does not answer.
fn has_reached(lease: &mut Lease, wanted: LogPosition) -> bool {
    if wanted == LogPosition::default() {
        return true;
    }
    let Ok(rows) = lease.driver().ask(Dialect::Postgres, REPLAYED) else {
        lease.retire();
        return false;
    };
    position_in(&rows).is_some_and(|replayed| replayed.failovers == wanted.failovers && replayed >= wanted)
}

/// Where records are inserted, which is past a commit even if that is not yet written. The name of
/// its file starts with the timeline.
pub(crate) fn position(connection: &mut Connection) -> Result<LogPosition> {
    let sql = "SELECT ('x' || left(pg_walfile_name(at), 8))::bit(32)::int8, (at - '0/0')::int8 FROM pg_current_wal_insert_lsn() AS at";
    let rows = connection.inspect(&Statement::new(Dialect::Postgres, sql))?;
    position_in(&rows).ok_or_else(|| Error::Database { source: "the server did not give its position".into() })
}
