//! What a store tells each of its sessions.

use std::any::TypeId;
use std::collections::HashMap;
use std::mem::discriminant;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use uuid::Uuid;

use super::handlers::Handler;
use crate::backend::TransactionOptions;
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::shape::TableName;
use crate::telemetry::Counters;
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
    /// Each with the type of its events.
    pub handlers: Vec<(TypeId, Handler)>,
    pub counters: Arc<Counters>,
    pub is_audited: bool,
    pub actor: Option<String>,
    /// The table behind each name that the outbox or the audit trail was given.
    names: Arc<Mutex<HashMap<&'static str, &'static TableName>>>,
}

/// Whose aggregates a session may reach.
#[derive(Debug, Clone, Default)]
pub(crate) enum Tenancy {
    #[default]
    None,
    One(Kind, Value<'static>),
    All,
}

impl Tenancy {
    pub fn only(&self) -> Option<&Value<'static>> {
        if let Self::One(_, tenant) = self { Some(tenant) } else { None }
    }

    /// `None` if the type has no tenants, or if they are crossed.
    pub fn of(&self, shape: &Shape) -> Result<Option<&Value<'static>>> {
        let Some(wanted) = shape.tenant.map(|column| shape.root().columns[column].ty.kind) else { return Ok(None) };
        match self {
            Self::All => Ok(None),
            Self::None => Err(shape.tenant_error("no tenant is set. Use store.for_tenant(...)")),
            Self::One(kind, value)
                if discriminant(kind) == discriminant(&wanted) || (kind.is_text() && wanted.is_text()) =>
            {
                Ok(Some(value))
            }
            Self::One(kind, _) => {
                Err(shape.tenant_error(format!("its tenant is {wanted}, and for_tenant was given {kind}")))
            }
        }
    }

    /// The rows of the outbox or the audit trail that are in reach.
    #[cfg(feature = "json")]
    pub fn records(&self) -> crate::spec::Filter {
        use crate::spec::Filter;
        match self {
            Self::One(_, tenant) => {
                Filter::is(crate::storage::library::TENANT, Value::text(tenant.normal().into_owned()))
            }
            Self::None | Self::All => Filter::Always(true),
        }
    }
}

impl SessionOptions {
    pub fn now(&self) -> i64 {
        self.fixed_time.unwrap_or_else(calendar::now)
    }

    /// Refuses a second type under one name, whose records would pass for the first's.
    pub(super) fn claim_name(&self, shape: &'static Shape) -> Result<()> {
        let (name, own) = (shape.name, &shape.root().name);
        match *self.names.lock().entry(name).or_insert(own) {
            other if other == own => Ok(()),
            other => Err(Error::Mapping {
                aggregate: name,
                problems: vec![format!(
                    "The types in \"{other}\" and \"{own}\" are both called {name}. Give one #[uow(name = \"...\")]."
                )],
            }),
        }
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
