//! Proves the effect of writes whose count cannot be trusted, by reading their rows back.
//!
//! A trigger may give a column another value than was sent: that is the schema's rule. It may not
//! skip the row, move it to another id or table, or keep the old value.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::loader;
use super::queries::Executor;
use crate::catalog::BoundTable;
use crate::catalog::expr::fold;
use crate::change::{Change, Generating, RowChange};
use crate::error::{Error, Result};
use crate::mapping::layout::Generated;
use crate::mapping::shape::{Keyed, Role};
use crate::mapping::{Key, Shape, tree};
use crate::plan::{Referrer, Write};
use crate::value::Value;
use crate::value::calendar::{self, DAY};

type Row = Vec<Value<'static>>;

/// The rows that some aggregates have now, by table and `identity`.
pub(crate) struct Present(HashMap<(usize, Key), Vec<Row>>);

/// What tells a row from all others, or else its link, where SQL could not find it by its values.
fn identity(table: &BoundTable, row: &[Value<'_>]) -> Key {
    let is_findable = table.mapped.keyed != Keyed::Values { findable: false };
    Key::pick(row, &table.full_key[..if is_findable { table.full_key.len() } else { table.mapped.link.len() }])
}

impl Present {
    pub fn rows(&self, index: usize, table: &BoundTable, row: &[Value<'_>]) -> &[Row] {
        self.0.get(&(index, identity(table, row))).map_or(&[], Vec::as_slice)
    }

    /// Each with its table, in the order of their keys.
    pub fn into_rows(self) -> impl Iterator<Item = (usize, Row)> {
        BTreeMap::from_iter(self.0)
            .into_iter()
            .flat_map(|((table, _), rows)| rows.into_iter().map(move |row| (table, row)))
    }

    /// Whether a write that missed its row had no other writer in its way.
    pub fn has_row_of(&self, write: &Write<'_>, tables: &[BoundTable]) -> bool {
        let Change { shape, key, from, .. } = write.change;
        let is_unchanged =
            |root: &Row| from.is_none_or(|from| root[shape.version()] == Value::integer(shape.version_to_store(from)));
        let has_its_version = |now: &Row| write.own_version().is_none_or(|column| now[column] == write.before[column]);
        self.0.get(&(0, key.clone())).is_some_and(|roots| roots.iter().all(is_unchanged))
            && self.rows(write.index, &tables[write.index], &write.before).iter().any(has_its_version)
    }

    /// Fails unless each table that got rows without ids has as many as the aggregates have.
    fn confirm_serial(&self, changes: &[&Change], tables: &[BoundTable]) -> Result<()> {
        for (index, table) in tables.iter().enumerate().filter(|(_, table)| table.mapped.serial_key().is_some()) {
            let inserts =
                |change: &&&Change| change.rows.iter().any(|row| row.table == index && is_numbered(change, row));
            let Some(first) = changes.iter().find(inserts) else { continue };
            let count = |change: &&Change| {
                change.tape.as_ref().map_or(Ok(0), |tape| tree::count(change.shape, tape, &change.key, index))
            };
            let found: usize = self.0.iter().filter(|((own, _), _)| *own == index).map(|(_, rows)| rows.len()).sum();
            if found != changes.iter().map(count).sum::<Result<usize>>()? {
                return Err(ignored(first.shape, (changes.len() == 1).then_some(&first.key), table));
            }
        }
        Ok(())
    }

    /// `numbered` are the tables that got rows without ids.
    fn confirm(
        &self,
        change: &Change,
        tables: &[BoundTable],
        traffic: &Traffic,
        numbered: &BTreeSet<usize>,
    ) -> Result<()> {
        // Queries on a document go by these copies of its fields.
        if let (Role::Head, Some(sent)) = (change.shape.role, &change.rows[0].after) {
            let (root, copies) = (&tables[0], change.shape.root().indexed.iter().chain(&change.shape.root().unique));
            if self.rows(0, root, sent).iter().any(|now| copies.clone().any(|&at| !is_same(&now[at], &sent[at]))) {
                return Err(ignored(change.shape, Some(&change.key), root));
            }
        }
        // A row whose id the database gives cannot be looked for, and `confirm_serial` counts those.
        let rows = || change.rows.iter().filter(|row| !is_numbered(change, row));

        for row in rows().filter(|row| row.before.is_some() && row.after.is_some()) {
            let table = &tables[row.table];
            match self.rows(row.table, table, row.values()) {
                [] if may_leave_sight(table) && row.table == 0 => return Ok(()),
                [] if may_leave_sight(table) => {}
                found if found.iter().any(|now| has_taken(change, table, row, now)) => {}
                _ => return Err(ignored(change.shape, Some(&change.key), table)),
            }
        }
        for row in rows().filter(|row| row.before.is_none() || row.after.is_none()) {
            let table = &tables[row.table];
            let (inserted, is_emptied) = traffic[&(row.table, identity(table, row.values()))];
            let found = self.rows(row.table, table, row.values()).len();
            // SQLite may give a new row the id of one that has just gone, and its parent the same hidden key.
            let may_be_reused = numbered.contains(&row.table);
            let is_newer = |now: &Row| table.mapped.version.is_some_and(|column| now[column] != row.values()[column]);
            if inserted == 0 && !may_be_reused && self.rows(row.table, table, row.values()).iter().any(is_newer) {
                return Err(change.shape.conflict(&change.key, change.from.unwrap_or(0)));
            }
            if found < inserted || (is_emptied && found > inserted && !may_be_reused) {
                return Err(ignored(change.shape, Some(&change.key), table));
            }
            if found > 1 && table.mapped.keyed == Keyed::Id {
                return Err(duplicate(change.shape, &change.key, table));
            }
        }
        Ok(())
    }
}

/// For each identity, how many rows were inserted, and whether all that it had before were deleted.
type Traffic = HashMap<(usize, Key), (usize, bool)>;

/// Over all the changes, since the children of a child that moves leave one aggregate and enter another.
fn traffic<'c>(changes: impl Iterator<Item = &'c Change>, tables: &[BoundTable]) -> Traffic {
    let mut traffic = Traffic::new();
    for row in changes.flat_map(|change| change.rows.iter().filter(|row| !is_numbered(change, row))) {
        if row.before.is_none() || row.after.is_none() {
            let (inserted, is_emptied) =
                traffic.entry((row.table, identity(&tables[row.table], row.values()))).or_default();
            (*inserted, *is_emptied) =
                (*inserted + usize::from(row.before.is_none()), *is_emptied || row.after.is_none());
        }
    }
    traffic
}

fn is_numbered(change: &Change, row: &RowChange) -> bool {
    row.before.is_none()
        && change.generating == Generating::Database
        && change.shape.tables[row.table].serial_key().is_some_and(|id| row.values()[id].is_null())
}

/// Whether an update that was counted may have taken its row out of a view, or out of a policy's reach.
/// A policy refuses an update that would hide its own row, but the root's may hide a child.
pub(crate) fn may_leave_sight(table: &BoundTable) -> bool {
    (table.def.is_view || (table.def.has_policies && table.mapped.parent.is_some())) && !table.def.is_redirected
}

fn has_taken(change: &Change, table: &BoundTable, row: &RowChange, now: &Row) -> bool {
    let (Some(before), Some(after)) = (&row.before, &row.after) else { return false };
    let is_raised = row.table > 0 || now[change.shape.version()] >= Value::integer(change.to);
    let is_ours = |&&at: &&usize| table.mapped.columns[at].generated != Some(Generated::Always);
    is_raised
        && !keeps_an_old_value(table, row.changed.iter().filter(is_ours).map(|&at| [&before[at], &after[at], &now[at]]))
}

/// From each column's value before, the one that was sent, and the one that it has now.
pub(crate) fn keeps_an_old_value<'v>(table: &BoundTable, cells: impl Iterator<Item = [&'v Value<'static>; 3]>) -> bool {
    // A trigger that normalises the case may well arrive at the old value.
    let changed =
        Vec::from_iter(cells.filter(|[before, sent, _]| !is_same(&fold((*before).clone()), &fold((*sent).clone()))));
    // One that stamps the time, in whichever zone, may stamp the same second or day again.
    let is_stamp = |kept: &Value<'_>| {
        let age = match kept {
            Value::Timestamp(at) => calendar::now().abs_diff(*at),
            Value::Date(day) => calendar::now().abs_diff(day.saturating_mul(DAY) + DAY / 2),
            _ => return false,
        };
        age < 2 * DAY.unsigned_abs() && (changed.len() > 1 || table.mapped.parent.is_none())
    };
    changed.iter().any(|[before, _, now]| is_same(before, now) && !is_stamp(now))
}

fn is_same(a: &Value<'_>, b: &Value<'_>) -> bool {
    match (a, b) {
        #[cfg(feature = "json")]
        (Value::Json(a), Value::Json(b)) => crate::value::json::is_equal(a, b),
        _ => a == b,
    }
}

pub(crate) fn ignored(shape: &Shape, id: Option<&Key>, table: &BoundTable) -> Error {
    shape.ignored(id, &table.mapped.name)
}

pub(crate) fn duplicate(shape: &Shape, id: &Key, table: &BoundTable) -> Error {
    Error::Duplicate {
        aggregate: Some(shape.name),
        id: Some(id.to_string()),
        columns: table.full_key.iter().map(|&column| table.column(column).name.clone()).collect(),
        constraint: None,
        source: None,
    }
}

impl Executor<'_> {
    pub async fn present(&mut self, keys: &[Key]) -> Result<Present> {
        let (schema, mut rows) = (self.schema, HashMap::<_, Vec<Row>>::new());
        for statement in schema.select.by_keys(self.connection.syntax(), schema, keys) {
            self.unrecorded(async |this| {
                this.connection
                    .query(&statement, &mut |row| {
                        let index = loader::table_of(schema, row);
                        let (table, mut values) = (&schema.binding.tables[index], Vec::new());
                        let cells = schema.select.slots(index).iter().copied().enumerate();
                        loader::read_row(row, table, cells, |value| values.push(value.clone().into_owned()));
                        rows.entry((index, identity(table, &values))).or_default().push(values);
                    })
                    .await
            })
            .await?;
        }
        Ok(Present(rows))
    }

    /// Fails if a cascade has deleted one of the rows, or taken its reference away.
    pub async fn confirm_references(&mut self, referrers: &[Referrer<'_>]) -> Result<()> {
        let mut keys = Vec::from_iter(referrers.iter().map(|referrer| referrer.change.key.clone()));
        keys.dedup();
        let present = self.present(&keys).await?;
        for Referrer { change, row, key, columns } in referrers {
            let (table, sent) = (&self.schema.binding.tables[row.table], row.values());
            let refers = |now: &Row| columns.iter().all(|&at| fold(now[at].clone()) == fold(sent[at].clone()));
            let is_there = match is_numbered(change, row) {
                true => present.0.iter().any(|((index, _), rows)| *index == row.table && rows.iter().any(refers)),
                false => present.rows(row.table, table, sent).iter().any(refers),
            };
            if !is_there {
                return Err(Error::Reference {
                    aggregate: Some(change.shape.name),
                    id: Some(change.key.to_string()),
                    constraint: key.name.clone(),
                    source: "the row that it refers to is removed by the same unit of work".into(),
                });
            }
        }
        Ok(())
    }

    /// Fails unless the changes, which are of this shape, show in the tables.
    pub async fn confirm(&mut self, changes: &[&Change]) -> Result<()> {
        let mut keys = Vec::from_iter(changes.iter().map(|change| change.key.clone()));
        keys.sort_unstable();
        keys.dedup();
        let present = self.present(&keys).await?;
        present.confirm_serial(changes, &self.schema.binding.tables)?;
        // An import that replaces a stream deletes an event, and inserts another under its key.
        let last = HashMap::<&Key, &Change>::from_iter(changes.iter().map(|change| (&change.key, *change)));
        let tables = &self.schema.binding.tables;
        let traffic = traffic(last.values().copied(), tables);
        let numbered = changes.iter().flat_map(|change| change.rows.iter().filter(|row| is_numbered(change, row)));
        let numbered = BTreeSet::from_iter(numbered.map(|row| row.table));
        keys.iter().try_for_each(|key| present.confirm(last[key], tables, &traffic, &numbered))
    }
}
