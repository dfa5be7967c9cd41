//! A nested unit of work that fails leaves no trace, in the database or in the session.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use diesel::Connection;
use diesel::connection::SimpleConnection;
use diesel_uow::{Error, Session, Specification, Wait};

use crate::shop::*;
use crate::support::{Db, seeds};

on_stores!(
    random_nested_work_ends_as_a_model_says,
    a_duplicate_or_a_conflict_inside_is_survived,
    an_error_swallowed_inside_fails_the_nested_work,
    a_caught_panic_cannot_lead_to_a_commit,
    a_version_field_returns_too,
    an_identity_is_not_given_twice_after_a_rollback,
);
on_stores!(sql: a_raw_error_is_survived_in_a_savepoint_and_nowhere_else);
on_stores!(servers: a_lock_that_is_refused_inside_is_survived);

#[derive(Debug)]
enum Stop {
    OnPurpose,
    Store(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Store(error)
    }
}

type Model = BTreeMap<OrderId, Order>;

fn step(session: &mut Session, model: &mut Model, random: &mut fastrand::Rng, depth: u32) -> Result<(), Error> {
    let (number, orders) = (random.u32(1..6), session.repository::<Order>());
    let (key, this) = (id(number), Order::fields().id().eq(id(number)));
    match (random.u32(..12), model.get_mut(&key)) {
        (0..=2, Some(expected)) => {
            let count = expected.lines.len() as i32;
            expected.lines.push(line(count + 1, &format!("N{count}")));
            orders.of_id(&key)?.unwrap().lines.clone_from(&expected.lines);
        }
        (0..=2, None) => _ = model.insert(key, orders.add(order(number))?.clone()),
        (3, _) => _ = (orders.remove(&key)?, model.remove(&key)),
        (4, expected) => assert_eq!(orders.of_id_for_update(&key, Wait::No)?, expected),
        (5, Some(expected)) => {
            expected.note = Some(random.u8(..).to_string());
            session.bulk_update(&this, [Order::fields().note().set(expected.note.clone())])?;
        }
        (6, _) => assert_eq!(session.bulk_remove(&this)?, u64::from(model.remove(&key).is_some())),
        (7, _) => session.flush()?,
        (8, _) => assert_eq!(orders.view_matching(&Specification::everything())?, Vec::from_iter(model.values())),
        (9.., _) if depth < 3 => {
            let mut inside = model.clone();
            let outcome = session.nested(|session| {
                (0..random.u32(..6)).try_for_each(|_| step(session, &mut inside, random, depth + 1))?;
                if random.bool() { Ok(()) } else { Err(Stop::OnPurpose) }
            });
            match outcome {
                Ok(()) => *model = inside,
                Err(Stop::OnPurpose) => assert!(session.changes()?.is_empty()),
                Err(Stop::Store(error)) => return Err(error),
            }
        }
        (_, expected) => assert_eq!(orders.of_id_for_decision(&key)?, expected),
    }
    Ok(())
}

fn random_nested_work_ends_as_a_model_says(db: &Db) {
    shop(db, 0);
    for seed in seeds(60) {
        db.store.unit_of_work(|session| session.bulk_remove::<Order>(&Specification::everything())).unwrap();
        db.add((1..4).map(order));
        let (mut random, mut model) = (fastrand::Rng::with_seed(seed), (1..4).map(|n| (id(n), order(n))).collect());
        let outcome =
            db.store.unit_of_work(|session| (0..16).try_for_each(|_| step(session, &mut model, &mut random, 0)));
        outcome.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert_eq!(Model::from_iter((1..6).filter_map(|n| Some((id(n), db.get(&id(n))?)))), model, "seed {seed}");
    }
}

fn paid(db: &Db) -> Vec<u32> {
    (1..4).filter(|&number| db.get::<Order>(&id(number)).is_some_and(|order| order.status == Status::Paid)).collect()
}

fn a_duplicate_or_a_conflict_inside_is_survived(db: &Db) {
    shop(db, 3);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().view(&id(3)).unwrap();
    db.edit(&id(3), |order: &mut Order| order.lines.clear());
    pay(&mut session, 1).unwrap();
    let duplicate = session.nested(|session| {
        pay(session, 2).and_then(|()| session.flush())?;
        session.repository::<Customer>().add_all([customer(ADA)])
    });
    refused!(duplicate, Error::Duplicate { .. });
    refused!(session.nested(|session| pay(session, 2).and_then(|()| pay(session, 3))), Error::Conflict { .. });
    assert_eq!(session.repository::<Order>().version_of(&id(2)).unwrap(), Some(1));
    session.commit().unwrap();
    assert_eq!(paid(db), [1]);
}

fn an_error_swallowed_inside_fails_the_nested_work(db: &Db) {
    shop(db, 3);
    let mut session = db.store.begin().unwrap();
    let swallowed = session.nested(|session| {
        pay(session, 1)?;
        session.repository::<Customer>().add(customer(ADA))?;
        refused!(session.flush(), Error::Duplicate { .. });
        refused!(session.nested(|session| pay(session, 3)), Error::Finished { .. });
        Ok::<_, Error>(())
    });
    refused!(swallowed, Error::Finished { .. });
    pay(&mut session, 2).and_then(|()| session.commit()).unwrap();
    assert_eq!(paid(db), [2]);
}

fn a_caught_panic_cannot_lead_to_a_commit(db: &Db) {
    shop(db, 1);
    let mut session = db.store.begin().unwrap();
    let work = |session: &mut Session| pay(session, 1).map(|()| panic!("half-way"));
    assert!(catch_unwind(AssertUnwindSafe(|| session.nested::<(), _>(work))).is_err());
    refused!(session.commit(), Error::Finished { retryable: false, .. });
    assert_eq!(paid(db), [0; 0]);
}

fn a_version_field_returns_too(db: &Db) {
    shop(db, 0);
    let mut session = db.store.begin().unwrap();
    session.repository::<Customer>().view(&ADA).unwrap();
    let undone = session.nested(|session| {
        for points in [5, 0] {
            session.repository::<Customer>().of_id(&ADA)?.unwrap().points = points;
            session.flush()?;
        }
        Err::<(), _>(Stop::OnPurpose)
    });
    assert!(matches!(undone, Err(Stop::OnPurpose)));
    assert_eq!(session.repository::<Customer>().view(&ADA).unwrap().unwrap().version, 1);
}

fn an_identity_is_not_given_twice_after_a_rollback(db: &Db) {
    #[derive(diesel_uow::Aggregate)]
    #[uow(table = "tickets")]
    struct Ticket {
        #[uow(id)]
        id: i64,
    }
    let next = |session: &mut Session| session.repository::<Ticket>().next_identity();
    let mut session = db.create::<Ticket>().store.begin().unwrap();
    let undone = session
        .nested(|session| Err::<(), _>(next(session).and(next(session)).map_or_else(Stop::Store, |_| Stop::OnPurpose)));
    assert!(matches!(undone, Err(Stop::OnPurpose)), "{undone:?}");
    let mut ids = vec![next(&mut session).unwrap()];
    session.commit().unwrap();
    ids.extend((0..4).map(|_| db.store.unit_of_work(next).unwrap()));
    assert!(ids.is_sorted_by(|a, b| a < b), "{ids:?}");
}

fn a_raw_error_is_survived_in_a_savepoint_and_nowhere_else(db: &Db) {
    const BAD: &str = "UPDATE order_lines SET quantity = 0";
    shop(db, 2);
    with_connection!(db.kind, C => {
        let mut session = db.store.begin().unwrap();
        pay(&mut session, 1).unwrap();
        refused!(session.nested(|session| session.diesel::<C, _>(|raw| raw.batch_execute(BAD))), Error::Check { .. });
        assert!(session.diesel::<C, _>(|raw| Ok(raw.transaction(|raw| raw.batch_execute(BAD)).is_err())).unwrap());
        session.commit().unwrap();

        let mut session = db.store.begin().unwrap();
        pay(&mut session, 2).unwrap();
        refused!(session.diesel::<C, _>(|raw| Ok(raw.batch_execute(BAD).is_err())), Error::Check { .. });
        refused!(session.commit(), Error::Finished { .. });
    });
    assert_eq!(paid(db), [1]);
}

fn a_lock_that_is_refused_inside_is_survived(db: &Db) {
    shop(db, 2);
    let lock = |session: &mut Session| session.repository::<Order>().of_id_for_update(&id(2), Wait::No).map(drop);
    let (mut holder, mut session) = (db.store.begin().unwrap(), db.store.begin().unwrap());
    lock(&mut holder).and_then(|()| pay(&mut session, 1)).unwrap();
    refused!(session.nested(lock), Error::LockTimeout { .. });
    session.commit().unwrap();
    assert_eq!(paid(db), [1]);
}

/// Error 1020, which MariaDB gives with `innodb_snapshot_isolation`.
#[test]
#[cfg(feature = "mariadb")]
fn a_record_that_has_changed_inside_finishes_the_outer_work() {
    let db = &Db::new(crate::support::Kind::Mariadb);
    shop(db, 2);
    let mut session = db.store.with_isolation(diesel_uow::Isolation::RepeatableRead).begin().unwrap();
    let strict = "SET innodb_snapshot_isolation = ON";
    session
        .diesel::<diesel::mariadb::MariadbConnection, _>(|raw| raw.batch_execute(strict))
        .and_then(|()| pay(&mut session, 1))
        .unwrap();
    db.edit(&id(2), |order: &mut Order| order.lines.clear());
    refused!(session.nested(|session| pay(session, 2)), error if error.is_retryable());
    refused!(session.commit(), Error::Finished { retryable: true, .. });
    assert_eq!(paid(db), [0; 0]);
}
