//! One event in the outbox.

use std::fmt;
use std::time::SystemTime;

use uuid::Uuid;

use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::assemble::Stored;
use crate::storage::library::{Row, outbox as column};
use crate::value::{Value, json};

/// An event, with where it came from.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The same at every delivery of this event, so that a receiver can tell a repeat.
    pub id: Uuid,
    /// The name of the aggregate's type. It and the id are empty for an event from [`Session::publish`](crate::Session::publish).
    pub aggregate_type: String,
    /// The aggregate's id as text.
    pub aggregate_id: String,
    /// The aggregate's tenant as text.
    pub tenant: Option<String>,
    /// The version that the unit of work gave the aggregate.
    pub version: u64,
    /// The event's variant as serde spells it, else its member `type`, else the name of its type.
    pub event_type: String,
    /// The schema version of a stream's event when it was raised. 1 for any other.
    pub event_schema: u32,
    /// The event as JSON.
    pub data: String,
    /// When it was written, by the application's clock.
    pub time: SystemTime,
    /// How often a publisher has failed on it.
    pub attempts: u32,
    /// What the publisher said the last time.
    pub last_error: Option<String>,
    /// A hash of type, tenant and id.
    pub(super) lane: i64,
    pub(super) position: i64,
    pub(super) held_until: Option<i64>,
}

impl Message {
    /// Reads [`data`](Self::data) as your event type.
    pub fn event<E: serde::de::DeserializeOwned>(&self) -> Result<E> {
        json::from_value(Value::Json((&*self.data).into())).map_err(|error| {
            let (wanted, Self { event_type, aggregate_type, .. }) = (std::any::type_name::<E>(), self);
            let error =
                crate::value::ValueError::new(format!("{event_type} of {aggregate_type} is no {wanted}: {}", error.0));
            column::shape().value_error(0, column::EVENT_DATA, Some(&Key::from_iter([Value::Uuid(self.id)])), error)
        })
    }

    pub(super) fn read(stored: &Stored) -> Result<Self> {
        let row = Row::new(column::shape(), stored);
        Ok(Self {
            id: row.get(column::EVENT_ID)?,
            aggregate_type: row.get(column::AGGREGATE_TYPE)?,
            aggregate_id: row.get(column::AGGREGATE_ID)?,
            tenant: row.get(column::TENANT)?,
            version: row.get(column::AGGREGATE_VERSION)?,
            event_type: row.get(column::EVENT_TYPE)?,
            event_schema: row.get(column::EVENT_SCHEMA)?,
            data: row.read(column::EVENT_DATA, |data| Ok(data.plain().into_owned()))?,
            time: row.get(column::EVENT_TIME)?,
            attempts: row.get(column::ATTEMPTS)?,
            last_error: row.get(column::LAST_ERROR)?,
            position: row.get(column::POSITION)?,
            lane: row.get(column::LANE)?,
            held_until: row.read(column::HELD_UNTIL, |time| {
                Ok(if let Value::Timestamp(time) = time { Some(time) } else { None })
            })?,
        })
    }
}

/// Shows no data, since it may end up in a log.
impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, event_type, aggregate_type, aggregate_id, version, .. } = self;
        write!(f, "Message({id}: {event_type} of {aggregate_type} {aggregate_id}, version {version})")
    }
}
