//! A session is one transaction.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use diesel::Connection;
use diesel::connection::SimpleConnection;
use diesel_uow::{Error, Session, Store};

use crate::AppPool;
use crate::shop::*;
use crate::support::PoolOptions;
use crate::support::{Db, Kind, everything_in};

on_stores!(
    an_error_a_panic_and_a_drop_all_roll_back_what_was_flushed,
    flushed_work_is_unseen_until_commit_and_raises_the_version_once,
    a_swallowed_error_cannot_lead_to_a_commit,
    a_flushed_aggregate_makes_another_writer_wait_and_then_conflict,
    a_reader_does_not_keep_a_writer_out_and_can_write_afterwards,
    readers_never_see_half_a_commit,
    several_repositories_commit_together,
);
on_stores!(sql:
    broken_constraints_are_typed_errors_without_values,
    a_pool_of_one_is_clean_after_a_panic,
    a_lock_that_is_held_too_long_times_out,
    an_exhausted_pool_says_so,
    the_diesel_connection_is_inside_the_sessions_transaction,
    a_failed_raw_statement_finishes_the_session,
    a_pool_of_test_transactions_stores_nothing,
);
on_stores!(servers: a_dead_pooled_connection_is_replaced, a_connection_that_dies_after_a_flush_is_an_error);

fn pay_and_flush(session: &mut Session) -> Result<(), Error> {
    pay(session, 1).and_then(|()| session.flush())
}

fn an_error_a_panic_and_a_drop_all_roll_back_what_was_flushed(db: &Db) {
    shop(db, 1);
    let failed = db
        .store
        .unit_of_work::<(), Box<dyn std::error::Error>>(|session| pay_and_flush(session).map(|()| Err("no".into()))?);
    assert_eq!(failed.unwrap_err().to_string(), "no");
    let panicked = catch_unwind(AssertUnwindSafe(|| {
        db.store.unit_of_work(|session| pay_and_flush(session).map(|()| panic!("no")))
    }));
    assert!(panicked.is_err());
    for end in [Session::rollback, drop] {
        let mut session = db.store.begin().unwrap();
        pay_and_flush(&mut session).unwrap();
        end(session);
    }
    assert_eq!((db.get(&id(1)), db.version::<Order>(&id(1))), (Some(order(1)), Some(1)));
}

fn flushed_work_is_unseen_until_commit_and_raises_the_version_once(db: &Db) {
    shop(db, 1);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().add(order(2)).unwrap();
    pay_and_flush(&mut session).unwrap();
    assert!(session.changes().unwrap().is_empty());
    assert_eq!([1, 2].map(|number| db.get(&id(number))), [Some(order(1)), None]);

    session
        .repository::<Order>()
        .of_ids(&[id(1), id(2)])
        .unwrap()
        .into_iter()
        .for_each(|order| order.lines[0].quantity = 9);
    session.commit().unwrap();
    assert_eq!([1, 2].map(|number| db.version::<Order>(&id(number))), [Some(2), Some(1)]);
    assert_eq!(db.get::<Order>(&id(2)).unwrap().lines[0].quantity, 9);
}

fn a_swallowed_error_cannot_lead_to_a_commit(db: &Db) {
    shop(db, 2);
    let outcome = db.store.unit_of_work(|session| {
        pay_and_flush(session)?;
        session.repository::<Order>().add(order(2))?;
        refused!(session.flush(), Error::Duplicate { .. });
        refused!(session.repository::<Order>().remove(&id(2)), Error::Finished { .. });
        Ok::<_, Error>(())
    });
    assert!(refused!(outcome, Error::Finished { retryable: false, .. }).contains("is taken"));
    assert_eq!(db.get(&id(1)), Some(order(1)));
}

fn a_flushed_aggregate_makes_another_writer_wait_and_then_conflict(db: &Db) {
    shop(db, 1);
    let [mut first, mut second] = [(); 2].map(|()| db.store.begin().unwrap());
    pay(&mut second, 1).unwrap();
    pay_and_flush(&mut first).unwrap();
    let waiting = std::thread::spawn(move || second.commit());
    std::thread::sleep(Duration::from_millis(100));
    assert!(!waiting.is_finished());
    first.commit().unwrap();
    refused!(waiting.join().unwrap(), Error::Conflict { .. });
}

fn a_reader_does_not_keep_a_writer_out_and_can_write_afterwards(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    pay(&mut session, 1).unwrap();
    db.store.unit_of_work(|other| pay(other, 2)).unwrap();
    session.commit().unwrap();
    assert_eq!([1, 2].map(|number| db.version::<Order>(&id(number))), [Some(2), Some(2)]);
}

fn readers_never_see_half_a_commit(db: &Db) {
    shop(db, 1);
    let (done, start) = (AtomicBool::new(false), Barrier::new(2));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            start.wait();
            while !done.load(Ordering::Relaxed) {
                let order = db.get::<Order>(&id(1)).unwrap();
                let round = order.note.map_or(1, |note| note.parse().unwrap());
                assert!(order.lines.iter().all(|line| line.quantity == round));
            }
        });
        start.wait();
        let rounds = (2..150).try_for_each(|round: i32| {
            let edit = |order: &mut Order| {
                order.note = Some(round.to_string());
                order.lines.iter_mut().for_each(|line| line.quantity = round);
            };
            db.try_edit(&id(1), edit).map(drop)
        });
        done.store(true, Ordering::Relaxed);
        rounds.unwrap();
    });
}

fn several_repositories_commit_together(db: &Db) {
    shop(db, 0);
    let bob = uuid::Uuid::from_u128(0xb0b);
    db.store
        .unit_of_work(|session| {
            let (orders, customers) = session.repositories::<(Order, Customer)>();
            let (order, customer) = (orders.add(order(1))?, customers.add(customer(bob))?);
            order.customer_id = customer.id;
            customers.remove(&ADA)
        })
        .unwrap();
    let name = db.store.read_only(|session| {
        let (customers, orders) = session.repositories::<(Customer, Order)>();
        let order = orders.of_id(&id(1))?.unwrap();
        Ok::<_, Error>(customers.of_id(&order.customer_id)?.map(|customer| customer.id))
    });
    assert_eq!((name.unwrap(), db.get::<Customer>(&ADA)), (Some(bob), None));
}

fn broken_constraints_are_typed_errors_without_values(db: &Db) {
    shop(db, 1);
    let secret = uuid::Uuid::from_u128(0x5ec2e7);
    let errors = [
        db.try_edit(&id(1), |order: &mut Order| {
            order.lines.extend([line(3, "5ec2e7' for key '"), line(4, "5ec2e7' for key '")])
        }),
        db.try_edit(&id(1), |order: &mut Order| order.customer_id = secret),
        db.try_edit(&id(1), |order: &mut Order| order.lines[0] = Line { quantity: 0, ..line(1, "5ec2e7") }),
        db.store.unit_of_work(|session| session.repository::<Customer>().remove(&ADA)).map(|()| vec![]),
    ];
    assert!(
        errors.iter().all(|outcome| !everything_in(outcome.as_ref().unwrap_err()).contains("5ec2e7")),
        "{errors:?}"
    );
    let [duplicate, missing, check, in_use] = errors;
    refused!(duplicate, Error::Duplicate { id: Some(_), columns, source: Some(_), .. } if columns == &["order_id", "sku"]);
    refused!(missing, Error::Reference { aggregate: Some("Order"), id: Some(_), .. });
    refused!(check, Error::Check { constraint: Some(name), .. } if name.contains("quantity"));
    refused!(in_use, Error::Reference { aggregate: Some("Customer"), .. });
    assert_eq!(db.version::<Order>(&id(1)), Some(1));
}

fn a_pool_of_one_is_clean_after_a_panic(db: &Db) {
    shop(db, 1);
    let store = db.one_connection();
    assert!(
        catch_unwind(AssertUnwindSafe(|| store.unit_of_work(|session| pay_and_flush(session).map(|()| panic!("no")))))
            .is_err()
    );
    assert_eq!(db.get(&id(1)), Some(order(1)));
    store.unit_of_work(|session| pay(session, 1)).unwrap();
    // The connection is a replacement, and has its foreign keys on too.
    refused!(store.unit_of_work(|session| session.repository::<Customer>().remove(&ADA)), Error::Reference { .. });
}

fn a_lock_that_is_held_too_long_times_out(db: &Db) {
    shop(db, 1);
    let mut holder = db.store.begin().unwrap();
    pay_and_flush(&mut holder).unwrap();
    let impatient = Store::builder(&db.url).lock_timeout(Duration::from_millis(50)).build().unwrap();
    refused!(impatient.unit_of_work(|session| pay(session, 1)), Error::LockTimeout { .. });
    holder.commit().unwrap();
}

fn an_exhausted_pool_says_so(db: &Db) {
    shop(db, 1);
    let store = Store::builder(&db.url).pool_size(1).checkout_timeout(Duration::from_millis(700)).build().unwrap();
    let mut holder = store.begin().unwrap();
    pay(&mut holder, 1).unwrap();
    refused!(store.unit_of_work(|session| pay(session, 1)), Error::PoolExhausted { size: 1, .. });
}

fn raw(db: &Db, session: &mut Session, sql: &str) -> Result<(), Error> {
    with_connection!(db.kind, C => session.diesel::<C, _>(|connection| connection.batch_execute(sql)))
}

fn the_diesel_connection_is_inside_the_sessions_transaction(db: &Db) {
    shop(db, 1);
    for (commit, expected) in [(false, "NULL"), (true, "paid")] {
        let mut session = db.store.begin().unwrap();
        pay(&mut session, 1).unwrap();
        let copy = "UPDATE orders SET remark = status";
        with_connection!(db.kind, C => session.diesel::<C, _>(|connection| connection.transaction(|inner| inner.batch_execute(copy)))).unwrap();
        if commit {
            session.commit().unwrap()
        } else {
            session.rollback()
        }
        assert_eq!(db.rows("remark", "orders"), [expected]);
    }
}

fn a_failed_raw_statement_finishes_the_session(db: &Db) {
    shop(db, 1);
    let mut session = db.store.begin().unwrap();
    pay(&mut session, 1).unwrap();
    refused!(raw(db, &mut session, "UPDATE order_lines SET quantity = 0"), Error::Check { aggregate: None, .. });
    refused!(session.commit(), Error::Finished { .. });
    assert_eq!(db.get(&id(1)), Some(order(1)));
}

fn a_pool_of_test_transactions_stores_nothing(db: &Db) {
    shop(db, 1);
    let store =
        AppPool::new(db.kind, &db.url, PoolOptions { has_test_transactions: true, ..PoolOptions::one(&[]) }).store();
    store.unit_of_work(|session| session.repository::<Order>().add_all([order(2)])).unwrap();
    refused!(
        store.unit_of_work(|session| session.repository::<Order>().add_all([order(3), order(1)])),
        Error::Duplicate { .. }
    );
    assert_eq!(store.read_only(|session| session.repository::<Order>().len()).unwrap(), 2);
    assert_eq!(db.get::<Order>(&id(2)), None);
}

/// Has the server end the session's own connection.
fn kill_connection(db: &Db, session: &mut Session) -> impl FnOnce() + use<> {
    use diesel::RunQueryDsl;
    let (ask, kill) = if db.kind == Kind::Postgres {
        ("pg_backend_pid()::int8", "SELECT pg_terminate_backend({}, 5000)")
    } else {
        ("connection_id()", "KILL {}")
    };
    let ask = diesel::select(diesel::dsl::sql::<diesel::sql_types::BigInt>(ask));
    let number: i64 =
        with_connection!(db.kind, C => session.diesel::<C, _>(|connection| ask.get_result(connection))).unwrap();
    let (kind, url) = (db.kind, db.url.clone());
    move || {
        with_connection!(kind, C => C::establish(&url).unwrap().batch_execute(&kill.replace("{}", &number.to_string())))
            .unwrap()
    }
}

fn a_dead_pooled_connection_is_replaced(db: &Db) {
    shop(db, 1);
    let store = db.one_connection();
    store.check::<Order>().unwrap();
    type Work = fn(&mut Session) -> Result<(), Error>;
    let work: [Work; 2] = [|session| pay(session, 1), |session| session.repository::<Order>().add_all([order(2)])];
    for work in work {
        store.unit_of_work(|session| Ok::<_, Error>(kill_connection(db, session))).unwrap()();
        store.unit_of_work(work).unwrap();
    }
    assert_eq!([1, 2].map(|number| db.version::<Order>(&id(number))), [Some(2), Some(1)]);
}

fn a_connection_that_dies_after_a_flush_is_an_error(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    pay_and_flush(&mut session).unwrap();
    kill_connection(db, &mut session)();
    refused!(pay(&mut session, 2), Error::ConnectionLost { .. });
    refused!(session.commit(), Error::Finished { .. });
    assert_eq!(db.get(&id(1)), Some(order(1)));
}
