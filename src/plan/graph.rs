//! Which writes must wait for which, by the foreign and unique keys.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::made_keys;
use super::write::{Verb, Write};
use crate::catalog::expr::{self, Expr};
use crate::catalog::{Binding, BoundTable, Filled, ForeignKey, TableDef, Timing, Unique};
use crate::mapping::shape::TableName;
use crate::value::Value;

/// `to` must wait for `from`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Edge<'a> {
    pub from: usize,
    pub to: usize,
    pub cause: Cause<'a>,
    /// Whether the two may not collide after all, since the key is not fully understood.
    pub doubtful: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Cause<'a> {
    /// Both write the same row, or `from` has the database make a key that `to` needs.
    Sequence,
    /// `from` gives up a unique value that `to` takes.
    Frees(&'a Unique),
    /// `from` adds the row that `to` will refer to.
    Provides(&'a ForeignKey),
    /// `from` stops referring to the row that `to` removes.
    LetsGo(&'a ForeignKey),
}

impl Cause<'_> {
    /// The same for all edges of one constraint and direction.
    pub fn id(self) -> (usize, bool) {
        match self {
            Self::Sequence => (0, false),
            Self::Frees(unique) => (std::ptr::from_ref(unique).addr(), false),
            Self::Provides(key) => (std::ptr::from_ref(key).addr(), false),
            Self::LetsGo(key) => (std::ptr::from_ref(key).addr(), true),
        }
    }
}

/// The real tables of a plan, with every table after those it refers to, as far as that can be.
pub(super) struct Tables<'a> {
    defs: Vec<&'a TableDef>,
    ranks: Vec<(&'a BoundTable, usize)>,
}

impl<'a> Tables<'a> {
    pub fn of(bindings: &'a [Arc<Binding>]) -> Self {
        let mut waiting: BTreeMap<&TableName, (&TableDef, Vec<&TableName>)> = BTreeMap::new();
        for binding in bindings {
            for table in &binding.tables {
                let (mapped, is_pointed_at) = (table.mapped, |&at: &usize| binding.tables[at].mapped.is_pointed_at());
                let parent = mapped.parent.filter(|_| !mapped.is_pointed_at());
                let linked = parent.into_iter().chain(mapped.children.iter().copied().filter(is_pointed_at));
                let targets = linked
                    .map(|at| &binding.tables[at].def.name)
                    .chain(table.def.foreign_keys.iter().map(|key| &key.target));
                waiting.entry(&table.def.name).or_insert((&table.def, Vec::new())).1.extend(targets);
            }
        }
        fn visit<'a>(
            name: &TableName,
            waiting: &mut BTreeMap<&TableName, (&'a TableDef, Vec<&TableName>)>,
            defs: &mut Vec<&'a TableDef>,
        ) {
            if let Some((def, targets)) = waiting.remove(name) {
                targets.into_iter().for_each(|target| visit(target, waiting, defs));
                defs.push(def);
            }
        }
        let mut tables = Self { defs: Vec::new(), ranks: Vec::new() };
        while let Some(&name) = waiting.keys().next() {
            visit(name, &mut waiting, &mut tables.defs);
        }
        let bound = bindings.iter().flat_map(|binding| &binding.tables);
        tables.ranks = bound.map(|table| (table, tables.find(&table.def.name).unwrap_or(0))).collect();
        tables
    }

    fn find(&self, name: &TableName) -> Option<usize> {
        self.defs.iter().position(|def| def.name == *name)
    }

    /// Whether the write stops referring to a table outside the plan. Some delete may be about to
    /// cascade into that table, which the catalog of our own tables does not show.
    pub fn lets_go_outside(&self, write: &Write<'_>) -> bool {
        let is_outside = |key: &&ForeignKey| self.find(&key.target).is_none();
        write.verb == Verb::Update
            && write.table.def.foreign_keys.iter().filter(is_outside).any(|key| write.touches(&key.columns))
    }

    pub fn rank(&self, table: &BoundTable) -> usize {
        self.ranks.iter().find(|(known, _)| std::ptr::eq(*known, table)).map_or(0, |(_, rank)| *rank)
    }

    /// Whether deletes, updates and inserts by table cannot break a key, whatever the values.
    pub fn order_suffices(&self, writes: &[Write<'_>]) -> bool {
        let mut last: Option<&Write<'_>> = None;
        writes.iter().all(|write| {
            if last.replace(write).is_some_and(|last| last.has_form_of(write)) {
                return true;
            }
            let def = &write.table.def;
            if write.verb == Verb::Update {
                return !write.touches(&def.referenced)
                    && !def.foreign_keys.iter().any(|key| write.touches(&key.columns))
                    && !def.uniques.iter().any(|unique| write.touches(&def.inputs(unique.expressions())));
            }
            let rank = self.rank(write.table);
            def.foreign_keys.iter().all(|key| self.find(&key.target).is_none_or(|target| target < rank))
        })
    }

    pub fn edges(&self, writes: &[Write<'a>]) -> Vec<Edge<'a>> {
        let mut by_table = vec![Vec::new(); self.defs.len()];
        let mut edges = made_keys::edges(writes);
        for (at, write) in writes.iter().enumerate() {
            by_table[self.rank(write.table)].push((at, write));
            edges.extend(write.follows.map(|from| Edge { from, to: at, cause: Cause::Sequence, doubtful: false }));
        }
        // A row does not wait for itself to give up its stand-in.
        let precedes = |early: usize, late: usize| {
            std::iter::successors(Some(late), |&at| writes[at].follows).any(|at| at == early)
        };
        for (def, rows) in self.defs.iter().zip(&by_table) {
            for unique in def.uniques.iter().filter(|unique| unique.timing != Timing::Deferred) {
                edges.extend(unique_edges(def, unique, rows).filter(|edge| !precedes(edge.to, edge.from)));
            }
            for key in &def.foreign_keys {
                if let Some(target) = self.find(&key.target) {
                    reference_edges((def, rows), key, (self.defs[target], &by_table[target]), &mut edges);
                }
            }
        }
        edges
    }
}

type Rows<'r, 'a> = &'r [(usize, &'r Write<'a>)];

/// The values of a key in one row. `None` for a part that is unknown.
pub(super) type Entry = Vec<Option<Value<'static>>>;

/// The writes that take each entry out of a key, and those that put it in.
#[derive(Default)]
struct Traffic {
    out: HashMap<Entry, Vec<usize>>,
    into: HashMap<Entry, Vec<usize>>,
}

impl Traffic {
    /// `entry` is `None` for a row that is not in the key. `always` counts a write even if its
    /// entry seems to stay the same.
    fn of(
        rows: Rows<'_, '_>,
        columns: &[usize],
        always: impl Fn(&Write<'_>) -> bool,
        entry: impl Fn(&BoundTable, &[Value<'static>]) -> Option<Entry>,
    ) -> Self {
        let mut traffic = Self::default();
        for &(at, write) in rows.iter().filter(|(_, write)| write.touches(columns)) {
            let entry = |row: &[Value<'static>]| (!row.is_empty()).then(|| entry(write.table, row)).flatten();
            let (old, new) = (entry(&write.before), entry(&write.after));
            if old != new || always(write) {
                old.into_iter().for_each(|old| traffic.out.entry(old).or_default().push(at));
                new.into_iter().for_each(|new| traffic.into.entry(new).or_default().push(at));
            }
        }
        traffic
    }
}

/// Every write on the left before every write on the right, for each entry that they share.
fn pairs<'m>(
    left: &'m HashMap<Entry, Vec<usize>>,
    right: &'m HashMap<Entry, Vec<usize>>,
) -> impl Iterator<Item = (usize, usize, &'m Entry)> {
    // Many on both sides means that the key is mostly unknown. The order of tables has to do then.
    const MAX_FAN: usize = 16;
    let shared = left.iter().filter_map(|(entry, from)| Some((entry, from, right.get(entry)?)));
    shared
        .filter(|(_, from, to)| from.len().min(to.len()) <= MAX_FAN)
        .flat_map(|(entry, from, to)| from.iter().flat_map(move |&from| to.iter().map(move |&to| (from, to, entry))))
}

fn unique_edges<'a>(def: &TableDef, unique: &'a Unique, rows: Rows<'_, 'a>) -> std::vec::IntoIter<Edge<'a>> {
    let condition = def.inputs(&unique.predicate);
    let may_enter_or_leave = |write: &Write<'_>| {
        let unknown = |predicate| !write.before.is_empty() && evaluate(predicate, write.table, &write.before).is_none();
        unique.predicate.as_ref().is_some_and(unknown) && write.touches(&condition)
    };
    let traffic = Traffic::of(rows, &def.inputs(unique.expressions()), may_enter_or_leave, |table, row| {
        unique_entry(unique, table, row)
    });
    let approximate = unique.predicate.is_some() || unique.parts.iter().any(Expr::is_collated);
    let edge = |(from, to, entry): (usize, usize, &Entry)| Edge {
        from,
        to,
        cause: Cause::Frees(unique),
        doubtful: approximate || entry.contains(&None),
    };
    pairs(&traffic.out, &traffic.into).map(edge).collect::<Vec<_>>().into_iter()
}

/// `None` if the row is surely not in the index.
pub(super) fn unique_entry(unique: &Unique, table: &BoundTable, row: &[Value<'static>]) -> Option<Entry> {
    let condition = unique.predicate.as_ref().and_then(|predicate| evaluate(predicate, table, row));
    if condition.is_some_and(|condition| expr::truth(&condition) != Some(true)) {
        return None;
    }
    let entry: Entry = unique.parts.iter().map(|part| evaluate(part, table, row)).collect();
    (!unique.nulls_distinct || !entry.contains(&Some(Value::Null))).then_some(entry)
}

pub(super) fn evaluate(expression: &Expr, table: &BoundTable, row: &[Value<'static>]) -> Option<Value<'static>> {
    expression.evaluate(&|real| match &table.def.columns[real].filled {
        Filled::Computed(formula) => evaluate(formula, table, row),
        _ => table.get(row, real).cloned(),
    })
}

fn reference_edges<'a>(
    (def, rows): (&TableDef, Rows<'_, 'a>),
    key: &'a ForeignKey,
    (target, target_rows): (&TableDef, Rows<'_, 'a>),
    edges: &mut Vec<Edge<'a>>,
) {
    let target_columns: Vec<usize> = key.target_columns.iter().filter_map(|name| target.column(name)).collect();
    let exact = target_columns.iter().all(|&column| target.columns[column].exact);
    let traffic = |rows, columns: &[usize]| {
        Traffic::of(
            rows,
            columns,
            |_| false,
            |table, row| {
                let entry: Entry =
                    columns.iter().map(|&real| table.get(row, real).map(|value| comparable(value, exact))).collect();
                (!entry.contains(&Some(Value::Null)) && entry.iter().any(Option::is_some)).then_some(entry)
            },
        )
    };
    let targets = traffic(target_rows, &target_columns);
    if targets.out.is_empty() && targets.into.is_empty() {
        return;
    }
    let references = traffic(rows, &key.columns);
    let edge = |cause| {
        move |(from, to, entry): (usize, usize, &Entry)| Edge { from, to, cause, doubtful: entry.contains(&None) }
    };
    edges.extend(
        pairs(&targets.into, &references.into).filter(|(from, to, _)| from != to).map(edge(Cause::Provides(key))),
    );
    let blocks_itself = def.self_reference_blocks && !key.acts_on_delete;
    // A row need not let go of a key that it is made to follow.
    let updates: HashSet<usize> = target_rows
        .iter()
        .filter(|(_, write)| key.follows_updates && write.verb == Verb::Update)
        .map(|(at, _)| *at)
        .collect();
    let blocked = pairs(&references.out, &targets.out)
        .filter(|(from, to, _)| (from != to || blocks_itself) && !updates.contains(to));
    edges.extend(blocked.map(edge(Cause::LetsGo(key))));
}

/// The two ends of a foreign key may be fields of different types.
fn comparable(value: &Value<'static>, exact: bool) -> Value<'static> {
    match value.as_text().and_then(|text| uuid::Uuid::try_parse(text).ok()) {
        Some(uuid) => Value::Uuid(uuid),
        None if exact => value.clone(),
        None => expr::fold(value.clone()),
    }
}
