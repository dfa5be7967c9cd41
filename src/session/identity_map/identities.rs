//! New ids: UUIDs made here, and integers reserved in the store.

use super::IdentityMap;
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::value::{Kind, Value};

/// Integer ids that are reserved and not yet handed out. Each block is twice the last, so that a
/// session that needs one leaves no gap, and one that needs thousands asks only a few times.
#[derive(Default)]
pub(super) struct Reserve {
    ids: std::vec::IntoIter<i64>,
    last_block: u32,
}

const LARGEST_BLOCK: u32 = 1024;

impl IdentityMap {
    pub fn next_identity(&mut self) -> Result<Key> {
        let shape = self.shape()?;
        let root = shape.root();
        let kinds: Vec<Kind> = shape.id().iter().map(|&column| root.columns[column].ty.kind).collect();
        loop {
            let id = match kinds[..] {
                [Kind::Uuid] => Value::Uuid(self.context.options.next_uuid()),
                [Kind::Text] => Value::text(self.context.options.next_uuid().to_string()),
                [Kind::Int { .. }] => Value::Int(self.next_integer()?),
                _ => {
                    return Err(Error::unsupported(format!(
                        "next_identity makes UUIDs and integers, and the id of {} is neither",
                        shape.name
                    )));
                }
            };
            let key: Key = self.tenant(shape)?.cloned().into_iter().chain([id]).collect();
            if self.known(&key).is_none() {
                return Ok(key);
            }
        }
    }

    fn next_integer(&mut self) -> Result<i64> {
        let shape = self.shape()?;
        if self.reserve.ids.len() == 0 {
            let count = (self.reserve.last_block * 2).clamp(1, LARGEST_BLOCK);
            let ids = self.context.read(|transaction| transaction.reserve_ids(shape, count))?;
            self.reserve = Reserve { ids: ids.into_iter(), last_block: count };
        }
        self.reserve.ids.next().ok_or_else(|| Error::usage(format!("the integer ids of {} are used up", shape.name)))
    }
}
