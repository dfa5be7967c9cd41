//! Copying and moving between stores.

use std::time::Duration;

use diesel_uow::query::Cursor;
use diesel_uow::transfer::{Existing, Report, Selection};
use diesel_uow::{Error, Specification, Store};

use crate::documents::{Cart, State, cart};
use crate::firm::*;
use crate::support::{Db, Kind, exported};
use crate::wallet::Event::Booked;
use crate::wallet::{BANK, messages, stream, tables};

on_stores!(
    everything_goes_there_and_back,
    references_are_met_in_any_order_and_in_small_chunks,
    a_specification_and_a_tenant_narrow_it,
    it_resumes_where_it_was_stopped,
    an_id_that_exists_fails_is_skipped_or_is_replaced,
    a_move_leaves_what_has_changed_since_it_was_copied,
    a_move_onto_the_same_database_removes_nothing,
    streams_and_messages_can_be_replaced_and_moved,
);
on_stores!(servers: a_move_waits_for_a_reference_that_is_not_yet_committed);
on_stores!(sql: a_move_sets_off_no_cascade, a_move_leaves_what_is_still_referred_to, what_the_source_gains_meanwhile_is_fetched_when_it_is_needed);

fn counts(report: Result<Report, Error>) -> [u64; 5] {
    report.map(|report| [report.added, report.replaced, report.skipped, report.removed, report.left]).unwrap()
}

fn ids(store: &Store) -> Vec<i32> {
    let all = Specification::everything();
    store
        .read_only(|session| session.repository::<Employee>().find(&all).select(Employee::fields().id()).all())
        .unwrap()
}

fn everything_goes_there_and_back(db: &Db) {
    let (first, target, last) =
        (one_of_everything(&Db::new(Kind::Memory)), tables_for_everything(db), Store::in_memory().across_tenants());
    let all = everything();
    let added = counts(first.transfer_to(&target, &all).chunk_size(4).copy())[0];
    assert_eq!(counts(target.transfer_to(&last, &all).copy()), [added, 0, 0, 0, 0]);
    assert_eq!(first.transfer_to(&target, &all).verify().unwrap().same, added);
    assert_eq!(exported(&last, &all), exported(&first, &all));

    // The services go on as if nothing had happened.
    let ours = target.for_tenant(BANK);
    assert_eq!((messages(&target), stream::get(&ours, 3)), (messages(&first), None));
    stream::raise(&ours, 1, [Booked(1)]);
    assert_eq!(stream::get(&ours, 1).map(|wallet| (wallet.balance, wallet.version)), Some((22, 3)));
    let mut session = ours.begin().unwrap();
    assert_eq!(session.repository::<tables::Wallet>().audit_trail(&3).unwrap().len(), 2);
    assert_eq!(session.repository::<Cart>().restore(&2).unwrap().cloned(), Some(cart(2)));
}

fn references_are_met_in_any_order_and_in_small_chunks(db: &Db) {
    let (source, mut progress) = (Db::new(Kind::Memory), Vec::new());
    let selection = staff();
    let transfer = firm(&source, 23).store.transfer_to(&firm_tables(db).store, &selection).chunk_size(2);
    assert_eq!(counts(transfer.on_progress(|now| progress.push((now.done, now.total))).copy()), [24, 0, 0, 0, 0]);
    assert_eq!((progress.len(), progress.is_sorted(), progress.last()), (13, true, Some(&(24, 24))));
    assert_eq!(exported(&db.store, &staff()), exported(&source.store, &staff()));
    assert_eq!(db.store.unit_of_work(|session| session.repository::<Team>().next_identity()).unwrap(), 2);

    let back = Store::in_memory();
    assert_eq!(counts(db.store.transfer_to(&back, &staff()).chunk_size(3).move_over()), [24, 0, 0, 24, 0]);
    assert_eq!((ids(&db.store).len(), exported(&back, &staff())), (0, exported(&source.store, &staff())));
}

fn a_specification_and_a_tenant_narrow_it(db: &Db) {
    let (source, target) = (one_of_everything(db), Store::in_memory());
    let rich = Selection::new()
        .matching(&crate::wallet::document::Wallet::fields().balance().gt(0))
        .matching(&tables::Wallet::fields().id().eq(2));
    refused!(db.store.transfer_to(&target.across_tenants(), &rich).copy(), Error::Tenant { .. });
    refused!(source.transfer_to(&target, &rich).copy(), Error::Tenant { .. });
    refused!(source.transfer_to(&target.for_tenant("other"), &rich).copy(), Error::Tenant { .. });
    assert_eq!(counts(source.for_tenant(BANK).transfer_to(&target.for_tenant(BANK), &rich).copy())[0], 2);
    let verification = source.transfer_to(&target.across_tenants(), &rich).verify().unwrap();
    assert_eq!((verification.same, verification.missing, verification.is_complete()), (2, 2, false));
    assert!(!exported(&source.for_tenant(BANK), &everything()).contains("nith"));

    let carts = Selection::new()
        .matching(&Cart::fields().state().eq(State::Open))
        .matching(&Cart::fields().state().ne(State::Open));
    assert_eq!(counts(source.transfer_to(&target, &carts).copy())[0], 3);
    let streams = Selection::new().matching(&stream::Wallet::fields().balance().gt(0));
    refused!(source.transfer_to(&target.across_tenants(), &streams).copy(), Error::Unsupported { .. });
}

fn it_resumes_where_it_was_stopped(db: &Db) {
    let (source, selection, mut saved) = (Db::new(Kind::Memory), staff(), String::new());
    firm_tables(&source).add([Team { id: 1 }]).add((1..=9).map(|id| employee(id, None)));
    firm_tables(db).add([Team { id: 1 }]).add([Employee { name: "in the way".to_owned(), ..employee(6, None) }]);
    let transfer = || source.store.transfer_to(&db.store, &selection).chunk_size(2);
    refused!(transfer().on_progress(|now| saved = now.cursor.to_string()).copy(), Error::Duplicate { id: Some(id), .. } if id == "6");
    assert_eq!(ids(&db.store), [1, 2, 3, 4, 6]);

    db.store.unit_of_work(|session| session.repository::<Employee>().remove(&6)).unwrap();
    let cursor: Cursor = saved.parse().unwrap();
    assert_eq!(counts(transfer().resume_from(cursor.clone()).copy())[0], 5);
    assert_eq!(counts(transfer().copy()), [0, 0, 10, 0, 0]);
    refused!(
        source.store.transfer_to(&db.store, &Selection::new().all::<Team>()).resume_from(cursor).copy(),
        Error::Cursor { .. }
    );
}

fn an_id_that_exists_fails_is_skipped_or_is_replaced(db: &Db) {
    let (source, selection) = (Db::new(Kind::Memory), staff());
    let transfer = || source.store.transfer_to(&db.store, &selection);
    [&source, db].into_iter().for_each(|db| _ = firm(db, 4));
    source.edit(&2, |employee: &mut Employee| employee.name = "changed".to_owned());
    assert_eq!(
        transfer().verify().map(|found| (found.same, found.different, found.examples)).unwrap(),
        (4, 1, vec!["Employee 2".to_owned()])
    );
    refused!(transfer().copy(), Error::Duplicate { .. });
    assert_eq!(
        (counts(transfer().existing(Existing::Skip).copy()), db.version::<Employee>(&2)),
        ([0, 0, 5, 0, 0], Some(1))
    );
    assert_eq!(
        (counts(transfer().existing(Existing::Replace).copy()), db.version::<Employee>(&2)),
        ([0, 1, 4, 0, 0], Some(2))
    );
    assert!(transfer().verify().unwrap().is_complete());
}

fn a_move_leaves_what_has_changed_since_it_was_copied(db: &Db) {
    let (target, selection) = (Db::new(Kind::Memory), Selection::new().all::<Employee>());
    firm_tables(db).add([Team { id: 1 }]).add((1..=5).map(|id| employee(id, None)));
    let meddle = |_: &_| {
        db.edit(&2, |employee: &mut Employee| employee.name = "changed here".to_owned());
        target.edit(&3, |employee: &mut Employee| employee.name = "changed there".to_owned());
        target.store.unit_of_work(|session| session.repository::<Employee>().remove(&4)).unwrap();
    };
    assert_eq!(
        counts(db.store.transfer_to(&target.store, &selection).on_progress(meddle).move_over()),
        [5, 0, 0, 2, 3]
    );
    assert_eq!(ids(&db.store), [2, 3, 4]);
}

fn a_move_onto_the_same_database_removes_nothing(db: &Db) {
    let open = || Store::builder(&db.url).lock_timeout(Duration::from_millis(100)).build().unwrap();
    let source = if firm(db, 4).kind == Kind::Memory { db.store.clone() } else { open() };
    match source.transfer_to(&db.store, &staff()).move_over() {
        Err(Error::LockTimeout { .. }) if db.kind == Kind::Sqlite => {}
        moved => assert_eq!(counts(moved), [0, 0, 5, 0, 5]),
    }
    assert_eq!(ids(&db.store), [1, 2, 3, 4]);
}

fn streams_and_messages_can_be_replaced_and_moved(db: &Db) {
    let (source, target, all) = (one_of_everything(&Db::new(Kind::Memory)), tables_for_everything(db), everything());
    let total = counts(source.transfer_to(&target, &all).copy())[0];
    stream::raise(&source.for_tenant(BANK), 1, [Booked(100)]);
    (0..2).for_each(|_| stream::raise(&target.for_tenant(BANK), 1, [Booked(-1)]));
    let streams = Selection::new().all::<stream::Wallet>();
    assert_eq!(counts(source.transfer_to(&target, &streams).existing(Existing::Replace).copy()), [0, 1, 5, 0, 0]);
    assert_eq!(stream::get(&target.for_tenant(BANK), 1).unwrap().balance, 121);

    let (before, back) = (exported(&target, &all), Store::in_memory().across_tenants());
    assert_eq!(counts(target.transfer_to(&back, &all).move_over()), [total + 2, 0, 0, total + 2, 0]);
    assert_eq!((exported(&back, &all), exported(&target, &all).lines().count()), (before, 1));
    assert_eq!(
        target.for_tenant(BANK).read_only(|session| session.repository::<stream::Wallet>().history(&1, ..)).unwrap(),
        []
    );
}

fn a_move_leaves_what_is_still_referred_to(db: &Db) {
    // 1 reports to 6, who reports to 11. 11 and 12 report to each other.
    firm(db, 12).sql("CREATE TABLE keys_lent (holder INT, FOREIGN KEY (holder) REFERENCES employees (id)); INSERT INTO keys_lent VALUES (3)");
    let selection = Selection::new().matching(&Employee::fields().id().ne(1)).all::<Team>();
    let report = db.store.transfer_to(&Store::in_memory(), &selection).move_over().unwrap();
    let left = ids(&db.store);
    assert_eq!((&left[..], report.removed, report.left), (&[1, 3, 6, 8, 11, 12][..], 6, 6));
}

fn what_the_source_gains_meanwhile_is_fetched_when_it_is_needed(db: &Db) {
    let (source, selection) = (Db::new(Kind::Memory), staff());
    let mut late = Some(employee(9, None));
    let hire = |_: &_| {
        late.take().into_iter().for_each(|late| _ = source.add([Team { id: -1 }]).add([Employee { team: -1, ..late }]))
    };
    firm(&source, 4).store.transfer_to(&firm_tables(db).store, &selection).on_progress(hire).copy().unwrap();
    assert_eq!(db.rows("id, team", "employees WHERE id = 9"), ["9|-1"]);
}

fn a_move_sets_off_no_cascade(db: &Db) {
    #[derive(diesel_uow::Aggregate)]
    #[uow(table = "topics")]
    struct Topic {
        #[uow(id)]
        id: String,
        above: Option<String>,
        #[uow(children, table = "notes", parent = "topic", column = "number")]
        notes: Vec<i32>,
    }
    let (text, tea) =
        db.pick(("TEXT COLLATE NOCASE", "Tea"), ("TEXT", "tea"), ("VARCHAR(9) COLLATE utf8mb4_general_ci", "Tea"));
    db.sql(&format!(
        "CREATE TABLE topics (id {text} PRIMARY KEY, above {text}, unmapped {text}, version INT NOT NULL,
            FOREIGN KEY (above) REFERENCES topics (id) ON DELETE CASCADE, FOREIGN KEY (unmapped) REFERENCES topics (id) ON DELETE SET NULL);
        CREATE TABLE notes (topic {text} NOT NULL, number INT NOT NULL UNIQUE, FOREIGN KEY (topic) REFERENCES topics (id) ON DELETE CASCADE);
        CREATE TABLE quotes (note INT, FOREIGN KEY (note) REFERENCES notes (number) ON DELETE CASCADE);
        INSERT INTO topics VALUES ('tea', NULL, NULL, 1), ('jam', NULL, NULL, 1), ('quoted', NULL, NULL, 1), ('free', NULL, NULL, 1);
        INSERT INTO topics VALUES ('stays', '{tea}', 'jam', 1), ('below', 'free', 'free', 1);
        INSERT INTO notes VALUES ('quoted', 1), ('free', 2); INSERT INTO quotes VALUES (1)"
    ));
    let selection = Selection::new().matching(&Topic::fields().id().ne("stays"));
    assert_eq!(counts(db.store.transfer_to(&Store::in_memory(), &selection).move_over()), [5, 0, 0, 2, 3]);
    assert_eq!(db.rows("id", "topics ORDER BY id"), ["jam", "quoted", "stays", "tea"]);
    assert_eq!([db.rows("unmapped", "topics WHERE id = 'stays'"), db.rows("note", "quotes")], [["jam"], ["1"]]);
}

fn a_move_waits_for_a_reference_that_is_not_yet_committed(db: &Db) {
    firm_tables(db).add([Team { id: 1 }]).add([employee(1, None)]);
    let (mut session, selection) = (db.store.begin().unwrap(), Selection::new().all::<Employee>());
    session.repository::<Employee>().add_all([employee(2, Some(1))]).and_then(|()| session.flush()).unwrap();
    let report = std::thread::scope(|threads| {
        let (copied, has_copied) = std::sync::mpsc::channel();
        threads.spawn(move || {
            has_copied.recv().unwrap();
            std::thread::sleep(Duration::from_millis(700));
            session.commit().unwrap();
        });
        db.store.transfer_to(&Store::in_memory(), &selection).on_progress(move |_| _ = copied.send(())).move_over()
    });
    assert_eq!((counts(report)[3], ids(&db.store)), (0, vec![1, 2]));
}

#[test]
fn a_hierarchy_moves_a_chunk_at_a_time() {
    let (mut db, selection) = (Db::new(Kind::Sqlite), Selection::new().all::<Employee>());
    firm_tables(&db).add([Team { id: 1 }]).add((1..=200).map(|id| employee(id, (id > 1).then_some((id + 3) / 5))));
    let recorder = diesel_uow::testing::Recorder::attach(&mut db.store);
    assert_eq!(counts(db.store.transfer_to(&Store::in_memory(), &selection).chunk_size(10).move_over())[3], 200);
    assert!(recorder.take().sql().filter(|sql| sql.starts_with("DELETE")).count() >= 20);
}
