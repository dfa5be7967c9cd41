//! The foreign keys between the selected types, as one side's catalog has them.

use std::collections::HashSet;

use super::parcel::{Label, Parcel};
use super::selection::Part;
use super::side::Side;
use crate::catalog::Binding;
use crate::error::{Error, Result};
use crate::mapping::{Key, Shape};
use crate::spec::Filter;
use crate::value::Value;

/// Some columns of one of a part's stored tables.
#[derive(Clone)]
pub(super) struct End {
    pub part: usize,
    table: usize,
    columns: Vec<usize>,
}

#[derive(Clone)]
pub(super) struct Reference {
    pub from: End,
    pub to: End,
}

pub(super) async fn read(side: &mut Side<'_>) -> Result<Vec<Reference>> {
    let mut bindings = Vec::new();
    for part in side.parts {
        bindings.push(side.storage.binding(part.stored()).await?);
    }
    let bound = bindings.iter().enumerate().filter_map(|(part, binding)| Some((part, binding.as_ref()?)));
    let tables: Vec<(usize, usize, &Binding)> = bound
        .flat_map(|(part, binding)| (0..binding.tables.len()).map(move |index| (part, index, &**binding)))
        .collect();
    let mut references = Vec::new();
    for &(part, table, binding) in &tables {
        for key in &binding.tables[table].def.foreign_keys {
            let Some(columns) = key.columns.iter().map(|&real| declared(binding, table, real)).collect() else {
                continue;
            };
            let (from, own) = (End { part, table, columns }, &binding.shape.declared().tables[table]);
            let is_link = from.columns.iter().all(|&column| column < own.link.len());
            for &(part, table, binding) in
                tables.iter().filter(|(_, at, other)| other.tables[*at].def.name == key.target)
            {
                let other = &binding.tables[table];
                let real = Vec::from_iter(key.target_columns.iter().map(|name| other.def.column(name)));
                let is_hidden = |column: usize| other.mapped.columns[column].is_hidden;
                if !is_link && real.iter().flatten().filter_map(|&real| other.mapped_to[real]).any(is_hidden) {
                    return Err(Error::unsupported(format!(
                        "{} refers to a key of \"{}\" that no field holds, and that a copy would not keep. Map that key with #[uow(generated)]",
                        own.path, other.mapped.name
                    )));
                }
                let columns = real.into_iter().map(|real| declared(binding, table, real?)).collect::<Option<_>>();
                let to =
                    columns.filter(|_| !(is_link && part == from.part)).map(|columns| End { part, table, columns });
                references.extend(to.map(|to| Reference { from: from.clone(), to }));
            }
        }
    }
    Ok(references)
}

/// The column of a parcel's rows that has the values of a real one.
fn declared(binding: &Binding, table: usize, real: usize) -> Option<usize> {
    let (shape, bound) = (binding.shape, binding.tables[table].mapped_to[real]?);
    (0..shape.declared().tables[table].columns.len()).find(|&column| shape.column_for(table, column) == Some(bound))
}

/// The parts, each after those that it refers to, as far as that can be.
pub(super) fn order(parts: usize, references: &[Reference]) -> Vec<usize> {
    fn visit(part: usize, references: &[Reference], seen: &mut HashSet<usize>, order: &mut Vec<usize>) {
        if seen.insert(part) {
            references
                .iter()
                .filter(|own| own.from.part == part)
                .for_each(|own| visit(own.to.part, references, seen, order));
            order.push(part);
        }
    }
    let (mut seen, mut order) = (HashSet::new(), Vec::new());
    (0..parts).for_each(|part| visit(part, references, &mut seen, &mut order));
    order
}

impl End {
    /// The values that the parcels have here, but for those with a NULL.
    pub fn values<'p>(&self, parts: &[Part], parcels: impl IntoIterator<Item = &'p Parcel>) -> Result<HashSet<Key>> {
        let mut values = HashSet::new();
        for parcel in parcels.into_iter().filter(|parcel| parcel.part == self.part) {
            let rows = parcel.rows(&parts[self.part])?;
            let keys =
                rows.iter().filter(|row| row.table == self.table).map(|row| Key::pick(row.values(), &self.columns));
            values.extend(keys.filter(|key| !key.iter().any(Value::is_null)));
        }
        Ok(values)
    }

    pub fn has_any(&self, parts: &[Part], parcel: &Parcel, values: &HashSet<Key>) -> Result<bool> {
        Ok(!self.values(parts, [parcel])?.is_disjoint(values))
    }

    /// A side's parcels that have one of the values here.
    pub async fn holders(&self, side: &mut Side<'_>, values: &HashSet<Key>) -> Result<Vec<Parcel>> {
        if values.is_empty() {
            return Ok(Vec::new());
        }
        let shape = side.parts[self.part].stored();
        let tests = self.columns.iter().enumerate().map(|(nth, &column)| {
            holds(shape, self.table, column, values.iter().map(|key| key[nth].clone()).collect())
        });
        let mut holders = Vec::new();
        for parcel in side.find(self.part, tests.fold(Filter::Always(true), Filter::and)).await? {
            if self.has_any(side.parts, &parcel, values)? {
                holders.push(parcel);
            }
        }
        Ok(holders)
    }

    /// Its last column, since a tenant comes first.
    pub fn name(&self, parts: &[Part]) -> &'static str {
        self.columns.last().map_or("", |&column| &parts[self.part].stored().tables[self.table].columns[column].name)
    }
}

/// That an aggregate has a row with one of the values in a column.
fn holds(shape: &Shape, mut table: usize, mut column: usize, values: Vec<Value<'static>>) -> Filter {
    while let Some((parent, &above)) = shape.tables[table].parent.zip(shape.tables[table].link.get(column)) {
        (table, column) = (parent, above);
    }
    let mut filter = Filter::one_of(column, values);
    while let Some(parent) = shape.tables[table].parent {
        (filter, table) = (Filter::count(table, filter, 1..=u64::MAX), parent);
    }
    filter
}

impl Reference {
    pub fn reversed(&self) -> Self {
        Self { from: self.to.clone(), to: self.from.clone() }
    }

    /// What the parcels refer to, and neither they nor the side has.
    pub async fn unmet(&self, side: &mut Side<'_>, parcels: &[Parcel]) -> Result<HashSet<Key>> {
        let wanted = &self.from.values(side.parts, parcels)? - &self.to.values(side.parts, parcels)?;
        let present = self.to.holders(side, &wanted).await?;
        Ok(&wanted - &self.to.values(side.parts, &present)?)
    }
}

/// Adds the selected parcels of a side that these lead to, and so on. It does not follow references to what
/// `target` has already.
pub(super) async fn gather(
    side: &mut Side<'_>,
    parcels: &mut Vec<Parcel>,
    references: &[&Reference],
    mut target: Option<&mut Side<'_>>,
) -> Result<()> {
    let (mut known, mut done): (HashSet<Label>, _) = (parcels.iter().map(Parcel::label).collect(), 0);
    while done < parcels.len() {
        let fresh = std::mem::replace(&mut done, parcels.len())..done;
        for reference in references {
            let wanted = match &mut target {
                Some(target) => reference.unmet(target, &parcels[fresh.clone()]).await?,
                None => reference.from.values(side.parts, &parcels[fresh.clone()])?,
            };
            let mut found = reference.to.holders(side, &wanted).await?;
            found.retain(|parcel| known.insert(parcel.label()));
            if !found.is_empty() {
                parcels.extend(side.selected(reference.to.part, found).await?);
            }
        }
    }
    Ok(())
}
