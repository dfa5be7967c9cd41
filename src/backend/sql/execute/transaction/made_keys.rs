//! Sends a plan stage by stage, and learns the keys that each stage's inserts have made.

use std::collections::HashMap;

use super::SqlTransaction;
use super::explaining::ignored;
use super::writing::Work;
use crate::backend::sql::execute::loader;
use crate::backend::sql::render::commands::{self, Command, Stage};
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::plan::{MadeKeys, Write};
use crate::value::Value;

impl SqlTransaction {
    pub(super) async fn send_in_stages(
        &mut self,
        work: &Work<'_>,
        unproven: &mut Vec<&'static Shape>,
    ) -> Result<MadeKeys> {
        let (stages, mut made) = (work.plan.stages(), MadeKeys::default());
        for (nth, batches) in stages.iter().cloned().enumerate() {
            let stage = Some(Stage { batches: batches.clone(), made: &made, is_last: nth + 1 == stages.len() });
            let commands = commands::render(
                self.connection.syntax(),
                work.plan,
                work.bindings,
                &self.encodings,
                self.joins(),
                stage,
            )?;
            self.send_commands(&Work { commands: &commands, ..*work }, unproven, &mut made).await?;
            for batch in &work.plan.batches[batches] {
                let (first, columns) = (batch.first_write(), batch.first_write().made_keys());
                if columns.iter().any(|&column| made.resolve(&first.after[column]).as_awaited().is_some()) {
                    self.look_up_keys(&batch.writes, &mut made).await?;
                }
            }
        }
        Ok(made)
    }

    /// Sends an insert that has a `RETURNING`, and gives its number of rows.
    pub(super) async fn insert_returning(
        &mut self,
        command: &Command<'_>,
        telling: &[usize],
        made: &mut MadeKeys,
    ) -> Result<usize> {
        let (table, keys) = (command.writes[0].table, command.writes[0].made_keys());
        let (columns, mut rows) = ([telling, &keys].concat(), HashMap::new());
        let outcome = self
            .connection
            .execute_returning(&command.statement, &mut |row| {
                let mut values = Vec::new();
                loader::read_row(row, table, columns.iter().copied().zip(0..), |value| {
                    values.push(value.clone().into_owned())
                });
                rows.insert(Key::from_iter(values.drain(..telling.len())), values);
            })
            .await;
        if let Err(failure) = outcome {
            return Err(self.explain(failure, command.writes).await);
        }
        for write in command.writes {
            let sent = Key::from_iter(telling.iter().map(|&column| made.resolve(&write.after[column]).borrowed()));
            note(write, &keys, rows.remove(&sent), made)?;
        }
        Ok(command.writes.len())
    }

    /// Finds rows that were just inserted by their ids.
    async fn look_up_keys(&mut self, writes: &[Write<'_>], made: &mut MadeKeys) -> Result<()> {
        let (Write { change, table, index, .. }, columns) = (&writes[0], writes[0].made_keys());
        let mut roots = Vec::from_iter(writes.iter().map(|write| write.change.key.clone()));
        roots.sort_unstable();
        roots.dedup();
        let present = self.ask_as_bound(change.shape, async |executor| executor.present(&roots).await).await?;
        for write in writes {
            let found = match present.rows(*index, table, &made.resolve_row(&write.after)) {
                [only] => Some(columns.iter().map(|&column| only[column].clone()).collect()),
                _ => None,
            };
            note(write, &columns, found, made)?;
        }
        Ok(())
    }
}

fn note(write: &Write<'_>, columns: &[usize], keys: Option<Vec<Value<'static>>>, made: &mut MadeKeys) -> Result<()> {
    let keys =
        keys.filter(|keys| !keys.iter().any(Value::is_null)).ok_or_else(|| ignored(std::slice::from_ref(write)))?;
    columns.iter().zip(keys).for_each(|(&column, key)| made.note(&write.after[column], key));
    Ok(())
}
