//! A mapping with its type erased, so that the logic above it is compiled once.

use std::any::Any;

use super::events::{Raised, Taken};
use super::tape::{Patch, Reader, Writer};
use super::{Fault, Key, Mapping, Shape, shape_of, tree};
use crate::error::Result;
use crate::value::{Value, ValueError};

/// An aggregate of any type.
pub(crate) type Object = dyn Any + Send;

type Replay = fn(Option<Box<Object>>, &str) -> Result<Box<Object>, ValueError>;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Codec {
    pub shape: fn() -> Result<&'static Shape>,
    write: fn(&Object, &mut Writer) -> Result<(), ValueError>,
    read: fn(&mut Reader<'_>) -> Result<Box<Object>, Fault>,
    validate: fn(&Object) -> Result<(), Fault>,
    pub set_version: fn(&mut Object, u64),
    events: fn(&Object, &mut Vec<Raised>) -> Result<(), ValueError>,
    pub take_events: fn(&mut Object, &mut Vec<Taken>),
    patched: fn(&Patch<'_>) -> Result<Box<Object>, Fault>,
    /// The state after one more event of a stream, which is given as JSON.
    pub replay: Replay,
}

impl Codec {
    pub fn of<M: Mapping>() -> Self {
        Self {
            shape: shape_of::<M>,
            write: |object, writer| M::write(typed::<M>(object), writer),
            read: |reader| Ok(Box::new(M::read(reader)?)),
            validate: |object| M::validate(typed::<M>(object)),
            set_version: |object, version| M::set_version(typed_mut::<M>(object), version),
            events: |object, raised| M::events(typed::<M>(object), raised),
            take_events: |object, taken| M::take_events(typed_mut::<M>(object), taken),
            patched: |patch| Ok(Box::new(M::patched(patch)?)),
            replay: |state, event| match state {
                Some(mut object) => M::apply(typed_mut::<M>(&mut *object), event).map(|()| object),
                None => Ok(Box::new(M::start(event)?)),
            },
        }
    }

    /// Replaces the writer's tape with that of the aggregate.
    pub fn write(&self, object: &Object, id: Option<&Key>, writer: &mut Writer) -> Result<()> {
        let shape = (self.shape)()?;
        writer.clear();
        (self.write)(object, writer).map_err(|error| {
            let tape = writer.tape();
            let written = tree::key(shape, tape);
            let id = id.or(Some(&written).filter(|key| !key.iter().any(Value::is_null)));
            tree::fault_at(shape, tape, tape.len(), id, error.into())
        })
    }

    /// Builds the aggregate and runs its validation hook.
    pub fn read(&self, tape: &[u8], id: &Key, version: u64) -> Result<Box<Object>> {
        let shape = (self.shape)()?;
        let mut reader = Reader::new(tape, version);
        let object =
            (self.read)(&mut reader).map_err(|fault| tree::fault_at(shape, tape, reader.last(), Some(id), fault))?;
        self.validate(&*object, id)?;
        Ok(object)
    }

    /// The events that the aggregate has collected. They stay in it.
    pub fn events(&self, object: &Object, id: &Key) -> Result<Vec<Raised>> {
        let (shape, mut raised) = ((self.shape)()?, Vec::new());
        (self.events)(object, &mut raised).map_err(|error| {
            shape.invalid(id, format!("its event number {} cannot be stored: {}", raised.len() + 1, error.0))
        })?;
        Ok(raised)
    }

    pub fn clear_events(&self, object: &mut Object) {
        (self.take_events)(object, &mut Vec::new());
    }

    /// Builds a document from the JSON on the old tape, with the fields that differ on the new.
    pub fn patched(&self, patch: &Patch<'_>, id: &Key) -> Result<Box<Object>> {
        let shape = (self.shape)()?;
        (self.patched)(patch).map_err(|fault| tree::fault_at(shape, patch.old, usize::MAX, Some(id), fault))
    }

    pub fn validate(&self, object: &Object, id: &Key) -> Result<()> {
        let shape = (self.shape)()?;
        (self.validate)(object).map_err(|fault| tree::fault_at(shape, &[], 0, Some(id), fault))
    }
}

const OWN_TYPE: &str = "a repository holds only aggregates of its own type";

pub(crate) fn typed<M: Mapping>(object: &Object) -> &M::Aggregate {
    object.downcast_ref().expect(OWN_TYPE)
}

pub(crate) fn typed_mut<M: Mapping>(object: &mut Object) -> &mut M::Aggregate {
    object.downcast_mut().expect(OWN_TYPE)
}

pub(crate) fn into_typed<M: Mapping>(object: Box<Object>) -> M::Aggregate {
    *object.downcast().expect(OWN_TYPE)
}
