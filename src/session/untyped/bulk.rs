//! Changes by statement, and what they mean for the objects that a session holds.

use super::UntypedRepository;
use crate::backend::{Isolation, Lock, LockRounds, Wait};
use crate::change::{self, Change, ChangeSet};
use crate::error::Result;
use crate::mapping::shape::{Guard, Table};
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::storage::{self, Storage};
use crate::value::Value;

const CHUNK: usize = 1000;

/// The session has just flushed, as before `remove_where`.
pub(in crate::session) async fn update_where(
    repository: &mut UntypedRepository,
    filter: &Filter,
    values: &[(usize, Value<'static>)],
) -> Result<u64> {
    let (shape, filter) = (repository.shape()?, &repository.scope()?.filter(filter)?);
    shape.check_writable()?;
    // Stamps move only where a value changes.
    if needs_rewriting(repository, shape) || !shape.stamps.is_empty() {
        return rewrite(repository, shape, filter, Some(values)).await;
    }
    let updated =
        repository.context.write(async |transaction| transaction.update_where(shape, filter, values).await).await?;
    repository.map.forget_written(&updated)
}

pub(in crate::session) async fn remove_where(repository: &mut UntypedRepository, filter: &Filter) -> Result<u64> {
    let (shape, filter) = (repository.shape()?, &repository.scope()?.filter(filter)?);
    // Once its owner is gone, nothing leads to a row that was pointed at.
    if needs_rewriting(repository, shape) || shape.tables.iter().any(Table::is_pointed_at) {
        return rewrite(repository, shape, filter, None).await;
    }
    let removed = repository.context.write(async |transaction| transaction.remove_where(shape, filter).await).await?;
    repository.map.forget_written(&removed)
}

/// Whether a statement cannot do it, the old values count, or a lock on the root does not keep the children as they are.
fn needs_rewriting(repository: &UntypedRepository, shape: &Shape) -> bool {
    !shape.format.has_field_columns() || repository.context.options.is_watched() || shape.guard == Guard::Values
}

/// Updates or deletes as a flush does.
async fn rewrite(
    repository: &mut UntypedRepository,
    shape: &'static Shape,
    filter: &Filter,
    values: Option<&[(usize, Value<'static>)]>,
) -> Result<u64> {
    let is_strict = repository.context.options.transaction.isolation != Isolation::ReadCommitted;
    // A snapshot still shows one that another writer has removed.
    let withheld =
        |key: &Key| if is_strict { shape.conflict(key, 0) } else { shape.ignored(Some(key), &shape.root().name) };
    let mut rounds =
        LockRounds::new(repository.context.read(async |transaction| ids(transaction, shape, filter).await).await?);
    let lock_all = async |transaction: &mut Storage| {
        while let Some(keys) = rounds.wanted(withheld)? {
            let mut locked = Vec::new();
            for chunk in keys.chunks(CHUNK) {
                locked.extend(
                    transaction.lock(shape, chunk, Lock::Exclusive(Wait::Yes)).await?.into_iter().map(|(key, _)| key),
                );
            }
            rounds.note(locked, ids(transaction, shape, filter).await?);
        }
        Ok(rounds.finish())
    };
    let (keys, mut written) = (repository.context.write(lock_all).await?, Vec::new());
    // No lock keeps out a child that has no foreign key, and it may take its aggregate out of the filter.
    let recheck = if shape.guard == Guard::Values { filter } else { &Filter::Always(true) };
    let options = repository.context.options.clone();
    let stamping = repository.stamping(&options, || options.now()).await?;
    for chunk in keys.chunks(CHUNK) {
        let changes: Vec<Change> = repository
            .context
            .write(async |transaction| {
                let still = transaction
                    .query(shape, &Query::new(shape, Filter::ids(chunk.to_vec()).and(recheck.clone())))
                    .await?;
                let change = |stored| {
                    let stored = storage::filled(shape, stored)?;
                    let tape = values.map(|values| storage::updated(shape, &stored, values)).transpose()?;
                    let touch = |tape: Option<&[u8]>| {
                        change::touch(shape, &stored.key, Some((&stored).into()), tape, stored.version + 1)
                    };
                    let mut change = touch(tape.as_deref())?;
                    if let Some((stamping, tape)) = stamping.as_ref().zip(tape).filter(|_| change.alters_a_value()) {
                        change = touch(Some(&stamping.apply(&stored.key, &tape, false)?))?;
                    }
                    change.keeps(&stored.long_numbers(shape))?;
                    storage::lower(&mut change, Some(&stored.tape)).map(|()| change)
                };
                still.into_iter().map(change).collect()
            })
            .await?;
        written.extend(changes.iter().map(|change| change.key.clone()));
        let changes = repository.context.recorded(ChangeSet::new(changes, Vec::new()))?;
        repository.context.flush(&changes).await?;
    }
    repository.map.forget_written(if shape.guard == Guard::Values { &written } else { &keys })
}

/// A chunk at a time, since a filter on documents is answered by loading them.
async fn ids(transaction: &mut Storage, shape: &'static Shape, filter: &Filter) -> Result<Vec<Key>> {
    let (mut query, mut keys) = (Query { limit: Some(CHUNK as u64), ..Query::new(shape, filter.clone()) }, Vec::new());
    loop {
        let ids = transaction.project(shape, &query, &[]).await?;
        query.after = ids.last().filter(|_| ids.len() == CHUNK).cloned();
        keys.extend(ids.into_iter().map(Key::from_iter));
        if query.after.is_none() {
            return Ok(keys);
        }
    }
}
