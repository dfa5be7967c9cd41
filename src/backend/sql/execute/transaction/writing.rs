//! Carries out a change set: plans it, sends its statements, and checks what they did.

use std::sync::Arc;

use super::pipelining::Pipelined;
use super::{SqlTransaction, guarding, owned_rows, reused_keys};
use crate::backend::Isolation;
use crate::backend::sql::execute::{errors, proof, text_forms};
use crate::backend::sql::render::commands::{self, Command, Joins};
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::schema::introspection::ReferrerSearch;
use crate::backend::sql::schema::samples;
use crate::catalog::{Binding, BoundTable, Referrers};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::plan::{self, Circles, MadeKeys, Means, Plan, Reinsert, Verb, Write};

/// A change set, ready to be sent.
pub(crate) struct Work<'a> {
    pub changes: &'a ChangeSet,
    pub plan: &'a Plan<'a>,
    pub commands: &'a [Command<'a>],
    pub bindings: &'a [Arc<Binding>],
    /// Whether its deletes must change no other row.
    pub is_confined: bool,
}

impl SqlTransaction {
    fn reinsert(&self) -> Reinsert {
        let has_snapshot = self.connection.options.isolation != Isolation::ReadCommitted;
        let may_be_outdated = has_snapshot && self.connection.capabilities().catalog_follows_snapshot;
        if may_be_outdated { Reinsert::Forbidden } else { Reinsert::Allowed }
    }

    pub(crate) fn joins(&self) -> Joins {
        self.database.denies_joins.get().map_or(Joins::Allowed, |()| Joins::Denied)
    }

    /// Plans the changes and hands their commands on.
    pub(crate) async fn with_commands<T>(
        &mut self,
        changes: &ChangeSet,
        then: impl AsyncFnOnce(&mut Self, &Work<'_>) -> Result<T> + Copy,
    ) -> Result<T> {
        let shapes = changes.shapes();
        self.across_migrations(&shapes, async |this| this.plan_then(changes, &shapes, then).await).await
    }

    async fn plan_then<T>(
        &mut self,
        changes: &ChangeSet,
        shapes: &[&'static Shape],
        then: impl AsyncFnOnce(&mut Self, &Work<'_>) -> Result<T>,
    ) -> Result<T> {
        let (mut verified, mut lenders) = (false, None);
        loop {
            let mut schemas = Vec::with_capacity(shapes.len());
            for shape in shapes {
                schemas.push(self.schema_of(shape).await?);
            }
            let bindings = Vec::from_iter(schemas.iter().map(|schema| schema.binding.clone()));
            let takes_id = changes.aggregates.first().is_some_and(|change| change.takes_id);
            let relinked = match takes_id || bindings.iter().any(|binding| binding.shape.relinked.is_some()) {
                true => Some(Box::pin(self.relinked(changes, &bindings)).await?),
                false => None,
            };
            let changes = relinked.as_ref().unwrap_or(changes);
            for schema in &schemas {
                samples::look_up_references(&mut self.encodings, &mut self.connection, changes, schema).await?;
            }
            let circles = self.connection.capabilities().circles;
            let means = Means { reinsert: self.reinsert(), circles, lenders: lenders.as_deref().unwrap_or_default() };
            let plan = match plan::plan(changes, &bindings, means) {
                Err(Error::NoWriteOrder { .. }) if circles != Circles::DeferAll && lenders.is_none() => {
                    lenders = Some(Box::pin(self.lenders(changes, &bindings)).await?);
                    continue;
                }
                planned => planned?,
            };
            plan.refuse_renumbering()?;
            // Deleting a row to insert it again must not meet a cascade that is new.
            let is_unsure =
                |table: &BoundTable| table.def.referrers == Referrers::Nearby && plan.relies_on_referrers(table);
            if (plan.reinserts() || bindings.iter().flat_map(|binding| &binding.tables).any(is_unsure))
                && !std::mem::replace(&mut verified, true)
                && Box::pin(self.refresh(shapes, ReferrerSearch::Everywhere)).await?
            {
                continue;
            }
            let commands =
                commands::render(self.connection.syntax(), &plan, &bindings, &self.encodings, self.joins(), None)?;
            let work = Work { changes, plan: &plan, commands: &commands, bindings: &bindings, is_confined: false };
            return then(self, &work).await;
        }
    }

    pub(crate) fn fused<'a>(&self, work: &Work<'a>) -> Option<Statement<'a>> {
        let is_safe = |binding: &Arc<Binding>| work.plan.referrers_at_risk(work.changes, binding).is_empty();
        (!self.connection.in_transaction()
            && guarding::by_values(work.changes).is_empty()
            && work.bindings.iter().all(is_safe)
            && !work.plan.makes_keys()
            && !owned_rows::may_be_shared(work)
            && !reused_keys::are_relied_on(work))
        .then(|| self.connection.syntax().fuse(work.plan, work.commands))
        .flatten()
    }

    pub(crate) async fn run_to_commit(&mut self, work: &Work<'_>) -> Result<()> {
        let Some(statement) = self.fused(work) else { return self.run(work).await.map(drop) };
        self.refuse_rounding(work).await?;
        let (start, first) = (self.connection.start(), &work.commands[0]);
        match self.connection.execute_alone(&statement).await {
            // A trigger that is newer than our catalog has skipped the only row, or has routed it.
            Ok(0) if first.writes[0].verb == Verb::Insert => Box::pin(self.confirm_committed(&first.writes[0])).await,
            Ok(0) => Err(Box::pin(self.miscount(first.writes)).await),
            Ok(_) => Ok(()),
            // Nothing is stored. Step by step, the error can be traced to its row.
            Err(Error::Duplicate { .. } | Error::Reference { .. } | Error::Check { .. } | Error::Database { .. })
                if self.connection.restart(start) =>
            {
                self.run(work).await.map(drop)
            }
            Err(error) => Err(error),
        }
    }

    async fn confirm_committed(&mut self, write: &Write<'_>) -> Result<()> {
        let (shape, key) = (write.change.shape, std::slice::from_ref(&write.change.key));
        let found = match self.refresh(&[shape], ReferrerSearch::Quick).await {
            Ok(_) => self.ask_once(shape, async |executor| executor.versions(key).await).await,
            Err(error) => Err(error),
        };
        match found.map_err(|error| Error::OutcomeUnknown { source: error.into() })?.len() {
            1 => Ok(()),
            _ => Err(proof::ignored(shape, key.first(), write.table)),
        }
    }

    async fn refuse_rounding(&mut self, work: &Work<'_>) -> Result<()> {
        for command in work.commands {
            text_forms::refuse_rounding(&mut self.connection, command.writes).await?;
        }
        Ok(())
    }

    pub(crate) async fn run(&mut self, work: &Work<'_>) -> Result<MadeKeys> {
        self.refuse_rounding(work).await?;
        self.connection.begin().await?;
        if let Some([_, end]) = self.connection.capabilities().deferring_all_keys.filter(|_| work.plan.defers_all) {
            self.connection.send_afterwards(end);
        }
        let made = match self.send(work).await {
            Ok(made) => made,
            Err(error) => {
                self.connection.undo().await;
                return Err(error);
            }
        };
        for command in work.commands {
            command.writes.first().inspect(|write| self.side_effects.note(write));
            let inserts = command.writes.iter().take_while(|write| write.before.is_empty());
            inserts.for_each(|write| self.encodings.note_inserted(work.bindings, write, &made));
        }
        Ok(made)
    }

    async fn send(&mut self, work: &Work<'_>) -> Result<MadeKeys> {
        self.lock_beforehand(work).await?;
        self.take_turns(work).await?;
        self.refuse_taken_ids(work).await?;
        if owned_rows::may_be_shared(work) {
            Box::pin(self.refuse_shared_rows(work)).await?;
        }
        let (mut unproven, mut made) = (Vec::new(), MadeKeys::default());
        match work.plan.makes_keys() {
            true => made = Box::pin(self.send_in_stages(work, &mut unproven)).await?,
            false => self.send_commands(work, &mut unproven, &mut made).await?,
        }
        let stored = (!made.is_empty()).then(|| made.resolve_all(work.changes));
        self.prove(&Work { changes: stored.as_ref().unwrap_or(work.changes), ..*work }, &unproven).await.map(|()| made)
    }

    /// `unproven` gets the shapes for which the counts leave it open whether the writes took.
    pub(super) async fn send_commands(
        &mut self,
        work: &Work<'_>,
        unproven: &mut Vec<&'static Shape>,
        made: &mut MadeKeys,
    ) -> Result<()> {
        let mut pipelined = Pipelined::default();
        for (nth, command) in work.commands.iter().enumerate() {
            if let Some(rows) = command.leftovers.as_ref().filter(|_| command.must_be_in_sight)
                && self.connection.fetch_unrecorded(rows).await?.len() < command.writes.len()
            {
                return Err(super::explaining::ignored(command.writes));
            }
            let found = match (self.pipelined(work, nth, &mut pipelined).await?, &command.returning) {
                (Some(found), _) => found,
                (None, Some(telling)) => Box::pin(self.insert_returning(command, telling, made)).await?,
                (None, None) => self.execute(work, command).await?,
            };
            let Some(write) = command.writes.first() else { continue };
            if !command.expect.contains(&found) {
                return Err(Box::pin(self.miscount(command.writes)).await);
            }
            if let Some(leftovers) = &command.leftovers
                && !self.connection.fetch_unrecorded(leftovers).await?.is_empty()
            {
                return Err(super::explaining::ignored(command.writes));
            }
            if found < command.writes.len() || needs_proof(write) {
                unproven.push(write.change.shape);
            }
        }
        Ok(())
    }

    /// The checks that follow the last write.
    async fn prove(&mut self, work: &Work<'_>, unproven: &[&'static Shape]) -> Result<()> {
        let shapes = Vec::from_iter(work.bindings.iter().map(|binding| binding.shape));
        for shape in shapes.iter().filter(|shape| unproven.iter().any(|other| std::ptr::eq(*other, **shape))) {
            let changes = Vec::from_iter(work.changes.stored().filter(|change| std::ptr::eq(change.shape, *shape)));
            self.ask_as_bound(shape, async |executor| executor.confirm(&changes).await).await?;
        }
        for binding in work.bindings.iter().filter(|binding| binding.tables[0].lacks_key_on_id) {
            Box::pin(self.refuse_shared_ids(work, binding)).await?;
        }
        self.check_deferred_ids(work).await?;
        self.confine_deferred_triggers(work).await?;
        for binding in work.bindings {
            let referrers = work.plan.referrers_at_risk(work.changes, binding);
            if !referrers.is_empty() {
                self.ask_as_bound(binding.shape, async |executor| executor.confirm_references(&referrers).await)
                    .await?;
            }
        }
        // Our writes now keep migrations out. One may have come between the last look and the delete.
        if work.plan.reinserts() && Box::pin(self.refresh(&shapes, ReferrerSearch::Everywhere)).await? {
            return Err(errors::schema_changed());
        }
        Ok(())
    }
}

/// Whether a full count leaves it open if the write took. A row of the outbox may well be taken
/// away by a trigger as soon as it is there.
fn needs_proof(write: &Write<'_>) -> bool {
    let def = &write.table.def;
    let is_intercepted = match write.verb {
        Verb::Insert | Verb::Restore => def.triggers.insert || def.has_heirs,
        Verb::Update | Verb::Spare { .. } => def.triggers.update,
        Verb::Delete | Verb::Stash => def.triggers.delete,
    };
    (is_intercepted || def.is_view) && !write.change.shape.role.is_queue()
}
