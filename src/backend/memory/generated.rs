//! Stands in for what a database generates: it numbers new children, and never writes a generated field again.

use std::collections::{HashMap, HashSet};

use super::MemoryTransaction;
use crate::change::{Change, ChangeSet, Generating};
use crate::error::Result;
use crate::mapping::shape::{Table, TableName};
use crate::mapping::{Key, tree};
use crate::value::Value;

/// The last id that was given or seen in each table of children.
pub(super) type Serials = HashMap<&'static TableName, i64>;

/// As on a database, a child keeps a generated id only if it moves within one flush.
pub(super) fn refuse_renumbering(changes: &ChangeSet) -> Result<()> {
    let changes =
        changes.stored().filter(|change| change.shape.has_generated && change.generating == Generating::Database);
    let rows = changes.flat_map(|change| {
        change.rows.iter().filter_map(move |row| {
            let table = &change.shape.tables[row.table];
            Some((change, row, (&table.name, &row.values()[table.serial_key()?])))
        })
    });
    let mut leaving =
        HashSet::<_>::from_iter(rows.clone().filter(|(_, row, _)| row.after.is_none()).map(|(.., id)| id));
    let mut coming = rows.filter(|(_, row, (_, id))| row.before.is_none() && !id.is_null());
    coming
        .find(|(.., id)| !leaving.remove(id))
        .map_or(Ok(()), |(change, row, (_, id))| Err(change.renumbering(row.table, id)))
}

impl MemoryTransaction {
    /// The tape to keep for a change's new state.
    pub(super) fn to_keep(&self, change: &Change, tape: &[u8]) -> Result<Box<[u8]>> {
        let Change { shape, key, .. } = change;
        if !shape.has_generated {
            return tree::as_loaded(shape, tape, key, &mut |_, _| ());
        }
        let place = |index: usize, row: &[Value<'_>]| (index, Key::pick(row, &shape.tables[index].full_key()));
        let mut old = HashMap::new();
        if let Some(tape) =
            self.latest(shape, key, |record| record.tape.clone()).filter(|_| change.generating == Generating::Database)
        {
            tree::each_row(shape, &tape, key, &mut |index, row| {
                old.insert(place(index, row), Vec::from_iter(row.iter().cloned().map(Value::into_owned)));
            })?;
        }
        tree::as_loaded(shape, tape, key, &mut |index, row| {
            let table = &shape.tables[index];
            match old.get(&place(index, row)) {
                Some(old) => table.never_written().for_each(|column| row[column] = old[column].clone()),
                None => self.number(table, row),
            }
        })
    }

    /// A child that has an id is being moved or copied, and keeps it.
    fn number(&self, table: &'static Table, row: &mut [Value<'_>]) {
        let Some(id) = table.serial_key() else { return };
        let mut serials = self.store.serials.lock();
        let last = serials.entry(&table.name).or_default();
        let own = row[id].as_int().unwrap_or(last.saturating_add(1));
        (*last, row[id]) = (own.max(*last), Value::Int(own));
    }
}
