//! Runs migrations. They are the application's own SQL, and may leave a connection in any state.

use diesel::QueryResult;
use diesel_migrations::EmbeddedMigrations;

use super::Connection;
use super::gate::Intent;
use super::pool::Lease;
use crate::error::{Error, Result, Source};

const LEFT_OPEN: &str = "a migration began a transaction and did not commit it, so that was rolled back";

impl Connection {
    /// It closes the connection afterwards, and with it the settings and locks that a migration has left.
    pub async fn migrate(&mut self, migrations: EmbeddedMigrations) -> Result<()> {
        self.script("SELECT 1").await?;
        // Closing would lose a test transaction, or a database in memory.
        let must_stay = self.diesel_depth(Intent::Read).await? > 0
            || (self.capabilities().connection_may_hold_database && !self.server.pool.is_ours());
        if !must_stay {
            self.gate.retire();
            self.protocol().lock_migrations(self).await?;
        }
        let mut attempts = self.gate.attempts(&self.server, Intent::Write)?;
        let run = async |lease: &mut Lease| run(lease, migrations).await;
        let outcome = self.gate.attempt(&self.server, &self.options, &mut attempts, run).await?;
        outcome.map_err(|source| Error::Migration { source })
    }
}

async fn run(lease: &mut Lease, migrations: EmbeddedMigrations) -> QueryResult<Result<(), Source>> {
    if lease.prepares_in_transactions {
        // Each migration is then a savepoint, so those before a failure are kept.
        lease.driver().begin().await?;
        let outcome = lease.driver().migrate(migrations).await;
        return lease.driver().commit().await.map(|()| outcome);
    }
    let (protocol, is_in_a_test) = (lease.driver().protocol(), lease.driver().depth()? > 0);
    let outcome = lease.driver().migrate(migrations).await;
    if is_in_a_test {
        return Ok(outcome);
    }
    match (outcome, protocol.roll_back_migration(lease.driver()).await) {
        (Err(failure), _) => Ok(Err(failure)),
        (Ok(()), was_open) => Ok(if was_open? { Err(LEFT_OPEN.into()) } else { Ok(()) }),
    }
}
