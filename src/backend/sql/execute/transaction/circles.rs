//! What rows that require each other need of the database: a row to borrow, or one statement for all.

use std::collections::HashSet;
use std::sync::Arc;

use super::SqlTransaction;
use super::confining::is_watched;
use super::writing::Work;
use crate::backend::sql::connection::driver::values_of;
use crate::backend::sql::execute::errors;
use crate::backend::sql::execute::queries::Executor;
use crate::backend::sql::render::commands::Command;
use crate::catalog::Binding;
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::Key;
use crate::plan::Lender;
use crate::spec::{Filter, Query};

/// Few aggregates will do, unless checks refuse them as a target.
const LENDERS: usize = 3;

impl SqlTransaction {
    /// The rows of some aggregates of each type that is referred to. They are of the same tenant, and not among the changes.
    pub(super) async fn lenders(&mut self, changes: &ChangeSet, bindings: &[Arc<Binding>]) -> Result<Vec<Lender>> {
        let mut lenders = Vec::new();
        let is_referred_to =
            |binding: &&Arc<Binding>| binding.tables.iter().any(|table| !table.def.referenced.is_empty());
        for binding in bindings.iter().filter(is_referred_to) {
            let shape = binding.shape;
            let changed = changes.stored().filter(|change| std::ptr::eq(change.shape, shape)).map(|change| &change.key);
            let tenant =
                shape.tenant.zip(changed.clone().next()).map(|(column, key)| Filter::is(column, key[0].clone()));
            let changed = HashSet::<&Key>::from_iter(changed);
            let query =
                Query::unordered(tenant.unwrap_or(Filter::Always(true)), Some((changed.len() + LENDERS) as u64));
            let read = async |executor: &mut Executor<'_>| {
                let keys = executor.project(&query, &shape.root().key).await?.into_iter().map(Key::from_iter);
                executor.present(&Vec::from_iter(keys.filter(|key| !changed.contains(key)).take(LENDERS))).await
            };
            let present = self.ask_once(shape, async |executor| executor.unrecorded(read).await).await?;
            lenders.extend(present.into_rows().map(|(table, row)| Lender { binding: binding.clone(), table, row }));
        }
        Ok(lenders)
    }

    /// Sends the statement of the first command, which carries out all, and gives the count of each.
    pub(super) async fn execute_together(&mut self, work: &Work<'_>, commands: &[Command<'_>]) -> Result<Vec<usize>> {
        if let Some(watched) = commands.iter().find(|command| is_watched(work, &command.writes[0])) {
            return Err(errors::no_write_order(watched.writes));
        }
        let mut counts = Vec::new();
        let failure =
            match self.connection.execute_returning(&commands[0].statement, &mut |row| counts = values_of(row)).await {
                Ok(()) => {
                    let count = |nth: usize| counts.get(nth)?.as_int()?.try_into().ok();
                    return Ok((0..commands.len()).map(|nth| count(nth).unwrap_or(0)).collect());
                }
                Err(failure) => failure,
            };
        let name = failure.diagnosis().and_then(|diagnosis| diagnosis.constraint.clone());
        let is_to_blame = |command: &&Command<'_>| {
            let def = &command.writes[0].table.def;
            let mut names = def.uniques.iter().map(|key| &key.name).chain(def.foreign_keys.iter().map(|key| &key.name));
            name.is_some() && names.any(|own| *own == name)
        };
        let writes = commands.iter().find(is_to_blame).map_or(&[][..], |command| command.writes);
        Err(self.explain(failure, writes).await)
    }
}
