//! Two types that map one row, and write one of its columns in the same flush.
//!
//! With version columns the second guard fails. Values are compared before anything is written, so both would pass.

use std::collections::HashMap;

use super::write::{Verb, Write};
use crate::catalog::BoundTable;
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::shape::Guard;
use crate::value::Kind;

pub(super) fn refuse(writes: &[Write<'_>]) -> Result<()> {
    if writes.iter().all(|write| write.change.shape.guard == Guard::Version) {
        return Ok(());
    }
    let mut tables: Vec<Vec<&Write<'_>>> = Vec::new();
    for write in writes.iter().filter(|write| write.verb == Verb::Update) {
        match tables.iter_mut().find(|known| std::ptr::eq(known[0].table, write.table)) {
            Some(known) => known.push(write),
            None => tables.push(vec![write]),
        }
    }
    for (nth, first) in tables.iter().enumerate() {
        for second in tables[nth + 1..].iter().filter(|second| second[0].table.def.name == first[0].table.def.name) {
            let [ours, theirs] = shared_key(first[0].table, second[0].table);
            let mut rows = HashMap::<_, Vec<_>>::new();
            first.iter().for_each(|&write| rows.entry(Key::pick(&write.before, &ours)).or_default().push(write));
            for write in second {
                let sets =
                    |other: &&Write<'_>| write.set.iter().any(|&column| other.touches(&[write.table.real[column]]));
                if rows.get(&Key::pick(&write.before, &theirs)).is_some_and(|others| others.iter().any(sets)) {
                    return Err(write.change.shape.conflict(&write.change.key, write.change.from.unwrap_or(0)));
                }
            }
        }
    }
    Ok(())
}

/// The columns of either key that both hold in the same form. Rows that are equal in them may be one.
fn shared_key(a: &BoundTable, b: &BoundTable) -> [Vec<usize>; 2] {
    let is_plain = |table: &BoundTable, column: usize| {
        let mapped = &table.mapped.columns[column];
        !mapped.ty.converted && mapped.variants.is_empty()
    };
    let pairs = a.mapped_to.iter().zip(&b.mapped_to).filter_map(|(ours, theirs)| ours.zip(*theirs));
    let shared = pairs.filter(|&(ours, theirs)| {
        let are_alike = match (a.kind(ours), b.kind(theirs)) {
            (Kind::Int { .. }, Kind::Int { .. }) => true,
            (ours, theirs) => ours == theirs,
        };
        (a.full_key.contains(&ours) || b.full_key.contains(&theirs))
            && are_alike
            && is_plain(a, ours)
            && is_plain(b, theirs)
    });
    <(Vec<_>, Vec<_>)>::from_iter(shared).into()
}
