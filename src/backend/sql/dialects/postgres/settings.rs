//! The settings that each connection of a pool of our own gets.

use diesel::QueryResult;

use crate::backend::sql::connection::driver::Driver;
use crate::backend::sql::connection::pool::{PoolOptions, milliseconds};

pub(super) async fn set_up(driver: &mut dyn Driver, options: &PoolOptions) -> QueryResult<()> {
    for (name, timeout) in [("lock_timeout", options.lock_timeout), ("statement_timeout", options.statement_timeout)] {
        if let Some(timeout) = timeout {
            // To PostgreSQL, 0 means no limit.
            driver.script(&format!("SET {name} = {}", milliseconds(timeout).max(1))).await?;
        }
    }
    Ok(())
}
