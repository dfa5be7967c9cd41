//! What each isolation level shows and refuses, and the limits on a unit of work.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel_uow::{Error, Isolation, Retry, Session, Specification, Store, Wait};

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(
    repeatable_read_keeps_the_state_of_the_first_read,
    a_stale_writer_gets_a_conflict_at_repeatable_read_too,
    a_lock_never_lends_a_state_from_before_it,
    serializable_keeps_a_rule_over_a_count,
    a_deadlock_is_retried,
    a_change_limit_counts_the_whole_unit_of_work,
);
on_stores!(sql: a_statement_that_runs_too_long_is_cancelled, a_pooled_connection_does_not_keep_an_isolation);

fn count(session: &mut Session) -> u64 {
    session.repository::<Order>().len().unwrap()
}

fn repeatable_read_keeps_the_state_of_the_first_read(db: &Db) {
    shop(db, 0);
    for (number, isolation, seen) in [(1, Isolation::ReadCommitted, 1), (2, Isolation::RepeatableRead, 0)] {
        let store = db.store.with_isolation(isolation);
        let mut session = store.begin().unwrap();
        let before = count(&mut session);
        let read = store.read_only(|reader| {
            reader.repository::<Order>().len()?;
            db.add([order(number)]);
            Ok::<_, Error>(reader.repository::<Order>().of_ids([&id(number)])?.len() as u64)
        });
        assert_eq!((count(&mut session) - before, read.unwrap()), (seen, seen), "{isolation:?}");
        session.commit().unwrap();
    }
}

fn a_pooled_connection_does_not_keep_an_isolation(db: &Db) {
    shop(db, 0);
    let store = db.one_connection();
    store
        .with_isolation(Isolation::Serializable)
        .unit_of_work(|session| session.repository::<Order>().add_all([order(1)]))
        .unwrap();
    let mut session = store.begin().unwrap();
    if db.kind != Kind::Sqlite {
        session.repository::<Order>().of_id_for_update(&id(1), Wait::No).unwrap();
    }
    assert_eq!(count(&mut session), 1);
    db.add([order(2)]);
    assert_eq!(count(&mut session), 2);
}

fn a_stale_writer_gets_a_conflict_at_repeatable_read_too(db: &Db) {
    shop(db, 1);
    let mut session = db.store.with_isolation(Isolation::RepeatableRead).begin().unwrap();
    session.repository::<Order>().of_id(&id(1)).unwrap().unwrap().status = Status::Paid;
    db.edit(&id(1), |order: &mut Order| order.lines.clear());
    refused!(session.commit(), Error::Conflict { version: 1, .. });
    assert_eq!(db.get::<Order>(&id(1)).unwrap().status, Status::Open);
}

fn a_lock_never_lends_a_state_from_before_it(db: &Db) {
    shop(db, 1);
    let mut session = db.store.with_isolation(Isolation::RepeatableRead).begin().unwrap();
    count(&mut session);
    db.edit(&id(1), |order: &mut Order| order.lines.clear());
    refused!(session.repository::<Order>().of_id_for_update(&id(1), Wait::Yes), error if error.is_retryable());
}

/// Runs two units of work that meet at their first attempt, and gives the attempts of both.
fn race(store: &Store, work: impl Fn(&mut Session, u32, &dyn Fn()) -> Result<(), Error> + Sync) -> u32 {
    let barrier = Barrier::new(2);
    let run = |side| {
        let mut attempts = 0;
        let outcome = store.retrying(Retry::default().attempts(30)).unit_of_work(|session| {
            attempts += 1;
            work(session, side, &|| _ = (attempts == 1).then(|| barrier.wait()))
        });
        outcome.map(|()| attempts).unwrap()
    };
    thread::scope(|scope| {
        let other = scope.spawn(|| run(2));
        run(1) + other.join().unwrap()
    })
}

/// At most one order may exist. No version can guard that, and the weaker levels let two in.
fn serializable_keeps_a_rule_over_a_count(db: &Db) {
    shop(db, 0);
    for (isolation, expected) in [(Isolation::ReadCommitted, 2), (Isolation::Serializable, 1)] {
        race(&db.store.with_isolation(isolation), |session, side, meet| {
            let is_free = session.repository::<Order>().is_empty()?;
            meet();
            session.repository::<Order>().add_all(is_free.then(|| order(side)))
        });
        let removed = db.store.unit_of_work(|session| session.bulk_remove::<Order>(&Specification::everything()));
        assert_eq!(removed.unwrap(), expected, "{isolation:?}");
    }
}

/// Each locks its own order and then the other's. On SQLite the first lock is the only one.
fn a_deadlock_is_retried(db: &Db) {
    shop(db, 2);
    for nested in [false, true] {
        let attempts = race(&db.store, |session, side, meet| {
            let raise = |session: &mut Session, number| {
                let order = session.repository::<Order>().of_id_for_update(&id(number), Wait::Yes)?;
                order.unwrap().lines[0].quantity += 1;
                session.flush()
            };
            raise(session, side)?;
            (db.kind != Kind::Sqlite).then(meet);
            if !nested {
                return raise(session, 3 - side);
            }
            // The outer work tries to carry on, and must not commit its half.
            session.nested(|session| raise(session, 3 - side)).or_else(|error| {
                assert!(matches!(error, Error::Deadlock { .. }), "{error:?}");
                Ok(())
            })
        });
        assert_eq!(attempts > 2, db.kind != Kind::Sqlite);
    }
    assert_eq!([1, 2].map(|number| db.get::<Order>(&id(number)).unwrap().lines[0].quantity), [5, 5]);
}

fn a_change_limit_counts_the_whole_unit_of_work(db: &Db) {
    shop(db, 3);
    let store = db.store.with_change_limit(2);
    let raise = |session: &mut Session, number| {
        session.repository::<Order>().of_id(&id(number))?.unwrap().lines[0].quantity += 1;
        session.flush()
    };
    let mixed = store.unit_of_work(|session| {
        raise(session, 1)?;
        session.repository::<Order>().remove(&id(2))?;
        session.repository::<Customer>().add_all([customer(id(9).0)])
    });
    let message = refused!(mixed, Error::TooManyChanges { count: 3, limit: 2, .. });
    assert_eq!(message, "this unit of work changes 3 aggregates, and the limit is 2");
    let bulk = store.unit_of_work(|session| session.bulk_remove::<Order>(&Specification::everything()));
    refused!(bulk, Error::TooManyChanges { count: 3, .. });
    assert_eq!([1, 2, 3].map(|number| db.get(&id(number))), [1, 2, 3].map(|number| Some(order(number))));

    let within = store.unit_of_work(|session| {
        session.repository::<Order>().matching(&Specification::everything())?;
        raise(session, 1)?;
        let undone = session.nested(|session| raise(session, 2).and_then(|()| raise(session, 3)));
        refused!(undone, Error::TooManyChanges { .. });
        raise(session, 1).and_then(|()| raise(session, 3))
    });
    within.unwrap();
    assert_eq!([1, 2, 3].map(|number| db.version::<Order>(&id(number)).unwrap()), [2, 1, 2]);
}

fn a_statement_that_runs_too_long_is_cancelled(db: &Db) {
    shop(db, 1);
    let store = Store::builder(&db.url).pool_size(1).statement_timeout(Duration::from_millis(1000)).build().unwrap();
    let endless = db.pick(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n",
        "SELECT pg_sleep(30)",
        "UPDATE orders SET remark = SLEEP(30)",
    );
    let slow = store.unit_of_work(|session| {
        session.repository::<Order>().add(order(2))?;
        with_connection!(db.kind, C => session.diesel::<C, _>(|connection| connection.batch_execute(endless)))
    });
    refused!(slow, error @ Error::StatementTimeout { .. } if !error.is_retryable());
    store.unit_of_work(|session| session.repository::<Order>().add_all((2..500).map(order))).unwrap();
}
