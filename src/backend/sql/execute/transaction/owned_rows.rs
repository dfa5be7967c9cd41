//! A row that its owner points at must have no second owner, or a write to it would change another aggregate.

use std::collections::BTreeMap;

use super::SqlTransaction;
use super::writing::Work;
use crate::backend::sql::render::key_encodings;
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{Binding, BoundTable};
use crate::change::Change;
use crate::error::Result;
use crate::value::Value;

/// Each column, with its table, by which the type points at rows of one real table.
fn pointers<'b>(binding: &'b Binding, target: &BoundTable) -> Vec<(&'b BoundTable, usize)> {
    let owned = binding.tables.iter().filter(|table| table.mapped.is_pointed_at() && table.def.name == target.def.name);
    let mut pointers =
        Vec::from_iter(owned.map(|table| (&binding.tables[table.mapped.parent.unwrap_or(0)], table.mapped.link[0])));
    pointers.sort_by_key(|&(owner, column)| (&owner.def.name, owner.real[column]));
    pointers.dedup_by_key(|&mut (owner, column)| (&owner.def.name, owner.real[column]));
    pointers
}

/// The tables of a type for which no unique key rules a second owner out.
fn exposed(binding: &Binding) -> Vec<usize> {
    let is_exposed = |&index: &usize| {
        let table = &binding.tables[index];
        table.mapped.is_pointed_at()
            && !matches!(pointers(binding, table)[..], [(owner, column)] if owner.unique_within(&[column]).is_some())
    };
    (0..binding.tables.len()).filter(is_exposed).collect()
}

/// The stored rows of such a table, by their key, in the aggregates that write to it or below it.
fn written<'c>(work: &Work<'c>, binding: &Binding, index: usize) -> BTreeMap<Value<'static>, &'c Change> {
    let (shape, mut keys) = (binding.shape, BTreeMap::new());
    let is_below =
        |table: usize| std::iter::successors(Some(table), |&at| shape.tables[at].parent).any(|at| at == index);
    for change in work.changes.stored().filter(|change| std::ptr::eq(change.shape, shape)) {
        let links = change.links.iter().filter(|_| change.rows.iter().any(|row| is_below(row.table)));
        let own = links.flat_map(|links| &links.real).filter(|((table, _), _)| *table == index);
        let own = own.filter_map(|(_, real)| real.as_ref()?.first()).filter(|key| !key.is_null());
        keys.extend(own.map(|key| (key.clone(), change)));
    }
    keys
}

pub(super) fn may_be_shared(work: &Work<'_>) -> bool {
    work.bindings
        .iter()
        .any(|binding| exposed(binding).into_iter().any(|index| !written(work, binding, index).is_empty()))
}

impl SqlTransaction {
    pub(super) async fn refuse_shared_rows(&mut self, work: &Work<'_>) -> Result<()> {
        for binding in work.bindings {
            for index in exposed(binding) {
                let (keys, table) = (Vec::from_iter(written(work, binding, index)), &binding.tables[index]);
                // A key may be looked for in several encodings.
                for chunk in keys.chunks(self.connection.capabilities().rows_per_statement(32)) {
                    if !self.have_more_owners(binding, table, chunk).await? {
                        continue;
                    }
                    let mut blamed = chunk;
                    while let (first @ [_, ..], rest) = blamed.split_at(blamed.len() / 2) {
                        blamed = if self.have_more_owners(binding, table, first).await? { first } else { rest };
                    }
                    return Err(binding.shape.shared_row(&blamed[0].1.key, table.mapped));
                }
            }
        }
        Ok(())
    }

    /// Only the database can say which pointers equal a key, so they are just counted.
    async fn have_more_owners(
        &mut self,
        binding: &Binding,
        table: &BoundTable,
        keys: &[(Value<'static>, &Change)],
    ) -> Result<bool> {
        let mut owners = 0;
        for (owner, column) in pointers(binding, table) {
            let (real, mut wanted) = (owner.column(column), Rows::new([owner.column(column)]));
            let variety = if owner.has_encodings(column) { Variety::Rare } else { Variety::Usual };
            for (key, _) in keys {
                let ours = key_encodings::ours(owner, column, key).into_iter();
                wanted.values.extend(ours.flat_map(|ours| key_encodings::candidates(key, ours, real, variety)));
            }
            if !wanted.values.is_empty() {
                let mut sql = Statement::new(self.connection.syntax(), "SELECT 1 FROM ");
                sql.table(&owner.mapped.name)
                    .push(" AS t0 WHERE ")
                    .one_of("t0.", wanted.padded(self.connection.capabilities()));
                owners += self.connection.fetch_unrecorded(&sql).await?.len();
            }
        }
        Ok(owners > keys.len())
    }
}
