//! Puts what a line gave to the aggregate's own code, and works out what the line leaves out.

use crate::error::Result;
use crate::mapping::assemble::Extent;
use crate::mapping::serialized::{Kept, document};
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
    let tape = match &shape.kept {
        None => parcel.root.tape.clone(),
        Some(kept) => {
            let (tape, values) = if kept.events.is_some() {
                of_stream(shape, kept, &parcel)?
            } else {
                of_document(shape, kept, &parcel)?
            };
            parcel.root.tape = tree::with_values(&kept.head, &parcel.root.tape, &values);
            tape
        }
    };
    part.codec.map(|codec| codec.read(&tape, key, version)).transpose()?;
    Ok(Candidate::new(shape, &tape).satisfies(&part.filter).then_some(parcel))
}

/// The aggregate's tape, and the columns that its head lacks.
type Completed = (Box<[u8]>, Vec<(usize, Value<'static>)>);

fn of_document(shape: &'static Shape, kept: &'static Kept, parcel: &Parcel) -> Result<Completed> {
    let tape = filled(shape, storage::document::lift(shape, kept, &parcel.root)?)?.tape;
    let copies = Candidate::new(shape, &tape).pick(kept.copies.iter().copied()).into_iter().enumerate();
    let stamp = [(kept.own(document::STAMP), Value::Int(kept.stamp))];
    Ok((tape, copies.filter(|(column, _)| kept.is_index(*column)).chain(stamp).collect()))
}

fn of_stream(shape: &'static Shape, kept: &'static Kept, parcel: &Parcel) -> Result<Completed> {
    let mut replay = Replay::new(shape, kept, &parcel.root.key);
    parcel.events.iter().try_for_each(|event| replay.step(event))?;
    let (tape, mut extent) = (replay.tape(None)?, Extent { length: replay.done, snapshot_at: 0 });
    let own = stream::own(kept, &mut extent, Candidate::new(shape, &tape).pick([kept.document]).remove(0));
    Ok((tape, own.into_iter().map(|(column, value)| (kept.own(column), value)).collect()))
}
