//! What a release has stored must open in every later one. `tests/fixtures` has it, frozen: never
//! edit a fixture or the types here, and add a new fixture beside the old for a new format.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use diesel_uow::history::ChangeKind;
use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Error, EventSourced, Store};
use serde::{Deserialize, Serialize};

use crate::support::{Db, exported};
use crate::wallet::messages;

on_stores!(an_export_of_format_1_opens);
on_stores!(sql: the_tables_of_format_1_open);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Begun,
    Counted(u128),
}

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(document, table = "notes")]
pub struct Note {
    #[uow(tenant)]
    owner: String,
    #[uow(id)]
    id: i64,
    #[uow(index)]
    title: String,
    #[uow(mask)]
    pin: u128,
    #[uow(events)]
    #[serde(skip)]
    events: Vec<Event>,
}

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(stream, table = "meters", snapshot_every = 2)]
pub struct Meter {
    #[uow(id)]
    id: i64,
    total: u128,
    #[uow(events)]
    #[serde(skip)]
    events: Vec<Event>,
}

impl EventSourced for Meter {
    type Event = Event;

    fn start(_: &Event) -> Option<Self> {
        Some(Self { id: 1, total: 0, events: Vec::new() })
    }

    fn apply(&mut self, event: &Event) {
        self.total += if let Event::Counted(count) = event { *count } else { 0 };
    }
}

const LARGE: u128 = u128::MAX - 9;

fn time() -> SystemTime {
    UNIX_EPOCH + Duration::from_micros(1_797_724_800_000_001)
}

/// Checks all that a fixture holds, and that work can go on from it.
pub fn verify(store: &Store) {
    let store = store.for_tenant("ada").with_audit();
    let mut session = store.begin().unwrap();
    let (notes, meters) = session.repositories::<(Note, Meter)>();
    let trail = notes.audit_trail(&1).unwrap();
    assert_eq!(
        (trail.len(), trail[0].actor.as_deref(), trail[0].time, trail[0].change.kind),
        (1, Some("bo"), time(), ChangeKind::Added)
    );
    let fields = trail[0].change.fields.iter().map(|field| format!("{} {} {}", field.path, field.new, field.masked));
    assert_eq!(Vec::from_iter(fields), ["owner \"ada\" false", "id 1 false", "title \"é\" false", "pin null true"]);
    let note = notes.one_matching(&Note::fields().title().eq("é")).unwrap().unwrap();
    assert_eq!(note.pin, LARGE);
    note.events.push(Event::Counted(2));

    let history =
        meters.history(&1, ..).unwrap().into_iter().map(|recorded| (recorded.version, recorded.time, recorded.event));
    assert!(history.eq(
        [(1, Event::Begun), (1, Event::Counted(LARGE)), (2, Event::Counted(1))].map(|(version, event)| (
            version,
            time(),
            event
        ))
    ));
    let meter = meters.of_id_at(&1, 2).unwrap().unwrap();
    assert_eq!(meter.total, LARGE + 1);
    meter.events.push(Event::Begun);
    session.commit().unwrap();

    // The old message is parked, and holds up the new one of its aggregate.
    let parked = store.outbox().parked(9).unwrap();
    assert_eq!(
        (parked.len(), parked[0].last_error.as_deref(), parked[0].time, messages(&store)),
        (1, Some("away"), time(), vec![])
    );
    store.outbox().retry_all().unwrap();
    let events = messages(&store).iter().map(|message| message.event()).collect::<Result<Vec<Event>, Error>>();
    assert_eq!(events.unwrap(), [Event::Begun, Event::Counted(2)]);
}

fn the_tables_of_format_1_open(db: &Db) {
    db.sql(db.pick(
        include_str!("../fixtures/1/sqlite.sql"),
        include_str!("../fixtures/1/postgres.sql"),
        include_str!("../fixtures/1/mariadb.sql"),
    ));
    db.store.migrate_library().unwrap();
    verify(&db.store);
    assert_eq!(db.store.unit_of_work(|session| session.repository::<Meter>().next_identity()).unwrap(), 3);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "kinds", removed_flag = "removed")]
struct Kinds {
    #[uow(id)]
    id: uuid::Uuid,
    small: i16,
    large: u64,
    float: f64,
    bytes: Vec<u8>,
    at: SystemTime,
    #[uow(json)]
    json: Option<Vec<u128>>,
    #[uow(children, table = "tags", parent = "owner", position = "place", column = "tag")]
    tags: Vec<String>,
    #[uow(child, table = "places", parent = "owner")]
    place: Option<Place>,
}

#[derive(Debug, Clone, PartialEq, diesel_uow::Embedded)]
struct Place {
    name: Option<String>,
}

pub fn selection() -> Selection {
    Selection::new().all::<Kinds>().all::<Note>().all::<Meter>().outbox().audit_trail()
}

fn an_export_of_format_1_opens(db: &Db) {
    db.create::<Kinds>().create::<Note>().create::<Meter>().store.migrate_library().unwrap();
    let (file, store) = (include_str!("../fixtures/1/export.jsonl"), db.store.across_tenants());
    store.import(&selection()).read(file.as_bytes()).unwrap();
    assert_eq!(exported(&store, &selection()), file);
    let (id, tags, place) = (uuid::Uuid::max(), vec!["b".to_owned(), "a".to_owned()], Some(Place { name: None }));
    let kinds = Kinds {
        id,
        small: -1,
        large: u64::MAX,
        float: 1e-7,
        bytes: vec![0, 255],
        at: time(),
        json: Some(vec![LARGE]),
        tags,
        place,
    };
    assert_eq!((db.get(&id), db.version::<Kinds>(&id)), (Some(kinds), Some(7)));
    verify(&db.store);
}
