//! Changes by statement, and what they mean for the objects that a session holds.

use super::UntypedRepository;
use crate::backend::{Isolation, Lock, Wait, lock_matching};
use crate::change::{self, ChangeSet};
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::storage::{self, Storage};
use crate::value::Value;

const CHUNK: usize = 1000;

/// The session has just flushed, as before `remove_where`.
pub(in crate::session) fn update_where(
    repository: &mut UntypedRepository,
    filter: &Filter,
    values: &[(usize, Value<'static>)],
) -> Result<u64> {
    let (shape, filter) = (repository.shape()?, &repository.scope()?.filter(filter)?);
    if !shape.format.has_field_columns() || repository.context.options.is_watched() {
        return rewrite(repository, shape, filter, Some(values));
    }
    let updated = repository.context.write(|transaction| transaction.update_where(shape, filter, values))?;
    repository.map.forget_written(&updated)
}

pub(in crate::session) fn remove_where(repository: &mut UntypedRepository, filter: &Filter) -> Result<u64> {
    let (shape, filter) = (repository.shape()?, &repository.scope()?.filter(filter)?);
    if !shape.format.has_field_columns() || repository.context.options.is_watched() {
        return rewrite(repository, shape, filter, None);
    }
    let removed = repository.context.write(|transaction| transaction.remove_where(shape, filter))?;
    repository.map.forget_written(&removed)
}

/// Updates or deletes as a flush does, where a statement cannot or where the old values count.
fn rewrite(
    repository: &mut UntypedRepository,
    shape: &'static Shape,
    filter: &Filter,
    values: Option<&[(usize, Value<'static>)]>,
) -> Result<u64> {
    let is_strict = repository.context.options.transaction.isolation != Isolation::ReadCommitted;
    // A snapshot still shows one that another writer has removed.
    let withheld =
        |key: &Key| if is_strict { shape.conflict(key, 0) } else { shape.ignored(Some(key), &shape.root().name) };
    let find = |transaction: &mut Storage| ids(transaction, shape, filter);
    let lock = |transaction: &mut Storage, keys: &[Key]| {
        let mut locked = Vec::new();
        for chunk in keys.chunks(CHUNK) {
            locked.extend(transaction.lock(shape, chunk, Lock::Exclusive(Wait::Yes))?.into_iter().map(|(key, _)| key));
        }
        Ok(locked)
    };
    let found = repository.context.read(find)?;
    let keys = repository.context.write(|transaction| lock_matching(transaction, found, find, lock, withheld))?;
    for chunk in keys.chunks(CHUNK) {
        let changes = repository.context.write(|transaction| {
            let still = transaction.query(shape, &Query::new(shape, Filter::ids(chunk.to_vec())))?;
            let change = |stored| {
                let stored = storage::filled(shape, stored)?;
                let tape = values.map(|values| storage::updated(shape, &stored, values)).transpose()?;
                let mut change =
                    change::touch(shape, &stored.key, Some((&stored).into()), tape.as_deref(), stored.version + 1)?;
                change.keeps(&stored.long_numbers(shape))?;
                storage::lower(&mut change, Some(&stored.tape)).map(|()| change)
            };
            still.into_iter().map(change).collect()
        })?;
        let changes = repository.context.recorded(ChangeSet::new(changes, Vec::new()))?;
        repository.context.flush(&changes)?;
    }
    repository.map.forget_written(&keys)
}

/// A chunk at a time, since a filter on documents is answered by loading them.
fn ids(transaction: &mut Storage, shape: &'static Shape, filter: &Filter) -> Result<Vec<Key>> {
    let (mut query, mut keys) = (Query { limit: Some(CHUNK as u64), ..Query::new(shape, filter.clone()) }, Vec::new());
    loop {
        let ids = transaction.project(shape, &query, &[])?;
        query.after = ids.last().filter(|_| ids.len() == CHUNK).cloned();
        keys.extend(ids.into_iter().map(Key::from_iter));
        if query.after.is_none() {
            return Ok(keys);
        }
    }
}
