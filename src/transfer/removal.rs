//! The second half of a move: deleting from the source what the target is seen to have.

use std::collections::HashMap;

use super::parcel::{Label, Parcel};
use super::references::{self, Reference};
use super::selection::Part;
use super::side::Side;
use crate::backend::Isolation::ReadCommitted;
use crate::backend::{Incoming, Lock};
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::Query;
use crate::store::Store;

/// Gives how many it removed, and how many of the selection are left.
///
/// A pass removes what nothing outside its own chunk refers to, which strips a hierarchy of a level.
/// When that gains little, what is left are cycles, chains and those that must stay. The last pass
/// widens each chunk by all that refers to it.
pub(super) async fn remove(source: &Store, target: &Store, parts: &[Part], queries: &[Query]) -> Result<(u64, u64)> {
    let (removal, mut removed) = (Removal::new(source, target, parts).await?, 0);
    let mut is_last = removal.references.is_empty();
    loop {
        let gone = removal.pass(queries, is_last).await?;
        let left = Side::open(source, parts, ReadCommitted).await?.count(queries).await?;
        removed += gone;
        if is_last || left == 0 {
            return Ok((removed, left));
        }
        is_last = gone < left.div_ceil(8);
    }
}

struct Removal<'a> {
    source: &'a Store,
    target: &'a Store,
    parts: &'a [Part],
    /// Those among the parts that can be followed here.
    references: Vec<Reference>,
    /// All that point at one of `stored_shapes`, which only the database can follow.
    incoming: Vec<(usize, Incoming)>,
}

/// Each part's, and then those of the streams' events, each with its part.
fn stored_shapes(parts: &[Part]) -> Vec<(usize, &'static Shape)> {
    let events = parts.iter().enumerate().filter_map(|(nth, part)| Some((nth, part.shape.events()?)));
    parts.iter().map(Part::stored).enumerate().chain(events).collect()
}

/// Fails if it cannot be told what refers to the parts.
pub(super) async fn incoming(side: &mut Side<'_>) -> Result<Vec<(usize, Incoming)>> {
    let mut incoming = Vec::new();
    for (nth, (part, shape)) in stored_shapes(side.parts).into_iter().enumerate() {
        // A stream's events go with its head.
        let events = side.parts[part].shape.events().filter(|events| !std::ptr::eq(*events, shape));
        let events = match events {
            Some(shape) => side.storage.binding(shape).await?,
            None => None,
        };
        let is_foreign = |key: &Incoming| events.as_ref().is_none_or(|events| events.tables[0].def.name != key.from);
        incoming.extend(side.storage.incoming(shape).await?.into_iter().filter(is_foreign).map(|key| (nth, key)));
    }
    Ok(incoming)
}

impl<'a> Removal<'a> {
    async fn new(source: &'a Store, target: &'a Store, parts: &'a [Part]) -> Result<Self> {
        let mut side = Side::open(source, parts, ReadCommitted).await?;
        Ok(Self {
            source,
            target,
            parts,
            references: references::read(&mut side).await?,
            incoming: incoming(&mut side).await?,
        })
    }

    async fn pass(&self, queries: &[Query], is_wide: bool) -> Result<u64> {
        let backwards = Vec::from_iter(self.references.iter().filter(|_| is_wide).map(Reference::reversed));
        let mut removed = 0;
        for part in references::order(self.parts.len(), &self.references).into_iter().rev() {
            let mut query = queries[part].clone();
            loop {
                let mut source = Side::open(self.source, self.parts, ReadCommitted).await?;
                let Some(mut parcels) = source.next(part, &mut query).await? else { break };
                references::gather(&mut source, &mut parcels, &Vec::from_iter(&backwards), None).await?;
                removed += self.those_that_can_go(source, &parcels).await?;
            }
        }
        Ok(removed)
    }

    async fn those_that_can_go(&self, mut source: Side<'_>, parcels: &[Parcel]) -> Result<u64> {
        // If the two stores are one database, the second lock is not to be had, and nothing goes.
        // Between Galera's nodes it is, but then the second commit fails.
        let mut target = Side::open(self.target, self.parts, ReadCommitted).await?;
        let copies = target.counterparts(parcels, Some(Lock::Shared)).await?;
        let mut going = source.counterparts(parcels, Some(Lock::Free)).await?;
        going.retain(|label, parcel| {
            copies.get(label).is_some_and(|copy| parcel.is_same(copy, &self.parts[parcel.part]))
        });

        // A cascade would take those that stay along, so whatever they refer to stays too.
        loop {
            let (staying, before) = (self.referred_to(&mut source, &going).await?, going.len());
            if staying.is_empty() {
                break;
            }
            self.spare(&mut going, staying)?;
            if going.len() == before {
                going.clear();
            }
        }
        source.delete(&going).await?;
        target.commit().await?;
        source.commit().await.map(|()| going.len() as u64)
    }

    async fn referred_to(&self, source: &mut Side<'_>, going: &HashMap<Label, Parcel>) -> Result<Vec<Label>> {
        let shapes = stored_shapes(self.parts);
        let keys = Vec::from_iter(shapes.iter().enumerate().map(|(nth, &(part, shape))| {
            let parcels = going.values().filter(|parcel| parcel.part == part);
            let rows = parcels
                .flat_map(|parcel| if nth == part { std::slice::from_ref(&parcel.root) } else { &parcel.events });
            (shape, Vec::from_iter(rows.map(|row| row.key.clone())))
        }));
        let mut found = Vec::new();
        for (nth, key) in self.incoming.iter().filter(|(nth, _)| !keys[*nth].1.is_empty()) {
            // The key of an event starts with that of its stream.
            let (part, width) = (shapes[*nth].0, self.parts[shapes[*nth].0].stored().root().key.len());
            let label = |key: Key| (part, key[..width].iter().cloned().collect());
            found.extend(source.storage.referred_to(*nth, key, &keys).await?.into_iter().map(label));
        }
        Ok(found)
    }

    /// Takes some out, and what they lead to, so that the database need not be asked at each step.
    fn spare(&self, going: &mut HashMap<Label, Parcel>, mut staying: Vec<Label>) -> Result<()> {
        let mut targets = HashMap::<(usize, Key), Label>::new();
        for (nth, Reference { to, .. }) in self.references.iter().enumerate() {
            for (label, parcel) in &*going {
                targets.extend(to.values(self.parts, [parcel])?.into_iter().map(|value| ((nth, value), label.clone())));
            }
        }
        while let Some(label) = staying.pop() {
            let parcel = going.remove(&label);
            for (nth, Reference { from, .. }) in self.references.iter().enumerate() {
                let values = from.values(self.parts, &parcel)?;
                staying.extend(values.into_iter().filter_map(|value| targets.remove(&(nth, value))));
            }
        }
        Ok(())
    }
}
