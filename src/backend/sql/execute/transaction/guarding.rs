//! The locks that a flush takes before it writes, where its statements would not keep other writers out.

use std::collections::HashMap;

use super::writing::Work;
use super::{SqlTransaction, reused_keys};
use crate::backend::sql::execute::queries::Executor;
use crate::backend::{Lock, Wait};
use crate::change::{Change, ChangeSet};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::shape::Guard;

pub(super) const LOCK: Lock = Lock::Exclusive(Wait::Yes);

/// The changes of the aggregates that are stored already, type by type, in the order of locks.
fn runs(changes: &ChangeSet) -> Vec<Vec<&Change>> {
    let stored = Vec::from_iter(changes.stored().filter(|change| change.from.is_some()));
    stored.chunk_by(|a, b| std::ptr::eq(a.shape, b.shape)).map(<[_]>::to_vec).collect()
}

/// Those that are guarded by their values, and to keep the order, all that come before one.
pub(super) fn by_values(changes: &ChangeSet) -> Vec<Vec<&Change>> {
    if changes.stored().all(|change| change.shape.guard == Guard::Version) {
        return Vec::new();
    }
    let mut runs = runs(changes);
    while runs.pop_if(|run| run[0].shape.guard == Guard::Version).is_some() {}
    runs
}

pub(super) fn keys(run: &[&Change]) -> Vec<Key> {
    run.iter().map(|change| change.key.clone()).collect()
}

impl SqlTransaction {
    pub(super) async fn lock_beforehand(&mut self, work: &Work<'_>) -> Result<()> {
        // A rule or an `INSTEAD OF` trigger is given the row as it was read, without a lock, and writes
        // over whatever came since. All roots are locked, to keep the order that every session has.
        let forms = work.plan.batches.iter().map(|batch| batch.first_write());
        let redirected = Vec::from_iter(forms.filter(|form| form.is_guard() && form.table.def.is_redirected));
        redirected.iter().try_for_each(|form| form.table.check_lockable(form.change.shape))?;
        let shown = by_values(work.changes);
        let reads_keys = reused_keys::are_relied_on(work);
        let more =
            if redirected.is_empty() && !reads_keys { Vec::new() } else { runs(work.changes).split_off(shown.len()) };
        for run in shown {
            Box::pin(self.ask_once(run[0].shape, async |executor| compare(executor, &run).await)).await?;
        }
        for run in more {
            let quietly =
                async |executor: &mut Executor<'_>| executor.unrecorded(async |this| compare(this, &run).await).await;
            Box::pin(self.ask_once(run[0].shape, quietly)).await?;
        }
        if reads_keys { Box::pin(self.refuse_reused_keys(work)).await } else { Ok(()) }
    }
}

/// Locks the aggregates, and fails unless each is as it was read.
async fn compare(executor: &mut Executor<'_>, run: &[&Change]) -> Result<()> {
    let found = HashMap::<_, _>::from_iter(executor.lock(&keys(run), LOCK).await?);
    let stale = run.iter().find(|change| found.get(&change.key) != change.from.as_ref());
    stale.map_or(Ok(()), |stale| Err(stale.shape.conflict(&stale.key, stale.from.unwrap_or(0))))
}
