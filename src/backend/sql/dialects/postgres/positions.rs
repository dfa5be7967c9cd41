//! How far a primary has written its log, and how far a replica has replayed it.

use diesel::QueryResult;

use crate::backend::LogPosition;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::driver::Driver;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Error, Result};
use crate::value::Value;

/// A failover starts a new timeline, whose log uses the same places for other records. No function
/// gives the one that is being replayed, and each of these three may lag behind it.
const REPLAYED: &str = "
    SELECT greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline,
        (SELECT received_tli FROM pg_stat_wal_receiver)), (pg_last_wal_replay_lsn() - '0/0')::int8";

pub(super) async fn replayed(driver: &mut dyn Driver) -> QueryResult<Option<LogPosition>> {
    driver.ask(REPLAYED).await.map(|rows| position_in(&rows))
}

/// Where records are inserted, which is past a commit even if that is not yet written. The name of
/// its file starts with the timeline.
pub(super) async fn written(connection: &mut Connection) -> Result<LogPosition> {
    let sql = "SELECT ('x' || left(pg_walfile_name(at), 8))::bit(32)::int8, (at - '0/0')::int8 FROM pg_current_wal_insert_lsn() AS at";
    let rows = connection.fetch_unrecorded(&Statement::new(connection.syntax(), sql)).await?;
    position_in(&rows).ok_or_else(|| Error::Database { source: "the server did not give its position".into() })
}

/// One row of a timeline and a place in the log.
fn position_in(rows: &[Vec<Value<'_>>]) -> Option<LogPosition> {
    let [timeline, offset] = &rows.first()?[..] else { return None };
    Some(LogPosition {
        failovers: u32::try_from(timeline.as_int()? - 1).ok()?,
        offset: offset.as_int()?.cast_unsigned(),
    })
}
