//! A root that is partitioned by a date has the key (id, date), and no key on its id.

use std::sync::Barrier;

use diesel_uow::{Aggregate, Entity, Error, Isolation};

use crate::support::{Db, Kind};

on_stores!(servers:
    it_is_mapped_by_its_id,
    an_id_is_taken_in_every_partition,
    an_id_in_another_case_is_taken_if_the_column_says_so,
    of_racing_writers_one_gets_the_id,
    rows_that_share_an_id_are_left_alone,
    a_snapshot_never_hides_a_taken_id,
    ids_that_the_collation_takes_as_one_are_one,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "payments")]
struct Payment {
    #[uow(id)]
    id: String,
    day: i32,
    #[uow(children)]
    notes: Vec<Note>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "notes", parent = "payment_id")]
struct Note {
    #[uow(id)]
    id: i32,
}

fn payment(id: &str, day: i32) -> Payment {
    Payment { id: id.to_owned(), day, notes: vec![Note { id: day }] }
}

fn payments(db: &Db) -> &Db {
    with_id(db, db.pick("", "TEXT", "VARCHAR(9) COLLATE utf8mb4_general_ci"))
}

fn with_id<'d>(db: &'d Db, id: &str) -> &'d Db {
    let partitions = match db.kind {
        Kind::Postgres => {
            "; CREATE TABLE early PARTITION OF payments FOR VALUES FROM (0) TO (10); CREATE TABLE late PARTITION OF payments DEFAULT"
        }
        _ => "(PARTITION early VALUES LESS THAN (10), PARTITION late VALUES LESS THAN MAXVALUE)",
    };
    db.sql(&format!(
        "CREATE TABLE payments (id {id}, day INT, version INT NOT NULL, PRIMARY KEY (id, day)) PARTITION BY RANGE (day) {partitions};
         CREATE TABLE notes (payment_id {id}, id INT, PRIMARY KEY (payment_id, id))"
    ))
}

fn it_is_mapped_by_its_id(db: &Db) {
    payments(db).store.check::<Payment>().unwrap();
    let id = "a".to_owned();
    db.add([payment("a", 1), payment("b", 1)]).edit::<Payment>(&id, |payment| payment.day = 20);
    assert_eq!(db.rows("id, day, version", "payments"), ["a|20|2", "b|1|1"]);
    db.store.unit_of_work(|session| session.repository::<Payment>().remove(&id)).unwrap();
    assert_eq!(
        (db.rows("id", "payments"), db.rows("payment_id", "notes")),
        (vec!["b".to_owned()], vec!["b".to_owned()])
    );
}

fn an_id_is_taken_in_every_partition(db: &Db) {
    payments(db).add([payment("a", 1)]);
    for day in [1, 2, 20] {
        refused!(db.try_add([Payment { notes: Vec::new(), ..payment("a", day) }]), Error::Duplicate { .. });
        refused!(db.try_add([payment("b", day), payment("a", day)]), Error::Duplicate { id: Some(id), .. } if id.contains('a'));
    }
    assert_eq!(db.rows("id, day", "payments"), ["a|1"]);
}

fn an_id_in_another_case_is_taken_if_the_column_says_so(db: &Db) {
    let added = payments(db).add([payment("a", 1)]).try_add([payment("A", 20)]);
    assert!(matches!((added, db.kind), (Ok(()), Kind::Postgres) | (Err(Error::Duplicate { .. }), Kind::Mariadb)));
}

fn of_racing_writers_one_gets_the_id(db: &Db) {
    let (store, start) = (&payments(db).store, &Barrier::new(3));
    let add = |day: i32| {
        let outcomes = (0..30).map(|id| {
            start.wait();
            store.unit_of_work(|session| session.repository::<Payment>().add_all([payment(&id.to_string(), day)]))
        });
        Vec::from_iter(outcomes)
    };
    let outcomes =
        std::thread::scope(|scope| [1, 2, 20].map(|day| scope.spawn(move || add(day))).map(|it| it.join().unwrap()));
    for outcome in outcomes.iter().flatten() {
        assert!(matches!(outcome, Ok(()) | Err(Error::Duplicate { .. } | Error::Deadlock { .. })), "{outcome:?}");
    }
    assert_eq!(outcomes.iter().flatten().filter(|outcome| outcome.is_ok()).count(), 30);
    assert_eq!(db.rows("count(*), count(DISTINCT id)", "payments"), ["30|30"]);
}

fn rows_that_share_an_id_are_left_alone(db: &Db) {
    let id = "a".to_owned();
    payments(db).add([payment("a", 1)]).sql("INSERT INTO payments VALUES ('a', 20, 7)");
    refused!(db.try_get::<Payment>(&id), Error::Invalid { .. });
    let early = Payment::fields().day().eq(1);
    assert!(db.store.unit_of_work(|session| session.bulk_remove(&early)).is_err());
    let edit = db.store.unit_of_work(|session| {
        session.repository::<Payment>().find(&early).all().map(|mut found| found[0].notes.clear())
    });
    assert!(edit.is_err());
    assert_eq!((db.rows("day", "payments").len(), db.rows("id", "notes").len()), (2, 1));
}

fn a_snapshot_never_hides_a_taken_id(db: &Db) {
    let mut session = payments(db).store.with_isolation(Isolation::RepeatableRead).begin().unwrap();
    assert_eq!(session.repository::<Payment>().of_id(&"b".to_owned()).unwrap(), None);
    session.repository::<Payment>().add_all([payment("a", 20)]).unwrap();
    db.add([payment("a", 1)]);
    match db.kind {
        Kind::Postgres => refused!(session.commit(), Error::Unsupported { .. }),
        _ => refused!(session.commit(), Error::Duplicate { .. } | Error::Deadlock { .. }),
    };
    assert_eq!(db.rows("day", "payments"), ["1"]);
}

fn ids_that_the_collation_takes_as_one_are_one(db: &Db) {
    db.sql(db.pick(
        "",
        "CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level1', deterministic = false)",
        "DO 0",
    ));
    with_id(db, db.pick("", "TEXT COLLATE lenient", "VARCHAR(9) COLLATE utf8mb4_general_ci"));
    refused!(db.try_add([payment("a", 1), payment("A", 20)]), Error::Duplicate { .. });
    let start = &Barrier::new(2);
    std::thread::scope(|scope| {
        for (letter, day) in [('e', 1), ('é', 20)] {
            scope.spawn(move || {
                for number in 0..10 {
                    start.wait();
                    _ = db.try_add([payment(&format!("{letter}{number}"), day)]);
                }
            });
        }
    });
    assert_eq!(db.rows("count(*), count(DISTINCT id)", "payments"), ["10|10"]);
}
