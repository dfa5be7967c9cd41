//! Turns a change set into the rows of relinked shapes: with their real links, and the keys behind those.

use std::collections::HashMap;
use std::sync::Arc;

use super::{MadeKeys, moves};
use crate::catalog::{Binding, BoundTable};
use crate::change::{Change, ChangeSet, RowChange};
use crate::error::Result;
use crate::mapping::relinked::Links;
use crate::mapping::shape::{Keyed, TableName};
use crate::mapping::{Key, Shape};
use crate::value::Value;

type Row = Vec<Value<'static>>;

/// Whether the aggregate must be loaded first, since the change does not have the links that it needs.
pub(crate) fn needs_links(change: &Change, relinked: &Shape) -> bool {
    change.from.is_some()
        && change.rows.len() > 1
        && !change.links.as_ref().is_some_and(|links| std::ptr::eq(links.shape, relinked))
}

/// `loaded` gives the links for a change that `needs_links`.
pub(crate) fn relinked<'l>(
    changes: &'l ChangeSet,
    bindings: &[Arc<Binding>],
    loaded: impl Fn(&Change) -> Option<&'l Arc<Links>>,
) -> Result<ChangeSet> {
    let aggregates = changes.stored().map(|change| {
        let binding = bindings.iter().find(|binding| std::ptr::eq(binding.shape.declared(), change.shape))?;
        let own = change.links.as_ref().filter(|links| std::ptr::eq(links.shape, binding.shape));
        let links = own.or_else(|| loaded(change));
        (binding.shape.relinked.is_some() || change.takes_id).then_some(Aggregate { change, binding, links })
    });
    let aggregates = Vec::from_iter(aggregates);

    // A child may move to any aggregate, so all old rows come first.
    let (mut keys, mut all_rows) = (Keys { leaving: HashMap::new(), last_awaited: 0 }, Vec::new());
    for aggregate in aggregates.iter().flatten() {
        all_rows.push(aggregate.old_rows(&mut keys)?);
    }
    let (mut all_rows, mut relinked) = (all_rows.into_iter(), ChangeSet::default());
    for (change, aggregate) in changes.stored().zip(&aggregates) {
        let mut change = change.clone();
        if let Some(aggregate) = aggregate {
            (change.shape, change.rows) = (aggregate.binding.shape, all_rows.next().unwrap_or_default());
            change.links = aggregate.links.cloned();
            aggregate.add_new_rows(&mut change.rows, &mut keys)?;
        }
        relinked.aggregates.push(change);
    }
    Ok(relinked)
}

struct Aggregate<'a> {
    change: &'a Change,
    binding: &'a Binding,
    /// `None` if it is new, or if only its root changes.
    links: Option<&'a Arc<Links>>,
}

/// As `moves` tells that a delete and an insert are one row.
type Identity<'a> = (&'a TableName, &'a [usize], Key);

/// Where the keys of inserted rows come from.
struct Keys<'a> {
    leaving: HashMap<Identity<'a>, Row>,
    last_awaited: i64,
}

fn identity<'a>(table: &'a BoundTable, row: &[Value<'_>]) -> Option<Identity<'a>> {
    let may_move =
        table.mapped.parent.is_some() && table.mapped.keyed == Keyed::Id && !table.mapped.repeated.is_empty();
    let key = Key::pick(row, &may_move.then(|| moves::own_key(table))??);
    (!key.iter().any(Value::is_null)).then_some((&table.def.name, &table.real, key))
}

impl<'a> Aggregate<'a> {
    /// With what the declared row has, and NULL for the rest.
    fn fields(&self, index: usize, declared: &[Value<'static>]) -> Row {
        let mut row = vec![Value::Null; self.binding.shape.tables[index].columns.len()];
        for (column, value) in declared.iter().enumerate() {
            self.binding.shape.column_for(index, column).into_iter().for_each(|place| row[place] = value.clone());
        }
        row
    }

    /// The real link of a table's rows that have this declared one.
    fn link(&self, index: usize, declared: Key) -> Result<&'a Key> {
        let Change { shape, key, from, .. } = self.change;
        match self.links.and_then(|links| links.real.get(&(index, declared))) {
            Some(Some(real)) => Ok(real),
            Some(None) => {
                let (child, parent) = (&shape.tables[index], &shape.tables[shape.tables[index].parent.unwrap_or(0)]);
                let reason = format!(
                    "two rows of \"{}\" have one id, so it is unclear which has the children in {}. \
                     If they belong to different parents, give those children `parent_key`",
                    parent.name, child.path
                );
                Err(shape.invalid(key, reason))
            }
            None => Err(shape.conflict(key, from.unwrap_or(0))),
        }
    }

    fn own_link(&self, index: usize, declared: &[Value<'static>]) -> Result<&'a Key> {
        self.link(index, declared[..self.change.shape.tables[index].link.len()].iter().cloned().collect())
    }

    /// A row that is in the store, with the link and the keys that it has there.
    fn stored(&self, index: usize, declared: &[Value<'static>]) -> Result<Row> {
        let (mut row, tables) = (self.fields(index, declared), &self.binding.shape.tables);
        if index > 0 {
            row[..tables[index].link.len()].clone_from_slice(self.own_link(index, declared)?);
        }
        for &child in tables[index].children.iter().filter(|_| self.links.is_some()) {
            let link = self.link(child, Key::pick(declared, &self.change.shape.tables[child].link))?;
            tables[child].link.iter().zip(link.iter()).for_each(|(&source, value)| row[source] = value.clone());
        }
        Ok(row)
    }

    /// Every change of a row, as yet without its new state.
    fn old_rows(&self, keys: &mut Keys<'a>) -> Result<Vec<RowChange>> {
        let old = |row: &RowChange| {
            let (shape, table) = (self.binding.shape, &self.binding.tables[row.table]);
            let before = row.before.as_ref().map(|before| self.stored(row.table, before)).transpose()?;
            let leaving = before.as_ref().filter(|_| row.after.is_none());
            keys.leaving.extend(leaving.and_then(|before| Some((identity(table, before)?, before.clone()))));
            let changed = Vec::from_iter(row.changed.iter().filter_map(|&column| shape.column_for(row.table, column)));
            if let Some(&column) = changed.iter().find(|column| table.mapped.repeated.contains(column)) {
                return Err(shape.linked_field(&table.mapped.columns[column]));
            }
            Ok(RowChange { table: row.table, before, after: None, changed, siblings: row.siblings })
        };
        self.change.rows.iter().map(old).collect()
    }

    fn add_new_rows(&self, rows: &mut [RowChange], keys: &mut Keys<'a>) -> Result<()> {
        let (declared, tables) = (self.change.shape, &self.binding.shape.tables);
        // Each row comes right before its children, unless it is unchanged.
        let mut last = vec![None::<usize>; tables.len()];
        for (at, own) in self.change.rows.iter().enumerate() {
            let (index, table) = (own.table, &tables[own.table]);
            last[index] = Some(at);
            let is_parent = |&above: &usize| {
                let parent = self.change.rows[above].after.as_deref();
                parent.is_some_and(|parent| {
                    declared.tables[index]
                        .link
                        .iter()
                        .zip(own.values())
                        .all(|(&source, value)| parent[source] == *value)
                })
            };
            let parent = table.parent.and_then(|parent| last[parent]).filter(is_parent);
            rows[at].after = match (&rows[at].before, &own.after) {
                (_, None) => None,
                (Some(before), Some(after)) => Some(self.updated(index, before, after)),
                (None, Some(after)) => {
                    Some(self.inserted(index, after, parent.and_then(|above| rows[above].after.as_deref()), keys)?)
                }
            };
            if let Some(owner) = parent.filter(|_| table.is_pointed_at()) {
                let (earlier, later) = rows.split_at_mut(at);
                point_at(&mut earlier[owner], table.link[0], &later[0]);
            }
        }
        Ok(())
    }

    fn updated(&self, index: usize, before: &[Value<'static>], declared: &[Value<'static>]) -> Row {
        let (mut row, table) = (self.fields(index, declared), &self.binding.shape.tables[index]);
        let stays = |&column: &usize| {
            column < table.link.len() || table.columns[column].is_hidden || table.repeated.contains(&column)
        };
        (0..row.len()).filter(stays).for_each(|column| row[column] = before[column].clone());
        row
    }

    /// `parent` is its new state, if it is written too.
    fn inserted(
        &self,
        index: usize,
        declared: &[Value<'static>],
        parent: Option<&[Value<'static>]>,
        keys: &mut Keys<'a>,
    ) -> Result<Row> {
        let (mut row, bound) = (self.fields(index, declared), &self.binding.tables[index]);
        let table = bound.mapped;
        match parent {
            _ if index == 0 || table.is_pointed_at() => {}
            Some(parent) => {
                table.link.iter().zip(0..).for_each(|(&source, column)| row[column] = parent[source].clone())
            }
            None => row[..table.link.len()].clone_from_slice(self.own_link(index, declared)?),
        }
        // A child that has a generated id is moving, and the plan sees to that.
        let has_id = |column: usize| table.serial_key() == Some(column) && !row[column].is_null();
        let is_made = |&column: &usize| self.change.leaves_to_database(table, column) && !has_id(column);
        let made = Vec::from_iter(table.repeated.iter().copied().filter(is_made));
        for &column in &made {
            keys.last_awaited += 1;
            row[column] = Value::awaited(keys.last_awaited);
        }
        if index == 0 && self.change.takes_id {
            row[self.change.shape.id()[0]] = MadeKeys::root_id();
        }
        if let Some(moving) = identity(bound, &row).and_then(|identity| keys.leaving.remove(&identity)) {
            made.iter().for_each(|&column| row[column] = moving[column].clone());
        }
        if row[..table.link.len()].iter().any(Value::is_null) {
            let reason = format!("the key by which {} is linked to its parent is NULL", table.path);
            return Err(self.change.shape.invalid(&self.change.key, reason));
        }
        Ok(row)
    }
}

/// Has an owner point at a row that is inserted, or no longer at one that is deleted.
fn point_at(owner: &mut RowChange, column: usize, row: &RowChange) {
    let Some(after) = &mut owner.after else { return };
    after[column] = match (&row.before, &row.after) {
        (None, Some(new)) => new[0].clone(),
        (Some(old), None) if after[column] == old[0] => Value::Null,
        _ => return,
    };
    if owner.before.is_some() && !owner.changed.contains(&column) {
        owner.changed.push(column);
    }
}
