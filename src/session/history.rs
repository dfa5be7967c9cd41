//! Reading an aggregate's past, from either kind of repository.

use std::ops::RangeBounds;
use std::time::SystemTime;

use uuid::Uuid;

use super::read_only::AsyncReadRepository;
use super::repository::AsyncRepository;
use super::untyped::history;
use crate::change::AggregateChange;
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::events::EventSourced;
use crate::mapping::serialized::event;
use crate::mapping::{Mapping, into_typed, key_of, shape_of};
use crate::spec::inclusive;
use crate::storage::library::{Row, audit};
use crate::value::{Scalar, Value, ValueError, json};

/// One entry of an audit trail.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AuditEntry {
    /// When it was written, by the application's clock.
    pub time: SystemTime,
    /// From [`Store::with_actor`](crate::Store::with_actor).
    pub actor: Option<String>,
    /// What happened.
    pub change: AggregateChange,
}

impl AuditEntry {
    fn read(stored: &Stored) -> Result<Self> {
        let row = Row::new(audit::shape(), stored);
        let change = AggregateChange {
            aggregate_type: row.get(audit::AGGREGATE_TYPE)?,
            aggregate_id: row.get(audit::AGGREGATE_ID)?,
            tenant: row.get(audit::TENANT)?,
            version: stored.version,
            kind: row
                .read(audit::KIND, |kind| json::from_value(Value::Json(format!("\"{}\"", kind.plain()).into())))?,
            fields: row.read(audit::FIELDS, json::from_value)?,
        };
        Ok(Self { time: row.get(audit::RECORDED_AT)?, actor: row.get(audit::ACTOR)?, change })
    }
}

/// One event of a stream.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Recorded<E> {
    /// Its place in the stream, from 1.
    pub number: u64,
    /// The version that the unit of work which raised it gave the aggregate.
    pub version: u64,
    /// The id that its message in the outbox has too.
    pub id: Uuid,
    /// When it was written, by the application's clock.
    pub time: SystemTime,
    /// The event, upgraded.
    pub event: E,
}

impl<E: serde::de::DeserializeOwned> Recorded<E> {
    fn read(version: u64, row: &[Value<'_>], json: &str) -> Result<Self, ValueError> {
        Ok(Self {
            number: Scalar::from_value(row[event::NUMBER].borrowed())?,
            version,
            id: Scalar::from_value(row[event::ID].borrowed())?,
            time: Scalar::from_value(row[event::TIME].borrowed())?,
            event: json::from_value(Value::Json(json.into()))?,
        })
    }
}

macro_rules! history {
    ($($repository:ident)*) => {$(
        impl<M: Mapping> $repository<M> {
            /// As [`Repository::audit_trail`](crate::Repository::audit_trail).
            pub async fn audit_trail(&mut self, id: &M::Id) -> Result<Vec<AuditEntry>> {
                history::audit_trail(&mut self.untyped, &key_of::<M>(id)?).await?.iter().map(AuditEntry::read).collect()
            }
        }

        impl<M: Mapping<Aggregate: EventSourced>> $repository<M> {
            /// The events of a stream that belong to some versions, or with `..` all.
            /// See [`Repository::history`](crate::Repository::history).
            pub async fn history(
                &mut self,
                id: &M::Id,
                versions: impl RangeBounds<u64>,
            ) -> Result<Vec<Recorded<<M::Aggregate as EventSourced>::Event>>> {
                let (shape, mut events) = (shape_of::<M>()?, Vec::new());
                history::history(&mut self.untyped, key_of::<M>(id)?, inclusive(versions).into_inner(), |key, version, row, json| {
                    let recorded = Recorded::read(version, row, json).map_err(|error| {
                        shape.invalid(key, format!("event {} cannot be read: {}", row[event::NUMBER], error.0))
                    });
                    recorded.map(|event| events.push(event))
                }).await?;
                Ok(events)
            }

            /// A copy of the aggregate as it was at a version, replayed from its first event.
            /// See [`Repository::as_of`](crate::Repository::as_of).
            pub async fn as_of(&mut self, id: &M::Id, version: u64) -> Result<Option<M::Aggregate>> {
                Ok(history::as_of(&mut self.untyped, key_of::<M>(id)?, version).await?.map(into_typed::<M>))
            }
        }
    )*};
}

history!(AsyncRepository AsyncReadRepository);
