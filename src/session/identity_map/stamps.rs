//! The fields that say when and by whom an aggregate was created and updated. Only a write sets them.

use crate::error::{Error, Result};
use crate::mapping::assemble::Stored;
use crate::mapping::layout::Stamp;
use crate::mapping::{Key, Shape};
use crate::spec::Candidate;
use crate::storage;
use crate::value::{Kind, Value};

/// What one write gives the stamps of a type.
pub(crate) struct Stamping<'a> {
    pub shape: &'static Shape,
    pub time: i64,
    /// For each stamp, how many digits of a second its column holds.
    pub digits: Vec<u32>,
    pub actor: Option<&'a str>,
}

impl Stamping<'_> {
    fn values(&self, is_new: bool) -> Result<Vec<(usize, Value<'static>)>> {
        let stamps = self.shape.stamps.iter().zip(&self.digits).filter(|((_, stamp), _)| is_new || stamp.moves());
        stamps.map(|(&(column, stamp), &digits)| Ok((column, self.value(column, stamp, digits)?))).collect()
    }

    fn value(&self, column: usize, stamp: Stamp, digits: u32) -> Result<Value<'static>> {
        let column = &self.shape.root().columns[column];
        let refusal = |reason: &str| Error::usage(format!("{} takes the actor, {reason}", column.field));
        match (self.actor, column.ty.kind) {
            _ if stamp.is_time() => {
                Ok(Value::Timestamp(self.time - self.time.rem_euclid(10_i64.pow(6_u32.saturating_sub(digits)))))
            }
            (None, _) if column.ty.nullable => Ok(Value::Null),
            (None, _) => Err(refusal("and none is set. Use store.with_actor(...), or make the field an Option")),
            (Some(actor), Kind::Int { .. }) => {
                actor.parse::<i128>().map(Value::integer).map_err(|_| refusal("which is no integer"))
            }
            (Some(actor), Kind::Uuid) => actor.parse().map(Value::Uuid).map_err(|_| refusal("which is no UUID")),
            (Some(actor), _) => Ok(Value::text(actor.to_owned())),
        }
    }

    pub fn apply(&self, key: &Key, tape: &[u8], is_new: bool) -> Result<Box<[u8]>> {
        storage::updated(self.shape, &Stored::new(key.clone(), 0, tape.into()), &self.values(is_new)?)
    }

    /// The tape with the stamps that a flush would leave.
    pub(super) fn as_flushed(&self, key: &Key, snapshot: Option<&[u8]>, tape: &[u8]) -> Result<Box<[u8]>> {
        let unedited = snapshot.map(|snapshot| without_edits(self.shape, key, snapshot, tape)).transpose()?.flatten();
        let tape = unedited.as_deref().unwrap_or(tape);
        if snapshot == Some(tape) { Ok(tape.into()) } else { self.apply(key, tape, snapshot.is_none()) }
    }
}

/// The tape with the stamps of the snapshot, if they were assigned to.
pub(super) fn without_edits(
    shape: &'static Shape,
    key: &Key,
    snapshot: &[u8],
    tape: &[u8],
) -> Result<Option<Box<[u8]>>> {
    if shape.stamps.is_empty() {
        return Ok(None);
    }
    let [old, new] = [snapshot, tape].map(|tape| Candidate::new(shape, tape).values);
    // A variant may bring a stamp that the last one lacked, or lack one.
    let is_edited = |&column: &usize| {
        let mut tags = shape.root().columns[column].variants.iter().map(|&(tag, _)| tag);
        old[column] != new[column]
            && !(tags.any(|tag| old[tag] != new[tag]) && (old[column].is_null() || new[column].is_null()))
    };
    let edited = shape.stamps.iter().map(|&(column, _)| column).filter(is_edited);
    let kept = Vec::from_iter(edited.map(|column| (column, old[column].clone().into_owned())));
    (!kept.is_empty()).then(|| storage::updated(shape, &Stored::new(key.clone(), 0, tape.into()), &kept)).transpose()
}
