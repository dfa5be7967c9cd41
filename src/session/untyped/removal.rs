//! Which kind of removal a type gets: for good, logical, or none.

use super::{UntypedRepository, bulk, keys};
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::session::identity_map::{Mark, Slot, marker_value};
use crate::session::scope::Removed;
use crate::spec::Filter;
use crate::value::calendar::SECOND;

pub(in crate::session) fn remove(repository: &mut UntypedRepository, slots: &[Slot]) -> Result<()> {
    repository.shape()?.check_writable()?;
    match repository.shape()?.marker {
        Some(_) => repository.map.mark_removed(slots, mark(repository)),
        None => allow_deleting(repository).and_then(|()| repository.map.delete(slots)),
    }
}

pub(in crate::session) async fn restore(repository: &mut UntypedRepository, id: Key) -> Result<Option<Slot>> {
    let slot = find_even_if_removed(repository, id).await?;
    slot.map(|slot| repository.map.restore(slot).map(|()| slot)).transpose()
}

pub(in crate::session) async fn purge(repository: &mut UntypedRepository, id: Key) -> Result<()> {
    let slot = find_even_if_removed(repository, id).await?;
    allow_deleting(repository).and_then(|()| repository.map.delete(slot.as_slice()))
}

pub(in crate::session) async fn bulk_remove(repository: &mut UntypedRepository, filter: &Filter) -> Result<u64> {
    let shape = repository.shape()?;
    match shape.marker.zip(marker_value(shape, Some(mark(repository)))) {
        Some(marker) => bulk::update_where(repository, filter, &[marker]).await,
        None => {
            allow_deleting(repository)?;
            bulk::remove_where(repository, filter).await
        }
    }
}

pub(in crate::session) async fn bulk_purge(repository: &mut UntypedRepository, filter: Filter) -> Result<u64> {
    repository.shape()?.check_writable()?;
    let filter = repository.scope()?.removed()?.and(filter);
    allow_deleting(repository)?;
    bulk::remove_where(repository, &filter).await
}

/// In whole seconds, which every timestamp column holds.
fn mark(repository: &UntypedRepository) -> Mark {
    repository.context.options.now().div_euclid(SECOND) * SECOND
}

fn allow_deleting(repository: &UntypedRepository) -> Result<()> {
    let shape = repository.shape()?;
    shape.check_writable()?;
    if shape.forbids_removal { Err(Error::RemovalForbidden { aggregate: shape.name }) } else { Ok(()) }
}

async fn find_even_if_removed(repository: &mut UntypedRepository, id: Key) -> Result<Option<Slot>> {
    repository.shape()?.check_writable()?;
    repository.scope()?.removed()?;
    let key = &keys::of_ids(repository, vec![id], Removed::Included).await?[0];
    repository.load(std::slice::from_ref(key), Removed::Included).await?;
    Ok(repository.map.known(key).filter(|&slot| repository.map.get(slot).is_some()))
}
