//! What is stored of an aggregate's past: its audit trail, and the events of its stream.

use super::{UntypedRepository, keys};
use crate::error::{Error, Result};
use crate::mapping::assemble::Stored;
use crate::mapping::serialized::{StorageFormat, StreamForm};
use crate::mapping::{Key, Object, Shape};
use crate::session::scope::Removed;
use crate::spec::{Filter, Op, Ordering, Query};
use crate::storage::library::audit;
use crate::storage::stream::{self, Replay};
use crate::value::Value;

/// Across tenants, it has the entries of every tenant's aggregate with this id.
pub(in crate::session) async fn audit_trail(repository: &mut UntypedRepository, id: &Key) -> Result<Vec<Stored>> {
    let shape = repository.shape()?;
    repository.context.options.claim_name(shape)?;
    let tenant =
        repository.scope()?.tenant.map(|tenant| Filter::is(audit::TENANT, Value::text(tenant.normal().into_owned())));
    let id = Filter::is(audit::AGGREGATE_ID, Value::text(id.texts(shape).1));
    let filter =
        tenant.into_iter().fold(Filter::is(audit::AGGREGATE_TYPE, Value::text(shape.name)).and(id), Filter::and);
    let order = Ordering::by(audit::shape(), audit::POSITION);
    repository
        .context
        .read(async |transaction| {
            transaction.query(audit::shape(), &Query { order, ..Query::new(audit::shape(), filter) }).await
        })
        .await
}

/// `None` across tenants, if none of them has the id.
async fn stream_of(
    repository: &mut UntypedRepository,
    id: Key,
) -> Result<(&'static Shape, &'static StreamForm, Option<Key>)> {
    let shape = repository.shape()?;
    let StorageFormat::Stream(stream) = &shape.format else {
        return Err(Error::usage(format!("{} is not stored as #[uow(stream)]", shape.name)));
    };
    Ok((
        shape,
        stream,
        keys::of_ids(repository, vec![id], Removed::Included).await?.pop().filter(|key| !key[0].is_null()),
    ))
}

/// Visits the events of some versions, each with its stream's key and its upgraded JSON.
pub(in crate::session) async fn history(
    repository: &mut UntypedRepository,
    id: Key,
    (first, last): (u64, u64),
    mut visit: impl FnMut(&Key, u64, &[Value<'_>], &str) -> Result<()>,
) -> Result<()> {
    let (shape, stream, Some(key)) = stream_of(repository, id).await? else { return Ok(()) };
    let filter = stream::of_stream(&key);
    repository
        .context
        .read(async |transaction| {
            stream::each_event(transaction, stream, filter.and(versions(&stream.events, first, last)), |event| {
                let row = crate::spec::Candidate::new(&stream.events, &event.tape).values;
                visit(&key, event.version, &row[key.len()..], &stream::json_of(shape, stream, &key, &row)?)
            })
            .await
        })
        .await
}

pub(in crate::session) async fn as_of(
    repository: &mut UntypedRepository,
    id: Key,
    version: u64,
) -> Result<Option<Box<Object>>> {
    let (shape, stream, Some(key)) = stream_of(repository, id).await? else { return Ok(None) };
    let tape = repository
        .context
        .read(async |transaction| {
            let heads = transaction.load(&stream.form.head, std::slice::from_ref(&key)).await?;
            let Some(head) = heads.iter().find(|head| head.key == key && version <= head.version) else {
                return Ok(None);
            };
            let mut replay = Replay::new(shape, stream, &key);
            let filter =
                stream::between(&key, 0, stream::length(stream, head)).and(versions(&stream.events, 0, version));
            stream::each_event(transaction, stream, filter, |event| replay.step(&event)).await?;
            // It has all the events of that version only if the next one is there, and of a later.
            let mut is_whole = replay.done == stream::length(stream, head);
            stream::each_event(transaction, stream, stream::between(&key, replay.done, replay.done + 1), |_| {
                is_whole = true;
                Ok(())
            })
            .await?;
            if !is_whole {
                return Err(replay.gap());
            }
            (replay.done > 0).then(|| replay.tape(None)).transpose()
        })
        .await?;
    tape.map(|tape| repository.map.codec.read(&tape, &key, version)).transpose()
}

fn versions(events: &Shape, first: u64, last: u64) -> Filter {
    let bound = |op, version: u64| Filter::Compare(events.version(), op, Value::integer(version.min(i64::MAX as u64)));
    bound(Op::Ge, first).and(bound(Op::Le, last))
}
