//! Aggregates that are stored as their events. `three_ways` has what they share with the others.

use std::collections::HashSet;

use diesel_uow::serde_json::{Value, json};
use diesel_uow::testing::Recorder;
use diesel_uow::{Aggregate, Error, EventSourced, Specification, Store};
use serde::{Deserialize, Serialize};

use crate::support::{Db, Kind};
use crate::wallet::Event::{self, Booked, Closed};
use crate::wallet::stream::{Wallet, get, raise, wallets};
use crate::wallet::{BANK, messages};

on_stores!(
    the_past_can_be_read_by_version,
    a_change_without_its_event_is_refused,
    a_tombstone_keeps_the_id_and_the_history_until_it_is_purged,
    finding_by_a_field_points_to_read_models,
    only_events_order_a_list,
    a_long_stream_replays_in_chunks_and_stays_out_of_the_outbox,
);
on_stores!(sql:
    a_load_starts_at_the_snapshot_which_is_only_a_cache,
    old_events_are_upgraded_and_newer_ones_refused,
    a_missing_event_is_an_error,
);

fn history(store: &Store, versions: impl std::ops::RangeBounds<u64>) -> Vec<(u64, u64, Event)> {
    let events = store.read_only(|session| session.repository::<Wallet>().history(&1, versions)).unwrap();
    events.into_iter().map(|recorded| (recorded.number, recorded.version, recorded.event)).collect()
}

fn the_past_can_be_read_by_version(db: &Db) {
    let store = wallets(db, 2);
    raise(&store, 1, [Booked(1), Booked(2)]);
    raise(&store, 2, [Booked(99)]);
    raise(&store, 1, [10, 20, 30].map(Booked));
    assert_eq!(history(&store, 2..3), [(2, 2, Booked(1)), (3, 2, Booked(2))]);
    assert_eq!(
        (history(&store, ..).len(), history(&store, 4..), history(&db.store.for_tenant("zenith"), ..)),
        (6, vec![], vec![])
    );

    let mut session = store.begin().unwrap();
    let wallets = session.repository::<Wallet>();
    let past = [0, 1, 2, 3, 4]
        .map(|version| wallets.as_of(&1, version).unwrap().map(|wallet| (wallet.balance, wallet.version)));
    assert_eq!(past, [None, Some((0, 1)), Some((3, 2)), Some((63, 3)), None]);
    let (last, message) = (wallets.history(&1, ..).unwrap().pop().unwrap(), messages(&store).pop().unwrap());
    assert_eq!((last.id, last.time), (message.id, message.time));
}

fn a_change_without_its_event_is_refused(db: &Db) {
    let store = wallets(db, 1);
    let edits: [fn(&mut Wallet); 3] = [
        |wallet| wallet.balance += 1,
        |wallet| wallet.events.push(Booked(1)),
        |wallet| wallet.raise(Booked(1)).balance = 5,
    ];
    for edit in edits {
        let edited =
            store.unit_of_work(|session| session.repository::<Wallet>().of_id(&1).map(|wallet| edit(wallet.unwrap())));
        assert!(refused!(edited, Error::Invalid { .. }).contains("its events do not lead to its state"));
    }
    for (events, reason) in
        [(vec![], "it has raised no event"), (vec![Closed], "event 1 cannot be applied: no stream starts with it")]
    {
        let added = store.unit_of_work(|session| {
            session.repository::<Wallet>().add_all([Wallet { events, ..Wallet::open(BANK, 2) }])
        });
        assert!(refused!(added, Error::Invalid { .. }).contains(reason));
    }
    let set = [Wallet::fields().balance().set(1)];
    refused!(
        store.unit_of_work(|session| session.bulk_update(&Specification::everything(), set)),
        Error::Unsupported { .. }
    );
    assert_eq!(history(&store, ..).len(), 1);
}

fn a_tombstone_keeps_the_id_and_the_history_until_it_is_purged(db: &Db) {
    let store = wallets(db, 2);
    raise(&store, 1, (1..=20).map(Booked));
    let run = |work: fn(&mut diesel_uow::Repository<Wallet>) -> Result<(), Error>| {
        store.unit_of_work(|session| work(session.repository()))
    };
    run(|wallets| wallets.remove(&1)).unwrap();
    assert_eq!((get(&store, 1), history(&store, ..).len()), (None, 21));
    refused!(run(|wallets| wallets.add_all([Wallet::open(BANK, 1)])), Error::Duplicate { .. });
    run(|wallets| wallets.restore(&1).map(|wallet| _ = wallet.unwrap().raise(Booked(1)))).unwrap();
    assert_eq!(get(&store, 1).map(|wallet| (wallet.balance, wallet.version)), Some((211, 4)));

    refused!(
        run(|wallets| wallets.purge(&1).and_then(|()| wallets.add_all([Wallet::open(BANK, 1)]))),
        Error::Usage { .. }
    );
    run(|wallets| wallets.purge(&1)).unwrap();
    assert_eq!(history(&store, ..), []);
    run(|wallets| wallets.add_all([Wallet::open(BANK, 1)])).unwrap();
    assert_eq!((history(&store, ..).len(), get(&store, 1).unwrap().balance, get(&store, 2).is_some()), (1, 0, true));
}

fn finding_by_a_field_points_to_read_models(db: &Db) {
    let mut session = wallets(db, 1).begin().unwrap();
    let (wallets, fields, all) = (session.repository::<Wallet>(), Wallet::fields(), Specification::everything());
    let outcomes = [
        wallets.matching(&fields.balance().gt(0)).map(drop),
        wallets.count(&fields.bookings().is_empty()).map(drop),
        wallets.find(&all).sort_by(fields.owner().asc()).first().map(drop),
        wallets.sum(fields.balance(), &all).map(drop),
    ];
    outcomes
        .into_iter()
        .for_each(|outcome| assert!(refused!(outcome, Error::Unsupported { .. }).contains("read model")));
    assert_eq!(wallets.matching(&all).unwrap().len(), 1);
}

fn a_load_starts_at_the_snapshot_which_is_only_a_cache(db: &Db) {
    let mut store = wallets(db, 1);
    let recorder = Recorder::attach(&mut store);
    (1..=11).for_each(|amount| raise(&store, 1, [Booked(amount)]));
    assert_eq!(db.rows("event_count, snapshot_count, version", "wallet_streams"), ["12|10|12"]);
    recorder.take();
    let wallet = get(&store, 1);
    let loads = recorder.take();
    assert!(loads.len() == 2 && loads.to_string().ends_with("10, 12]"), "{loads}");

    // The snapshot is trusted until its stamp is another program's.
    let forged = json!(Wallet { balance: 7, ..Wallet::open(BANK, 1) });
    db.sql(&format!("UPDATE wallet_streams SET snapshot = '{forged}'"));
    assert_eq!(get(&store, 1).unwrap().balance, 7 + 10 + 11);
    for damage in [
        "snapshot_stamp = snapshot_stamp - 1",
        "snapshot_stamp = snapshot_stamp + 1, snapshot = '[1]'",
        "snapshot = NULL",
        &format!("snapshot = '{}'", forged.to_string().replacen('{', r#"{"gone":1,"#, 1)),
    ] {
        db.sql(&format!("UPDATE wallet_streams SET {damage}"));
        assert_eq!(get(&store, 1), wallet);
    }
    raise(&store, 1, [Closed]);
    assert_eq!(db.rows("snapshot_count", "wallet_streams"), ["13"]);
}

fn a_missing_event_is_an_error(db: &Db) {
    let store = wallets(db, 1);
    raise(&store, 1, [1, 2, 3].map(Booked));
    for number in [4, 2] {
        db.sql(&format!("DELETE FROM wallet_streams_events WHERE event_number = {number}"));
        refused!(store.read_only(|session| session.repository::<Wallet>().as_of(&1, 2)), Error::Invalid { .. });
        let loaded = store.read_only(|session| session.repository::<Wallet>().view(&1).map(drop));
        assert!(refused!(loaded, Error::Invalid { .. }).ends_with(&format!("event {number} of its stream is missing")));
    }
}

macro_rules! tally {
    ($name:ident, $event:ident { $field:ident } $(, $($option:tt)*)?) => {
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
        struct $event {
            $field: u128,
        }

        #[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
        #[uow(stream, table = "tallies" $(, $($option)*)?)]
        struct $name {
            #[uow(id)]
            id: String,
            seen: HashSet<u128>,
            #[uow(events)]
            #[serde(skip)]
            events: Vec<$event>,
        }

        impl EventSourced for $name {
            type Event = $event;

            fn start(event: &$event) -> Option<Self> {
                Some(Self { id: "only".to_owned(), seen: [event.$field].into(), events: Vec::new() })
            }

            fn apply(&mut self, event: &$event) {
                self.seen.insert(event.$field);
            }
        }

        impl $name {
            fn see(&mut self, $field: u128) {
                self.events.push($event { $field });
                self.seen.insert($field);
            }
        }
    };
}

tally!(Tally, Saw { number }, snapshot_every = 0);
tally!(LaterTally, LaterSaw { value }, upgrades = [rename], snapshot_every = 2);

fn rename(event: &mut Value) {
    event["value"] = event["number"].take();
}

fn tally(db: &Db, numbers: impl Iterator<Item = u128>) -> (String, Tally) {
    let mut tally = Tally { id: "only".to_owned(), seen: HashSet::new(), events: Vec::new() };
    numbers.for_each(|number| tally.see(number));
    db.create::<Tally>().add([tally.clone()]);
    (tally.id.clone(), Tally { events: Vec::new(), ..tally })
}

fn a_long_stream_replays_in_chunks_and_stays_out_of_the_outbox(db: &Db) {
    let (id, tally) = tally(db, (0..10_050).map(|number| number / 2));
    assert_eq!(db.get::<Tally>(&id), Some(tally));
    match db.kind {
        Kind::Memory => assert_eq!(messages(&db.store), []),
        _ => _ = refused!(db.store.outbox().backlog(), Error::Mapping { .. }),
    }
}

fn old_events_are_upgraded_and_newer_ones_refused(db: &Db) {
    let (id, _) = tally(db, [u128::MAX, 1].into_iter());
    db.try_edit(&id, |tally: &mut LaterTally| tally.see(2)).unwrap();
    assert_eq!(db.get::<LaterTally>(&id).unwrap().seen, [u128::MAX, 1, 2].into());
    let history = db.store.read_only(|session| session.repository::<LaterTally>().history(&id, ..)).unwrap();
    assert_eq!(Vec::from_iter(history.iter().map(|recorded| recorded.event.value)), [u128::MAX, 1, 2]);
    assert_eq!(
        db.rows("event_number, event_schema, event_type", "tallies_events"),
        ["1|1|Saw", "2|1|Saw", "3|2|LaterSaw"]
    );
    refused!(db.try_get::<Tally>(&id), Error::NewerSchema { found: 2, known: 1, .. });
}

fn only_events_order_a_list(db: &Db) {
    let store = wallets(db, 1);
    raise(&store, 1, [Booked(1), Booked(2)]);
    let mut session = store.begin().unwrap();
    session.repository::<Wallet>().of_id(&1).unwrap().unwrap().bookings.reverse();
    refused!(session.changes(), Error::Invalid { .. });
    // The second of these takes a snapshot.
    for amount in [3, 4] {
        session.repository::<Wallet>().of_id(&1).unwrap().unwrap().raise(Booked(amount));
        session.flush().unwrap();
    }
    session.commit().unwrap();
    assert!(get(&store, 1).unwrap().bookings.iter().map(|booking| booking.amount).eq(1..=4));
}
