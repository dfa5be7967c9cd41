//! Compares two states of one aggregate, row by row.

use std::cmp::Ordering;
use std::collections::HashSet;

use super::{Change, RowChange, Siblings};
use crate::error::{Error, Result};
use crate::mapping::assemble::{Extent, RowNumbers, Stored};
use crate::mapping::shape::{Keyed, Table};
use crate::mapping::tree::{self, Row};
use crate::mapping::{Key, Shape};
use crate::value::Value;

/// An aggregate as the store has it.
pub(crate) struct State<'a> {
    pub tape: &'a [u8],
    pub version: u64,
    pub numbers: &'a RowNumbers,
    pub extent: Extent,
}

impl<'a> From<&'a Stored> for State<'a> {
    fn from(Stored { tape, version, numbers, extent, .. }: &'a Stored) -> Self {
        Self { tape, version: *version, numbers, extent: *extent }
    }
}

/// Whose values count in the columns that the database generates.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Generating {
    Database,
    /// Those of the new state, which comes from a database.
    Copied,
}

/// The change from `old` to `new`, or `None` if their stored values are the same.
pub(crate) fn diff(
    shape: &'static Shape,
    key: &Key,
    old: Option<State<'_>>,
    new: Option<&[u8]>,
    next_version: u64,
) -> Result<Option<Change>> {
    touch(shape, key, old, new, next_version).map(|change| Some(change).filter(Change::alters_a_value))
}

/// As `diff`, but the version rises even if nothing else does.
pub(crate) fn touch(
    shape: &'static Shape,
    key: &Key,
    old: Option<State<'_>>,
    new: Option<&[u8]>,
    next_version: u64,
) -> Result<Change> {
    compare_states(shape, key, old, new, next_version, Generating::Database)
}

pub(crate) fn compare_states(
    shape: &'static Shape,
    key: &Key,
    old: Option<State<'_>>,
    new: Option<&[u8]>,
    next_version: u64,
    generating: Generating,
) -> Result<Change> {
    let [mut old_root, mut new_root] = match (old.as_ref().map(|old| old.tape), new) {
        (Some(old), Some(new)) => tree::decode_both(shape, [old, new], key)?.map(Some),
        (old, new) => {
            let root = |tape| tree::decode(shape, tape, key);
            [old.map(root).transpose()?, new.map(root).transpose()?]
        }
    };
    for (root, version) in [(&mut old_root, old.as_ref().map_or(0, |old| old.version)), (&mut new_root, next_version)] {
        root.iter_mut().for_each(|root| root.values[shape.version()] = Value::integer(shape.version_to_store(version)));
    }
    if let (Some(old), Some(new)) = (&old_root, &new_root)
        && compare(&shape.root().key, old, new).is_ne()
    {
        return Err(Error::IdChanged { aggregate: shape.name, id: key.to_string() });
    }

    let no_numbers = RowNumbers::default();
    let mut differ = Differ {
        shape,
        key,
        keeps_generated: shape.has_generated && generating == Generating::Database,
        stored: old.as_ref().map_or(&no_numbers, |old| old.numbers),
        numbers: RowNumbers::default(),
        own_keys: HashSet::new(),
        rows: Vec::new(),
    };
    differ.row(0, old_root, new_root, Siblings::Stay)?;
    let Differ { rows, numbers, .. } = differ;
    let links = old.as_ref().and_then(|old| old.numbers.links().cloned());
    let (from, extent) = old.map_or_else(Default::default, |old| (Some(old.version), old.extent));
    Ok(Change {
        tape: new.map(Box::from),
        numbers,
        links,
        extent,
        rows,
        generating,
        ..Change::empty(shape, key.clone(), from, next_version)
    })
}

struct Differ<'a> {
    shape: &'static Shape,
    key: &'a Key,
    keeps_generated: bool,
    stored: &'a RowNumbers,
    numbers: RowNumbers,
    own_keys: HashSet<(usize, Key)>,
    rows: Vec<RowChange>,
}

impl Differ<'_> {
    fn row<'t>(
        &mut self,
        index: usize,
        mut old: Option<Row<'t>>,
        mut new: Option<Row<'t>>,
        siblings: Siblings,
    ) -> Result<()> {
        let table = &self.shape.tables[index];
        let mut families = Vec::with_capacity(table.children.len());
        for (nth, &child) in table.children.iter().enumerate() {
            let family = |parent: &mut Option<Row<'t>>| {
                let Some(parent) = parent else { return Ok(Vec::new()) };
                let mut rows = std::mem::take(&mut parent.children[nth]);
                tree::adopt(self.shape, child, &mut rows, &parent.values, self.key).map(|()| rows)
            };
            families.push((child, family(&mut old)?, family(&mut new)?));
        }

        let mut changed = old.as_ref().zip(new.as_ref()).map(|(old, new)| changed_columns(table, old, new));
        if let (true, Some(changed), Some(old), Some(new)) = (self.keeps_generated, &mut changed, &old, &mut new) {
            for column in table.never_written() {
                new.values[column] = old.values[column].clone();
                changed.retain(|&other| other != column);
            }
        }
        let points_elsewhere = |(child, old, new): &(usize, Vec<Row<'_>>, Vec<Row<'_>>)| {
            let child = &self.shape.tables[*child];
            child.is_pointed_at()
                && !matches!((&old[..], &new[..]), ([], []))
                && old.first().zip(new.first()).is_none_or(|(old, new)| compare(&child.key, old, new).is_ne())
        };
        let is_written =
            changed.as_ref().is_none_or(|columns| !columns.is_empty()) || families.iter().any(points_elsewhere);
        if let Some(column) = table.version.filter(|_| is_written) {
            // There is none if the column is NULL, and in memory.
            let read =
                old.as_ref().and_then(|old| self.stored.version(index, Key::pick(&old.values, &table.full_key())));
            old.iter_mut().for_each(|old| old.values[column] = read.map_or(Value::Null, Value::Int));
            new.iter_mut().for_each(|new| new.values[column] = Value::integer(i128::from(read.unwrap_or(0)) + 1));
            changed.iter_mut().for_each(|changed| changed.push(column));
        }
        if index == 0 || is_written {
            let owned = |row: Row<'_>| row.values.into_iter().map(Value::into_owned).collect();
            let changed = changed.unwrap_or_default();
            self.rows.push(RowChange {
                table: index,
                before: old.map(owned),
                after: new.map(owned),
                changed,
                siblings,
            });
        }
        families.into_iter().try_for_each(|(child, old, new)| self.family(child, old, new))
    }

    fn family<'t>(&mut self, index: usize, mut old: Vec<Row<'t>>, mut new: Vec<Row<'t>>) -> Result<()> {
        let table = &self.shape.tables[index];
        let findable =
            self.keep_numbering(index, &mut old, &mut new) && table.keyed != Keyed::Values { findable: false };
        let by_key = |a: &Row<'_>, b: &Row<'_>| compare(&table.key, a, b);
        if table.keyed != Keyed::Position {
            old.sort_by(by_key);
            new.sort_by(by_key);
        }
        if table.keyed == Keyed::Id {
            self.refuse_twins(index, &new)?;
        }
        if !findable && !keeps_all(table, &old, &new) {
            old.into_iter().try_for_each(|row| self.row(index, Some(row), None, Siblings::MustGo))?;
            return new.into_iter().try_for_each(|row| self.row(index, None, Some(row), Siblings::Stay));
        }

        let siblings = if new.is_empty() { Siblings::Go } else { Siblings::Stay };
        let (mut old, mut new) = (old.into_iter(), new.into_iter());
        loop {
            let first = match (old.as_slice().first(), new.as_slice().first()) {
                (Some(a), Some(b)) => std::cmp::min_by(a, b, |a, b| by_key(a, b)),
                (Some(row), None) | (None, Some(row)) => row,
                (None, None) => return Ok(()),
            };
            let alike = |rows: &[Row<'_>]| rows.iter().take_while(|row| by_key(row, first).is_eq()).count();
            let (before, after) = (alike(old.as_slice()), alike(new.as_slice()));
            // SQL cannot delete one of several rows that are alike, so all go and the rest return.
            let kept = if after < before { 0 } else { before };
            (kept..before).try_for_each(|_| self.row(index, old.next(), None, siblings))?;
            (0..kept).try_for_each(|_| self.row(index, old.next(), new.next(), siblings))?;
            (kept..after).try_for_each(|_| self.row(index, None, new.next(), siblings))?;
        }
    }

    /// Lets a list keep the numbers that another tool gave it, as long as they still spell its
    /// order. False if they have ties and are the only key, so that they cannot find a row.
    fn keep_numbering(&mut self, index: usize, old: &mut [Row<'_>], new: &mut [Row<'_>]) -> bool {
        let table = &self.shape.tables[index];
        let (Some(column), Some(first)) = (table.position, old.first()) else { return true };
        let link = || Key::pick(&first.values, &table.link_columns());
        let Some(stored) = self.stored.positions(index, link) else { return true };
        let link = link();

        let ascending = stored.iter().all(|position| position.as_int().is_some()) && stored.is_sorted_by(|a, b| a < b);
        let identity: Vec<usize> = if table.keyed == Keyed::Id { table.key.clone() } else { (0..column).collect() };
        let same_order = old.len() == new.len() && old.iter().zip(&*new).all(|(a, b)| compare(&identity, a, b).is_eq());
        old.iter_mut().zip(stored).for_each(|(row, position)| row.values[column] = position.clone());
        if ascending || same_order {
            let last = stored.last().and_then(Value::as_int).unwrap_or(0);
            let further = (1..).map(|step| Value::integer(i128::from(last) + step));
            let positions: Vec<_> = stored.iter().cloned().chain(further).take(new.len()).collect();
            new.iter_mut().zip(&positions).for_each(|(row, position)| row.values[column] = position.clone());
            self.numbers.set_positions(index, link, positions);
        }
        ascending || same_order || table.keyed == Keyed::Id
    }

    fn refuse_twins(&mut self, index: usize, sorted: &[Row<'_>]) -> Result<()> {
        let table = &self.shape.tables[index];
        let twin = if table.own_key {
            let has_id = |row: &&Row<'_>| table.serial_key().is_none_or(|id| !row.values[id].is_null());
            sorted.iter().filter(has_id).find(|row| !self.own_keys.insert((index, Key::pick(&row.values, &table.key))))
        } else {
            sorted.windows(2).find(|pair| compare(&table.key, &pair[0], &pair[1]).is_eq()).map(|pair| &pair[0])
        };
        twin.map_or(Ok(()), |row| {
            let key = Key::pick(&row.values, &table.key);
            let remedy = match table.own_key_is_implied {
                true => ". Their children refer to that key alone. If those refer to another column, name it with `parent_key`",
                false => "",
            };
            Err(self.shape.invalid(self.key, format!("two children in {} have the key {key}{remedy}", table.path)))
        })
    }
}

fn compare(columns: &[usize], a: &Row<'_>, b: &Row<'_>) -> Ordering {
    let mut by_column = columns.iter().map(|&column| a.values[column].cmp(&b.values[column]));
    by_column.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

/// Whether every old row is among the new ones, so that none has to be found.
fn keeps_all(table: &Table, old: &[Row<'_>], new: &[Row<'_>]) -> bool {
    let mut new = new.iter();
    table.position.is_none() && old.iter().all(|row| new.any(|other| compare(&table.key, row, other).is_eq()))
}

fn changed_columns(table: &Table, old: &Row<'_>, new: &Row<'_>) -> Vec<usize> {
    let differs = |column: usize| old.values[column] != new.values[column];
    // The columns of other variants are not loaded, so they may hold anything.
    let enters = |&(tag, label): &(usize, Option<&str>)| differs(tag) && new.values[tag].as_text() == label;
    let leaves = |&(tag, label): &(usize, Option<&str>)| differs(tag) && old.values[tag].as_text() == label;
    let was_unloaded = |variants: &[(usize, Option<&str>)]| variants.iter().any(enters) && !variants.iter().any(leaves);
    let fields = table.columns.len() - usize::from(table.parent.is_none());
    (0..fields).filter(|&column| differs(column) || was_unloaded(&table.columns[column].variants)).collect()
}
