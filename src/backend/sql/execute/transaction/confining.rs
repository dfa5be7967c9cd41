//! Proves that the triggers on some deletes have only inserted, by the server's own count of changed rows.

use super::SqlTransaction;
use super::writing::Work;
use crate::backend::sql::render::commands::Command;
use crate::error::{Error, Result};
use crate::plan::{Verb, Write};

fn is_watched(work: &Work<'_>, write: &Write<'_>) -> bool {
    work.is_confined && write.verb == Verb::Delete && write.table.def.triggers.delete
}

impl SqlTransaction {
    /// Sends a command, and gives the number of rows that it found.
    pub(super) fn execute(&mut self, work: &Work<'_>, command: &Command<'_>) -> Result<usize> {
        let send = |this: &mut Self| {
            this.connection.execute(&command.statement).map_err(|failure| this.explain(failure, command.writes))
        };
        match command.writes.first().filter(|write| is_watched(work, write)) {
            Some(write) => self.confined(write, send),
            None => send(self),
        }
    }

    /// Runs the triggers that would wait for the commit, while their work can still be checked.
    pub(super) fn confine_deferred_triggers(&mut self, work: &Work<'_>) -> Result<()> {
        let mut writes = work.commands.iter().filter_map(|command| command.writes.first());
        match self
            .database
            .dialect
            .catalog_queries()
            .run_deferred_triggers
            .zip(writes.find(|write| is_watched(work, write)))
        {
            Some((sql, write)) => self.confined(write, |this| this.connection.script(sql).map(|()| 0)).map(drop),
            None => Ok(()),
        }
    }

    /// Fails if `step` changes more rows than it says.
    fn confined(&mut self, write: &Write<'_>, step: impl FnOnce(&mut Self) -> Result<usize>) -> Result<usize> {
        let Some(sql) = self.database.dialect.catalog_queries().changed_rows else { return step(self) };
        let before = self.connection.only_value(sql)?.as_int();
        let own = step(self)?;
        let reason = match before.zip(self.connection.only_value(sql)?.as_int()) {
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
