//! All the rows of a query, a chunk at a time.

use super::Ready;
use super::output::Output;
use crate::error::Result;
use crate::mapping::Mapping;
use crate::session::untyped::queries::{Hit, next_chunk};

const CHUNK: u64 = 1000;

/// It ends after an error from the store.
pub(in crate::session) struct Rows<'r, M, O> {
    ready: Ready<'r, M, O>,
    chunk: std::vec::IntoIter<Hit>,
    is_last_chunk: bool,
}

impl<'r, M, O> Rows<'r, M, O> {
    pub(super) fn new(ready: Ready<'r, M, O>) -> Self {
        Self { ready, chunk: Vec::new().into_iter(), is_last_chunk: false }
    }
}

impl<M: Mapping, O: Output<M>> Rows<'_, M, O> {
    pub async fn next(&mut self) -> Result<Option<O::Owned>> {
        loop {
            if let Some(hit) = self.chunk.next() {
                match self.ready.output.own(self.ready.untyped, &self.ready.query, hit)? {
                    None => continue,
                    row => return Ok(row),
                }
            }
            if std::mem::replace(&mut self.is_last_chunk, true) {
                return Ok(None);
            }
            self.ready.query.limit = Some(CHUNK);
            let hits = next_chunk(self.ready.untyped, &self.ready.query, self.ready.columns.as_deref()).await?;
            self.is_last_chunk = (hits.len() as u64) < CHUNK;
            self.ready.query.after = hits.last().map(|last| last.values[..self.ready.query.order.keys.len()].to_vec());
            self.chunk = hits.into_iter();
        }
    }
}
