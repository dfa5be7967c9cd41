//! A row that its owner points at must have no second owner, or a write to it would change another aggregate.

use std::collections::HashMap;

use super::SqlTransaction;
use super::writing::Work;
use crate::backend::sql::execute::loader;
use crate::backend::sql::render::key_encodings;
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::statement::Statement;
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
fn written<'c>(work: &Work<'c>, binding: &Binding, index: usize) -> HashMap<Value<'static>, &'c Change> {
    let (shape, mut keys) = (binding.shape, HashMap::new());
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
                let (keys, mut owners) = (written(work, binding, index), HashMap::<_, usize>::new());
                for (owner, column) in pointers(binding, &binding.tables[index]) {
                    for key in self.pointing(owner, column, Vec::from_iter(keys.keys())).await? {
                        *owners.entry(key).or_default() += 1;
                    }
                }
                if let Some((_, change)) = keys.iter().find(|(key, _)| owners.get(key).is_some_and(|&count| count > 1))
                {
                    return Err(change.shape.shared_row(&change.key, binding.tables[index].mapped));
                }
            }
        }
        Ok(())
    }

    /// One of the keys for each row that has it in this column.
    async fn pointing(
        &mut self,
        owner: &BoundTable,
        column: usize,
        keys: Vec<&Value<'static>>,
    ) -> Result<Vec<Value<'static>>> {
        let (mut wanted, mut found) = (Rows::new([owner.column(column)]), Vec::new());
        wanted.values.extend(keys.into_iter().filter_map(|key| key_encodings::ours(owner, column, key).ok()));
        for (_, chunk) in wanted.chunks(self.connection.capabilities().rows_per_statement(1), &owner.def) {
            let mut sql = Statement::new(self.connection.syntax(), "SELECT ");
            sql.read("t0.", owner.column(column)).push(" FROM ").table(&owner.mapped.name).push(" AS t0 WHERE ");
            sql.one_of("t0.", chunk.padded(self.connection.capabilities()));
            let log = self.connection.options.log.take();
            let mut note = |key: &Value<'_>| found.push(key.clone().into_owned());
            let outcome = self
                .connection
                .query(&sql, &mut |row| _ = loader::read_row(row, owner, [(column, 0)].into_iter(), &mut note))
                .await;
            self.connection.options.log = log;
            outcome?;
        }
        Ok(found)
    }
}
