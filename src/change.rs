//! What a session would write: the difference between its snapshots and its aggregates.

mod diff;
mod display;
#[cfg(feature = "json")]
mod report;

use std::sync::Arc;

pub(crate) use self::diff::{Generating, State, compare_states, diff, touch};
#[cfg(feature = "json")]
pub use self::report::{AggregateChange, ChangeKind, FieldChange};
use crate::error::{Error, Result};
use crate::mapping::assemble::{Extent, RowNumbers};
use crate::mapping::events::Raised;
use crate::mapping::long_numbers::LongNumbers;
use crate::mapping::relinked::Links;
use crate::mapping::shape::{Column, Table};
use crate::mapping::{Key, Shape};
use crate::value::{Value, ValueError};

/// The work of a session: what is pending, from [`Session::changes`](crate::Session::changes), or
/// what was committed, for [`Store::with_observer`](crate::Store::with_observer).
///
/// Its `Display` is the same on every store, and is made for snapshot tests. Unlike an error, it
/// shows the values of fields, unless they have `#[uow(mask)]`. With the `json` feature it is
/// `Serialize`, as the list of its `aggregates()`.
///
/// ```
/// # include!("doctest_fixture.rs");
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, id) = shop()?;
/// let mut session = store.begin()?;
/// session.repository::<Order>().of_id(&id)?.unwrap().lines[1].quantity = 5;
///
/// assert_eq!(
///     session.changes()?.to_string(),
///     "~ Order 1, version 1 -> 2\n  ~ lines 2: quantity 1 -> 5"
/// );
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
pub struct ChangeSet {
    /// By table and then by key: the order in which every session takes its locks.
    pub(crate) aggregates: Vec<Change>,
    /// Mostly empty. If not, it also has the aggregates to write,
    /// so that all are locked in that one order.
    pub(crate) checks: Vec<Check>,
    /// The events that belong to no aggregate.
    pub(crate) published: Vec<Raised>,
    /// The rows that record these changes: in streams, the outbox and the audit trail.
    pub(crate) records: Vec<Change>,
    /// Whether handlers have events to come, and so may change more.
    pub(crate) awaits_handlers: bool,
}

/// The last line of a change set or a preview that `awaits_handlers`.
pub(crate) const AWAITS_HANDLERS: &str = "-- and what handlers do with the events that they have yet to get";

/// An aggregate that must still have the version that was read.
#[derive(Debug, Clone)]
pub(crate) struct Check {
    pub shape: &'static Shape,
    pub key: Key,
    /// `None` if it must not be there.
    pub version: Option<u64>,
    pub will_write: bool,
}

fn lock_order(a: (&Shape, &Key), b: (&Shape, &Key)) -> std::cmp::Ordering {
    if std::ptr::eq(a.0, b.0) {
        return a.1.cmp(b.1);
    }
    (&a.0.root().name, a.0.name, a.1).cmp(&(&b.0.root().name, b.0.name, b.1))
}

impl ChangeSet {
    pub(crate) fn new(mut aggregates: Vec<Change>, mut checks: Vec<Check>) -> Self {
        aggregates.sort_by(|a, b| lock_order((a.shape, &a.key), (b.shape, &b.key)));
        // The events of one that came and went must not pass for those of one that is stored.
        checks.extend(aggregates.iter().filter(|change| change.rows.is_empty()).map(|change| Check {
            shape: change.shape.stored(),
            key: change.key.clone(),
            version: None,
            will_write: false,
        }));
        if !checks.is_empty() {
            checks.extend(aggregates.iter().filter_map(|change| {
                let (shape, key) = (change.shape.stored(), change.key.clone());
                Some(Check { shape, key, version: Some(change.from?), will_write: true })
            }));
            checks.sort_by(|a, b| lock_order((a.shape, &a.key), (b.shape, &b.key)));
        }
        Self { aggregates, checks, ..Self::default() }
    }

    /// What the store is to write, in the shapes that it has.
    pub(crate) fn stored(&self) -> impl Iterator<Item = &Change> + Clone {
        let aggregates = self.aggregates.iter().filter(|change| !change.rows.is_empty() && !change.is_stored);
        aggregates.map(|change| change.head.as_deref().unwrap_or(change)).chain(&self.records)
    }

    /// Each stored shape once.
    pub(crate) fn shapes(&self) -> Vec<&'static Shape> {
        let mut shapes: Vec<&'static Shape> = Vec::new();
        for change in self.stored() {
            if !shapes.iter().any(|shape| std::ptr::eq(*shape, change.shape)) {
                shapes.push(change.shape);
            }
        }
        shapes
    }

    /// How many aggregates are added, changed or removed.
    pub fn len(&self) -> usize {
        self.aggregates.len()
    }

    /// Whether there is nothing to write.
    pub fn is_empty(&self) -> bool {
        self.aggregates.is_empty() && self.published.is_empty()
    }

    pub(crate) fn deletes_rows(&self) -> bool {
        self.aggregates.iter().any(|change| change.tape.is_none() || change.rows.iter().any(|row| row.after.is_none()))
    }
}

/// The change of one aggregate.
#[derive(Debug, Clone)]
pub(crate) struct Change {
    pub shape: &'static Shape,
    pub key: Key,
    /// The version that is expected in the store. `None` for a new aggregate.
    pub from: Option<u64>,
    /// The version to store.
    pub to: u64,
    /// The aggregate afterwards. `None` if it is removed, and for a change that is `of_row`.
    pub tape: Option<Box<[u8]>>,
    pub numbers: RowNumbers,
    /// Those that it was loaded with.
    pub links: Option<Arc<Links>>,
    pub extent: Extent,
    /// The root first, whether or not a field of it changed, and every row before its children.
    /// None for an aggregate that came and went unstored, and left only events.
    pub rows: Vec<RowChange>,
    pub events: Vec<Raised>,
    /// For a document or a stream, the change of the row that the store has for it.
    pub head: Option<Box<Change>>,
    /// Whether the session's object must give way to the state on the tape: what its events lead to, or with new stamps.
    pub is_rebuilt: bool,
    pub generating: Generating,
    /// Whether the database gives the new root its id. The one in `key` then means nothing.
    pub takes_id: bool,
    /// Whether its rows are stored already, so that only its records are left to write.
    pub is_stored: bool,
}

impl Change {
    pub fn empty(shape: &'static Shape, key: Key, from: Option<u64>, to: u64) -> Self {
        let (tape, numbers, extent, rows, events, head) = Default::default();
        Self {
            shape,
            key,
            from,
            to: shape.version_to_store(to),
            tape,
            numbers,
            links: None,
            extent,
            rows,
            events,
            head,
            is_rebuilt: false,
            generating: Generating::Database,
            takes_id: false,
            is_stored: false,
        }
    }

    /// The change of one row of a flat shape.
    pub fn of_row(shape: &'static Shape, from: Option<u64>, to: u64, row: RowChange) -> Self {
        let key = Key::pick(row.values(), &shape.root().key);
        Self { rows: vec![row], ..Self::empty(shape, key, from, to) }
    }

    /// `values` lack the version.
    pub fn insert(shape: &'static Shape, mut values: Vec<Value<'static>>, version: u64) -> Self {
        values.push(Value::integer(version));
        Self::of_row(shape, None, version, RowChange::of_root(None, Some(values), Vec::new()))
    }

    /// Of a row whose key comes first. It expects no version.
    pub fn delete(shape: &'static Shape, mut key: Vec<Value<'static>>) -> Self {
        key.resize(shape.root().columns.len(), Value::Null);
        Self::of_row(shape, None, 0, RowChange::of_root(Some(key), None, Vec::new()))
    }

    /// Refuses to write JSON in which one of the numbers that it was loaded with is rounded.
    pub fn keeps(&self, long_numbers: &LongNumbers) -> Result<()> {
        // A stream stores its events, and its state only as a cache.
        for row in self.rows.iter().filter(|_| !long_numbers.is_empty() && self.shape.events().is_none()) {
            let mut written = row
                .after
                .iter()
                .flatten()
                .enumerate()
                .filter(|(column, _)| row.before.is_none() || row.changed.contains(column));
            if let Some((column, _)) =
                written.find(|(_, value)| value.as_json().is_some_and(|json| long_numbers.are_rounded_in(json)))
            {
                let reason = "its JSON has a number with more digits than a float holds, and writing it again would round that. \
                    Read the number into a type that keeps its digits, or turn on serde_json's arbitrary_precision";
                return Err(self.shape.value_error(row.table, column, Some(&self.key), ValueError::new(reason)));
            }
        }
        Ok(())
    }

    /// For a child that has a generated id, and no row that it could have moved from.
    pub fn renumbering(&self, table: usize, id: &Value<'_>) -> Error {
        let reason = format!(
            "a child in {} has the generated id {id}, and would be inserted under another. \
             To move it, take it from its parent in the same flush. To add a copy, set its id to None",
            self.shape.tables[table].path
        );
        self.shape.invalid(&self.key, reason)
    }

    /// Whether an insert leaves a column of one of its tables out, for the database to fill.
    pub fn leaves_to_database(&self, table: &Table, column: usize) -> bool {
        let Column { generated, is_hidden, .. } = &table.columns[column];
        (generated.is_some() && (*is_hidden || self.generating == Generating::Database))
            || (self.takes_id && table.parent.is_none() && self.shape.id() == [column])
    }

    pub fn alters_a_value(&self) -> bool {
        !matches!(&self.rows[..], [root] if root.before.is_some() == root.after.is_some() && root.changed.is_empty())
    }

    /// Whether it deletes the aggregate, or marks it as removed.
    pub fn removes(&self) -> bool {
        let Some(RowChange { after: Some(after), changed, .. }) = self.rows.first() else { return true };
        self.shape.marker.is_some_and(|marker| changed.contains(&marker)) && self.shape.is_removed(after)
    }
}

/// An insert has only `after`, a delete only `before`. Both hold all the mapped columns.
#[derive(Debug, Clone)]
pub(crate) struct RowChange {
    pub table: usize,
    pub before: Option<Vec<Value<'static>>>,
    pub after: Option<Vec<Value<'static>>>,
    /// The columns that an update writes, not counting the version.
    pub changed: Vec<usize>,
    pub siblings: Siblings,
}

type Values = Vec<Value<'static>>;

impl RowChange {
    pub fn of_root(before: Option<Values>, after: Option<Values>, changed: Vec<usize>) -> Self {
        Self { table: 0, before, after, changed, siblings: Siblings::Stay }
    }

    /// As it will be, or as it was if it is deleted.
    pub fn values(&self) -> &[Value<'static>] {
        self.after.as_ref().or(self.before.as_ref()).map_or(&[], Vec::as_slice)
    }
}

/// Whether a deleted row can be found through its parent alone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Siblings {
    /// Some stay, so the row must be found by its key.
    Stay,
    /// All go.
    Go,
    /// All go, because their keys cannot be relied on to find them.
    MustGo,
}
