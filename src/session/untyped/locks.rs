//! Aggregates that must not change under the session: locked now, or checked at commit.

use std::collections::{HashMap, HashSet};

use super::UntypedRepository;
use super::queries::{self, Hit};
use crate::backend::{Lock, Wait};
use crate::error::Result;
use crate::mapping::shape::Guard;
use crate::mapping::{Key, Shape};
use crate::session::identity_map::{Slot, mark_on};
use crate::spec::{Filter, Query};

/// How many candidates a claim reads at a time, at least.
const CANDIDATES: u64 = 256;

/// As `find_one`, if the aggregate has the version that a client saw.
pub(in crate::session) async fn find_at(
    repository: &mut UntypedRepository,
    key: Key,
    version: u64,
) -> Result<Option<Slot>> {
    let slot = repository.find_one(key).await?;
    // This conflict does not finish the session, and no retry could bring that version back.
    slot.map(|slot| repository.map.expect_version(slot, version).map(|()| slot)).transpose()
}

pub(in crate::session) async fn find_for_decision(
    repository: &mut UntypedRepository,
    key: Key,
) -> Result<Option<Slot>> {
    Ok(repository.find_one(key).await?.inspect(|&slot| repository.map.note_decision(slot)))
}

pub(in crate::session) async fn find_for_update(
    repository: &mut UntypedRepository,
    key: Key,
    wait: Wait,
) -> Result<Option<Slot>> {
    lock(repository, std::slice::from_ref(&key), Lock::Exclusive(wait)).await?;
    Ok(repository.map.member(&key))
}

/// Picks without a lock, locks by id, and asks again. `ORDER BY ... LIMIT ... SKIP LOCKED` in
/// one statement might lock every row that the database has to sort.
pub(in crate::session) async fn claim(
    repository: &mut UntypedRepository,
    query: &Query,
    count: usize,
) -> Result<Vec<Slot>> {
    let shape = repository.shape()?;
    let (sorted, limit) = (query.order.keys.len(), CANDIDATES.max(count as u64));
    let (mut window, mut claimed, mut seen) =
        (Query { limit: Some(limit), ..query.clone() }, Vec::new(), HashSet::new());
    let key_of = |hit: &Hit| hit.values[sorted..].iter().cloned().collect::<Key>();
    while claimed.len() < count {
        let hits = queries::hits(repository, &window, Some(&shape.root().key)).await?;
        window.after = hits.last().map(|last| last.values[..sorted].to_vec());
        let mut candidates = Vec::from_iter(hits.iter().map(key_of).filter(|key| seen.insert(key.clone()))).into_iter();
        while claimed.len() < count && candidates.len() > 0 {
            let next: Vec<Key> = candidates.by_ref().take(count - claimed.len()).collect();
            let locked = Filter::ids(lock(repository, &next, Lock::Free).await?);
            if locked != Filter::Always(false) {
                let still = queries::hits(
                    repository,
                    &Query { filter: query.filter.clone().and(locked), ..query.clone() },
                    Some(&shape.root().key),
                )
                .await?;
                claimed.extend(still.iter().filter_map(|hit| repository.map.member(&key_of(hit))));
            }
        }
        if (hits.len() as u64) < limit {
            break;
        }
    }
    Ok(claimed)
}

/// Locks the aggregates and brings the session up to date on them. Gives those that it holds.
async fn lock(repository: &mut UntypedRepository, keys: &[Key], lock: Lock) -> Result<Vec<Key>> {
    let shape = repository.shape()?;
    repository.refresh(keys).await?;
    let keys = keys.iter().filter(|key| !key[0].is_null()).cloned();
    let (mut held, wanted): (Vec<_>, Vec<_>) =
        keys.partition(|key| repository.map.known(key).is_some_and(|slot| repository.map.is_held(slot)));
    if wanted.is_empty() {
        return Ok(held);
    }
    let locked: HashMap<Key, u64> = repository
        .context
        .read(async |transaction| transaction.lock(shape, &wanted, lock).await)
        .await?
        .into_iter()
        .collect();
    let mut missing = Vec::new();
    for key in wanted.into_iter().filter(|key| lock != Lock::Free || locked.contains_key(key)) {
        let version = locked.get(&key).copied();
        let slot = repository.map.known(&key);
        if slot.is_none_or(|slot| repository.map.stored_version(slot) != version) {
            if let Some(slot) = slot {
                let_go(repository, shape, slot).await?;
            }
            missing.extend(version.map(|_| key.clone()));
        } else if let Some(slot) = slot.filter(|_| shape.has_versioned_children())
            && !repository.map.is_relied_on(slot)?
        {
            // The root's version does not show whether a child has changed.
            repository.map.forget(&key)?;
            missing.push(key.clone());
        }
        held.extend(version.map(|_| key));
    }
    load_locked(repository, shape, missing, &locked).await?;
    if shape.guard == Guard::Values {
        locked.keys().try_for_each(|key| repository.map.note_whole_lock(key))?;
    }
    Ok(held)
}

/// A statement of its own, since one that waited for the lock has the children from before.
async fn load_locked(
    repository: &mut UntypedRepository,
    shape: &'static Shape,
    keys: Vec<Key>,
    locked: &HashMap<Key, u64>,
) -> Result<()> {
    let loaded = repository.context.read(async |transaction| transaction.load(shape, &keys).await).await?;
    let mut loaded: HashMap<_, _> = loaded.into_iter().map(|stored| (stored.key.clone(), stored)).collect();
    for key in keys {
        match loaded.remove(&key) {
            Some(stored) if stored.version == locked[&key] => {
                if mark_on(shape, &stored.tape).is_none() {
                    repository.map.insert_loaded(stored)?;
                }
            }
            // A lock sees the present, and a read under a stricter isolation the past.
            stored => {
                return repository.context.fail(shape.conflict(&key, stored.map_or(0, |stored| stored.version))).await;
            }
        }
    }
    Ok(())
}

/// Forgets an aggregate that has changed in the store, unless the session has built on it.
async fn let_go(repository: &mut UntypedRepository, shape: &'static Shape, slot: Slot) -> Result<()> {
    let key = repository.map.key(slot).clone();
    if repository.map.is_relied_on(slot)? {
        return repository.context.fail(shape.conflict(&key, repository.map.stored_version(slot).unwrap_or(0))).await;
    }
    repository.map.forget(&key)
}
