//! The three ways to store an aggregate, behind one face, and the rows that record a commit.
//!
//! A backend knows only tables. Here a document or a stream becomes rows of flat tables on its
//! way there, and a tape of the aggregate's own shape on its way back.

pub(crate) mod document;
mod forwarding;
pub(crate) mod library;
mod queries;
mod records;
pub(crate) mod stream;

pub(crate) use self::records::{Recording, Sender, Stamps};
use std::pin::pin;

use crate::backend::{Lock, Transaction};
use crate::change::{Change, RowChange};
use crate::error::{Error, Result};
use crate::mapping::assemble::{Originals, Stored};
use crate::mapping::serialized::{SerializedForm, StorageFormat};
use crate::mapping::tape::{Patch, Writer};
use crate::mapping::{Key, Object, Shape, tree};
use crate::spec::{Candidate, Filter};
use crate::telemetry::Span;
use crate::value::{Value, ValueError};

/// A transaction that takes the shape of an aggregate in any storage format. Nothing above this
/// module reaches the backend's own transaction.
pub(crate) struct Storage(Box<dyn Transaction>);

impl Storage {
    pub fn new(transaction: Box<dyn Transaction>) -> Self {
        Self(transaction)
    }

    pub async fn load(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<Stored>> {
        let load = async {
            let heads = self.0.load(shape.stored(), keys).await?;
            self.lift(shape, heads).await
        };
        loading(shape).around(pin!(load)).await
    }

    pub async fn versions(&mut self, shape: &'static Shape, keys: &[Key]) -> Result<Vec<(Key, u64)>> {
        self.0.versions(shape.stored(), keys).await
    }

    pub async fn lock(&mut self, shape: &'static Shape, keys: &[Key], lock: Lock) -> Result<Vec<(Key, u64)>> {
        self.0.lock(shape.stored(), keys, lock).await
    }

    pub async fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Result<Vec<i64>> {
        self.0.reserve_ids(shape.stored(), count).await
    }

    pub async fn side_effects(&mut self, shape: &'static Shape) -> Result<u64> {
        self.0.side_effects(shape.stored()).await
    }

    /// The tape of a document has its JSON and what its head repeats. `filled` adds the rest.
    async fn lift(&mut self, shape: &'static Shape, heads: Vec<Stored>) -> Result<Vec<Stored>> {
        match &shape.format {
            StorageFormat::Tables => Ok(heads),
            StorageFormat::Document(form) => heads.iter().map(|head| document::lift(shape, form, head)).collect(),
            StorageFormat::Stream(stream) => Box::pin(stream::lift(self, shape, stream, &heads)).await,
        }
    }
}

/// For what is the same for documents and streams.
fn serialized(shape: &Shape) -> Option<&SerializedForm> {
    match &shape.format {
        StorageFormat::Tables => None,
        StorageFormat::Document(form) => Some(form),
        StorageFormat::Stream(stream) => Some(&stream.form),
    }
}

/// A filter on an aggregate as one on its stored shape. `None` if it names a field that has no column there.
pub(crate) fn stored_filter(shape: &Shape, filter: &Filter) -> Option<Filter> {
    let Some(form) = serialized(shape) else { return Some(filter.clone()) };
    let mut is_in_head = true;
    filter.names(0, &mut |table, column| is_in_head &= table == 0 && form.copy_of(column).is_some());
    is_in_head.then(|| filter.moved(&|column| form.copy_of(column)))
}

fn loading(shape: &Shape) -> Span {
    Span::load(&shape.root().name.name)
}

/// With a value for every field, also if it is a document.
pub(crate) fn filled(shape: &'static Shape, stored: Stored) -> Result<Stored> {
    let StorageFormat::Document(form) = &shape.format else { return Ok(stored) };
    let object = form.codec.read(&stored.tape, &stored.key, stored.version)?;
    let (marker, long_numbers) = (marker_on(shape, &stored.tape), stored.long_numbers(shape));
    Ok(Stored {
        originals: (!long_numbers.is_empty()).then(|| Box::new(Originals { long_numbers, ..Originals::default() })),
        tape: tape_of(form, &*object, &stored.key, marker.as_ref())?,
        key: stored.key.clone(),
        numbers: Default::default(),
        ..stored
    })
}

/// The tape after a bulk update. `stored` is `filled`.
pub(crate) fn updated(shape: &'static Shape, stored: &Stored, values: &[(usize, Value<'static>)]) -> Result<Box<[u8]>> {
    let tape = tree::with_values(shape, &stored.tape, values);
    let form = match &shape.format {
        StorageFormat::Tables => return Ok(tape),
        StorageFormat::Document(form) => &**form,
        StorageFormat::Stream(stream) if values.iter().all(|(column, _)| shape.marker == Some(*column)) => &stream.form,
        StorageFormat::Stream(_) => {
            return Err(Error::unsupported(format!(
                "{} is a stream of events, and changes only by raising one",
                shape.name
            )));
        }
    };
    let patched = |is_trial| form.codec.patched(&Patch { old: &stored.tape, new: &tape, is_trial }, &stored.key);
    let (trial, object) = (tape_of(form, &*patched(true)?, &stored.key, None)?, patched(false)?);
    let [before, after] =
        [&stored.tape, &trial].map(|tape| Candidate::new(shape, tape).values.swap_remove(form.document));
    if !(form.layout.is_alike)(&before.plain(), &after.plain()) {
        let reason = "an embedded value has more in its JSON than in its fields, which a bulk update would lose. Use store.batch";
        return Err(shape.invalid(&stored.key, reason.to_owned()));
    }
    form.codec.validate(&*object, &stored.key)?;
    let marker = marker_on(shape, &tape);
    tape_of(form, &*object, &stored.key, marker.as_ref())
}

fn marker_on<'a>(shape: &'static Shape, tape: &'a [u8]) -> Option<Value<'a>> {
    shape.marker.map(|marker| Candidate::new(shape, tape).values.swap_remove(marker))
}

fn tape_of(form: &SerializedForm, object: &Object, key: &Key, marker: Option<&Value<'_>>) -> Result<Box<[u8]>> {
    let mut writer = Writer::default();
    form.codec.write(object, Some(key), &mut writer)?;
    marker.inspect(|marker| writer.push(marker));
    is_its_own(&form.head, key, &tree::key((form.codec.shape)()?, writer.tape())).map(|()| writer.tape().into())
}

/// Otherwise a write would find the row of another aggregate, or of another tenant.
fn is_its_own(shape: &Shape, key: &Key, found: &Key) -> Result<()> {
    if found == key {
        Ok(())
    } else {
        Err(shape.invalid(key, "its JSON, or the first event of its stream, gives it another id or tenant".to_owned()))
    }
}

/// Refuses a document or a state that would not load as it is. `loaded` is built from its `tape`.
pub(crate) fn compare(shape: &'static Shape, key: &Key, tape: &[u8], loaded: &Object) -> Result<()> {
    let Some(form) = serialized(shape) else { return Ok(()) };
    let again = tape_of(form, loaded, key, None)?;
    let [before, after] = [tape, &again].map(|tape| Candidate::new(shape, tape).values);
    let differs = |&column: &usize| match (&before[column], &after[column]) {
        (Value::Json(a), Value::Json(b)) => !(form.layout.is_alike)(a, b),
        (a, b) => a != b,
    };
    let refuse =
        |column| shape.value_error(0, column, Some(key), ValueError::new("serde would not read it back as it is"));
    (0..=form.document).find(differs).map(refuse).map_or(Ok(()), Err)
}

/// Works out what the change of a document or a stream does to its head. `old` is its snapshot.
pub(crate) fn lower(change: &mut Change, old: Option<&[u8]>) -> Result<()> {
    let shape = change.shape;
    let (Some(form), Some(root)) = (serialized(shape), change.rows.first()) else { return Ok(()) };
    root.before.iter().try_for_each(|before| is_its_own(shape, &change.key, &Key::pick(before, &shape.root().key)))?;
    let head_of = |row: &Vec<Value<'static>>| {
        let mut head: Vec<_> = form.copies.iter().map(|&column| row[column].clone()).collect();
        head.resize(form.head.version(), Value::Null);
        head.push(row[shape.version()].clone());
        head
    };
    let marked = shape.marker.filter(|marker| root.changed.contains(marker)).and(form.head.marker);
    let mut row =
        RowChange::of_root(root.before.as_ref().map(head_of), root.after.as_ref().map(head_of), Vec::from_iter(marked));
    if let Some(after) = &mut row.after {
        // Index columns are always written, since those in the store may be out of date.
        row.changed.extend((0..form.copies.len()).filter(|&column| form.is_index(column)));
        let own = match &shape.format {
            StorageFormat::Stream(stream) => stream::append(stream, change, old)?,
            StorageFormat::Tables | StorageFormat::Document(_) => document::own(form, root),
        };
        for (column, value) in own {
            after[form.own(column)] = value;
            row.changed.push(form.own(column));
        }
    }
    change.head = Some(Box::new(Change::of_row(&form.head, change.from, change.to, row)));
    Ok(())
}

/// The JSON of a document or an event in the schema that this program has.
fn upgraded<'a>(
    shape: &Shape,
    form: &SerializedForm,
    key: &Key,
    schema: &Value<'_>,
    json: &'a Value<'_>,
) -> Result<std::borrow::Cow<'a, str>> {
    let (known, text) = (form.layout.schema, json.plain());
    match schema.as_int().and_then(|schema| u32::try_from(schema).ok()) {
        Some(found) if found == known => Ok(text),
        Some(found) if found > known => {
            Err(Error::NewerSchema { aggregate: shape.name, id: key.to_string(), found, known })
        }
        Some(found @ 1..) => {
            (form.layout.upgrade)(&text, found).map(Into::into).map_err(|error| shape.invalid(key, error.0.to_string()))
        }
        _ => Err(shape.invalid(key, "a schema version must be a number from 1 up".to_owned())),
    }
}
