//! Keys that other programs have spelled in their own way.

use diesel_uow::{Aggregate, Embedded, Error, Scalar, Specification};
use uuid::Uuid;

use crate::existing::all;
use crate::support::Db;

on_stores!(sql: a_link_and_a_pointer_take_the_spelling_of_their_key, a_lenient_collation_hides_no_second_owner);

#[derive(Debug, Clone, PartialEq, Embedded)]
struct Locker<Id: Scalar> {
    #[uow(id)]
    id: Id,
    size: i32,
}

fn a_link_and_a_pointer_take_the_spelling_of_their_key(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "pupils")]
    struct Pupil {
        #[uow(id)]
        id: i32,
        card: Uuid,
        #[uow(children, table = "loans", parent = "card", parent_key = "card", column = "book")]
        loans: Vec<i32>,
        #[uow(child, via = "locker", table = "lockers")]
        locker: Option<Locker<Uuid>>,
    }
    let [first, second, locker] = ['a', 'b', 'c'].map(|digit| digit.to_string().repeat(32));
    db.sql(&format!(
        "CREATE TABLE pupils (id INT PRIMARY KEY, card VARCHAR(36) NOT NULL UNIQUE, locker VARCHAR(36), version INT NOT NULL);
         CREATE TABLE loans (card VARCHAR(36) NOT NULL, book INT NOT NULL);
         CREATE TABLE lockers (id VARCHAR(36) PRIMARY KEY, size INT NOT NULL);
         INSERT INTO pupils VALUES (1, '{first}', '{locker}', 1), (2, '{second}', NULL, 1); INSERT INTO lockers VALUES ('{locker}', 3)"
    ));
    let mut session = db.store.begin().unwrap();
    let [from, to] = session.repository::<Pupil>().of_ids_disjoint([&1, &2]).unwrap().map(Option::unwrap);
    (to.locker, to.loans) = (from.locker.take(), vec![7]);
    session.commit().unwrap();
    assert_eq!([db.rows("locker", "pupils"), db.rows("card", "loans")].concat(), ["NULL", &locker, &second]);

    db.sql(&format!("UPDATE pupils SET locker = '{locker}'"));
    refused!(db.try_edit(&2, |pupil: &mut Pupil| pupil.locker = None), Error::Invalid { .. });
}

fn a_lenient_collation_hides_no_second_owner(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "pupils")]
    struct Pupil {
        #[uow(id)]
        id: i32,
        #[uow(child, via = "locker", table = "lockers")]
        locker: Locker<String>,
    }
    let icu = "CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level2', deterministic = false);";
    let text = db.pick("TEXT COLLATE NOCASE", "TEXT COLLATE lenient", "VARCHAR(9) COLLATE utf8mb4_general_ci");
    db.sql(&format!(
        "{} CREATE TABLE lockers (id {text} PRIMARY KEY, size INT NOT NULL);
         CREATE TABLE pupils (id INT PRIMARY KEY, locker {text} REFERENCES lockers (id) ON DELETE CASCADE, version INT NOT NULL);
         INSERT INTO lockers VALUES ('ab', 1), ('cd', 1); INSERT INTO pupils VALUES (1, 'cd', 1), (2, 'ab', 1), (3, 'AB', 1)",
        db.pick("", icu, "")
    ));
    let removed =
        db.store.unit_of_work(|session| [1, 2].iter().try_for_each(|id| session.repository::<Pupil>().remove(id)));
    refused!(removed, Error::Invalid { id, .. } if id == "2");
    assert!(refused!(db.try_get::<Pupil>(&3), Error::Value { .. }).contains("spells the id"));
    refused!(all::<Pupil>(db, &Specification::everything()), Error::Invalid { .. });

    let strict = db.pick("TEXT", "TEXT", "VARCHAR(9) COLLATE utf8mb4_nopad_bin");
    db.sql(&format!(
        "DROP TABLE pupils; CREATE TABLE pupils (id INT PRIMARY KEY, locker {strict}, version INT NOT NULL)"
    ));
    assert!(refused!(db.store.check::<Pupil>(), Error::Mapping { .. }).contains("another collation"));
}
