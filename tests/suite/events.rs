//! What a commit writes to the outbox. `three_ways` has more, for every way to store an aggregate.

use std::time::{Duration, UNIX_EPOCH};

use diesel_uow::testing::{fixed_time, sequential_ids};
use diesel_uow::{Aggregate, Embedded, Error, Store};
use serde::Serialize;

use crate::support::{Db, everything_in};
use crate::wallet::Event::{Booked, Closed, Opened};
use crate::wallet::tables::{Wallet, raise, wallets};
use crate::wallet::{BANK, messages, published};

on_stores!(
    a_message_says_where_it_came_from,
    events_keep_their_order_when_an_id_is_used_again,
    an_event_that_cannot_be_stored_stores_nothing,
    a_foreign_domain_and_a_variant_raise_events_too,
    a_second_object_under_a_taken_id_raises_nothing,
    two_types_of_one_name_are_refused,
);
on_stores!(sql: the_library_migrates_its_own_tables, the_sql_of_a_commit_with_an_event);

fn a_message_says_where_it_came_from(db: &Db) {
    let (mut store, time) = (wallets(db, 1), UNIX_EPOCH + Duration::from_micros(1_800_000_000_123_456));
    sequential_ids(&mut store);
    fixed_time(&mut store, time);
    raise(&store, 1, [Booked(i64::MAX), Closed]);
    let [first, second] = &messages(&db.store)[..] else { panic!("two were raised") };
    assert_eq!((&*first.aggregate_type, first.tenant.as_deref(), &*first.aggregate_id), ("Wallet", Some(BANK), "1"));
    assert_eq!((first.version, first.time, first.event_schema, first.attempts), (2, time, 1, 0));
    assert_eq!((&*first.event_type, &*first.data), ("Booked", r#"{"Booked":9223372036854775807}"#));
    assert_eq!((&*second.event_type, &*second.data), ("Closed", r#""Closed""#));
    assert_eq!([first.id.as_u128() as u8, second.id.as_u128() as u8], [1, 2]);
    assert!(!(format!("{first:?}") + &everything_in(&first.event::<u8>().unwrap_err())).contains("9223"));
}

fn events_keep_their_order_when_an_id_is_used_again(db: &Db) {
    let store = wallets(db, 1);
    let close = |session: &mut diesel_uow::Session| {
        let wallets = session.repository::<Wallet>();
        wallets.of_id(&1)?.unwrap().raise(Closed);
        wallets.remove(&1)
    };
    let open = |session: &mut diesel_uow::Session| session.repository::<Wallet>().add_all([Wallet::open(BANK, 1)]);
    store.unit_of_work(|session| close(session).and_then(|()| open(session))).unwrap();
    store.unit_of_work(close).unwrap();
    store.unit_of_work(open).unwrap();
    let opened = Opened { bank: BANK.to_owned(), id: 1 };
    assert_eq!(published(&store), [(1, 2, Closed), (1, 2, opened.clone()), (1, 3, Closed), (1, 1, opened)]);
}

#[derive(Clone, Serialize)]
struct Measured {
    value: f64,
}

#[derive(Aggregate)]
#[uow(table = "gauges")]
struct Gauge {
    #[uow(id)]
    site: String,
    #[uow(id)]
    number: i32,
    #[uow(events)]
    events: Vec<Measured>,
}

fn an_event_that_cannot_be_stored_stores_nothing(db: &Db) {
    let gauge = |value| Gauge {
        site: r"a,b\'; --".to_owned(),
        number: 1,
        events: vec![Measured { value: 1.5 }, Measured { value }],
    };
    assert_eq!(
        refused!(db.create::<Gauge>().try_add([gauge(f64::NAN)]), Error::Invalid { .. }),
        r"Gauge ('a,b\''; --', 1) is invalid: its event number 2 cannot be stored: JSON cannot hold NaN or infinity"
    );
    let messages = messages(&db.add([gauge(2.0)]).store);
    assert_eq!(
        (messages.len(), &*messages[0].event_type, &*messages[0].aggregate_id),
        (2, "Measured", r"a\,b\\'; --,1")
    );
}

#[derive(Clone, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Tagged {
    SwitchedOn,
}

struct Lamp(i32, Vec<Tagged>);

#[derive(Aggregate)]
#[uow(table = "lamps", domain = Lamp)]
struct LampRecord {
    #[uow(id)]
    id: i32,
    #[uow(events)]
    events: Vec<Tagged>,
}

impl From<&Lamp> for LampRecord {
    fn from(lamp: &Lamp) -> Self {
        Self { id: lamp.0, events: lamp.1.clone() }
    }
}

impl From<LampRecord> for Lamp {
    fn from(record: LampRecord) -> Self {
        Self(record.id, record.events)
    }
}

#[derive(Embedded)]
struct Fan {
    #[uow(id)]
    id: i32,
    #[uow(events)]
    events: std::collections::VecDeque<Tagged>,
}

#[derive(Aggregate)]
#[uow(table = "devices")]
enum Device {
    Fan(Box<Fan>),
    Plug {
        #[uow(id)]
        id: i32,
    },
}

fn a_foreign_domain_and_a_variant_raise_events_too(db: &Db) {
    db.create::<Device>().store.create_tables::<LampRecord>().unwrap();
    let mut session = db.store.begin().unwrap();
    session.repository::<LampRecord>().add(Lamp(1, vec![Tagged::SwitchedOn])).unwrap();
    let fan = Device::Fan(Box::new(Fan { id: 1, events: [Tagged::SwitchedOn].into() }));
    session.repository::<Device>().add_all([fan, Device::Plug { id: 2 }]).unwrap();
    session.flush().unwrap();
    session.repository::<Device>().of_id(&1).unwrap();
    session.repository::<LampRecord>().of_id(&1).unwrap().unwrap().1.push(Tagged::SwitchedOn);
    session.commit().unwrap();
    let names = messages(&db.store).into_iter().map(|message| message.aggregate_type + " " + &message.event_type);
    assert_eq!(Vec::from_iter(names), ["Device switched_on", "Lamp switched_on", "Lamp switched_on"]);
}

fn the_library_migrates_its_own_tables(db: &Db) {
    db.sql(&db.store.dialect().unwrap().schema_of::<Wallet>().unwrap().replace('`', "\""));
    let open =
        |store: &Store| store.unit_of_work(|session| session.repository::<Wallet>().add_all([Wallet::open(BANK, 1)]));
    let store = db.store.for_tenant(BANK).with_audit();
    for missing in [store.check::<Wallet>(), open(&store), store.outbox().backlog().map(drop)] {
        assert!(
            refused!(missing, Error::Mapping { .. }).contains(r#"no table "uow_outbox". Call store.migrate_library()"#)
        );
    }
    (0..2).for_each(|_| store.migrate_library().unwrap());
    store.check::<Wallet>().and_then(|()| open(&store)).unwrap();
    assert_eq!(
        (db.rows("event_type", "uow_outbox"), db.rows("kind", "uow_audit")),
        (vec!["Opened".into()], vec!["added".into()])
    );
}

fn the_sql_of_a_commit_with_an_event(db: &Db) {
    let mut store = wallets(db, 1);
    sequential_ids(&mut store);
    fixed_time(&mut store, UNIX_EPOCH);
    let mut session = store.begin().unwrap();
    session.repository::<Wallet>().of_id(&1).unwrap().unwrap().raise(Closed);
    assert_snapshot!(format!("event_{:?}", db.kind).to_lowercase(), session.preview().unwrap());
}

fn a_second_object_under_a_taken_id_raises_nothing(db: &Db) {
    let store = wallets(db, 1);
    let mut session = store.begin().unwrap();
    let wallets = session.repository::<Wallet>();
    let mut twin = wallets.view(&1).unwrap().unwrap().clone();
    refused!(wallets.add(twin.raise(Closed).clone()), Error::Duplicate { .. });
    let fleeting = store.unit_of_work(|session| {
        session.repository::<Wallet>().add(Wallet::open(BANK, 1))?;
        session.repository::<Wallet>().remove(&1)
    });
    refused!(fleeting, Error::Duplicate { .. });
    assert_eq!(published(&store), []);
}

fn two_types_of_one_name_are_refused(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "purses", name = "Wallet")]
    struct Purse {
        #[uow(id)]
        id: i32,
    }
    let store = wallets(db, 1).with_audit();
    store.create_tables::<Purse>().unwrap();
    refused!(
        store.unit_of_work(|session| session.repository::<Purse>().add_all([Purse { id: 1 }])),
        Error::Mapping { .. }
    );
    refused!(store.read_only(|session| session.repository::<Purse>().audit_trail(&1)), Error::Mapping { .. });
}
