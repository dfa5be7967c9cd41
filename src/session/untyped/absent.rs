//! Adds an aggregate unless it is there. Only an insert can settle a race for an id, so it is sent at once.

use std::collections::HashMap;

use super::UntypedRepository;
use crate::backend::{Isolation, Release};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::{Key, Object, Shape};
use crate::session::identity_map::{Slot, mark_on};
use crate::session::scope::Removed;
use crate::storage::Storage;

pub(in crate::session) async fn add_if_absent(repository: &mut UntypedRepository, object: Box<Object>) -> Result<Slot> {
    let key = repository.map.key_of(&*object)?;
    repository.check_addable(&key)?;
    if let Some(slot) = repository.find_one(key.clone()).await? {
        return Ok(slot);
    }
    // If the session has removed it, the guard settles any race.
    let was_known = repository.map.known(&key).is_some();
    let (slot, _) = repository.map.add(key.clone(), object)?;
    if was_known {
        return Ok(slot);
    }
    if let Err(error) = insert_now(repository, slot, &key).await {
        return repository.context.fail_unless_finished(error).await;
    }
    Ok(repository.map.member(&key).unwrap_or(slot))
}

/// What cannot be inserted yet stays pending. Later edits, or the session's other work, may make it fit.
async fn insert_now(repository: &mut UntypedRepository, slot: Slot, key: &Key) -> Result<()> {
    let (shape, context) = (repository.shape()?, repository.context.clone());
    let stamping = repository.stamping(&context.options, || context.time()).await?;
    let Ok(Some(change)) = repository.map.change_of(shape, slot, stamping.as_ref()) else { return Ok(()) };
    let changes = context.recorded(ChangeSet::new(vec![change], Vec::new()))?;
    let is_alone = repository.map.holds_only_one() && context.written().repositories == 1;
    let attempt = context.write(async |transaction| attempt(transaction, shape, &changes, is_alone).await).await?;
    // It may have waited long for another writer, whose stamps are then later.
    context.forget_time();
    match attempt {
        Attempt::Inserted { has_side_effects } => {
            context.note_flushed(&changes);
            repository.map.mark_one_flushed(slot, &changes.aggregates[0])?;
            if has_side_effects || shape.reads_back() {
                let loaded =
                    context.read(async |transaction| transaction.load(shape, std::slice::from_ref(key)).await).await?;
                loaded
                    .into_iter()
                    .filter(|stored| stored.key == *key)
                    .try_for_each(|stored| repository.map.catch_up(slot, stored))?;
            }
            Ok(())
        }
        Attempt::Refused(refusal @ Error::Duplicate { .. }) => take_the_winners(repository, slot, key, refusal).await,
        Attempt::Refused(_) | Attempt::Undone => Ok(()),
    }
}

enum Attempt {
    Inserted {
        has_side_effects: bool,
    },
    Refused(Error),
    /// Its trigger may have changed an aggregate that the session holds, and a flush would overwrite that.
    Undone,
}

/// In one turn, so that no other call of the session comes inside the savepoint.
async fn attempt(
    transaction: &mut Storage,
    shape: &'static Shape,
    changes: &ChangeSet,
    is_alone: bool,
) -> Result<Attempt> {
    let before = transaction.side_effects(shape).await?;
    transaction.savepoint().await?;
    match transaction.flush(changes).await {
        Ok(()) => {
            let has_side_effects = transaction.side_effects(shape).await? > before;
            if has_side_effects && !is_alone {
                return transaction.release(Release::Undo).await.map(|()| Attempt::Undone);
            }
            transaction.release(Release::Keep).await.map(|()| Attempt::Inserted { has_side_effects })
        }
        // A failure may have taken the whole transaction with it.
        Err(error) if !transaction.has_savepoint() => Err(error),
        Err(error) => {
            transaction.release(Release::Undo).await?;
            match error {
                Error::Duplicate { .. }
                | Error::Reference { .. }
                | Error::Check { .. }
                | Error::NoWriteOrder { .. }
                | Error::Value { .. }
                | Error::Invalid { .. } => Ok(Attempt::Refused(error)),
                error => Err(error),
            }
        }
    }
}

async fn take_the_winners(repository: &mut UntypedRepository, slot: Slot, key: &Key, refusal: Error) -> Result<()> {
    let shape = repository.shape()?;
    let loaded =
        repository.context.read(async |transaction| transaction.load(shape, std::slice::from_ref(key)).await).await?;
    if loaded.iter().any(|stored| stored.key == *key && mark_on(shape, &stored.tape).is_none()) {
        repository.map.undo_add(slot);
        return repository.take_in(loaded, Removed::Excluded);
    }
    let root = shape.stored().root();
    let is_of_id = |name: &String| root.key.iter().any(|&column| root.columns[column].name.eq_ignore_ascii_case(name));
    let is_on_id = matches!(&refusal, Error::Duplicate { columns, .. } if columns.iter().all(is_of_id));
    let has_snapshot = repository.context.options.transaction.isolation != Isolation::ReadCommitted;
    // The snapshot hides the winner, and a new session would see it.
    if has_snapshot && is_on_id && loaded.is_empty() { Err(Error::Deadlock { source: refusal.into() }) } else { Ok(()) }
}

/// To be called after a flush. A removal that was pending at the insert came after it, and may have cascaded to it.
pub(in crate::session) async fn check_early_inserts(
    repository: &mut UntypedRepository,
    flushed: &ChangeSet,
) -> Result<()> {
    let (shape, slots) = (repository.shape()?, repository.map.take_early_inserts());
    if slots.is_empty() || !flushed.deletes_rows() {
        return Ok(());
    }
    let keys = Vec::from_iter(slots.iter().map(|&slot| repository.map.key(slot).clone()));
    let loaded = repository.context.read(async |transaction| transaction.load(shape, &keys).await).await?;
    let loaded: HashMap<_, _> = loaded.iter().map(|stored| (&stored.key, stored)).collect();
    for (slot, key) in slots.into_iter().zip(&keys) {
        if repository.map.has_lost_rows(slot, loaded.get(key).copied())? {
            let source = "it was just added, and this flush deletes rows of it by a cascade or a trigger".into();
            return Err(Error::Reference {
                aggregate: Some(shape.name),
                id: Some(key.to_string()),
                constraint: None,
                source,
            });
        }
    }
    Ok(())
}
