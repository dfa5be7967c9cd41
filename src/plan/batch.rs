//! Gathers writes into batches, as large as their edges allow.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::Batch;
use super::graph::{Edge, Tables};
use super::paths::Adjacency;
use super::write::{Verb, Write};
use crate::change::Change;

/// Guards that also write fields need a statement for each run of one set of columns, since they
/// cannot be regrouped without changing the order of locks. Past this many, they go alone.
const MAX_GUARD_RUNS: usize = 4;

pub(super) fn batches<'a>(
    guards: Vec<Write<'a>>,
    writes: Vec<Write<'a>>,
    edges: &[Edge<'a>],
    circles: &[Vec<usize>],
    tables: &Tables<'a>,
) -> Vec<Batch<'a>> {
    if let ([guard], [write]) = (&guards[..], &writes[..])
        && write.index == 0
        && write.verb == Verb::Delete
    {
        // A lone delete needs no order of locks, and can check the version itself.
        return vec![Batch::of(vec![Write { by: guard.by.clone(), ..write.clone() }])];
    }
    let mut queue = Queue::new(writes, edges, circles, tables);
    let mut batches = Vec::new();
    for guards in guards.chunk_by(|a, b| std::ptr::eq(a.table, b.table)) {
        let guards = queue.join_guards(guards);
        let mut run: Vec<Write<'a>> = Vec::new();
        for guard in guards {
            if run.last().is_some_and(|last| !last.has_form_of(&guard)) {
                batches.push(Batch::of(std::mem::take(&mut run)));
            }
            run.push(guard);
        }
        batches.push(Batch::of(run));
    }
    while let Some((priority, ready)) = queue.ready.pop_first() {
        match priority {
            (.., CIRCLE) => batches.extend(queue.take_circles(ready)),
            _ => batches.extend(queue.take_batch(priority, ready)),
        }
    }
    batches
}

/// Deletes from the leaves up, then updates, then inserts from the roots down; then by form.
type Priority = (u8, isize, usize);

/// The form of the first write of a circle.
const CIRCLE: usize = usize::MAX;

struct Queue<'a> {
    writes: Vec<Option<Write<'a>>>,
    priorities: Vec<Priority>,
    waiting_for: Vec<usize>,
    awaited_by: Adjacency,
    ready: BTreeMap<Priority, Vec<usize>>,
    /// The updates of roots that wait for nothing.
    free_roots: HashMap<*const Change, usize>,
    /// By their first write.
    circles: HashMap<usize, Vec<usize>>,
}

impl<'a> Queue<'a> {
    fn new(writes: Vec<Write<'a>>, edges: &[Edge<'a>], circles: &[Vec<usize>], tables: &Tables<'a>) -> Self {
        let mut waiting_for = vec![0; writes.len()];
        edges.iter().for_each(|edge| waiting_for[edge.to] += 1);
        let mut priorities = priorities(&writes, tables);
        for circle in circles {
            priorities[circle[0]].2 = CIRCLE;
            // The rest never get ready by themselves.
            circle[1..].iter().for_each(|&at| waiting_for[at] += 1);
        }
        let circles = circles.iter().map(|circle| (circle[0], circle.clone())).collect();
        let mut ready: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let mut free_roots = HashMap::new();
        for (at, write) in writes.iter().enumerate().filter(|(at, _)| waiting_for[*at] == 0) {
            ready.entry(priorities[at]).or_default().push(at);
            if write.index == 0 && write.verb == Verb::Update && !write.detour {
                free_roots.insert(std::ptr::from_ref(write.change), at);
            }
        }
        let awaited_by = Adjacency::new(writes.len(), edges.iter().map(|edge| (edge.from, edge.to)));
        Self {
            writes: writes.into_iter().map(Some).collect(),
            priorities,
            waiting_for,
            awaited_by,
            ready,
            free_roots,
            circles,
        }
    }

    /// Lets the guards of one table write their roots' fields too, where that saves statements.
    fn join_guards(&mut self, guards: &[Write<'a>]) -> Vec<Write<'a>> {
        let updates: Vec<_> =
            guards.iter().map(|guard| self.free_roots.get(&std::ptr::from_ref(guard.change)).copied()).collect();
        let columns = |at: &Option<usize>| at.and_then(|at| self.writes[at].as_ref()).map(|write| &write.set);
        if updates.chunk_by(|a, b| columns(a) == columns(b)).count() > MAX_GUARD_RUNS {
            return guards.to_vec();
        }
        let joined = guards.iter().zip(updates).map(|(guard, at)| match at.and_then(|at| self.take(at)) {
            Some(update) => {
                Write { set: [&*update.set, &*guard.set].concat().into(), after: update.after, ..guard.clone() }
                    .with_version()
            }
            None => guard.clone(),
        });
        joined.collect()
    }

    fn take(&mut self, at: usize) -> Option<Write<'a>> {
        let write = self.writes[at].take()?;
        for &next in self.awaited_by.of(at) {
            self.waiting_for[next] -= 1;
            if self.waiting_for[next] == 0 {
                self.ready.entry(self.priorities[next]).or_default().push(next);
            }
        }
        Some(write)
    }

    fn take_batch(&mut self, priority: Priority, mut ready: Vec<usize>) -> Option<Batch<'a>> {
        let mut writes: Vec<Write<'a>> = Vec::new();
        loop {
            ready.sort_unstable();
            // A detour may have done all that an update had to do.
            let has_work = |write: &Write<'_>| write.verb != Verb::Update || !write.set.is_empty();
            writes.extend(ready.into_iter().filter_map(|at| self.take(at)).filter(has_work));
            // One insert takes its rows in order, so it can hold a whole chain of references.
            let is_insert = writes.first().is_some_and(|write| write.verb == Verb::Insert);
            let Some(more) = is_insert.then(|| self.ready.remove(&priority)).flatten() else { break };
            ready = more;
        }
        (!writes.is_empty()).then(|| Batch::of(writes))
    }

    /// A batch for each form, all for one statement.
    fn take_circles(&mut self, leaders: Vec<usize>) -> Vec<Batch<'a>> {
        let mut members = Vec::from_iter(leaders.iter().filter_map(|leader| self.circles.remove(leader)).flatten());
        members.sort_unstable();
        let mut batches: Vec<Batch<'a>> = Vec::new();
        for write in members.into_iter().filter_map(|at| self.take(at)) {
            match batches.iter_mut().find(|batch| batch.first_write().has_form_of(&write)) {
                Some(batch) => batch.writes.push(write),
                None => batches.push(Batch::of(vec![write])),
            }
        }
        let together = batches.len();
        batches.iter_mut().take(1).for_each(|first| first.together = together);
        batches
    }
}

fn priorities(writes: &[Write<'_>], tables: &Tables<'_>) -> Vec<Priority> {
    let stashed: HashSet<_> = writes
        .iter()
        .filter(|write| write.verb == Verb::Stash)
        .map(|write| tables.rank(write.table) as isize)
        .collect();
    let cascades_may_reach = writes.iter().any(|write| tables.lets_go_outside(write));
    let mut known = HashMap::new();
    let mut priorities: Vec<Priority> = Vec::with_capacity(writes.len());
    for (at, write) in writes.iter().enumerate() {
        if at > 0 && write.has_form_of(&writes[at - 1]) && !matches!(write.verb, Verb::Spare { .. }) {
            priorities.push(priorities[at - 1]);
            continue;
        }
        let rank = tables.rank(write.table) as isize;
        let (stage, rank) = match write.verb {
            // The store numbers them, so they wait until every aggregate is locked or inserted.
            Verb::Insert if write.change.shape.role.is_record() => (6, rank),
            Verb::Delete if cascades_may_reach && write.index == 0 && write.table.def.may_be_referenced() => (5, -rank),
            Verb::Delete | Verb::Stash => (0, -rank),
            Verb::Update | Verb::Spare { .. } => (1 + u8::from(!write.detour), rank),
            // SQLite would give a new row the number of one that is away. Nothing waits for these
            // inserts, since only the rows of a table that nothing refers to are stashed.
            Verb::Insert if stashed.contains(&rank) => (4, rank),
            Verb::Insert | Verb::Restore => (3, rank),
        };
        let form =
            (std::ptr::from_ref(write.table), std::mem::discriminant(&write.verb), &write.set, &write.by, write.detour);
        // Each spare value is picked with the last one in place.
        let first = if matches!(write.verb, Verb::Spare { .. }) { at } else { *known.entry(form).or_insert(at) };
        priorities.push((stage, rank, first));
    }
    priorities
}
