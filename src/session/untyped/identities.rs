//! New ids: UUIDs made here, and integers reserved in the store.

use super::UntypedRepository;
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

pub(in crate::session) async fn next_identity(repository: &mut UntypedRepository) -> Result<Key> {
    let shape = repository.shape()?;
    let root = shape.root();
    let kinds: Vec<Kind> = shape.id().iter().map(|&column| root.columns[column].ty.kind).collect();
    loop {
        let id = match kinds[..] {
            [Kind::Uuid] => Value::Uuid(repository.context.options.next_uuid()),
            [Kind::Text] => Value::text(repository.context.options.next_uuid().to_string()),
            [Kind::Int { .. }] => Value::Int(next_integer(repository).await?),
            _ => {
                return Err(Error::unsupported(format!(
                    "next_identity makes UUIDs and integers, and the id of {} is neither",
                    shape.name
                )));
            }
        };
        let key: Key = repository.scope()?.tenant.cloned().into_iter().chain([id]).collect();
        if repository.map.known(&key).is_none() {
            return Ok(key);
        }
    }
}

async fn next_integer(repository: &mut UntypedRepository) -> Result<i64> {
    let shape = repository.shape()?;
    if repository.reserve.ids.len() == 0 {
        let count = (repository.reserve.last_block * 2).clamp(1, LARGEST_BLOCK);
        let ids = repository.context.read(async |transaction| transaction.reserve_ids(shape, count).await).await?;
        repository.reserve = Reserve { ids: ids.into_iter(), last_block: count };
    }
    repository.reserve.ids.next().ok_or_else(|| Error::usage(format!("the integer ids of {} are used up", shape.name)))
}
