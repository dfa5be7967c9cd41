//! A stream: a head with the version, the length and a snapshot, and a row for each event.
//!
//! Events are only appended, and under the head's guard. So those up to the length that one
//! statement read are the same for every later statement, at any isolation.

use std::collections::HashMap;

use super::{Storage, tape_of, upgraded};
use crate::change::Change;
use crate::error::Result;
use crate::mapping::assemble::{Extent, Stored};
use crate::mapping::serialized::stream::{LENGTH, SNAPSHOT, SNAPSHOT_AT, STAMP};
use crate::mapping::serialized::{StreamForm, event};
use crate::mapping::{Key, Object, Shape, tree};
use crate::spec::{Candidate, Filter, Op, Query};
use crate::value::Value;

/// How many streams share a statement, and how many events it reads.
pub(crate) const STREAMS: usize = 200;
const EVENTS: u64 = 10_000;

/// One stream on its way to its present state.
pub(crate) struct Replay<'a> {
    shape: &'static Shape,
    stream: &'static StreamForm,
    key: &'a Key,
    pub state: Option<Box<Object>>,
    /// How many events the state has seen.
    pub done: u64,
}

impl<'a> Replay<'a> {
    pub fn new(shape: &'static Shape, stream: &'static StreamForm, key: &'a Key) -> Self {
        Self { shape, stream, key, state: None, done: 0 }
    }

    /// From the head's snapshot, if that is of this program's making, and loads.
    pub fn resume(shape: &'static Shape, stream: &'static StreamForm, head: &'a Stored) -> Self {
        let (row, fresh) = (Candidate::new(&stream.form.head, &head.tape).values, Self::new(shape, stream, &head.key));
        let (at, snapshot) = (number(&row[stream.form.own(SNAPSHOT_AT)]), &row[stream.form.own(SNAPSHOT)]);
        if row[stream.form.own(STAMP)] != Value::Int(stream.form.stamp) || !(1..=length(stream, head)).contains(&at) {
            return fresh;
        }
        let tape = tree::with_values(shape, &[], &[(stream.form.document, snapshot.borrowed())]);
        let resumed = Self { state: stream.form.codec.read(&tape, &head.key, head.version).ok(), done: at, ..fresh };
        // A type inside the state may have gained or lost a field.
        let is_whole = |tape: Box<[u8]>| {
            (stream.form.layout.is_alike)(
                &Candidate::new(shape, &tape).values[stream.form.document].plain(),
                &snapshot.plain(),
            )
        };
        if resumed.tape(None).is_ok_and(is_whole) { resumed } else { fresh }
    }

    fn apply(&mut self, json: &str) -> Result<()> {
        self.done += 1;
        let failed = |reason| self.shape.invalid(self.key, format!("event {} cannot be applied: {reason}", self.done));
        self.state = Some((self.stream.form.codec.replay)(self.state.take(), json).map_err(|error| failed(error.0))?);
        Ok(())
    }

    /// Applies a stored event, which must be the next.
    pub fn step(&mut self, event: &Stored) -> Result<()> {
        if event.key.last().map(number) != Some(self.done + 1) {
            return Err(self.gap());
        }
        self.apply(&json_of(
            self.shape,
            self.stream,
            self.key,
            &Candidate::new(&self.stream.events, &event.tape).values,
        )?)
    }

    pub fn gap(&self) -> crate::error::Error {
        self.shape.invalid(self.key, format!("event {} of its stream is missing", self.done + 1))
    }

    pub fn tape(&self, marker: Option<&Value<'_>>) -> Result<Box<[u8]>> {
        tape_of(&self.stream.form, self.state.as_deref().ok_or_else(|| self.gap())?, self.key, marker)
    }
}

/// A stream's events in a range of numbers.
pub(crate) fn between(key: &Key, after: u64, last: u64) -> Filter {
    let bound = |op, number| Filter::Compare(key.len() + event::NUMBER, op, Value::integer(number));
    of_stream(key).and(bound(Op::Gt, after)).and(bound(Op::Le, last))
}

pub(crate) fn of_stream(key: &Key) -> Filter {
    key.iter()
        .cloned()
        .enumerate()
        .map(|(column, part)| Filter::is(column, part))
        .fold(Filter::Always(true), Filter::and)
}

/// The JSON in a row of the events, upgraded.
pub(crate) fn json_of<'a>(
    shape: &Shape,
    stream: &StreamForm,
    key: &Key,
    row: &'a [Value<'_>],
) -> Result<std::borrow::Cow<'a, str>> {
    upgraded(shape, &stream.form, key, &row[key.len() + event::SCHEMA], &row[key.len() + event::JSON])
}

fn number(value: &Value<'_>) -> u64 {
    value.as_int().unwrap_or(0).max(0).unsigned_abs()
}

pub(crate) fn length(stream: &'static StreamForm, head: &Stored) -> u64 {
    number(&Candidate::new(&stream.form.head, &head.tape).values[stream.form.own(LENGTH)])
}

/// Visits the events that satisfy a filter, each stream's in order, in bounded memory.
pub(crate) async fn each_event(
    storage: &mut Storage,
    stream: &'static StreamForm,
    filter: Filter,
    mut visit: impl FnMut(Stored) -> Result<()>,
) -> Result<()> {
    if filter == Filter::Always(false) {
        return Ok(());
    }
    let events = &stream.events;
    let mut query = Query { limit: Some(EVENTS), ..Query::new(events, filter) };
    query.order.any = true;
    loop {
        let chunk = storage.0.query(events, &query).await?;
        query.after = chunk.last().filter(|_| chunk.len() as u64 == EVENTS).map(|last| last.key.to_vec());
        chunk.into_iter().try_for_each(&mut visit)?;
        if query.after.is_none() {
            return Ok(());
        }
    }
}

pub(super) async fn lift(
    storage: &mut Storage,
    shape: &'static Shape,
    stream: &'static StreamForm,
    heads: &[Stored],
) -> Result<Vec<Stored>> {
    let mut lifted = Vec::with_capacity(heads.len());
    for heads in heads.chunks(STREAMS) {
        let mut replays: Vec<_> = heads.iter().map(|head| Replay::resume(shape, stream, head)).collect();
        let extent =
            |(head, replay): (&Stored, &Replay<'_>)| Extent { length: length(stream, head), snapshot_at: replay.done };
        let extents: Vec<Extent> = heads.iter().zip(&replays).map(extent).collect();
        let behind = replays.iter().zip(&extents).filter(|(replay, extent)| replay.done < extent.length);
        let wanted = behind.map(|(replay, extent)| between(replay.key, replay.done, extent.length));
        let places: HashMap<&[Value<'_>], usize> = heads.iter().map(|head| &*head.key).zip(0..).collect();
        each_event(storage, stream, wanted.fold(Filter::Always(false), Filter::or), |event| {
            places.get(&event.key[..event.key.len() - 1]).map_or(Ok(()), |&place| replays[place].step(&event))
        })
        .await?;

        for ((head, replay), extent) in heads.iter().zip(replays).zip(extents) {
            if replay.done == extent.length {
                let marker = super::marker_on(&stream.form.head, &head.tape);
                lifted.push(Stored {
                    extent,
                    ..Stored::new(head.key.clone(), head.version, replay.tape(marker.as_ref())?)
                });
            } else if storage
                .versions(&stream.form.head, std::slice::from_ref(&head.key))
                .await?
                .iter()
                .any(|(_, version)| *version >= head.version)
            {
                // Otherwise it was purged between the two statements.
                return Err(replay.gap());
            }
        }
    }
    Ok(lifted)
}

/// The head's own columns after a change, once its events are seen to lead to its new state.
pub(super) fn append(
    stream: &'static StreamForm,
    change: &mut Change,
    old: Option<&[u8]>,
) -> Result<Vec<(usize, Value<'static>)>> {
    let (shape, key) = (change.shape, &change.key);
    let state = old.map(|tape| stream.form.codec.read(tape, key, change.to)).transpose()?;
    let mut replay = Replay { state, done: change.extent.length, ..Replay::new(shape, stream, key) };
    change.events.iter().flat_map(|event| &event.json).try_for_each(|json| replay.apply(json))?;
    if replay.state.is_none() {
        return Err(shape.invalid(key, "it has raised no event, and a stream stores nothing else".to_owned()));
    }
    let (root, length) = (&change.rows[0], replay.done);
    let tape = replay.tape(shape.marker.map(|marker| &root.values()[marker]))?;
    let replayed = Candidate::new(shape, &tape).values.swap_remove(stream.form.document).into_owned();
    let is_unexplained = change.events.is_empty() && root.changed.contains(&stream.form.document);
    if is_unexplained || !(stream.form.layout.is_alike)(&replayed.plain(), &root.values()[stream.form.document].plain())
    {
        let reason =
            "its events do not lead to its state. Change it only by applying an event, and raise each that you apply";
        return Err(shape.invalid(key, reason.to_owned()));
    }
    // It may be a set in another order, or a list that was reordered without an event.
    change.is_rebuilt = replayed != root.values()[stream.form.document];
    (change.tape, change.extent.length) = (Some(tape), length);
    Ok(own(stream, &mut change.extent, replayed))
}

/// The head's own columns, with a snapshot of the state if one is due.
pub(crate) fn own(stream: &StreamForm, extent: &mut Extent, state: Value<'static>) -> Vec<(usize, Value<'static>)> {
    let (every, length) = (stream.options.snapshot_every, Value::integer(extent.length));
    if every == 0 || extent.length - extent.snapshot_at < every {
        return vec![(LENGTH, length)];
    }
    extent.snapshot_at = extent.length;
    vec![(LENGTH, length.clone()), (SNAPSHOT, state), (SNAPSHOT_AT, length), (STAMP, Value::Int(stream.form.stamp))]
}
