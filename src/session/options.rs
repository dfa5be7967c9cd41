//! What a store tells each of its sessions.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use uuid::Uuid;

use crate::backend::TransactionOptions;
use crate::value::{Kind, Value};

#[derive(Debug, Clone, Default)]
pub(crate) struct SessionOptions {
    pub transaction: TransactionOptions,
    pub tenancy: Tenancy,
    pub change_limit: Option<u64>,
    /// How many UUIDs were handed out, if they are to count and not to be random.
    pub counted_uuids: Option<Arc<AtomicU64>>,
}

/// Whose aggregates a session may reach.
#[derive(Debug, Clone, Default)]
pub(crate) enum Tenancy {
    #[default]
    None,
    One(Kind, Value<'static>),
    All,
}

impl SessionOptions {
    pub(super) fn next_uuid(&self) -> Uuid {
        let counted =
            |count: &Arc<AtomicU64>| Uuid::from_u64_pair(0x7000, 1 << 63 | (count.fetch_add(1, Ordering::Relaxed) + 1));
        self.counted_uuids.as_ref().map_or_else(Uuid::now_v7, counted)
    }
}
