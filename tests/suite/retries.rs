//! What is tried again, and what is not.

use std::time::Duration;

use diesel_uow::{Error, Retry, Session, Specification};

use crate::shop::*;
use crate::support::Db;

on_stores!(
    a_conflict_is_retried_whatever_the_error_type,
    attempts_are_bounded,
    nothing_else_is_retried,
    a_conflict_in_nested_work_is_retried_unless_the_work_went_on,
    a_version_from_a_client_is_expected_and_never_retried,
    a_batch_retries_its_chunk,
);

/// An application's error that keeps nothing of ours.
#[derive(Debug, PartialEq)]
struct Opaque;

impl From<Error> for Opaque {
    fn from(_: Error) -> Self {
        Self
    }
}

fn quickly() -> Retry {
    Retry::default().backoff(Duration::ZERO, Duration::ZERO)
}

fn earn(session: &mut Session, points: i64) -> Result<(), Error> {
    session.repository::<Customer>().of_id(&ADA).map(|ada| ada.unwrap().points += points)
}

fn interfere(db: &Db) {
    db.store.unit_of_work(|session| earn(session, 100)).unwrap();
}

fn a_conflict_is_retried_whatever_the_error_type(db: &Db) {
    shop(db, 0);
    let mut attempts = 0;
    let outcome = db.store.retrying(quickly()).unit_of_work(|session| {
        attempts += 1;
        earn(session, 1)?;
        if attempts < 4 {
            interfere(db);
        }
        match attempts {
            1 => session.flush()?,
            2 => drop(session.flush()),
            _ => {}
        }
        Ok::<_, Opaque>(attempts)
    });
    assert_eq!((outcome, db.get::<Customer>(&ADA).unwrap().points), (Ok(4), 301));
}

fn attempts_are_bounded(db: &Db) {
    shop(db, 0);
    for (retry, expected) in [(quickly(), 10), (quickly().attempts(3), 3), (quickly().attempts(0), 1)] {
        let mut attempts = 0;
        let outcome = db.store.retrying(retry).unit_of_work(|session| {
            attempts += 1;
            earn(session, 1).map(|()| interfere(db))
        });
        refused!(outcome, Error::Conflict { .. });
        assert_eq!(attempts, expected);
    }
    assert_eq!(db.get::<Customer>(&ADA).unwrap().points, 1400);
}

fn nothing_else_is_retried(db: &Db) {
    shop(db, 1);
    type Work = fn(&mut Session) -> Result<(), Opaque>;
    let duplicate: Work = |session| Ok(session.repository::<Order>().add_all([order(1)])?);
    let flushed: Work =
        |session| Ok(session.repository::<Order>().add_all([order(1)]).and_then(|()| session.flush())?);
    for work in [duplicate, flushed, |_| Err(Opaque)] {
        let mut attempts = 0;
        let outcome = db.store.retrying(quickly()).unit_of_work(|session| {
            attempts += 1;
            work(session)
        });
        assert_eq!((outcome, attempts), (Err(Opaque), 1));
    }
}

fn a_version_from_a_client_is_expected_and_never_retried(db: &Db) {
    shop(db, 0);
    let put = |version, interfered: bool| {
        let mut attempts = 0;
        let outcome = db.store.retrying(quickly()).unit_of_work(|session| {
            attempts += 1;
            assert!(session.repository::<Order>().of_id_at(&id(404), version)?.is_none());
            session.repository::<Customer>().of_id_at(&ADA, version)?.unwrap().points += 1;
            interfered.then(|| interfere(db));
            session.flush()?;
            session.repository::<Customer>().of_id_at(&ADA, version).map(drop)
        });
        (matches!(outcome, Err(Error::Conflict { version: expected, .. }) if expected == version), attempts)
    };
    assert_eq!([put(1, false), put(1, false), put(2, true)], [(false, 1), (true, 1), (true, 2)]);
    assert_eq!(db.get::<Customer>(&ADA).unwrap().points, 101);
}

fn a_batch_retries_its_chunk(db: &Db) {
    shop(db, 0);
    let mut first = true;
    let done = db.store.batch::<Customer>(&Specification::everything()).retrying(quickly()).for_each(|ada| {
        std::mem::take(&mut first).then(|| interfere(db));
        ada.points += 1;
        Ok::<_, Error>(())
    });
    assert_eq!((done.unwrap(), db.get::<Customer>(&ADA).unwrap().points), (1, 101));
}

fn a_conflict_in_nested_work_is_retried_unless_the_work_went_on(db: &Db) {
    shop(db, 0);
    for (goes_on, expected) in [(false, 3), (true, 1)] {
        let mut attempts = 0;
        let outcome = db.store.retrying(quickly().attempts(3)).unit_of_work(|session| {
            attempts += 1;
            session.repository::<Customer>().view(&ADA)?;
            interfere(db);
            refused!(session.nested(|session| earn(session, 1)), Error::Conflict { .. });
            if goes_on {
                session.repository::<Order>().len()?;
            }
            Err::<(), _>(Opaque)
        });
        assert_eq!((outcome, attempts), (Err(Opaque), expected));
    }
}
