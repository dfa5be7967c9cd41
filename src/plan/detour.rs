//! Breaks the cycles among writes, by sending a row through a state in between.

mod circles;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

pub(crate) use self::circles::{Circles, Lender};
use super::graph::{self, Cause, Edge, Tables};
use super::stand_in::{self, StandIns};
use super::write::{Verb, Write};
use super::{Means, Reinsert, paths};
use crate::catalog::{BoundTable, Filled, ForeignKey, Referrers, Timing, Unique};
use crate::error::{Error, Result};
use crate::value::Value;

/// The writes and their edges, without a cycle.
pub(super) struct Untangled<'a> {
    pub writes: Vec<Write<'a>>,
    pub edges: Vec<Edge<'a>>,
    pub deferred: Vec<(&'a BoundTable, &'a str)>,
    pub defers_all: bool,
    /// The writes that must share a statement. Only the first of each has edges.
    pub circles: Vec<Vec<usize>>,
    /// Whether there was no edge to begin with.
    pub was_free: bool,
}

/// The ways to break an edge, from the cheapest and safest on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Strategy {
    /// The constraint can wait for the commit.
    Defer,
    /// The column is NULL in between.
    Null,
    /// The column holds a value that no one uses in between.
    StandIn,
    /// The update is cut in two, between the constraint's columns and the rest.
    Cut,
    /// The row is deleted and inserted again. Nothing refers to its table.
    Reinsert,
    /// The database picks a free value among those that the column's constraints allow.
    Spare,
    /// As `Null` and `StandIn`, under a check that is not understood.
    UncheckedStandIn,
    /// The rows may not collide after all, so the database decides.
    AssumeNoCollision,
}

const STRATEGIES: [Strategy; 8] = [
    Strategy::Defer,
    Strategy::Null,
    Strategy::StandIn,
    Strategy::Cut,
    Strategy::Reinsert,
    Strategy::Spare,
    Strategy::UncheckedStandIn,
    Strategy::AssumeNoCollision,
];

/// For this many rounds a cycle loses one edge. One that outlasts them is a knot of many cycles,
/// and loses all it can at once, which keeps planning near linear.
const CAREFUL_ROUNDS: usize = 2;
const MAX_ROUNDS: usize = 64;

/// From this many rows that both wait and are waited for, all step aside at once. Shifting a list
/// then takes two statements, and not one for each row.
const LONG_CHAIN: usize = 4;

/// Deletes that refer to each other need a statement for each level. Past this many levels, the
/// references are cleared first.
const DEEP_CHAIN: usize = 8;

pub(super) fn untangle<'a>(writes: Vec<Write<'a>>, tables: &Tables<'a>, means: Means<'_>) -> Result<Untangled<'a>> {
    let mut tangle = Tangle {
        stand_ins: StandIns::new(&writes),
        writes,
        ignored: HashSet::new(),
        deferred: Vec::new(),
        defers_all: false,
        circles: Vec::new(),
        split: HashSet::new(),
    };
    let mut edges = tangle.edges(tables);
    let was_free = edges.is_empty();
    if tangle.shorten_chains(&edges) {
        edges = tangle.edges(tables);
    }
    for round in 0.. {
        let cycles = paths::cycles(tangle.writes.len(), &edges);
        if cycles.is_empty() {
            break;
        }
        for cycle in &cycles {
            let at_most = if round < CAREFUL_ROUNDS { 1 } else { usize::MAX };
            let added = tangle.writes.len();
            let is_open = |strategy: &Strategy| {
                round < MAX_ROUNDS && (*strategy != Strategy::Reinsert || means.reinsert == Reinsert::Allowed)
            };
            let mut strategies = STRATEGIES.into_iter().filter(is_open);
            let strategy = strategies
                .find(|&strategy| cycle.iter().filter(|edge| tangle.cut(edge, strategy)).take(at_most).count() > 0);
            match strategy {
                None if round < MAX_ROUNDS && tangle.break_circle(cycle, means.circles, means.lenders, at_most) => {}
                None => return Err(Error::NoWriteOrder { rows: tangle.describe(cycle) }),
                Some(Strategy::Spare | Strategy::UncheckedStandIn) => {
                    let rows = Arc::<[String]>::from(tangle.describe(cycle));
                    tangle.writes[added..].iter_mut().for_each(|write| write.cycle = Some(rows.clone()));
                }
                Some(_) => {}
            }
        }
        edges = tangle.edges(tables);
    }
    if tangle.flatten_deletes(&edges) {
        edges = tangle.edges(tables);
    }
    tangle.contract_circles(&mut edges)?;
    let Tangle { writes, deferred, defers_all, circles, .. } = tangle;
    Ok(Untangled { writes, edges, deferred, defers_all, circles, was_free })
}

struct Tangle<'a> {
    writes: Vec<Write<'a>>,
    stand_ins: StandIns,
    /// Edges to leave out: all of a cause, or one between two writes.
    ignored: HashSet<((usize, bool), Option<Ends>)>,
    deferred: Vec<(&'a BoundTable, &'a str)>,
    defers_all: bool,
    circles: Vec<Vec<usize>>,
    /// The writes that were split since the edges were worked out.
    split: HashSet<usize>,
}

type Ends = (usize, usize);

impl<'a> Tangle<'a> {
    fn edges(&mut self, tables: &Tables<'a>) -> Vec<Edge<'a>> {
        self.split.clear();
        let mut edges = tables.edges(&self.writes);
        edges.retain(|edge| {
            [None, Some((edge.from, edge.to))].iter().all(|ends| !self.ignored.contains(&(edge.cause.id(), *ends)))
        });
        // They come out of hash maps, and the same changes must give the same SQL.
        edges.sort_by_key(|edge| (edge.from, edge.to));
        edges
    }

    fn describe(&self, cycle: &[Edge<'a>]) -> Vec<String> {
        Vec::from_iter(cycle.iter().map(|edge| self.writes[edge.from].describe()).collect::<BTreeSet<_>>())
    }

    fn shorten_chains(&mut self, edges: &[Edge<'a>]) -> bool {
        let is_update = |at: usize| self.writes[at].verb == Verb::Update;
        let links: Vec<_> = edges
            .iter()
            .filter(|edge| matches!(edge.cause, Cause::Frees(_)) && is_update(edge.from) && is_update(edge.to))
            .collect();
        let waiting: HashSet<_> = links.iter().map(|edge| (edge.cause.id(), edge.to)).collect();
        let mut lengths: HashMap<_, usize> = HashMap::new();
        for edge in links.iter().filter(|edge| waiting.contains(&(edge.cause.id(), edge.from))) {
            *lengths.entry(edge.cause.id()).or_default() += 1;
        }
        let long =
            links.into_iter().filter(|edge| lengths.get(&edge.cause.id()).is_some_and(|&length| length >= LONG_CHAIN));
        long.filter(|edge| {
            [Strategy::Defer, Strategy::Null, Strategy::StandIn].into_iter().any(|strategy| self.cut(edge, strategy))
        })
        .count()
            > 0
    }

    fn flatten_deletes(&mut self, edges: &[Edge<'a>]) -> bool {
        let is_delete = |at: usize| self.writes[at].verb == Verb::Delete;
        let in_one_table = |edge: &&Edge<'a>| std::ptr::eq(self.writes[edge.from].table, self.writes[edge.to].table);
        let links: Vec<_> = edges
            .iter()
            .filter(|edge| is_delete(edge.from) && is_delete(edge.to))
            .filter(in_one_table)
            .copied()
            .collect();
        paths::depth(self.writes.len(), &links) > DEEP_CHAIN
            && links.iter().filter(|edge| self.cut(edge, Strategy::Null)).count() > 0
    }

    /// Whether the edge could be broken in this way.
    fn cut(&mut self, edge: &Edge<'a>, strategy: Strategy) -> bool {
        let at = if matches!(edge.cause, Cause::Provides(_)) { edge.to } else { edge.from };
        let first = match (strategy, edge.cause) {
            (_, Cause::Sequence) => None,
            (Strategy::Defer, _) => return self.defer(edge, at),
            (Strategy::AssumeNoCollision, cause) => {
                return edge.doubtful && self.ignored.insert((cause.id(), Some((edge.from, edge.to))));
            }
            _ if self.split.contains(&at)
                || !matches!(self.writes[at].verb, Verb::Insert | Verb::Update | Verb::Delete) =>
            {
                None
            }
            (_, Cause::Frees(unique)) => free_early(&self.writes[at], unique, strategy, &mut self.stand_ins),
            (_, Cause::Provides(key)) => refer_late(&self.writes[at], key, strategy),
            (_, Cause::LetsGo(key)) => let_go_early(&self.writes[at], key, strategy),
        };
        first.map(|first| self.split(at, first)).is_some()
    }

    fn defer(&mut self, edge: &Edge<'a>, at: usize) -> bool {
        let (timing, name) = match edge.cause {
            Cause::Frees(unique) => (unique.timing, &unique.name),
            Cause::LetsGo(key) if key.acts_on_delete => return false,
            Cause::Provides(key) | Cause::LetsGo(key) => (key.timing, &key.name),
            Cause::Sequence => return false,
        };
        if timing != Timing::Immediate && self.ignored.insert((edge.cause.id(), None)) && timing == Timing::Deferrable {
            self.deferred.extend(name.as_deref().map(|name| (self.writes[at].table, name)));
        }
        timing != Timing::Immediate
    }

    /// Lets `first` go before a write, which then starts from where `first` ends.
    fn split(&mut self, at: usize, first: Write<'a>) {
        let next = self.writes.len();
        let rest = &mut self.writes[at];
        rest.follows = Some(next);
        rest.before = first.after.clone();
        match first.verb {
            Verb::Stash => (rest.verb, rest.set) = (Verb::Restore, Vec::new().into()),
            Verb::Delete => (rest.verb, rest.set) = (Verb::Insert, Vec::new().into()),
            _ if rest.verb == Verb::Delete => {}
            _ => {
                let is_spare = matches!(first.verb, Verb::Spare { .. });
                let left = |column: &usize| {
                    let written = first.set.contains(column);
                    rest.before[*column] != rest.after[*column]
                        || (is_spare && written)
                        || (rest.set.contains(column) && !written)
                };
                // The version is the guard's to write.
                let fields = 0..rest.after.len() - usize::from(rest.index == 0);
                let set = fields.filter(left).filter(|&column| rest.may_set(column)).collect();
                (rest.set, rest.verb) = (set, Verb::Update);
            }
        }
        self.split.insert(at);
        self.writes.push(first);
    }
}

/// An update of a row's present state, as the first half of a write.
fn step<'a>(write: &Write<'a>, values: impl IntoIterator<Item = (usize, Value<'static>)>) -> Write<'a> {
    let mut step = Write {
        verb: Verb::Update,
        after: write.before.clone(),
        set: Vec::new().into(),
        detour: true,
        ..write.clone()
    };
    for (column, value) in values {
        step.after.to_mut()[column] = value;
        step.set.to_mut().push(column);
    }
    step
}

/// The first half of an update: the columns whose place in the real table passes the test.
fn half<'a>(write: &Write<'a>, goes_first: impl Fn(&usize) -> bool) -> Option<Write<'a>> {
    let columns: Vec<usize> =
        write.set.iter().copied().filter(|&column| goes_first(&write.table.real[column])).collect();
    let first = Write {
        detour: write.detour,
        ..step(write, columns.iter().map(|&column| (column, write.after[column].clone())))
    };
    let is_proper = !columns.is_empty() && columns.len() < write.set.len();
    (is_proper && stand_in::passes_checks(write.table, &first.after, &columns) == Some(true)).then_some(first)
}

/// The columns among `real` that may hold something else for a while: nothing finds the row or
/// refers to it by them.
fn movable(write: &Write<'_>, real: &[usize]) -> Vec<usize> {
    let table = write.table;
    let is_free =
        |real: &&usize| !table.def.referenced.contains(real) && table.def.columns[**real].filled == Filled::No;
    let mut columns: Vec<_> = real.iter().filter(is_free).filter_map(|&real| table.mapped_to[real]).collect();
    columns.retain(|column| !write.by.contains(column) && !write.detour && write.may_set(*column));
    // A foreign key that is out of sight may act on a change, so there must be none but those asked for.
    columns.retain(|column| write.set.contains(column) || !may_have_unseen_referrers(write, *column));
    // Those that change anyway come first.
    columns.sort_by_key(|column| !write.set.contains(column));
    columns
}

/// Whether other rows may refer to the column's present value, though the catalog shows none. Those
/// of a row that is deleted meet their fate anyway.
fn may_have_unseen_referrers(write: &Write<'_>, column: usize) -> bool {
    let (def, real) = (&write.table.def, write.table.real[column]);
    write.verb == Verb::Update
        && def.referrers == Referrers::Incomplete
        && def.uniques.iter().any(|unique| def.inputs(&unique.parts).contains(&real))
}

/// `ON UPDATE CASCADE` follows a stand-in and comes back, but a reference that became NULL is lost.
fn may_hold_null(write: &Write<'_>, column: usize) -> bool {
    write.table.column(column).nullable && !may_have_unseen_referrers(write, column)
}

/// Whether deleting the row and inserting it again does nothing else. An heir's row would return to the parent table.
fn may_reinsert(write: &Write<'_>) -> bool {
    let def = &write.table.def;
    let is_alone = def.referenced.is_empty() && def.referrers != Referrers::Incomplete;
    let is_plain =
        write.table.mapped.version.is_none() && !def.may_intercept() && !def.has_heirs && write.table.has_plain_link();
    let is_generated_anew =
        |column: usize| write.table.mapped.columns[column].generated.is_some() && write.table.takes_values(column);
    write.verb == Verb::Update
        && !write.detour
        && is_alone
        && is_plain
        && !(0..write.table.real.len()).any(is_generated_anew)
}

/// Whether the checks allow a state in between, as surely as the way demands.
fn allowed(write: &Write<'_>, columns: &[usize], strategy: Strategy) -> bool {
    stand_in::passes_checks(write.table, &write.after, columns).unwrap_or(strategy == Strategy::UncheckedStandIn)
}

fn nullable(write: &Write<'_>, key: &ForeignKey, strategy: Strategy) -> Option<Vec<usize>> {
    let mut columns = movable(write, &key.columns);
    columns.retain(|&column| may_hold_null(write, column));
    (matches!(strategy, Strategy::Null | Strategy::UncheckedStandIn) && !columns.is_empty()).then_some(columns)
}

fn refer_late<'a>(write: &Write<'a>, key: &ForeignKey, strategy: Strategy) -> Option<Write<'a>> {
    if strategy == Strategy::Cut {
        return half(write, |real| !key.columns.contains(real));
    }
    // The second half could not find the row.
    if write.verb == Verb::Insert && write.table.mapped.serial_key().is_some() {
        return None;
    }
    let columns = nullable(write, key, strategy)?;
    let mut first = write.clone();
    columns.iter().for_each(|&column| first.after.to_mut()[column] = Value::Null);
    if first.verb == Verb::Update {
        first.set =
            (0..first.after.len()).filter(|column| write.set.contains(column) || columns.contains(column)).collect();
    }
    allowed(&first, &columns, strategy).then_some(first)
}

fn let_go_early<'a>(write: &Write<'a>, key: &ForeignKey, strategy: Strategy) -> Option<Write<'a>> {
    if strategy == Strategy::Cut {
        return half(write, |real| key.columns.contains(real));
    }
    let columns = nullable(write, key, strategy)?;
    let first = step(write, columns.iter().map(|&column| (column, Value::Null)));
    allowed(&first, &columns, strategy).then_some(first)
}

fn free_early<'a>(
    write: &Write<'a>,
    unique: &'a Unique,
    strategy: Strategy,
    stand_ins: &mut StandIns,
) -> Option<Write<'a>> {
    let (table, def) = (write.table, &write.table.def);
    let real = def.inputs(unique.expressions());
    let columns = movable(write, &real);
    let entry = |row: &[Value<'static>]| graph::unique_entry(unique, table, row);
    let held = entry(&write.before);
    let park = |column: usize, value: Value<'static>| {
        let first = step(write, [(column, value)]);
        let moved = entry(&first.after);
        // An expression that is not understood most likely changes with its input.
        let leaves = moved != held
            || unique
                .parts
                .iter()
                .zip(moved.iter().flatten())
                .any(|(part, value)| value.is_none() && def.inputs([part]).contains(&table.real[column]));
        // With `NULLS NOT DISTINCT`, a NULL is a value like any other, and may be taken.
        let may_collide = first.after[column].is_null() && moved.is_some() && !unique.nulls_distinct;
        (leaves && !may_collide && allowed(&first, &[column], strategy)).then_some(first)
    };
    let by_null =
        || columns.iter().filter(|&&column| may_hold_null(write, column)).find_map(|&column| park(column, Value::Null));
    let mut by_stand_in = || {
        columns
            .iter()
            .find_map(|&column| stand_ins.next(write, column).into_iter().find_map(|value| park(column, value)))
    };
    match strategy {
        Strategy::Null => by_null(),
        Strategy::StandIn => by_stand_in(),
        Strategy::UncheckedStandIn => by_null().or_else(by_stand_in),
        Strategy::Cut => half(write, |column| real.contains(column)),
        Strategy::Reinsert if may_reinsert(write) => {
            let is_unmapped = |(column, to): (&crate::catalog::ColumnDef, &Option<usize>)| {
                to.is_none() && !matches!(column.filled, Filled::Computed(_))
            };
            let verb =
                if def.columns.iter().zip(&table.mapped_to).any(is_unmapped) { Verb::Stash } else { Verb::Delete };
            Some(Write { verb, after: Vec::new().into(), set: Vec::new().into(), detour: true, ..write.clone() })
        }
        Strategy::Spare => columns.iter().find_map(|&column| {
            let source = stand_in::spare_source(write, column)?;
            let along = real.iter().filter_map(|&real| table.mapped_to[real]).filter(|&other| other != column);
            let along = along
                .filter(|&other| unique.parts.iter().any(|part| part.as_column() == Some(table.real[other])))
                .collect();
            // The value is not known here. NULL keeps it out of every key.
            Some(Write { verb: Verb::Spare { source, along }, ..step(write, [(column, Value::Null)]) })
        }),
        _ => None,
    }
}
