//! Another program writes while a commit is under way.

use std::thread;
use std::time::Duration;

use diesel_uow::{Error, Session};

use super::{Cart, cart, carts, editing};
use crate::AppPool;
use crate::support::{Db, PoolOptions};

on_stores!(sql: a_commit_waits_for_an_open_transaction_and_then_sees_its_change);
on_stores!(servers:
    a_bulk_call_waits_for_a_change_to_a_child_and_then_filters_again,
    a_child_without_a_foreign_key_that_comes_after_the_check_is_never_deleted,
);

/// Runs `ours` while another program has made a change, which it commits a little later.
fn against<T: Send>(db: &Db, change: &str, ours: impl FnOnce() -> T + Send) -> T {
    db.sql(&format!("BEGIN; {change}"));
    thread::scope(|scope| {
        let ours = scope.spawn(ours);
        thread::sleep(Duration::from_millis(300));
        db.sql("COMMIT");
        ours.join().unwrap()
    })
}

fn a_commit_waits_for_an_open_transaction_and_then_sees_its_change(db: &Db) {
    carts(db);
    for change in [
        "UPDATE carts SET owner = NULL, note = 'theirs' WHERE id = 1",
        "UPDATE weights SET grams = grams + 1 WHERE cart_id = 1",
        "DELETE FROM cart_tags WHERE cart_id = 1",
        "INSERT INTO items VALUES (1, 7, 1)",
    ] {
        let session = editing(&db.store, |cart| cart.items[0].quantity = 9);
        refused!(against(db, change, || session.commit()), Error::Conflict { .. });
    }
    assert_eq!(db.rows("max(quantity)", "items"), ["1"]);
}

fn a_bulk_call_waits_for_a_change_to_a_child_and_then_filters_again(db: &Db) {
    let (store, single) = (&carts(db).store, Cart::fields().items().all(super::Item::fields().quantity().eq(1)));
    let remove = || store.unit_of_work(|session: &mut Session| session.bulk_remove(&single));
    assert_eq!(against(db, "UPDATE items SET quantity = 2 WHERE cart_id = 1 AND number = 2", remove).unwrap(), 1);
    assert_eq!(db.rows("cart_id, quantity", "items"), ["1|1", "1|2"]);
}

/// Weights cannot be found by their values, so a change deletes all of an item's. The commit is held up between its
/// check and that delete: it first has to wait for the lock on a later aggregate.
fn a_child_without_a_foreign_key_that_comes_after_the_check_is_never_deleted(db: &Db) {
    carts(db).add([super::Owner { id: 5 }]);
    let mut session = editing(&db.store, |cart| cart.items[0].weights.truncate(1));
    session.repository::<super::Owner>().remove(&5).unwrap();
    db.sql("BEGIN; SELECT id FROM owners FOR UPDATE");
    let outcome = thread::scope(|scope| {
        let ours = scope.spawn(|| session.commit());
        thread::sleep(Duration::from_millis(500));
        AppPool::new(db.kind, &db.url, PoolOptions::quiet()).script("INSERT INTO weights VALUES (1, 1, 9)");
        db.sql("COMMIT");
        ours.join().unwrap()
    });
    refused!(outcome, Error::Conflict { .. });
    assert_eq!(db.get::<Cart>(&1).unwrap().items[0].weights, [&cart(1).items[0].weights[..], &[9.0]].concat());
}
