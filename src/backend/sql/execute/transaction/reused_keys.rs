//! An id that is removed and added again passes the version check. The keys that were read with the old aggregate may by
//! then be those of any other, so a flush that relies on such keys reads them again under its locks.

use std::collections::{HashMap, HashSet};

use super::SqlTransaction;
use super::writing::Work;
use crate::catalog::{Binding, BoundTable, Filled};
use crate::change::Change;
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::relinked::Links;
use crate::mapping::shape::Guard;
use crate::value::{Kind, Value};

fn is_never_reused(table: &BoundTable, column: usize) -> bool {
    let real = table.column(column);
    let counts_up = matches!(real.filled, Filled::AutoIncrement | Filled::RisingRowid | Filled::Identity)
        || real.sequence.is_some();
    table.mapped.columns[column].generated.is_some() && (counts_up || table.kind(column) == Kind::Uuid)
}

/// Whether a link that was read for a table can lead to no other aggregate, once the guard has passed.
fn stays_inside(binding: &Binding, index: usize) -> bool {
    let table = &binding.tables[index];
    let Some(parent) = table.mapped.parent else { return true };
    let (above, link) = (&binding.tables[parent], &table.mapped.link);
    match table.mapped.is_pointed_at() {
        true => is_never_reused(table, 0),
        false => {
            let repeats_its_link = above.mapped.link_columns().iter().all(|column| link.contains(column));
            link.iter().any(|&column| is_never_reused(above, column))
                || (repeats_its_link && stays_inside(binding, parent))
        }
    }
}

/// The changes that write through another kind of link, and whose roots the session has not locked yet.
fn at_risk<'w>(work: &Work<'w>, binding: &Binding) -> Vec<&'w Change> {
    let (shape, root) = (binding.shape, &binding.tables[0]);
    let is_safe = shape.relinked.is_none()
        || shape.guard == Guard::Values
        || root.mapped.repeated.iter().any(|&column| is_never_reused(root, column));
    if is_safe {
        return Vec::new();
    }
    let own = work.changes.stored().filter(|change| std::ptr::eq(change.shape, shape));
    let unlocked = own.filter(|change| change.from.is_some_and(|from| from != change.to));
    unlocked.filter(|change| change.rows.iter().any(|row| !stays_inside(binding, row.table))).collect()
}

pub(super) fn are_relied_on(work: &Work<'_>) -> bool {
    work.bindings.iter().any(|binding| !at_risk(work, binding).is_empty())
}

fn real_links(links: Option<&Links>) -> HashSet<(usize, &[Value<'static>])> {
    let links = links.into_iter().flat_map(|links| &links.real);
    links.filter_map(|((table, _), real)| Some((*table, &**real.as_ref()?))).collect()
}

impl SqlTransaction {
    pub(super) async fn refuse_reused_keys(&mut self, work: &Work<'_>) -> Result<()> {
        for binding in work.bindings {
            let (shape, changes) = (binding.shape, at_risk(work, binding));
            let keys = Vec::from_iter(changes.iter().map(|change| change.key.clone()));
            let loaded = self
                .ask_as_bound(shape, async |executor| executor.unrecorded(async |this| this.load(&keys).await).await)
                .await?;
            let loaded = HashMap::<&Key, _>::from_iter(loaded.iter().map(|stored| (&stored.key, &stored.numbers)));
            for change in changes {
                let now = real_links(loaded.get(&change.key).and_then(|numbers| numbers.links()).map(|links| &**links));
                let read = real_links(change.links.as_deref());
                let mut used =
                    change.rows.iter().map(|row| (row.table, &row.values()[..shape.tables[row.table].link.len()]));
                if used.any(|link| read.contains(&link) && !now.contains(&link)) {
                    return Err(shape.conflict(&change.key, change.from.unwrap_or(0)));
                }
            }
        }
        Ok(())
    }
}
