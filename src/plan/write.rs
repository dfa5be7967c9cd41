//! One write to one row, and how the writes come out of a change set.

use std::borrow::Cow;
use std::sync::Arc;

use crate::catalog::{Binding, BoundTable, ForeignKey};
use crate::change::{Change, ChangeSet, RowChange, Siblings};
use crate::mapping::Key;
use crate::mapping::layout::Generated;
use crate::mapping::shape::{Guard, Keyed};
use crate::value::Value;

pub(super) type Image<'a> = Cow<'a, [Value<'static>]>;

#[derive(Debug, Clone)]
pub(crate) struct Write<'a> {
    pub change: &'a Change,
    pub table: &'a BoundTable,
    /// The table's place in the shape.
    pub index: usize,
    pub verb: Verb<'a>,
    /// The row as it is. Empty for an insert.
    pub before: Image<'a>,
    /// The row as it will be. Empty for a delete.
    pub after: Image<'a>,
    /// The columns that an update writes.
    pub set: Cow<'a, [usize]>,
    /// The columns that find the row.
    pub by: Cow<'a, [usize]>,
    /// Whether this is a step aside, and not the state that the user asked for.
    pub detour: bool,
    /// The rows of the cycle, if it is a step aside that the database may yet refuse.
    pub cycle: Option<Arc<[String]>>,
    pub(super) siblings: Siblings,
    /// The write to the same row that must come first.
    pub(super) follows: Option<usize>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Verb<'a> {
    Insert,
    Update,
    Delete,
    /// An update of one column to a value that the database picks as free. `along` are the
    /// unique key's other columns.
    Spare {
        source: Source<'a>,
        along: Vec<usize>,
    },
    /// A delete that first copies the row's unmapped columns aside.
    Stash,
    /// An insert that takes the unmapped columns back.
    Restore,
}

/// Where the database looks for a free value.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Source<'a> {
    Referenced(&'a ForeignKey),
    Among(Vec<Value<'static>>),
}

impl<'a> Write<'a> {
    fn of(change: &'a Change, binding: &'a Binding, row: &'a RowChange) -> Self {
        let table = &binding.tables[row.table];
        let by = if row.siblings == Siblings::MustGo {
            &table.full_key[..table.mapped.family_width()]
        } else {
            &table.full_key
        };
        let mut write = Self {
            change,
            table,
            index: row.table,
            verb: match (&row.before, &row.after) {
                (None, _) => Verb::Insert,
                (_, None) => Verb::Delete,
                _ => Verb::Update,
            },
            before: row.before.as_deref().unwrap_or_default().into(),
            after: row.after.as_deref().unwrap_or_default().into(),
            set: match row.changed.iter().all(|&column| table.takes_values(column)) {
                true => Cow::Borrowed(&row.changed),
                false => row.changed.iter().copied().filter(|&column| table.takes_values(column)).collect(),
            },
            by: by.into(),
            detour: false,
            cycle: None,
            siblings: row.siblings,
            follows: None,
        };
        write.require_its_own_version();
        write
    }

    /// Has it find a child only at the version that was read, if that has one.
    pub(super) fn require_its_own_version(&mut self) {
        if let Some(column) = self.own_version() {
            self.by.to_mut().push(column);
        }
    }

    /// The column, if the row had a value there.
    pub fn own_version(&self) -> Option<usize> {
        self.table.mapped.version.filter(|&column| self.before.get(column).is_some_and(|version| !version.is_null()))
    }

    /// The update that raises a root's version, if it still is the one that was read.
    fn guard(&self) -> Self {
        let version = self.change.shape.version();
        let mut guard = Self { verb: Verb::Update, set: vec![version].into(), ..self.clone() };
        // Its children go by these, so the row must be the very one that was read.
        let is_known = self.change.links.is_some();
        let is_surrogate = |&column: &usize| is_known && !self.by.contains(&column) && !self.before[column].is_null();
        guard.by.to_mut().extend(self.table.mapped.repeated.iter().copied().filter(is_surrogate).chain([version]));
        if guard.after.is_empty() {
            guard.after = guard.before.clone();
        }
        guard.with_version()
    }

    /// With the new version in the root's new state.
    pub(super) fn with_version(mut self) -> Self {
        let (column, version) = (self.change.shape.version(), Value::integer(self.change.to));
        if self.after[column] != version {
            self.after.to_mut()[column] = version;
        }
        self
    }

    /// Whether an update may set the column.
    pub(super) fn may_set(&self, column: usize) -> bool {
        let is_generated = self.table.mapped.columns[column].generated == Some(Generated::Always);
        self.table.takes_values(column) && !(is_generated && self.change.leaves_to_database(self.table.mapped, column))
    }

    pub fn is_guard(&self) -> bool {
        self.index == 0 && self.by.contains(&self.change.shape.version())
    }

    pub fn is_by_parent(&self) -> bool {
        self.index > 0 && self.by.iter().all(|&column| column < self.table.mapped.family_width())
    }

    /// Whether it deletes a child without an id from a table with a key that other rows could refer to.
    /// Such a child may have to go with a sibling, and return.
    pub(super) fn may_be_rewritten(&self) -> bool {
        self.verb == Verb::Delete
            && self.siblings != Siblings::Go
            && (self.siblings == Siblings::MustGo || matches!(self.table.mapped.keyed, Keyed::Values { .. }))
            && (!self.table.def.referenced.is_empty()
                || self.table.def.uniques.iter().any(|unique| self.table.columns_of(unique).is_none()))
    }

    /// Whether the write gives any of these real columns a value or takes one away.
    pub(super) fn touches(&self, real: &[usize]) -> bool {
        self.before.is_empty()
            || self.after.is_empty()
            || self.set.iter().any(|&column| real.contains(&self.table.real[column]))
    }

    /// Right only if all of a table's deletes go in one batch, before its other writes, and if no
    /// sibling can be added without the guard.
    pub(super) fn delete_with_siblings(&mut self) {
        let is_guarded = self.change.shape.guard == Guard::Version && self.table.mapped.version.is_none();
        if self.verb == Verb::Delete && self.siblings == Siblings::Go && is_guarded {
            self.by = self.table.full_key[..self.table.mapped.family_width()].into();
        }
    }

    /// Whether two writes can share a statement.
    pub(super) fn has_form_of(&self, other: &Self) -> bool {
        std::ptr::eq(self.table, other.table)
            && self.verb == other.verb
            && self.set.iter().eq(&*other.set)
            && self.by.iter().eq(&*other.by)
            && self.detour == other.detour
    }

    /// The row, by table and key, for an error.
    pub fn describe(&self) -> String {
        let mapped = self.table.mapped;
        let row = if self.before.is_empty() { &self.after } else { &self.before };
        let by_value = matches!(mapped.keyed, Keyed::Values { .. });
        let key = Key::pick(row, &if by_value { mapped.link_columns() } else { mapped.full_key() });
        let key = Key::from_iter(key.iter().map(|value| value.as_awaited().map_or(value.borrowed(), |_| Value::Null)));
        format!("\"{}\" {key}, of {} {}", mapped.name, self.change.shape.name, self.change.key)
    }
}

/// The guards, and the other writes.
pub(super) fn collect<'a>(changes: &'a ChangeSet, bindings: &'a [Arc<Binding>]) -> (Vec<Write<'a>>, Vec<Write<'a>>) {
    let mut guards = Vec::new();
    let mut writes = Vec::with_capacity(changes.stored().map(|change| change.rows.len()).sum());
    for change in changes.stored() {
        let binding = bindings.iter().find(|binding| std::ptr::eq(binding.shape, change.shape));
        let binding = binding.expect("every shape is bound before planning");
        for write in change.rows.iter().map(|row| Write::of(change, binding, row)) {
            if write.index == 0 && change.from.is_some() && change.shape.guard == Guard::Version {
                guards.push(write.guard());
            }
            if write.verb != Verb::Update || !write.set.is_empty() {
                writes.push(write);
            }
        }
    }
    (guards, writes)
}
