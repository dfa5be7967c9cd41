//! Finds the deletes and inserts that are really one row, so that its unmapped columns and the rows
//! that refer to it stay.

use std::collections::{HashMap, HashSet};

use super::write::{Verb, Write};
use crate::catalog::{BoundTable, Referrers};
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::mapping::shape::Keyed;
use crate::value::Value;

/// True if it changed anything.
pub(super) fn join(writes: &mut Vec<Write<'_>>) -> bool {
    if !writes.iter().any(|write| write.verb == Verb::Delete) {
        return false;
    }
    let mut gone = vec![false; writes.len()];
    for identity in [own_key, referenced_key] {
        for (delete, insert, key) in pairs(writes, &gone, identity) {
            let before = std::mem::take(&mut writes[delete].before);
            let write = &mut writes[insert];
            for column in Vec::from_iter((0..before.len()).filter(|&column| !write.may_set(column))) {
                write.after.to_mut()[column] = before[column].clone();
            }
            let version = write.table.mapped.version;
            write.set = (0..before.len())
                .filter(|&column| before[column] != write.after[column] && version != Some(column))
                .collect();
            if let Some(column) = version.filter(|_| !write.set.is_empty()) {
                write.after.to_mut()[column] = Value::integer(i128::from(before[column].as_int().unwrap_or(0)) + 1);
                write.set.to_mut().push(column);
            }
            (write.verb, write.before, write.by) = (Verb::Update, before, key.into());
            write.require_its_own_version();
            (gone[delete], gone[insert]) = (true, write.set.is_empty());
        }
    }
    for (deletes, inserts) in families(writes).into_values() {
        if deletes.iter().map(|&at| &writes[at].before).eq(inserts.iter().map(|&at| &writes[at].after)) {
            deletes.into_iter().chain(inserts).for_each(|at| gone[at] = true);
        }
    }
    let joined = gone.contains(&true);
    let mut gone = gone.into_iter();
    writes.retain(|_| gone.next() != Some(true));
    joined
}

/// A child that stays must not be deleted and inserted again where that could set off a cascade.
pub(super) fn refuse_rewrites(writes: &[Write<'_>]) -> Result<()> {
    let is_exposed = |write: &&Write<'_>| {
        let (table, def) = (write.table, &write.table.def);
        let is_for_children = |&real: &usize| {
            !table.mapped.children.is_empty()
                && table.mapped_to[real].is_some_and(|column| table.full_key.contains(&column))
        };
        write.may_be_rewritten()
            && (def.referrers == Referrers::Incomplete || !def.referenced.iter().all(is_for_children))
    };
    let without_position = |write: &Write<'_>, row| {
        let columns = (0..write.table.real.len()).filter(|&column| write.table.mapped.position != Some(column));
        (std::ptr::from_ref(write.table).addr(), Key::pick(row, &Vec::from_iter(columns)))
    };
    let going: HashSet<_> =
        writes.iter().filter(is_exposed).map(|write| without_position(write, &write.before)).collect();
    let mut inserts = writes.iter().filter(|write| !going.is_empty() && write.verb == Verb::Insert);
    let Some(write) = inserts.find(|write| going.contains(&without_position(write, &write.after))) else {
        return Ok(());
    };
    let (path, name) = (&write.table.mapped.path, &write.table.mapped.name);
    let problem = format!(
        "{path}: this change would delete rows of \"{name}\" that stay and insert them again, and other rows may refer to them. \
         Give these children an id."
    );
    Err(Error::Mapping { aggregate: write.change.shape.name, problems: vec![problem] })
}

type Identity = fn(&BoundTable) -> Option<Vec<usize>>;

/// Each delete of a child with an insert that has the same values in some columns, and those columns.
fn pairs(writes: &[Write<'_>], gone: &[bool], identity: Identity) -> Vec<(usize, usize, Vec<usize>)> {
    let mut keys: HashMap<*const BoundTable, Option<Vec<usize>>> = HashMap::new();
    let (mut deleted, mut pairs) = (HashMap::new(), Vec::new());
    for verb in [Verb::Delete, Verb::Insert] {
        for (at, write) in
            writes.iter().enumerate().filter(|(at, write)| write.verb == verb && write.index > 0 && !gone[*at])
        {
            let table = write.table;
            let Some(key) =
                keys.entry(table).or_insert_with(|| identity(table).filter(|_| table.mapped.keyed == Keyed::Id))
            else {
                continue;
            };
            let values = Key::pick(if verb == Verb::Delete { &write.before } else { &write.after }, key);
            if values.iter().any(|value| value.is_null()) {
                continue;
            }
            let row = (&table.def.name, &table.real, values);
            if verb == Verb::Delete {
                deleted.insert(row, at);
            } else if let Some(delete) = deleted.remove(&row) {
                pairs.push((delete, at, key.clone()));
            }
        }
    }
    pairs
}

fn unique_keys(table: &BoundTable) -> impl Iterator<Item = Vec<usize>> {
    table.def.uniques.iter().filter(|unique| unique.guarantees_uniqueness).filter_map(|unique| table.columns_of(unique))
}

/// The narrowest unique key that holds a child's id and otherwise only its link. A child that keeps
/// it has gone to another parent.
pub(super) fn own_key(table: &BoundTable) -> Option<Vec<usize>> {
    let holds_id = |key: &Vec<usize>| {
        table.mapped.key.iter().all(|column| key.contains(column))
            && key.iter().all(|column| table.full_key.contains(column))
    };
    unique_keys(table).filter(holds_id).min_by_key(Vec::len)
}

/// The one unique key by which other rows refer to a child. To them, the child that takes it over
/// is the same row, and deleting it in between would cascade or fail.
fn referenced_key(table: &BoundTable) -> Option<Vec<usize>> {
    let covers = |key: &Vec<usize>| {
        table.def.referenced.iter().all(|&real| table.mapped_to[real].is_some_and(|column| key.contains(&column)))
    };
    unique_keys(table).filter(|_| !table.def.referenced.is_empty()).find(covers)
}

type Family = (Vec<usize>, Vec<usize>);

/// The deletes and the inserts under each link, of children without an id. If they are the same,
/// their parent has moved, and they have nothing to do.
fn families(writes: &[Write<'_>]) -> HashMap<(*const BoundTable, Key), Family> {
    let mut families: HashMap<_, Family> = HashMap::new();
    for (at, write) in writes
        .iter()
        .enumerate()
        .filter(|(_, write)| write.table.mapped.keyed != Keyed::Id && write.verb != Verb::Update)
    {
        let row = if write.verb == Verb::Delete { &write.before } else { &write.after };
        let family = families
            .entry((std::ptr::from_ref(write.table), Key::pick(row, &write.table.mapped.link_columns())))
            .or_default();
        if write.verb == Verb::Delete { family.0.push(at) } else { family.1.push(at) }
    }
    families
}
