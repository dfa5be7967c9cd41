//! Merges the session's pending work into the store's answers, without writing it.

use std::collections::HashSet;

use super::UntypedRepository;
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Object, Shape};
use crate::session::context::SessionContext;
use crate::session::identity_map::{PendingAnswer, Slot};
use crate::spec::{Candidate, Filter, Query};
use crate::value::{Total, Value};
use crate::waiting::Reply;

/// One row of an answer.
pub(crate) struct Hit {
    /// The sort values, then the selected ones. Not filled in where nothing needs them.
    pub values: Vec<Value<'static>>,
    origin: Origin,
}

enum Origin {
    Session(Slot),
    Store(Stored),
    Projection,
}

/// The query's window. With `selected`, only those columns are read, and not the aggregates.
pub(in crate::session) async fn hits(
    repository: &mut UntypedRepository,
    query: &Query,
    selected: Option<&[usize]>,
) -> Result<Vec<Hit>> {
    let query = repository.scope()?.query(query)?;
    merged_hits(repository, &query, selected, Reader::Caller).await
}

/// As `hits`, for a stream. Adapters such as `buffered` poll it for a chunk and then leave it alone, while the caller
/// uses another repository.
pub(in crate::session) async fn next_chunk(
    repository: &mut UntypedRepository,
    query: &Query,
    selected: Option<&[usize]>,
) -> Result<Vec<Hit>> {
    let query = repository.scope()?.query(query)?;
    merged_hits(repository, &query, selected, Reader::Task).await
}

/// Who drives the read.
#[derive(Clone, Copy)]
pub(super) enum Reader {
    Caller,
    Task,
}

/// What the store has: the selected columns, or else the aggregates.
async fn fetch(
    context: &SessionContext,
    shape: &'static Shape,
    query: &Query,
    selected: Option<&[usize]>,
) -> Result<Fetched> {
    context
        .read(async |transaction| match selected {
            Some(selected) => transaction.project(shape, query, selected).await.map(Fetched::Rows),
            None => transaction.query(shape, query).await.map(Fetched::Aggregates),
        })
        .await
}

enum Fetched {
    Rows(Vec<Vec<Value<'static>>>),
    Aggregates(Vec<Stored>),
}

async fn pending_answer(
    repository: &mut UntypedRepository,
    filter: &Filter,
    columns: &[usize],
) -> Result<PendingAnswer> {
    if !repository.map.asks_for_stamps(filter, columns) {
        return repository.map.evaluate_pending(filter, columns, None);
    }
    let context = repository.context.clone();
    let stamping = Box::pin(repository.stamping(&context.options, || context.time())).await?;
    repository.map.evaluate_pending(filter, columns, stamping.as_ref())
}

/// As `hits`, for a query that has its scope already.
pub(super) async fn merged_hits(
    repository: &mut UntypedRepository,
    query: &Query,
    selected: Option<&[usize]>,
    reader: Reader,
) -> Result<Vec<Hit>> {
    let shape = repository.shape()?;
    let columns: Vec<usize> = query.order.columns().chain(selected.into_iter().flatten().copied()).collect();
    let mut pending = pending_answer(repository, &query.filter, &columns).await?;
    pending.matches.retain(|(_, values)| query.reaches(values));
    pending.matches.sort_by(|(_, a), (_, b)| query.order.compare(a, b));

    // Any of the session's own may come before the window, and push it back by one.
    let slack = query.offset.min(pending.matches.len() as u64);
    let is_whole = query.limit.is_none() && query.offset == 0 && selected.is_none();
    let mut asked = Query {
        offset: query.offset - slack,
        limit: query.limit.map(|limit| limit.saturating_add(slack)),
        ..query.clone()
    };
    asked.order.any &= pending.matches.is_empty();
    if !is_whole {
        asked.filter = pending.rest_of(&query.filter);
    }
    let fetched = match reader {
        Reader::Caller => fetch(&repository.context, shape, &asked, selected).await?,
        Reader::Task => {
            let (context, selected) = (repository.context.clone(), selected.map(<[usize]>::to_vec));
            repository
                .context
                .apart(Reply::later(async move { fetch(&context, shape, &asked, selected.as_deref()).await }))
                .await?
        }
    };
    let stored: Vec<Hit> = match fetched {
        Fetched::Rows(rows) => rows.into_iter().map(|values| Hit { values, origin: Origin::Projection }).collect(),
        Fetched::Aggregates(aggregates) => {
            let outdated: HashSet<&Key> = pending.ids.iter().collect();
            let needs_values = !is_whole || !pending.matches.is_empty();
            let hit = |stored: Stored| {
                let mut values = match needs_values {
                    true => Candidate::new(shape, &stored.tape).pick(columns.iter().copied()),
                    false => Vec::new(),
                };
                stored.unround(query.order.columns(), &mut values);
                Hit { values, origin: Origin::Store(stored) }
            };

            aggregates.into_iter().filter(|stored| !outdated.contains(&stored.key)).map(hit).collect()
        }
    };

    // The store's rows keep their order, which under a column's own collation is not ours.
    let own = pending.matches.into_iter().map(|(slot, values)| Hit { values, origin: Origin::Session(slot) });
    let (mut stored, mut own) = (stored.into_iter().peekable(), own.peekable());
    let merged = std::iter::from_fn(|| {
        let is_next =
            |hit: &Hit| stored.peek().is_none_or(|other| query.order.compare(&hit.values, &other.values).is_lt());
        own.next_if(is_next).or_else(|| stored.next())
    });
    Ok(merged.skip(slack as usize).take(query.bounds().1).collect())
}

/// Takes the aggregates into the session.
pub(in crate::session) fn take_in(repository: &mut UntypedRepository, hits: Vec<Hit>) -> Result<Vec<Slot>> {
    repository.map.reserve(hits.len());
    let slots = hits.into_iter().filter_map(|hit| match hit.origin {
        Origin::Session(slot) => Some(Ok(slot)),
        Origin::Store(stored) => Some(repository.map.insert_loaded(stored)),
        Origin::Projection => None,
    });
    slots.collect()
}

/// The aggregate as the session sees it, as an object that the session does not keep.
pub(in crate::session) fn copy_of(repository: &mut UntypedRepository, hit: Hit) -> Result<Option<Box<Object>>> {
    let slot = match hit.origin {
        Origin::Session(slot) => slot,
        Origin::Store(stored) => match repository.map.known(&stored.key) {
            Some(_) => repository.map.insert_loaded(stored)?,
            None => return repository.map.codec.read(&stored.tape, &stored.key, stored.version).map(Some),
        },
        Origin::Projection => return Ok(None),
    };
    repository.map.copy(slot)
}

pub(in crate::session) async fn count(repository: &mut UntypedRepository, filter: &Filter) -> Result<u64> {
    let (shape, filter) = (repository.shape()?, &repository.scope()?.filter(filter)?);
    let pending = pending_answer(repository, filter, &[]).await?;
    Ok(repository.context.read(async |transaction| transaction.count(shape, &pending.rest_of(filter)).await).await?
        + pending.matches.len() as u64)
}

pub(in crate::session) async fn sum(
    repository: &mut UntypedRepository,
    filter: &Filter,
    column: usize,
) -> Result<Value<'static>> {
    let (shape, filter) = (repository.shape()?, &repository.scope()?.filter(filter)?);
    let pending = pending_answer(repository, filter, &[column]).await?;
    let mut total = Total::of(shape.root().columns[column].ty.kind);
    total.add(
        &repository
            .context
            .read(async |transaction| transaction.sum(shape, &pending.rest_of(filter), column).await)
            .await?,
    );
    pending.matches.iter().for_each(|(_, values)| total.add(&values[0]));
    Ok(total.value())
}
