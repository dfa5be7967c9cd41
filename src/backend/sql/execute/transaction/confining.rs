//! Proves that the triggers on some deletes have only inserted, by the server's own count of changed rows.

use super::SqlTransaction;
use super::writing::Work;
use crate::backend::sql::render::commands::Command;
use crate::error::{Error, Result};
use crate::plan::{Verb, Write};

pub(super) fn is_watched(work: &Work<'_>, write: &Write<'_>) -> bool {
    work.is_confined && write.verb == Verb::Delete && write.table.def.triggers.delete
}

impl SqlTransaction {
    /// Sends a command, and gives the number of rows that it found.
    pub(super) async fn execute(&mut self, work: &Work<'_>, command: &Command<'_>) -> Result<usize> {
        match command.writes.first().filter(|write| is_watched(work, write)) {
            Some(write) => Box::pin(self.confined(write, async |this| this.execute_plainly(command).await)).await,
            None => self.execute_plainly(command).await,
        }
    }

    async fn execute_plainly(&mut self, command: &Command<'_>) -> Result<usize> {
        match self.connection.execute(&command.statement).await {
            Ok(found) => Ok(found),
            Err(failure) => Err(Box::pin(self.explain(failure, command.writes)).await),
        }
    }

    /// Runs the triggers that would wait for the commit, while their work can still be checked.
    pub(super) async fn confine_deferred_triggers(&mut self, work: &Work<'_>) -> Result<()> {
        let watched =
            work.commands.iter().filter_map(|command| command.writes.first()).find(|write| is_watched(work, write));
        match self.database.dialect.catalog_queries().run_deferred_triggers.zip(watched) {
            Some((sql, write)) => {
                self.confined(write, async |this| this.connection.script(sql).await.map(|()| 0)).await.map(drop)
            }
            None => Ok(()),
        }
    }

    /// Fails if `step` changes more rows than it says.
    async fn confined(
        &mut self,
        write: &Write<'_>,
        step: impl AsyncFnOnce(&mut Self) -> Result<usize>,
    ) -> Result<usize> {
        let Some(sql) = self.database.dialect.catalog_queries().changed_rows else { return step(self).await };
        let before = self.connection.only_value(sql).await?.as_int();
        let own = step(self).await?;
        let reason = match before.zip(self.connection.only_value(sql).await?.as_int()) {
            Some((before, after)) if before.abs_diff(after) <= own as u64 => return Ok(own),
            Some(_) => "would change or delete other rows",
            None => "may change or delete other rows, and the server is set not to count them",
        };
        Err(Error::unsupported(format!(
            "{} cannot be moved: a trigger or rule on deletes from \"{}\" {reason}. Copy it instead",
            write.change.shape.name, write.table.mapped.name
        )))
    }
}
