//! Puts what a line gave to the aggregate's own code, and works out what the line leaves out.

use crate::error::Result;
use crate::mapping::assemble::Extent;
use crate::mapping::serialized::{SerializedForm, StorageFormat, StreamForm, document};
use crate::mapping::{Shape, tree};
use crate::spec::Candidate;
use crate::storage::stream::{self, Replay};
use crate::storage::{self, filled};
use crate::transfer::parcel::Parcel;
use crate::transfer::selection::Part;
use crate::value::Value;

/// `None` if the selection does not want it.
pub(super) fn complete(part: &Part, mut parcel: Parcel) -> Result<Option<Parcel>> {
    let (shape, key, version) = (part.shape, &parcel.root.key.clone(), parcel.root.version);
    let (tape, values) = match &shape.format {
        StorageFormat::Tables => (parcel.root.tape.clone(), Vec::new()),
        StorageFormat::Document(form) => of_document(shape, form, &parcel)?,
        StorageFormat::Stream(stream) => of_stream(shape, stream, &parcel)?,
    };
    if !values.is_empty() {
        parcel.root.tape = tree::with_values(shape.stored(), &parcel.root.tape, &values);
    }
    part.codec.map(|codec| codec.read(&tape, key, version)).transpose()?;
    Ok(Candidate::new(shape, &tape).satisfies(&part.filter).then_some(parcel))
}

/// The aggregate's tape, and the columns that its head lacks.
type Completed = (Box<[u8]>, Vec<(usize, Value<'static>)>);

fn of_document(shape: &'static Shape, form: &'static SerializedForm, parcel: &Parcel) -> Result<Completed> {
    let tape = filled(shape, storage::document::lift(shape, form, &parcel.root)?)?.tape;
    let copies = Candidate::new(shape, &tape).pick(form.copies.iter().copied()).into_iter().enumerate();
    let stamp = [(form.own(document::STAMP), Value::Int(form.stamp))];
    Ok((tape, copies.filter(|(column, _)| form.is_index(*column)).chain(stamp).collect()))
}

fn of_stream(shape: &'static Shape, stream: &'static StreamForm, parcel: &Parcel) -> Result<Completed> {
    let mut replay = Replay::new(shape, stream, &parcel.root.key);
    parcel.events.iter().try_for_each(|event| replay.step(event))?;
    let (tape, mut extent) = (replay.tape(None)?, Extent { length: replay.done, snapshot_at: 0 });
    let own = stream::own(stream, &mut extent, Candidate::new(shape, &tape).pick([stream.form.document]).remove(0));
    Ok((tape, own.into_iter().map(|(column, value)| (stream.form.own(column), value)).collect()))
}
