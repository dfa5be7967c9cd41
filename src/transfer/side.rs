//! One transaction on the source or the target, in terms of parcels.

use std::collections::{BTreeMap, HashMap};

use super::parcel::{self, Label, Parcel};
use super::selection::Part;
use super::{Existing, Report};
use crate::backend::{Isolation, Lock};
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::serialized::StorageFormat;
use crate::mapping::{Key, tree};
use crate::session::Tenancy;
use crate::spec::{Candidate, Filter, Query};
use crate::storage::{Storage, stream};
use crate::store::Store;
use crate::value::Value;
use crate::waiting::Waiting;

pub(super) struct Side<'a> {
    pub storage: Storage,
    pub parts: &'a [Part],
    tenancy: &'a Tenancy,
    mode: Waiting,
}

/// What `Existing::Fail` does with an aggregate that the target has already, in the same state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum IfEqual {
    Skip,
    Refuse,
}

impl<'a> Side<'a> {
    pub async fn open(store: &'a Store, parts: &'a [Part], isolation: Isolation) -> Result<Self> {
        let (tenancy, mode) = (&store.options.tenancy, store.backend.waiting());
        Ok(Self { storage: store.storage(isolation).await?, parts, tenancy, mode })
    }

    /// The next chunk of a part's query, which is moved past it. `None` at the end.
    pub async fn next(&mut self, part: usize, query: &mut Query) -> Result<Option<Vec<Parcel>>> {
        self.mode.give_way().await;
        let shape = self.parts[part].shape;
        let (last, roots) = if shape.format.has_field_columns() {
            let roots = self.storage.query(shape, query).await?;
            (roots.last().map(|last| Candidate::new(shape, &last.tape).pick(query.order.columns())), roots)
        } else {
            let keys: Vec<Key> =
                self.storage.project(shape, query, &[]).await?.into_iter().map(Key::from_iter).collect();
            let mut heads: HashMap<_, _> = self
                .storage
                .load(shape.stored(), &keys)
                .await?
                .into_iter()
                .map(|head| (head.key.clone(), head))
                .collect();
            (keys.last().map(|last| last.to_vec()), keys.iter().filter_map(|key| heads.remove(key)).collect())
        };
        let Some(last) = last else { return Ok(None) };
        query.after = Some(last);
        self.pack(part, roots).await.map(Some)
    }

    /// Those of any tenant that satisfy a filter on the stored shape.
    pub async fn find(&mut self, part: usize, filter: Filter) -> Result<Vec<Parcel>> {
        let roots = self.storage.query(self.parts[part].stored(), &Query::unordered(filter, None)).await?;
        self.pack(part, roots).await
    }

    /// Those of the parcels that the selection has.
    pub async fn selected(&mut self, part: usize, mut parcels: Vec<Parcel>) -> Result<Vec<Parcel>> {
        let (own, keys) = (&self.parts[part], parcels.iter().map(|parcel| parcel.root.key.clone()).collect());
        let filter = own.query_in_any_order(self.tenancy)?.filter.and(Filter::ids(keys));
        let found = self.storage.project(own.shape, &Query::unordered(filter, None), &own.shape.root().key).await?;
        let found: std::collections::HashSet<Key> = found.into_iter().map(Key::from_iter).collect();
        parcels.retain(|parcel| found.contains(&parcel.root.key));
        Ok(parcels)
    }

    /// This side's own parcels with the labels of some others. With a lock, those that it could lock.
    pub async fn counterparts(&mut self, parcels: &[Parcel], lock: Option<Lock>) -> Result<HashMap<Label, Parcel>> {
        let (mut by_part, mut found) = (BTreeMap::<usize, Vec<Key>>::new(), HashMap::new());
        parcels.iter().for_each(|parcel| by_part.entry(parcel.part).or_default().push(parcel.root.key.clone()));
        for (part, mut keys) in by_part {
            let shape = self.parts[part].stored();
            if let Some(lock) = lock {
                keys = self.storage.lock(shape, &keys, lock).await?.into_iter().map(|(key, _)| key).collect();
            }
            let roots = self.storage.load(shape, &keys).await?;
            found.extend(self.pack(part, roots).await?.into_iter().map(|parcel| (parcel.label(), parcel)));
        }
        Ok(found)
    }

    async fn pack(&mut self, part: usize, mut roots: Vec<Stored>) -> Result<Vec<Parcel>> {
        let shape = self.parts[part].shape;
        if let Some(serial) = shape.serial {
            roots
                .iter_mut()
                .for_each(|root| root.tape = tree::with_values(shape, &root.tape, &[(serial, Value::Null)]));
        }
        let StorageFormat::Stream(stream) = &shape.format else {
            return Ok(roots.into_iter().map(|root| Parcel { part, root, events: Vec::new() }).collect());
        };
        let mut events: HashMap<Key, Vec<Stored>> = HashMap::new();
        for heads in roots.chunks(stream::STREAMS) {
            let wanted = heads.iter().map(|head| stream::between(&head.key, 0, stream::length(stream, head)));
            stream::each_event(&mut self.storage, stream, wanted.fold(Filter::Always(false), Filter::or), |event| {
                events.entry(event.key[..event.key.len() - 1].iter().cloned().collect()).or_default().push(event);
                Ok(())
            })
            .await?;
        }
        let parcel = |root: Stored| {
            let events = events.remove(&root.key).unwrap_or_default();
            if stream::length(stream, &root) != events.len() as u64 {
                return Err(shape.invalid(&root.key, "an event of its stream is missing".to_owned()));
            }
            Ok(Parcel { part, root, events })
        };
        roots.into_iter().map(parcel).collect()
    }

    /// Writes without committing.
    pub async fn write(&mut self, parcels: &[Parcel], existing: Existing, if_equal: IfEqual) -> Result<Report> {
        self.mode.give_way().await;
        let (present, mut report, mut pairs) = (self.counterparts(parcels, None).await?, Report::default(), Vec::new());
        let scopes =
            self.parts.iter().map(|part| part.scope(self.tenancy, part.stored())).collect::<Result<Vec<_>>>()?;
        for parcel in parcels {
            let (part, key, old) = (&self.parts[parcel.part], &parcel.root.key, present.get(&parcel.label()));
            let is_in_scope = |parcel: &Parcel| {
                let scope = &scopes[parcel.part];
                *scope == Filter::Always(true) || Candidate::new(part.stored(), &parcel.root.tape).satisfies(scope)
            };
            if !is_in_scope(parcel) || !old.is_none_or(is_in_scope) {
                return Err(part.shape.tenant_error(format!("{key} is not the target's to add")));
            }
            let is_same = |old| parcel.is_same(old, part);
            match (old, existing) {
                (None, _) => report.added += 1,
                (Some(old), Existing::Fail) if if_equal == IfEqual::Refuse || !is_same(old) => {
                    return Err(part.shape.duplicate(key));
                }
                (Some(old), Existing::Replace) if !is_same(old) => report.replaced += 1,
                _ => {
                    report.skipped += 1;
                    continue;
                }
            }
            pairs.push((parcel.part, old, Some(parcel)));
        }
        let changes = self.exchange(pairs)?;
        self.storage.flush(&changes).await.map(|()| report)
    }

    /// Deletes without committing. It fails if any other row would change.
    pub async fn delete(&mut self, parcels: &HashMap<Label, Parcel>) -> Result<()> {
        let changes = self.exchange(parcels.values().map(|parcel| (parcel.part, Some(parcel), None)))?;
        self.storage.flush_confined(&changes).await
    }

    /// Each part, with what it has and what it is to have.
    fn exchange<'p>(
        &self,
        pairs: impl IntoIterator<Item = (usize, Option<&'p Parcel>, Option<&'p Parcel>)>,
    ) -> Result<ChangeSet> {
        let (mut aggregates, mut records) = (Vec::new(), Vec::new());
        for (part, old, new) in pairs {
            let Some((root, events)) = parcel::exchange(&self.parts[part], old, new)? else { continue };
            // These must keep their order, and aggregates are sorted.
            if root.shape.role.is_record() { &mut records } else { &mut aggregates }.push(root);
            records.extend(events);
        }
        Ok(ChangeSet { records, ..ChangeSet::new(aggregates, Vec::new()) })
    }

    /// How many satisfy the queries, of which each part has one.
    pub async fn count(&mut self, queries: &[Query]) -> Result<u64> {
        let mut count = 0;
        for (part, query) in self.parts.iter().zip(queries) {
            count += self.storage.count(part.shape, &query.filter).await?;
        }
        Ok(count)
    }

    /// Commits what [`write`](Self::write) has added, with the sequences set past its ids.
    pub async fn commit_written(mut self) -> Result<()> {
        for part in self.parts.iter().filter(|part| part.codec.is_some()) {
            self.storage.advance_sequences(part.stored()).await?;
        }
        self.commit().await
    }

    pub async fn commit(mut self) -> Result<()> {
        self.storage.commit(&ChangeSet::default()).await
    }
}
