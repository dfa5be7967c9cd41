//! A commit that is cut short is stored whole or not at all, and its error says which.

use std::time::Duration;

use diesel_uow::testing::Recorder;
use diesel_uow::{Error, Retry, Session, Specification, Store};

use crate::ledger::{BANK, News, Teller};
use crate::shop::*;
use crate::support::{Cut, Db, Kind, Proxy, writes};

on_stores!(sql: each_statement_of_a_commit_fails_in_turn, a_writer_is_killed_two_hundred_times);
on_stores!(servers:
    the_connection_is_cut_at_each_round_trip_of_a_commit,
    a_query_that_broke_off_runs_again,
    a_reply_that_breaks_off_gives_no_row_twice,
);

/// Inserts, updates and deletes in both tables, and updates a second type.
fn busy_day(session: &mut Session) -> Result<(), Error> {
    let (orders, customers) = session.repositories::<(Order, Customer)>();
    customers.of_id(&ADA)?.unwrap().points += 1;
    orders.of_id(&id(1))?.unwrap().lines[0].quantity += 1;
    orders.remove(&id(2))?;
    orders.add_all([order(3)])
}

fn state(store: &Store) -> (Vec<Order>, Customer) {
    let read = store.read_only(|session| -> Result<_, Error> {
        let orders =
            session.repository::<Order>().matching(&Specification::everything())?.into_iter().cloned().collect();
        Ok((orders, session.repository::<Customer>().of_id(&ADA)?.unwrap().clone()))
    });
    read.unwrap()
}

fn each_statement_of_a_commit_fails_in_turn(db: &Db) {
    shop(db, 2);
    let before = state(&db.store);
    let mut session = db.store.begin().unwrap();
    let planned = busy_day(&mut session).and_then(|()| writes(&mut session)).unwrap();
    drop(session);
    assert_eq!(planned.len(), 7);

    let mut store = db.one_connection();
    let recorder = Recorder::attach(&mut store);
    if db.kind == Kind::Postgres {
        db.sql("CREATE FUNCTION fault() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''fault''; END'");
    }
    for (nth, statement) in planned.iter().enumerate() {
        let verb = statement.split(' ').next().unwrap();
        let table = ["order_lines", "orders", "customers"].into_iter().find(|table| statement.contains(table)).unwrap();
        let action = db.pick(
            "BEGIN SELECT RAISE(ABORT, 'fault'); END",
            "EXECUTE FUNCTION fault()",
            "SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'fault'",
        );
        db.sql(&format!("CREATE TRIGGER fault BEFORE {verb} ON {table} FOR EACH ROW {action}"));
        // Or the store would notice the migration, and try a second time.
        store.check::<Order>().and_then(|()| store.check::<Customer>()).unwrap();
        let outcome = store.unit_of_work(|session| busy_day(session).inspect(|()| drop(recorder.take())));
        assert!(refused!(outcome, Error::Database { .. }).contains("fault"));
        let sent = recorder.take();
        let one_by_one = sent.sql().filter(|sql| !sql.starts_with("WITH")).count();
        assert_eq!(one_by_one, nth + 1, "it fails at this very statement: {sent}");
        assert_eq!(state(&store), before, "{statement}");
        db.sql(&db.pick(
            "DROP TRIGGER fault".into(),
            format!("DROP TRIGGER fault ON {table}"),
            "DROP TRIGGER fault".into(),
        ));
    }
    store.unit_of_work(busy_day).unwrap();
    let (orders, ada) = state(&store);
    assert_eq!((orders[0].lines[0].quantity, &orders[1..], ada.points, ada.version), (2, &[order(3)][..], 1, 2));
}

fn the_connection_is_cut_at_each_round_trip_of_a_commit(db: &Db) {
    shop(db, 1);
    let proxy = Proxy::new(db);
    let store = Store::builder(&proxy.url).pool_size(1).build().unwrap();
    let counts =
        || (db.get::<Order>(&id(1)).unwrap().lines[0].quantity, db.get::<Customer>(&ADA).unwrap().points as i32 + 1);
    // With a flush, PostgreSQL too ends in a `COMMIT` of its own.
    for flush in [false, true] {
        let run = |arm: &dyn Fn()| {
            let mut attempts = 0;
            let outcome = store.retrying(Retry::default()).unit_of_work(|session| {
                attempts += 1;
                session.repository::<Order>().of_id(&id(1))?.unwrap().lines[0].quantity += 1;
                session.repository::<Customer>().of_id(&ADA)?.unwrap().points += 1;
                arm();
                if flush { session.flush() } else { Ok(()) }
            });
            assert_eq!(attempts, 1, "a lost connection is never retried");
            outcome
        };
        let warm_up = || run(&|| proxy.cut(usize::MAX, Cut::Before)).expect("the pool recovers");
        for cut in [Cut::Before, Cut::During, Cut::After] {
            // A pipeline counts twice where the server answers its start early, so the committing one is searched for.
            let mut round_trip = 1;
            let met_the_commit = (0..50).any(|_| {
                warm_up();
                warm_up();
                let before = counts().0;
                let outcome = run(&|| proxy.cut(round_trip, cut));
                let was_cut = proxy.take_round_trips() >= round_trip;
                proxy.cut(usize::MAX, cut);
                let stored = match &outcome {
                    // `BEGIN` is sent again on another connection, with what shares its pipeline.
                    Ok(()) if round_trip <= 2 || !was_cut => true,
                    Err(Error::ConnectionLost { .. }) => false,
                    Err(Error::OutcomeUnknown { .. }) => cut == Cut::After,
                    other => panic!("{cut:?} {round_trip}: {other:?}"),
                };
                let expected = before + i32::from(stored);
                assert_eq!(counts(), (expected, expected), "{cut:?} {round_trip}");
                round_trip = if was_cut { round_trip + 1 } else { round_trip - 1 };
                matches!(outcome, Err(Error::OutcomeUnknown { .. }))
            });
            assert!(met_the_commit, "{cut:?} never left the outcome unknown");
        }
    }
}

fn a_writer_is_killed_two_hundred_times(db: &Db) {
    BANK.open(db);
    let (mut acknowledged, mut in_flight) = (Vec::new(), Vec::new());
    for life in 0..200 {
        let (mut teller, news) = Teller::start(BANK, &db.url, life * 1_000_000..(life + 1) * 1_000_000);
        let mut stored = news.map(News::stored);
        acknowledged.push(stored.next().expect("a new writer gets through"));
        std::thread::sleep(Duration::from_micros(fastrand::u64(..12_000)));
        teller.0.kill().unwrap();
        acknowledged.extend(stored);
        in_flight.push(acknowledged.last().unwrap() + 1);
    }
    let mut stored = BANK.audit(&db.store);
    stored.retain(|number| !in_flight.contains(number));
    assert_eq!(stored, acknowledged);
}

/// MariaDB's client library would hang at the second try.
fn a_query_that_broke_off_runs_again(db: &Db) {
    #[derive(diesel_uow::Aggregate, Debug)]
    #[uow(table = "readings")]
    struct Reading {
        #[uow(id)]
        id: i32,
        level: Option<i32>,
    }
    db.sql(
        "CREATE TABLE gauges (id INT PRIMARY KEY, version BIGINT NOT NULL); CREATE TABLE levels (id INT, level INT)",
    );
    db.sql("INSERT INTO gauges VALUES (1, 1), (2, 1); INSERT INTO levels VALUES (1, 10), (2, 20), (2, 21)");
    db.sql(
        "CREATE VIEW readings AS SELECT id, version, (SELECT level FROM levels WHERE id = g.id) AS level FROM gauges g",
    );
    let store = db.one_connection();
    let read = || {
        store.read_only(|session| {
            session.repository::<Reading>().matching(&Specification::everything()).map(|all| all.len())
        })
    };
    for _ in 0..3 {
        refused!(read(), Error::Database { .. });
    }
    db.sql("DELETE FROM levels WHERE level = 21");
    assert_eq!(read().unwrap(), 2);
}

fn a_reply_that_breaks_off_gives_no_row_twice(db: &Db) {
    shop(db, 3000);
    let proxy = Proxy::new(db);
    let store = Store::open(&proxy.url).unwrap();
    let ids =
        || store.read_only(|session| session.repository::<Order>().find(&open()).select(Order::fields().id()).all());
    for bytes in [20_000, 50_000] {
        assert_eq!(ids().unwrap().len(), 3000);
        proxy.cut_replies_after(bytes);
        match ids() {
            Ok(ids) => assert!(ids.into_iter().eq((1..=3000).map(id))),
            failed => drop(refused!(failed, Error::ConnectionLost { .. })),
        }
    }
}
