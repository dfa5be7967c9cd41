//! The SQL of each kind of change in each dialect, and that the preview is what a commit sends.

use std::fmt::Write;

use diesel_uow::{Error, Repository, Store};

use crate::shop::*;
use crate::support::Db;

on_stores!(the_diff_of_each_kind_of_change_reads_the_same_everywhere);
on_stores!(sql: each_kind_of_change_has_its_statements, the_preview_is_what_the_commit_sends, a_session_sends_nothing_that_it_need_not);

type Change = fn(&mut Repository<Order>) -> Result<(), Error>;

fn edit(orders: &mut Repository<Order>, numbers: &[u32], edit: fn(&mut Order)) -> Result<(), Error> {
    let ids: Vec<_> = numbers.iter().copied().map(id).collect();
    orders.of_ids(&ids).map(|orders| orders.into_iter().for_each(edit))
}

const CHANGES: [(&str, Change); 13] = [
    ("add one", |orders| orders.add_all([order(1)])),
    ("add several", |orders| orders.add_all([3, 2].map(order))),
    ("change fields of the root", |orders| {
        edit(orders, &[1], |order| (order.note, order.ship_to.city) = (Some("it's late".into()), "Bath".into()))
    }),
    ("set a field to None", |orders| edit(orders, &[1], |order| order.note = None)),
    ("change a child", |orders| edit(orders, &[1], |order| order.lines[1].quantity = 5)),
    ("add a child", |orders| edit(orders, &[1], |order| order.lines.push(line(3, "C")))),
    ("remove a child", |orders| edit(orders, &[1], |order| drop(order.lines.remove(0)))),
    ("swap a unique value", |orders| {
        edit(orders, &[1], |order| (order.lines[0].sku, order.lines[1].sku) = ("C".into(), "B".into()))
    }),
    ("change several roots", |orders| edit(orders, &[3, 2], |order| order.status = Status::Paid)),
    ("change children of several", |orders| edit(orders, &[2, 3], |order| order.lines[0].price = 90)),
    ("remove children of several", |orders| edit(orders, &[2, 3], |order| order.lines.truncate(1))),
    ("remove one", |orders| orders.remove(&id(1))),
    ("remove several", |orders| orders.remove_all(&[id(2), id(3)])),
];

/// Makes each change in turn, and gathers what `show` says of it.
fn transcript(store: &Store, show: impl Fn(&mut diesel_uow::Session) -> Result<String, Error>) -> String {
    let mut text = String::new();
    for (name, change) in CHANGES {
        let shown = store.unit_of_work(|session| change(session.repository()).and_then(|()| show(session))).unwrap();
        writeln!(text, "# {name}\n{shown}\n").unwrap();
    }
    text.replace("00000000-0000-0000-0000-00000000", "…")
}

fn the_diff_of_each_kind_of_change_reads_the_same_everywhere(db: &Db) {
    shop(db, 0);
    let text = transcript(&db.store, |session| Ok(session.changes()?.to_string()));
    assert_snapshot!("changes", text);
}

fn each_kind_of_change_has_its_statements(db: &Db) {
    shop(db, 0);
    let text = transcript(&db.store, |session| Ok(session.preview()?.to_string()));
    assert_snapshot!(db.pick("sqlite", "postgres", "mariadb"), text);
}

fn the_preview_is_what_the_commit_sends(db: &Db) {
    shop(db, 0);
    let (store, spy) = db.spied();
    for (name, change) in CHANGES {
        let mut session = store.begin().unwrap();
        change(session.repository()).unwrap();
        let preview = session.preview().unwrap();
        assert!(
            spy.take().iter().all(|sql| ["SELECT", "WITH"].iter().any(|verb| sql.trim_start().starts_with(verb))),
            "{name}: no write yet"
        );
        session.commit().unwrap();
        assert_eq!(spy.take_work(), preview.sql().collect::<Vec<_>>(), "{name}");
        assert!(!preview.is_empty());
    }
}

fn a_session_sends_nothing_that_it_need_not(db: &Db) {
    shop(db, 1);
    let (store, spy) = db.spied();
    store.check::<Order>().unwrap();
    spy.take();
    store.unit_of_work(|_| Ok::<_, Error>(())).unwrap();
    assert_eq!(spy.take(), [""; 0]);
    store.unit_of_work(|session| (0..3).try_for_each(|_| edit(session.repository(), &[1], |_| ()))).unwrap();
    assert_snapshot!(db.pick("load_sqlite", "load_postgres", "load_mariadb"), spy.take().join("\n"));
}
