//! Sends a change set with the rows that record it, and tells the observers once it is committed.

use std::pin::pin;

use super::context::SessionContext;
use crate::change::{Change, ChangeSet};
use crate::error::Result;
use crate::storage::{Recording, Sender, Stamps};
use crate::telemetry::Span;

#[derive(Default)]
pub(super) struct Written {
    stamps: Stamps,
    /// That of the events which the session has published.
    lane: Option<i64>,
    /// How many the session has used.
    pub repositories: usize,
    /// What was flushed. It is only kept for observers.
    pub flushed: Vec<Change>,
}

impl SessionContext {
    /// That of the next flush.
    pub fn time(&self) -> i64 {
        self.written().stamps.time(|| self.options.now())
    }

    /// So that the next flush takes a new one.
    pub fn forget_time(&self) {
        self.written().stamps = Stamps::default();
    }

    /// With its rows for streams, the outbox and the audit trail.
    pub fn recorded(&self, mut changes: ChangeSet) -> Result<ChangeSet> {
        let options = &*self.options;
        let shapes = changes.aggregates.chunk_by(|a, b| std::ptr::eq(a.shape, b.shape)).map(|run| run[0].shape);
        shapes
            .filter(|shape| options.is_audited || shape.publishes())
            .try_for_each(|shape| options.claim_name(shape))?;
        let audit = options.is_audited.then_some(options.actor.as_deref());
        let (now, new_id) = (&|| options.now(), &|| options.next_uuid());
        let Written { stamps, lane, .. } = &mut *self.written();
        let sender = Sender { tenant: options.tenancy.only(), lane };
        Recording { stamps, now, new_id, audit, sender }.record(&mut changes);
        Ok(changes)
    }

    pub async fn flush(&self, changes: &ChangeSet) -> Result<()> {
        self.write(async |transaction| Span::flush(changes.len()).around(pin!(transaction.flush(changes))).await)
            .await?;
        self.note_flushed(changes);
        Ok(())
    }

    pub fn note_flushed(&self, changes: &ChangeSet) {
        let mut written = self.written();
        written.stamps = Stamps::default();
        if !self.options.observers.is_empty() {
            written.flushed.extend_from_slice(&changes.aggregates);
        }
    }

    pub async fn commit(&self, mut changes: ChangeSet) -> Result<()> {
        self.write(async |transaction| Span::commit(changes.len()).around(pin!(transaction.commit(&changes))).await)
            .await?;
        self.options.counters.commits.raise();
        // An observer may need the connection, or the locks.
        self.end().await;
        changes.aggregates.splice(0..0, self.written().flushed.drain(..));
        changes.published.clear();
        if !changes.is_empty() {
            self.options.observers.iter().for_each(|observer| observer(&changes));
        }
        Ok(())
    }
}
