//! The second half of a move: deleting from the source what the target is seen to have.

use super::parcel::Parcel;
use super::references::{self, Reference};
use super::selection::Part;
use super::side::Side;
use crate::backend::Isolation::ReadCommitted;
use crate::backend::Lock;
use crate::error::{Error, Result};
use crate::spec::Query;
use crate::store::Store;

/// Gives how many it removed, and how many of the selection are left.
pub(super) fn remove(source: &Store, target: &Store, parts: &[Part], mut queries: Vec<Query>) -> Result<(u64, u64)> {
    let references = references::read(&mut Side::open(source, parts, ReadCommitted)?)?;
    let (removal, mut removed) = (Removal { source, target, parts, references: &references }, 0);
    for part in references::order(parts.len(), &references).into_iter().rev() {
        loop {
            let next = Side::open(source, parts, ReadCommitted)?.next(part, &mut queries[part])?;
            let Some(parcels) = next else { break };
            removed += removal.those_that_can_go(&parcels)?;
        }
    }
    let mut access = source.access(ReadCommitted)?;
    let left =
        parts.iter().zip(&queries).map(|(part, query)| access.count(part.shape, &query.filter)).sum::<Result<_>>()?;
    Ok((removed, left))
}

struct Removal<'a> {
    source: &'a Store,
    target: &'a Store,
    parts: &'a [Part],
    references: &'a [Reference],
}

impl Removal<'_> {
    /// Only the database knows of the tables outside the selection that still refer to one.
    fn those_that_can_go(&self, parcels: &[Parcel]) -> Result<u64> {
        match self.all_at_once(parcels.to_vec()) {
            Err(Error::Reference { .. }) if parcels.len() == 1 => Ok(0),
            Err(Error::Reference { .. }) => {
                parcels.chunks(parcels.len().div_ceil(2)).map(|half| self.those_that_can_go(half)).sum()
            }
            removed => removed,
        }
    }

    fn all_at_once(&self, mut parcels: Vec<Parcel>) -> Result<u64> {
        let (parts, mut source) = (self.parts, Side::open(self.source, self.parts, ReadCommitted)?);
        let backwards: Vec<Reference> = self.references.iter().map(Reference::reversed).collect();
        references::gather(&mut source, &mut parcels, &Vec::from_iter(&backwards), |reference, parcels| {
            reference.from.values(parts, parcels)
        })?;

        // If the two stores are one database, the second lock is not to be had, and nothing goes.
        let mut target = Side::open(self.target, parts, ReadCommitted)?;
        let copies = target.counterparts(&parcels, Some(Lock::Shared))?;
        let mut going = source.counterparts(&parcels, Some(Lock::Free))?;
        going.retain(|label, parcel| copies.get(label).is_some_and(|copy| parcel.is_same(copy, &parts[parcel.part])));

        // A cascade would take those that stay along, so whatever they refer to stays too.
        let mut staying = Vec::new();
        for Reference { from, to } in self.references {
            staying.extend(from.holders(&mut source, &to.values(parts, going.values())?)?);
        }
        staying.retain(|parcel| !going.contains_key(&parcel.label()));
        while !staying.is_empty() {
            let mut needed = Vec::new();
            for Reference { from, to } in self.references {
                let values = from.values(parts, &staying)?;
                for (label, parcel) in going.iter().filter(|_| !values.is_empty()) {
                    needed.extend(to.has_any(parts, parcel, &values)?.then(|| label.clone()));
                }
            }
            staying = needed.iter().filter_map(|label| going.remove(label)).collect();
        }
        source.exchange(going.values().map(|parcel| (parcel.part, Some(parcel), None)))?;
        source.commit().map(|()| going.len() as u64)
    }
}
