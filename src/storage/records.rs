//! The rows that a change set adds to streams, the outbox and the audit trail.

use uuid::Uuid;

use super::library::outbox;
use crate::change::{Change, ChangeSet};
use crate::mapping::events::Raised;
use crate::mapping::serialized::StorageFormat;
use crate::value::{Value, fingerprint};

/// The time and the ids of the next flush. They are kept from their first use, so that a preview
/// shows what is then sent.
#[derive(Default)]
pub(crate) struct Stamps {
    time: Option<i64>,
    ids: Vec<Uuid>,
}

impl Stamps {
    pub fn time(&mut self, now: impl FnOnce() -> i64) -> i64 {
        *self.time.get_or_insert_with(now)
    }
}

pub(crate) struct Recording<'a> {
    pub stamps: &'a mut Stamps,
    pub now: &'a dyn Fn() -> i64,
    pub new_id: &'a dyn Fn() -> Uuid,
    /// Set if there is an audit trail, to who is acting.
    #[cfg_attr(not(feature = "json"), allow(dead_code))]
    pub audit: Option<Option<&'a str>>,
    pub sender: Sender<'a>,
}

/// Where the events that belong to no aggregate come from.
pub(crate) struct Sender<'a> {
    pub tenant: Option<&'a Value<'static>>,
    /// One for the whole session, so that they are delivered in order, and hold up no others.
    pub lane: &'a mut Option<i64>,
}

impl Recording<'_> {
    pub fn record(mut self, changes: &mut ChangeSet) {
        let (mut records, mut used) = (Vec::new(), 0..);
        for change in &changes.aggregates {
            let events = change.shape.events().filter(|_| !change.rows.is_empty());
            let numbers = (change.extent.length + 1).saturating_sub(change.events.len() as u64)..;
            for (event, number) in change.events.iter().filter(|event| event.json.is_some()).zip(numbers) {
                let (id, time) = self.stamp(&mut used);
                let values = values(schema_of(change), event, time);
                records.extend(change.shape.publishes().then(|| message(change, id.clone(), values.clone())));
                if let (Some(events), Some(_)) = (events, &change.tape) {
                    let row = change.key.iter().cloned().chain([Value::integer(number), id]).chain(values);
                    records.push(Change::insert(events, row.collect(), change.to));
                }
            }
            if let (Some(events), None) = (events, &change.tape) {
                let key = |number| change.key.iter().cloned().chain([Value::integer(number)]).collect();
                records.extend((1..=change.extent.length).map(|number| Change::delete(events, key(number))));
            }
            #[cfg(feature = "json")]
            if let (Some(actor), false) = (self.audit, change.rows.is_empty()) {
                records.push(audit_entry(change, self.stamp(&mut used), actor));
            }
        }
        for event in &changes.published {
            let (id, time) = self.stamp(&mut used);
            let lane = *self.sender.lane.get_or_insert_with(|| lane_of(&id.plain()));
            let (none, tenant) = (Value::text(""), optional(self.sender.tenant.map(Value::normal)));
            records.push(outbox_row(id, [none.clone(), tenant, none, Value::Int(0)], values(1, event, time), lane));
        }
        changes.records = records;
    }

    fn stamp(&mut self, used: &mut std::ops::RangeFrom<usize>) -> (Value<'static>, Value<'static>) {
        let nth = used.next().unwrap_or_default();
        if nth == self.stamps.ids.len() {
            self.stamps.ids.push((self.new_id)());
        }
        (Value::Uuid(self.stamps.ids[nth]), Value::Timestamp(self.stamps.time(self.now)))
    }
}

fn schema_of(change: &Change) -> u32 {
    match &change.shape.format {
        StorageFormat::Stream(stream) => stream.form.layout.schema,
        StorageFormat::Tables | StorageFormat::Document(_) => 1,
    }
}

/// Type, schema, data and time, which streams and the outbox store alike.
fn values(schema: u32, event: &Raised, time: Value<'static>) -> [Value<'static>; 4] {
    let json = event.json.clone().unwrap_or_default();
    [Value::text(event.name.clone()), Value::Int(schema.into()), Value::Json(json.into()), time]
}

fn lane_of(text: &str) -> i64 {
    i64::from_be_bytes(fingerprint(text.as_bytes()))
}

fn optional(text: Option<impl Into<String>>) -> Value<'static> {
    text.map_or(Value::Null, |text| Value::text(text.into()))
}

fn message(change: &Change, id: Value<'static>, event: [Value<'static>; 4]) -> Change {
    let (name, (tenant, key)) = (change.shape.name, change.key.texts(change.shape));
    let lane = lane_of(&[name, tenant.as_deref().unwrap_or_default(), &key].join("\0"));
    outbox_row(id, [Value::text(name), optional(tenant), Value::text(key), Value::integer(change.to)], event, lane)
}

/// `aggregate` is its type, tenant, id and version.
fn outbox_row(id: Value<'static>, aggregate: [Value<'static>; 4], event: [Value<'static>; 4], lane: i64) -> Change {
    let mut row = vec![id, Value::Null];
    row.extend(aggregate.into_iter().chain(event).chain([Value::Int(lane), Value::Int(0)]));
    row.resize(outbox::REVISION, Value::Null);
    Change::insert(outbox::shape(), row, 1)
}

#[cfg(feature = "json")]
fn audit_entry(change: &Change, (id, time): (Value<'static>, Value<'static>), actor: Option<&str>) -> Change {
    let report = change.report();
    let kind = serde_json::to_value(report.kind).unwrap_or_default();
    let fields = Value::Json(serde_json::to_string(&report.fields).unwrap_or_default().into());
    let (name, tenant, key) =
        (Value::text(change.shape.name), optional(report.tenant), Value::text(report.aggregate_id));
    let row = vec![id, Value::Null, name, tenant, key, optional(kind.as_str()), fields, optional(actor), time];
    Change::insert(super::library::audit::shape(), row, change.to)
}
