//! What a store tells each of its sessions.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use uuid::Uuid;

use crate::backend::TransactionOptions;
use crate::change::ChangeSet;
use crate::value::{Kind, Value, calendar};

type Observer = Arc<dyn Fn(&ChangeSet) + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct SessionOptions {
    pub transaction: TransactionOptions,
    pub tenancy: Tenancy,
    pub change_limit: Option<u64>,
    /// How many UUIDs were handed out, if they are to count and not to be random.
    pub counted_uuids: Option<Arc<AtomicU64>>,
    /// The time in microseconds, if it is to stand still.
    pub fixed_time: Option<i64>,
    pub observers: Vec<Observer>,
    pub is_audited: bool,
    pub actor: Option<String>,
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
    pub(super) fn now(&self) -> i64 {
        self.fixed_time.unwrap_or_else(calendar::now)
    }

    /// Whether anyone needs the old and new values of every change.
    pub(super) fn is_watched(&self) -> bool {
        self.is_audited || !self.observers.is_empty()
    }

    pub(super) fn next_uuid(&self) -> Uuid {
        let counted =
            |count: &Arc<AtomicU64>| Uuid::from_u64_pair(0x7000, 1 << 63 | (count.fetch_add(1, Ordering::Relaxed) + 1));
        self.counted_uuids.as_ref().map_or_else(Uuid::now_v7, counted)
    }
}
