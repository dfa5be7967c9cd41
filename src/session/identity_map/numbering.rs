//! An aggregate before and after the database has given it its id.

use super::{IdentityMap, Stamping, marker_value};
use crate::change::{self, Change};
use crate::error::{Error, Result};
use crate::mapping::serialized::StorageFormat;
use crate::mapping::{Key, Object, tree};
use crate::value::{Kind, Value};

impl IdentityMap {
    /// The insert of an object that the map does not take.
    pub fn draft(&mut self, object: &Object, stamping: Option<&Stamping<'_>>) -> Result<Change> {
        let (shape, key) = (self.shape()?, self.key_of(object)?);
        let is_integer = matches!(shape.id(), &[id] if matches!(shape.root().columns[id].ty.kind, Kind::Int { .. }));
        if !is_integer || !matches!(shape.format, StorageFormat::Tables) {
            let reason =
                format!("add_numbered is for tables whose id is one integer, and those of {} are not", shape.name);
            return Err(Error::unsupported(reason));
        }
        if !self.codec.events(object, &key)?.is_empty() {
            let reason = format!("a new {} has events, and as yet no id. Raise them after add_numbered", shape.name);
            return Err(Error::usage(reason));
        }
        self.codec.validate(object, &key)?;
        marker_value(shape, None).inspect(|marker| self.scratch.push(marker));
        let stamped = stamping.map(|stamping| stamping.apply(&key, self.scratch.tape(), true)).transpose()?;
        let tape = stamped.as_deref().unwrap_or(self.scratch.tape());
        Ok(Change { takes_id: true, ..change::touch(shape, &key, None, Some(tape), 1)? })
    }

    pub fn add_numbered(&mut self, draft: &Change, id: &Value<'_>) -> Result<Key> {
        let tape = tree::with_id(draft.shape, draft.tape.as_deref().unwrap_or_default(), id);
        let key = tree::key(draft.shape, &tape);
        let object = self.codec.read(&tape, &key, 0)?;
        // SQLite gives the number of a removed row again. If another writer has removed it, this session is out of date.
        if let Some(held) = self.known(&key).and_then(|slot| self.entries[slot].stored.as_ref()) {
            return Err(draft.shape.conflict(&key, held.version));
        }
        self.forget(&key)?;
        self.add(key.clone(), object).map(|_| key)
    }
}
