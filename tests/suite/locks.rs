//! Locking, claiming, and reading for a decision.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use diesel_uow::testing::Recorder;
use diesel_uow::{Error, Session, Wait};

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(
    a_lock_is_waited_for_and_gives_the_latest_state,
    a_wait_can_be_refused_or_limited,
    locking_what_has_changed_reloads_it_if_clean_and_conflicts_if_edited,
    locking_respects_the_sessions_own_adds_and_removals,
    a_decision_must_still_hold_at_commit,
    decisions_stop_write_skew_without_a_deadlock,
    workers_claim_each_job_once,
    a_claim_passes_over_locked_ones_and_sees_pending_work,
);
on_stores!(sql: the_preview_shows_the_locks_of_a_decision);
on_stores!(servers: a_limited_wait_leaves_the_usual_timeout_in_place);

fn lock(session: &mut Session, number: u32, wait: Wait) -> Result<Option<&mut Order>, Error> {
    session.repository::<Order>().of_id_for_update(&id(number), wait)
}

fn a_lock_is_waited_for_and_gives_the_latest_state(db: &Db) {
    shop(db, 1);
    let mut holder = db.store.begin().unwrap();
    lock(&mut holder, 1, Wait::Yes).unwrap().unwrap().lines.push(line(3, "C"));
    thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            db.store.unit_of_work(|session| lock(session, 1, Wait::Yes).map(|order| order.unwrap().lines.pop()))
        });
        thread::sleep(Duration::from_millis(200));
        assert!(!waiter.is_finished());
        holder.commit().unwrap();
        assert_eq!(waiter.join().unwrap().unwrap(), Some(line(3, "C")));
    });
    assert_eq!((db.get(&id(1)), db.version::<Order>(&id(1))), (Some(order(1)), Some(3)));
}

fn a_wait_can_be_refused_or_limited(db: &Db) {
    shop(db, 2);
    let mut holder = db.store.begin().unwrap();
    lock(&mut holder, 1, Wait::No).unwrap().unwrap();
    for (wait, least) in
        [(Wait::No, 0), (Wait::AtMost(Duration::ZERO), 0), (Wait::AtMost(Duration::from_millis(300)), 280)]
    {
        let started = Instant::now();
        refused!(db.store.unit_of_work(|session| lock(session, 1, wait).map(drop)), Error::LockTimeout { .. });
        assert!((least..8000).contains(&started.elapsed().as_millis()), "{wait:?} took {:?}", started.elapsed());
    }
    let other = db.store.unit_of_work(|session| lock(session, 2, Wait::No).map(drop));
    assert_eq!(other.is_ok(), db.kind != Kind::Sqlite);
    assert_eq!(db.get(&id(1)), Some(order(1)), "readers are not kept out");

    holder.commit().unwrap();
    db.store.unit_of_work(|session| lock(session, 1, Wait::AtMost(Duration::MAX)).map(drop)).unwrap();
    assert_eq!(db.version::<Order>(&id(1)), Some(1));
}

fn a_limited_wait_leaves_the_usual_timeout_in_place(db: &Db) {
    shop(db, 2);
    let (mut holder, mut waiter) = (db.store.begin().unwrap(), db.store.begin().unwrap());
    lock(&mut holder, 1, Wait::Yes).unwrap();
    lock(&mut waiter, 2, Wait::AtMost(Duration::from_millis(10))).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| (thread::sleep(Duration::from_millis(1300)), drop(holder)));
        assert!(lock(&mut waiter, 1, Wait::Yes).unwrap().is_some());
    });
}

fn locking_what_has_changed_reloads_it_if_clean_and_conflicts_if_edited(db: &Db) {
    shop(db, 3);
    let [mut clean, mut edited, mut decided, mut expected] = [(); 4].map(|()| db.store.begin().unwrap());
    clean.repository::<Order>().of_ids(&[id(1), id(2), id(3)]).unwrap()[2].note = Some("mine".into());
    edited.repository::<Order>().of_id(&id(1)).unwrap().unwrap().status = Status::Paid;
    expected.repository::<Order>().of_id_at(&id(1), 1).unwrap();
    decided.repository::<Order>().of_id_for_decision(&id(1)).unwrap();
    db.edit(&id(1), |order: &mut Order| order.lines.clear());
    db.store.unit_of_work(|session| session.repository::<Order>().remove(&id(2))).unwrap();

    for mut session in [edited, decided, expected] {
        refused!(lock(&mut session, 1, Wait::Yes), Error::Conflict { version: 1, .. });
        refused!(session.commit(), Error::Finished { retryable: true, .. });
    }
    let reloaded = lock(&mut clean, 1, Wait::Yes).unwrap().unwrap();
    assert_eq!(reloaded.lines, []);
    reloaded.status = Status::Paid;
    assert_eq!(lock(&mut clean, 2, Wait::Yes).unwrap(), None);
    assert_eq!(lock(&mut clean, 3, Wait::Yes).unwrap().unwrap().note.as_deref(), Some("mine"));
    clean.commit().unwrap();
    assert_eq!([1, 2, 3].map(|number| db.version::<Order>(&id(number))), [Some(3), None, Some(2)]);
}

fn locking_respects_the_sessions_own_adds_and_removals(db: &Db) {
    shop(db, 1);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().add(order(2)).unwrap();
    session.repository::<Order>().remove(&id(1)).unwrap();
    for _ in 0..2 {
        assert_eq!(
            [1, 2, 404].map(|number| lock(&mut session, number, Wait::No).unwrap().is_some()),
            [false, true, false]
        );
        session.flush().unwrap();
    }
}

fn a_decision_must_still_hold_at_commit(db: &Db) {
    shop(db, 1);
    let decide = |write: bool| {
        let mut session = db.store.begin().unwrap();
        let (orders, customers) = session.repositories::<(Order, Customer)>();
        let points = customers.of_id_for_decision(&ADA).unwrap().unwrap().points;
        orders.of_id(&id(1)).unwrap().unwrap().lines[0].price += if write { points + 1 } else { 0 };
        session
    };
    for write in [true, false] {
        let session = decide(write);
        db.try_edit(&ADA, |ada: &mut Customer| ada.points += 1).unwrap();
        refused!(session.commit(), Error::Conflict { aggregate: "Customer", .. });
    }
    assert_eq!(db.get(&id(1)), Some(order(1)));

    let mut session = decide(true);
    session.flush().unwrap();
    let writer =
        db.store.unit_of_work(|other| other.repository::<Customer>().of_id_for_update(&ADA, Wait::No).map(drop));
    refused!(writer, Error::LockTimeout { .. });
    session.commit().unwrap();
    assert_eq!((db.version::<Order>(&id(1)), db.version::<Customer>(&ADA)), (Some(2), Some(3)));
}

/// Either order may be sent back only while the other is not.
fn decisions_stop_write_skew_without_a_deadlock(db: &Db) {
    shop(db, 40);
    let barrier = Barrier::new(2);
    let send_back = |own: u32, other: u32| {
        db.store.unit_of_work(|session| {
            let orders = session.repository::<Order>();
            assert_eq!(orders.of_id_for_decision(&id(other))?.unwrap().status, Status::Open);
            orders.of_id(&id(own))?.unwrap().status = Status::SentBack;
            barrier.wait();
            Ok::<_, Error>(())
        })
    };
    for first in (1..=40).step_by(2) {
        let outcomes = thread::scope(|scope| {
            let other = scope.spawn(|| send_back(first + 1, first));
            (send_back(first, first + 1), other.join().unwrap())
        });
        assert!(
            matches!(outcomes, (Ok(()), Err(Error::Conflict { .. })) | (Err(Error::Conflict { .. }), Ok(()))),
            "{outcomes:?}"
        );
    }
}

fn the_preview_shows_the_locks_of_a_decision(db: &Db) {
    shop(db, 2);
    let mut store = db.store.clone();
    let recorder = Recorder::attach(&mut store);
    let mut session = store.begin().unwrap();
    session.repository::<Order>().of_id_for_decision(&id(2)).unwrap();
    session.repository::<Order>().of_id(&id(1)).unwrap().unwrap().lines.clear();
    let preview = session.preview().unwrap();
    recorder.take();
    session.commit().unwrap();
    assert_eq!((preview.len(), recorder.take()), (4, preview));
}

fn workers_claim_each_job_once(db: &Db) {
    shop(db, 90);
    let work = || {
        let claim = |session: &mut Session| -> Result<Vec<OrderId>, Error> {
            let mut claimed = session.repository::<Order>().find(&open()).claim(4)?;
            claimed.iter_mut().for_each(|order| order.status = Status::Paid);
            Ok(claimed.iter().map(|order| order.id).collect())
        };
        let rounds = std::iter::repeat_with(|| db.store.unit_of_work(claim).unwrap());
        rounds.take_while(|ids| !ids.is_empty()).flatten().collect::<Vec<_>>()
    };
    let mut done =
        thread::scope(|scope| [(); 4].map(|()| scope.spawn(work)).map(|worker| worker.join().unwrap()).concat());
    done.sort();
    assert_eq!(done, Vec::from_iter((1..=90).map(id)));
}

fn a_claim_passes_over_locked_ones_and_sees_pending_work(db: &Db) {
    shop(db, 300);
    let claim = |session: &mut Session, count| -> Vec<OrderId> {
        let newest = session.repository::<Order>().find(&open()).sort_by(Order::fields().id().desc());
        newest.claim(count).unwrap().iter().map(|order| order.id).collect()
    };
    let (mut first, mut second) = (db.store.begin().unwrap(), db.store.begin().unwrap());
    second.repository::<Order>().of_id(&id(29)).unwrap().unwrap().status = Status::Paid;
    second.repository::<Order>().add(order(500)).unwrap();
    let taken = claim(&mut first, 270);
    assert_eq!(taken, Vec::from_iter((31..=300).rev().map(id)));
    if db.kind == Kind::Sqlite {
        first.repository::<Order>().remove_all(&taken).and_then(|()| first.commit()).unwrap();
    }
    assert_eq!(claim(&mut second, 0), []);
    assert_eq!(claim(&mut second, 20)[..3], [500, 30, 28].map(id));
    assert_eq!(claim(&mut second, 100).len(), 30);
}
