//! What a session would write: the difference between its snapshots and its aggregates.

mod diff;
mod display;

pub(crate) use self::diff::{State, diff};
use crate::mapping::assemble::Positions;
use crate::mapping::{Key, Shape};
use crate::value::Value;

/// The pending work of a session, from [`Session::changes`](crate::Session::changes).
///
/// Its `Display` is the same on every store, and is made for snapshot tests. Unlike an error, it
/// shows the values of fields.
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
#[derive(Debug, Clone, Default)]
pub struct ChangeSet {
    /// By table and then by key: the order in which every session takes its locks.
    pub(crate) aggregates: Vec<Change>,
    /// Empty unless something was read for a decision. Then it also has the aggregates to write,
    /// so that all are locked in that one order.
    pub(crate) checks: Vec<Check>,
}

/// An aggregate that must still have the version that was read.
#[derive(Debug, Clone)]
pub(crate) struct Check {
    pub shape: &'static Shape,
    pub key: Key,
    pub version: u64,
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
        if !checks.is_empty() {
            checks.extend(aggregates.iter().filter_map(|change| {
                Some(Check { shape: change.shape, key: change.key.clone(), version: change.from?, will_write: true })
            }));
            checks.sort_by(|a, b| lock_order((a.shape, &a.key), (b.shape, &b.key)));
        }
        Self { aggregates, checks }
    }

    /// Each aggregate type once.
    pub(crate) fn shapes(&self) -> Vec<&'static Shape> {
        let mut shapes: Vec<&'static Shape> = Vec::new();
        for change in &self.aggregates {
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
        self.aggregates.is_empty()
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
    /// The aggregate afterwards. `None` if it is removed.
    pub tape: Option<Box<[u8]>>,
    pub positions: Positions,
    /// The root first, whether or not a field of it changed, and every row before its children.
    pub rows: Vec<RowChange>,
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
