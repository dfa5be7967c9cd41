//! `guard = "values"`: no version column, beside writers that know nothing of the library.

mod bank;
mod races;

use std::collections::BTreeSet;

use diesel_uow::testing::Recorder;
use diesel_uow::transfer::{Existing, Selection};
use diesel_uow::{Aggregate, Dialect, Entity, Error, Isolation, Session, Specification, Store, Wait};

use crate::support::{Db, Kind, exported, writes};
use crate::wallet::messages;

on_stores!(
    only_the_rows_that_changed_are_written,
    of_two_sessions_that_change_different_rows_the_second_gets_a_conflict,
    an_id_that_is_removed_and_added_again_is_a_conflict,
    a_session_flushes_and_nests_without_a_conflict_of_its_own,
    the_version_is_a_hash_that_a_client_can_send_back,
    a_lock_reloads_and_a_decision_is_checked,
    bulk_calls_are_seen_by_other_sessions,
    events_and_the_audit_trail_have_version_0,
    aggregates_are_copied_replaced_and_moved,
);
on_stores!(sql:
    whatever_another_program_changes_is_a_conflict,
    a_change_to_an_unmapped_column_or_another_aggregate_is_none,
    other_positions_in_the_same_order_are_a_conflict,
    a_stricter_isolation_is_safe_or_refused,
    what_a_cascade_has_changed_is_shown_and_must_be_locked_to_be_changed,
    a_lock_from_before_the_cascade_counts_until_it_is_undone,
    a_client_can_use_the_version_that_a_cascade_has_left,
    two_types_cannot_both_write_a_column_of_one_row,
    the_sql_of_a_commit,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "carts", guard = "values")]
struct Cart {
    #[uow(id)]
    id: i32,
    owner: Option<i32>,
    note: String,
    #[uow(children)]
    items: Vec<Item>,
    #[uow(children, table = "cart_tags", parent = "cart_id", column = "tag")]
    tags: BTreeSet<String>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "items", parent = "cart_id")]
struct Item {
    #[uow(id)]
    number: i32,
    quantity: i32,
    #[uow(children, table = "weights", parent = ["cart_id", "number"], column = "grams")]
    weights: Vec<f64>,
}

fn item(number: i32) -> Item {
    Item { number, quantity: 1, weights: vec![0.5, 1.5] }
}

fn cart(id: i32) -> Cart {
    Cart { id, owner: None, note: "new".to_owned(), items: vec![item(1), item(2)], tags: ["gift".to_owned()].into() }
}

/// With the carts 1 and 2. Only the items have a foreign key.
fn carts(db: &Db) -> &Db {
    db.sql(
        "CREATE TABLE owners (id INT PRIMARY KEY);
         CREATE TABLE carts (
             id INT PRIMARY KEY, owner INT REFERENCES owners (id) ON DELETE SET NULL, note VARCHAR(20) NOT NULL, visits INT);
         CREATE TABLE items (
             cart_id INT NOT NULL REFERENCES carts (id), number INT NOT NULL, quantity INT NOT NULL, PRIMARY KEY (cart_id, number));
         CREATE TABLE weights (cart_id INT NOT NULL, number INT NOT NULL, grams DOUBLE PRECISION NOT NULL);
         CREATE INDEX weights_by_item ON weights (cart_id, number);
         CREATE TABLE cart_tags (cart_id INT NOT NULL, tag VARCHAR(20) NOT NULL, PRIMARY KEY (cart_id, tag))",
    );
    db.store.check::<Cart>().unwrap();
    db.add([cart(1), cart(2)])
}

fn lend(session: &mut Session, id: i32) -> &mut Cart {
    session.repository::<Cart>().of_id(&id).unwrap().unwrap()
}

/// A session that has changed cart 1, and is yet to commit.
fn editing(store: &Store, edit: impl FnOnce(&mut Cart)) -> Session {
    let mut session = store.begin().unwrap();
    edit(lend(&mut session, 1));
    session
}

fn only_the_rows_that_changed_are_written(db: &Db) {
    carts(db).round_trip(&3, cart(3));
    let mut session = editing(&db.store, |cart| cart.items[1].quantity = 5);
    assert_eq!(session.changes().unwrap().to_string(), "~ Cart 1\n  ~ items 2: quantity 1 -> 5");
    let sent = Vec::from_iter(writes(&mut session).unwrap().into_iter().filter(|sql| !sql.starts_with("SELECT")));
    assert!(matches!(&sent[..], [only] if only.starts_with("UPDATE items")), "{sent:?}");
    session.commit().unwrap();

    db.edit::<Cart>(&1, |cart| cart.items[0].weights = vec![0.5, 2.5]);
    db.edit::<Cart>(&1, |cart| (cart.note, cart.items, cart.tags) = ("empty".to_owned(), Vec::new(), BTreeSet::new()));
    db.store.unit_of_work(|session| session.repository::<Cart>().remove(&2)).unwrap();
    assert_eq!([db.get::<Cart>(&2), db.get::<Cart>(&3)], [None, Some(cart(3))]);
    assert!(!Dialect::Postgres.schema_of::<Cart>().unwrap().contains("BIGINT"));
}

fn of_two_sessions_that_change_different_rows_the_second_gets_a_conflict(db: &Db) {
    carts(db);
    let mut second = editing(&db.store, |cart| cart.items.push(item(4)));
    lend(&mut second, 2).note = "lost".to_owned();
    db.edit::<Cart>(&1, |cart| cart.items.push(item(3)));
    refused!(second.commit(), Error::Conflict { id, found: None, .. } if id == "1");
    assert_eq!((db.get::<Cart>(&1).unwrap().items.len(), db.get::<Cart>(&2)), (3, Some(cart(2))));
}

fn an_id_that_is_removed_and_added_again_is_a_conflict(db: &Db) {
    let stale = editing(&carts(db).store, |cart| cart.note = "stale".to_owned());
    db.store.unit_of_work(|session| session.repository::<Cart>().remove(&1)).unwrap();
    db.add([Cart { items: Vec::new(), ..cart(1) }]);
    refused!(stale.commit(), Error::Conflict { .. });
}

const FOREIGN_CHANGES: [&str; 9] = [
    "UPDATE carts SET note = 'NEW' WHERE id = 1",
    "UPDATE items SET quantity = quantity + 1 WHERE cart_id = 1 AND number = 2",
    "INSERT INTO items VALUES (1, 7, 1)",
    "DELETE FROM items WHERE cart_id = 1 AND number = 7",
    "INSERT INTO weights VALUES (1, 2, 0.5)",
    "UPDATE weights SET grams = 3 WHERE cart_id = 1 AND grams = 1.5",
    "INSERT INTO cart_tags VALUES (1, 'sale')",
    "UPDATE cart_tags SET cart_id = 2 WHERE tag = 'sale'",
    "DELETE FROM items WHERE cart_id = 1; DELETE FROM carts WHERE id = 1",
];

fn whatever_another_program_changes_is_a_conflict(db: &Db) {
    carts(db);
    for change in FOREIGN_CHANGES {
        let mut remover = editing(&db.store, |_| ());
        remover.repository::<Cart>().remove(&1).unwrap();
        let sessions = [
            editing(&db.store, |cart| cart.note = "ours".to_owned()),
            editing(&db.store, |cart| cart.items[0].quantity = 9),
            editing(&db.store, |cart| cart.items.push(item(9))),
            remover,
        ];
        let theirs = db.sql(change).get::<Cart>(&1);
        for session in sessions {
            refused!(session.commit(), Error::Conflict { .. });
            assert_eq!(db.get::<Cart>(&1), theirs, "{change}");
        }
    }
}

fn a_change_to_an_unmapped_column_or_another_aggregate_is_none(db: &Db) {
    let session = editing(&carts(db).store, |cart| cart.note = "ours".to_owned());
    db.sql("UPDATE carts SET visits = 7; INSERT INTO items VALUES (2, 7, 1)");
    session.commit().unwrap();
    assert_eq!(db.rows("note, visits", "carts"), ["new|7", "ours|7"]);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "recipes", guard = "values")]
struct Recipe {
    #[uow(id)]
    id: i32,
    /// Only a name, to this mapping.
    version: String,
    #[uow(children, table = "steps", parent = "recipe_id", column = "step", position = "place")]
    steps: Vec<String>,
}

/// The row at 20 is then another.
fn other_positions_in_the_same_order_are_a_conflict(db: &Db) {
    db.create::<Recipe>()
        .sql("INSERT INTO recipes VALUES (1, 'old'); INSERT INTO steps VALUES (1, 'mix', 10), (1, 'bake', 20)");
    let mut session = db.store.begin().unwrap();
    session.repository::<Recipe>().of_id(&1).unwrap().unwrap().steps[1] = "fry".to_owned();
    db.sql("UPDATE steps SET place = 30 WHERE place = 20; UPDATE steps SET place = 20 WHERE place = 10");
    refused!(session.commit(), Error::Conflict { .. });
    db.edit::<Recipe>(&1, |recipe| (recipe.version, recipe.steps[1]) = ("new".to_owned(), "fry".to_owned()));
}

fn a_session_flushes_and_nests_without_a_conflict_of_its_own(db: &Db) {
    let mut session = editing(&carts(db).store, |cart| cart.items.insert(0, item(9)));
    session.repository::<Cart>().add(cart(3)).unwrap();
    for quantity in 2..4 {
        session.flush().unwrap();
        [1, 3].into_iter().for_each(|id| lend(&mut session, id).items[1].quantity = quantity);
    }
    let failed = session.nested(|session| {
        [1, 2, 3].into_iter().for_each(|id| lend(session, id).items.clear());
        session.flush()?;
        session.repository::<Cart>().add(cart(1)).map(drop)
    });
    refused!(failed, Error::Duplicate { .. });
    [1, 2, 3].into_iter().for_each(|id| lend(&mut session, id).note = "kept".to_owned());
    session.commit().unwrap();
    let summary = |cart: Cart| (cart.note, cart.items.iter().map(|item| item.quantity).sum::<i32>());
    assert_eq!([1, 2, 3].map(|id| summary(db.get(&id).unwrap())), [5, 2, 4].map(|sum| ("kept".to_owned(), sum)));
}

fn the_version_is_a_hash_that_a_client_can_send_back(db: &Db) {
    let seen = carts(db).version::<Cart>(&1).unwrap();
    assert!(seen < 1 << 53 && db.version::<Cart>(&2) != Some(seen));
    let edit_at = |version| {
        db.store.unit_of_work(|session| {
            session.repository::<Cart>().of_id_at(&1, version)?.unwrap().items[0].quantity += 1;
            session.flush()?;
            session.repository::<Cart>().version_of(&1)
        })
    };
    let next = edit_at(seen).unwrap();
    assert_eq!(db.version::<Cart>(&1), next);
    refused!(edit_at(seen), Error::Conflict { found, .. } if *found == next);
    db.edit::<Cart>(&1, |cart| cart.items[0].quantity -= 1);
    assert_eq!([db.version::<Cart>(&1), db.version::<Cart>(&9)], [Some(seen), None]);
}

fn a_lock_reloads_and_a_decision_is_checked(db: &Db) {
    let (mut locker, mut decider) = (editing(&carts(db).store, |_| ()), db.store.begin().unwrap());
    decider.repository::<Cart>().of_id_for_decision(&1).unwrap();
    lend(&mut decider, 2).note = "decided".to_owned();
    db.edit::<Cart>(&1, |cart| cart.items.push(item(3)));
    refused!(decider.commit(), Error::Conflict { id, .. } if id == "1");

    let locked = locker.repository::<Cart>().of_id_for_update(&1, Wait::Yes).unwrap().unwrap();
    assert_eq!(locked.items.pop(), Some(item(3)));
    let other = |session: &mut Session| session.repository::<Cart>().of_id_for_update(&1, Wait::No).map(drop);
    refused!(db.store.unit_of_work(other), Error::LockTimeout { .. });
    if db.kind != Kind::Sqlite {
        let claim = |session: &mut Session| {
            Ok::<_, Error>(session.repository::<Cart>().find(&Specification::everything()).claim(2)?.remove(0).clone())
        };
        assert_eq!(db.store.unit_of_work(claim).unwrap(), cart(2));
    }
    locker.commit().unwrap();
    assert_eq!(db.get::<Cart>(&1), Some(cart(1)));
}

fn bulk_calls_are_seen_by_other_sessions(db: &Db) {
    let (stale, fields) = (editing(&carts(db).store, |cart| cart.items.clear()), Cart::fields());
    db.edit::<Cart>(&2, |cart| cart.items.clear());
    let counts = db.store.unit_of_work(|session| {
        let updated = session.bulk_update(&Specification::everything(), [fields.note().set("old")])?;
        Ok::<_, Error>([updated, session.bulk_remove(&fields.items().is_empty())?])
    });
    assert_eq!(counts.unwrap(), [2, 1]);
    refused!(stale.commit(), Error::Conflict { .. });
    assert_eq!([db.get::<Cart>(&1), db.get::<Cart>(&2)], [Some(Cart { note: "old".to_owned(), ..cart(1) }), None]);
}

#[derive(Aggregate)]
#[uow(table = "bells", guard = "values")]
struct Bell {
    #[uow(id)]
    id: i32,
    pitch: i32,
    #[uow(events)]
    rung: Vec<i32>,
}

fn events_and_the_audit_trail_have_version_0(db: &Db) {
    let store = db.store.with_audit();
    store.create_tables::<Bell>().unwrap();
    store
        .unit_of_work(|session| session.repository::<Bell>().add_all([Bell { id: 1, pitch: 1, rung: vec![1] }]))
        .unwrap();
    let ring =
        |session: &mut Session, number| session.repository::<Bell>().of_id(&1).unwrap().unwrap().rung.push(number);
    let [mut first, mut stale] = [(); 2].map(|()| store.begin().unwrap());
    ring(&mut first, 2);
    ring(&mut stale, 3);
    first.commit().unwrap();
    db.try_edit(&1, |bell: &mut Bell| bell.pitch = 2).unwrap();
    refused!(stale.commit(), Error::Conflict { .. });

    let published = Vec::from_iter(messages(&db.store).into_iter().map(|message| (message.version, message.data)));
    assert_eq!(published, [(0, "1".to_owned()), (0, "2".to_owned())]);
    let trail = store.read_only(|session| session.repository::<Bell>().audit_trail(&1)).unwrap();
    assert_eq!(Vec::from_iter(trail.iter().map(|entry| entry.change.version)), [0, 0]);
}

fn aggregates_are_copied_replaced_and_moved(db: &Db) {
    let (copy, all) = (Store::in_memory(), Selection::new().all::<Cart>());
    assert_eq!(carts(db).store.transfer_to(&copy, &all).copy().unwrap().added, 2);
    assert!(exported(&copy, &all).contains(r#"{"type":"Cart","version":0,"#));
    db.edit::<Cart>(&1, |cart| cart.items.clear());
    assert_eq!(copy.transfer_to(&db.store, &all).existing(Existing::Replace).copy().unwrap().replaced, 1);
    assert_eq!(db.get::<Cart>(&1), Some(cart(1)));
    assert_eq!(db.store.transfer_to(&copy, &all).move_over().unwrap().removed, 2);
    assert_eq!(db.get::<Cart>(&1), None);
}

fn a_stricter_isolation_is_safe_or_refused(db: &Db) {
    let store = carts(db).store.with_isolation(Isolation::RepeatableRead);
    let stale = editing(&store, |cart| cart.note = "stale".to_owned());
    db.sql("INSERT INTO items VALUES (1, 7, 1)");
    let [stale, fresh] = [stale.commit(), editing(&store, |cart| cart.note = "fresh".to_owned()).commit()];
    if db.kind == Kind::Postgres {
        for outcome in [stale, fresh] {
            assert!(refused!(outcome, Error::Unsupported { .. }).contains("Use read committed"));
        }
    } else {
        assert!(stale.is_err_and(|error| error.is_retryable()) && fresh.is_ok());
    }
    assert_eq!(db.rows("note", "carts WHERE id = 1"), [db.pick("fresh", "new", "fresh")]);
}

#[derive(Aggregate)]
#[uow(table = "owners", guard = "values")]
struct Owner {
    #[uow(id)]
    id: i32,
}

/// Another writer may have changed it too, and the values do not tell.
fn what_a_cascade_has_changed_is_shown_and_must_be_locked_to_be_changed(db: &Db) {
    carts(db).add([Owner { id: 5 }]).edit::<Cart>(&1, |cart| cart.owner = Some(5));
    for locks in [false, true] {
        let mut session = editing(&db.store, |_| ());
        lend(&mut session, 2);
        session.repository::<Owner>().remove(&5).unwrap();
        session.flush().unwrap();
        assert_eq!(lend(&mut session, 1).owner, None);
        if locks {
            session.repository::<Cart>().of_id_for_update(&1, Wait::Yes).unwrap();
        }
        [1, 2].into_iter().for_each(|id| lend(&mut session, id).note = "ours".to_owned());
        assert!(matches!((session.commit(), locks), (Ok(()), true) | (Err(Error::Conflict { .. }), false)));
    }
    assert_eq!(db.rows("owner, note", "carts"), ["NULL|ours"; 2]);
}

fn a_lock_from_before_the_cascade_counts_until_it_is_undone(db: &Db) {
    carts(db).add([Owner { id: 5 }]).edit::<Cart>(&1, |cart| cart.owner = Some(5));
    for is_kept in [false, true] {
        let mut session = editing(&db.store, |_| ());
        let locked = session.nested(|session| {
            session.repository::<Cart>().of_id_for_update(&1, Wait::Yes)?;
            if is_kept { Ok(()) } else { Err(Box::<dyn std::error::Error>::from("given up")) }
        });
        session.repository::<Owner>().remove(&5).unwrap();
        session.flush().unwrap();
        lend(&mut session, 1).note = "ours".to_owned();
        assert!(matches!((session.commit(), locked), (Ok(()), Ok(())) | (Err(Error::Conflict { .. }), Err(_))));
    }
}

fn a_client_can_use_the_version_that_a_cascade_has_left(db: &Db) {
    carts(db).add([Owner { id: 5 }]).edit::<Cart>(&1, |cart| cart.owner = Some(5));
    let mut session = editing(&db.store, |_| ());
    session.repository::<Owner>().remove(&5).unwrap();
    session.flush().unwrap();
    let version = session.repository::<Cart>().version_of(&1).unwrap();
    session.commit().unwrap();
    assert_eq!(version, db.version::<Cart>(&1));
}

#[derive(Aggregate)]
#[uow(table = "items", guard = "values")]
struct LoneItem {
    #[uow(id)]
    cart_id: i64,
    #[uow(id)]
    number: i32,
    quantity: i32,
}

#[derive(Aggregate)]
#[uow(table = "carts", guard = "values")]
struct Visited {
    #[uow(id)]
    id: i32,
    note: String,
    visits: Option<i32>,
}

fn two_types_cannot_both_write_a_column_of_one_row(db: &Db) {
    carts(db);
    let commit = |edit: &dyn Fn(&mut Session)| {
        let mut session = editing(&db.store, |cart| {
            cart.items[0].quantity += 1;
            cart.note.push('!');
        });
        edit(&mut session);
        session.commit()
    };
    let item = |session: &mut Session, id| session.repository::<LoneItem>().of_id(&id).unwrap().unwrap().quantity += 10;
    refused!(commit(&|session| item(session, (1, 1))), Error::Conflict { .. });
    refused!(
        commit(&|session| session.repository::<Visited>().of_id(&1).unwrap().unwrap().note.clear()),
        Error::Conflict { .. }
    );
    commit(&|session| item(session, (1, 2))).unwrap();
    commit(&|session| session.repository::<Visited>().of_id(&1).unwrap().unwrap().visits = Some(4)).unwrap();
    assert_eq!(db.rows("note, visits", "carts WHERE id = 1"), ["new!!|4"]);
    assert_eq!(db.rows("number, quantity", "items WHERE cart_id = 1"), ["1|3", "2|11"]);
}

fn the_sql_of_a_commit(db: &Db) {
    let mut store = carts(db).store.clone();
    let recorder = Recorder::attach(&mut store);
    let mut session = editing(&store, |cart| (cart.note, cart.items[0].quantity) = ("ours".to_owned(), 2));
    recorder.take();
    let preview = session.preview().unwrap().to_string();
    session.commit().unwrap();
    assert_eq!(recorder.take().to_string(), preview);
    assert_snapshot!(format!("commit_{:?}", db.kind).to_lowercase(), preview);
}
