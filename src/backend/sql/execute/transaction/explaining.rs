//! Says why a write failed, by asking the database after the rollback.

use std::collections::HashMap;

use super::SqlTransaction;
use crate::backend::Isolation;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::connection::failure::Failure;
use crate::backend::sql::connection::failure::diagnosis::Cause;
use crate::backend::sql::execute::{errors, proof, text_forms};
use crate::error::Error;
use crate::mapping::Key;
use crate::plan::{Verb, Write};

fn keys(writes: &[Write<'_>]) -> Vec<Key> {
    writes.iter().map(|write| write.change.key.clone()).collect()
}

pub(crate) fn ignored(writes: &[Write<'_>]) -> Error {
    let Write { change, table, .. } = &writes[0];
    let is_only = writes.iter().all(|write| std::ptr::eq(write.change, *change));
    proof::ignored(change.shape, is_only.then_some(&change.key), table)
}

impl SqlTransaction {
    /// The stored versions of the aggregates that some writes belong to, if they can be read.
    async fn versions_behind(&mut self, writes: &[Write<'_>]) -> Option<HashMap<Key, u64>> {
        let (shape, keys) = (writes.first()?.change.shape, keys(writes));
        let versions = Connection::explain(self, async |this| {
            this.ask_once(shape, async |executor| executor.versions(&keys).await).await
        })
        .await?;
        Some(versions.into_iter().collect())
    }

    /// The conflict of the first aggregate that no longer has the version that was read.
    async fn stale(&mut self, writes: &[Write<'_>]) -> Option<Error> {
        let versions = self.versions_behind(writes).await?;
        writes.iter().find_map(|Write { change, .. }| {
            // One that this session has written before was under its lock.
            let from = change.from.filter(|&from| from != change.to && versions.get(&change.key) != Some(&from))?;
            Some(change.shape.conflict(&change.key, from))
        })
    }

    /// Whether all their rows are as they were read, so that no other writer is to blame.
    async fn were_ignored(&mut self, writes: &[Write<'_>]) -> bool {
        let ask = async |this: &mut Self| {
            // Inside a snapshot, another's write would not show.
            let is_current =
                this.connection.options.isolation == Isolation::ReadCommitted || !this.connection.in_transaction();
            this.ask_as_bound(writes[0].change.shape, async |executor| {
                let present = executor.present(&keys(writes)).await?;
                Ok(is_current && writes.iter().all(|write| present.has_row_of(write, &executor.schema.binding.tables)))
            })
            .await
        };
        writes[0].table.def.may_intercept() && Connection::explain(self, ask).await == Some(true)
    }

    /// A statement only tells how many rows it found, so the cause is looked for afterwards.
    pub(crate) async fn miscount(&mut self, writes: &[Write<'_>]) -> Error {
        if matches!(writes[0].verb, Verb::Spare { .. }) {
            return errors::no_write_order(writes);
        }
        if writes[0].verb == Verb::Insert || self.were_ignored(writes).await {
            return ignored(writes);
        }
        let first = writes[0].change;
        let stale = if writes.len() > 1 { self.stale(writes).await } else { None };
        stale.unwrap_or_else(|| first.shape.conflict(&first.key, first.from.unwrap_or(0)))
    }

    /// Adds what the database's error leaves out.
    pub(crate) async fn explain(&mut self, failure: Failure, writes: &[Write<'_>]) -> Error {
        self.connection.undo().await;
        let is_join =
            matches!(writes, [Write { verb: Verb::Update, .. }, _, ..] | [Write { verb: Verb::Spare { .. }, .. }]);
        if failure.cause() == Cause::SelectDenied && is_join {
            self.database.denies_joins.get_or_init(|| ());
        }
        if let Failure::Ours(error) = failure {
            return error;
        }
        let mut error = errors::of_writes(failure, writes);
        match &mut error {
            Error::Duplicate { id: id @ None, .. }
                if writes.first().is_some_and(|write| write.index == 0 && write.verb == Verb::Insert) =>
            {
                let taken = self.versions_behind(writes).await.unwrap_or_default();
                *id = writes
                    .iter()
                    .map(|write| &write.change.key)
                    .find(|key| taken.contains_key(key))
                    .map(Key::to_string);
            }
            // Above read committed, the database may refuse a stale guard before it counts its rows.
            Error::Deadlock { .. } | Error::LockTimeout { .. }
                if self.connection.options.isolation != Isolation::ReadCommitted
                    && !self.connection.in_transaction() =>
            {
                return self.stale(writes).await.unwrap_or(error);
            }
            Error::Database { .. } => {
                return Connection::explain(self, async |this| text_forms::refused(&mut this.connection, writes).await)
                    .await
                    .flatten()
                    .unwrap_or(error);
            }
            _ => {}
        }
        error
    }
}
