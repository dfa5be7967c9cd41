//! New ids: UUIDs made here, and integers reserved in the store.

use super::UntypedRepository;
use crate::error::{Error, Result};
use crate::mapping::{Key, Shape};
use crate::session::context::SessionContext;
use crate::value::{Kind, Value};

/// Integer ids that are reserved and not yet handed out. Each block is twice the last, so that a
/// session that needs one leaves no gap, and one that needs thousands asks only a few times.
#[derive(Default)]
pub(in crate::session) struct Reserve {
    ids: std::vec::IntoIter<i64>,
    last_block: u32,
}

const LARGEST_BLOCK: u32 = 1024;

pub(in crate::session) async fn next_identity(repository: &mut UntypedRepository) -> Result<Key> {
    let shape = repository.shape()?;
    loop {
        let id = repository.reserve.next(&repository.context, shape).await?;
        let key: Key = repository.scope()?.tenant.cloned().into_iter().chain([id]).collect();
        if repository.map.known(&key).is_none() {
            return Ok(key);
        }
    }
}

impl Reserve {
    pub(in crate::session) async fn next(
        &mut self,
        context: &SessionContext,
        shape: &'static Shape,
    ) -> Result<Value<'static>> {
        let kinds: Vec<Kind> = shape.id().iter().map(|&column| shape.root().columns[column].ty.kind).collect();
        match kinds[..] {
            [Kind::Uuid] => Ok(Value::Uuid(context.options.next_uuid())),
            [Kind::Text] => Ok(Value::text(context.options.next_uuid().to_string())),
            [Kind::Int { .. }] => self.next_integer(context, shape).await.map(Value::Int),
            _ => Err(Error::unsupported(format!(
                "next_identity makes UUIDs and integers, and the id of {} is neither",
                shape.name
            ))),
        }
    }

    async fn next_integer(&mut self, context: &SessionContext, shape: &'static Shape) -> Result<i64> {
        if self.ids.len() == 0 {
            let count = (self.last_block * 2).clamp(1, LARGEST_BLOCK);
            let ids = context.read(async |transaction| transaction.reserve_ids(shape, count).await).await?;
            *self = Self { ids: ids.into_iter(), last_block: count };
        }
        self.ids.next().ok_or_else(|| shape.ids_used_up())
    }
}
