//! `child, via`: a row that its owner points at.

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Embedded, Entity, Error, Specification};

use super::{all, every, lend, sent, trigger};
use crate::support::{Db, Kind};

on_stores!(they_come_change_and_go_with_their_owner, conditions_bulk_calls_and_moves_reach_them);
on_stores!(sql:
    an_edit_keeps_the_row_and_a_move_keeps_its_id,
    new_owners_take_one_insert_for_each_field,
    a_row_with_two_owners_is_not_written,
    an_owner_may_be_in_a_circle_of_required_keys,
    a_pointer_must_fit_the_schema,
    a_numbered_owner_gets_its_rows_under_triggers,
    a_stale_session_never_writes_to_a_row_that_another_owner_has_now,
    variants_may_share_a_pointer,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "firms")]
struct Firm {
    #[uow(id)]
    id: i32,
    #[uow(child, via = "seat_id")]
    seat: Address,
    #[uow(child, via = "depot_id")]
    depot: Option<Address>,
    #[uow(children)]
    offices: Vec<Office>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "addresses")]
struct Address {
    city: String,
    #[uow(children, table = "phones", parent = "address_id", column = "number")]
    phones: Vec<i32>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "offices", parent = "firm_id", version = "revision")]
struct Office {
    #[uow(id)]
    number: i32,
    #[uow(child, via = "safe_id", table = "safes")]
    safe: Option<Safe>,
}

#[derive(Debug, Clone, PartialEq, Embedded)]
struct Safe {
    #[uow(id)]
    id: i32,
    cash: i32,
}

fn address(city: &str) -> Address {
    Address { city: city.to_owned(), phones: vec![1, 2] }
}

fn firm(id: i32) -> Firm {
    let offices =
        vec![Office { number: 1, safe: Some(Safe { id: id * 10, cash: 5 }) }, Office { number: 2, safe: None }];
    Firm { id, seat: address(&format!("seat {id}")), depot: Some(address(&format!("depot {id}"))), offices }
}

/// No foreign key leads to a safe.
const TABLES: &str = "
    CREATE TABLE addresses (id {serial}, city VARCHAR(20) NOT NULL);
    CREATE TABLE phones (address_id INT NOT NULL REFERENCES addresses (id), number INT NOT NULL);
    CREATE TABLE firms (
        id INT PRIMARY KEY, version INT NOT NULL,
        seat_id INT NOT NULL REFERENCES addresses (id) ON DELETE CASCADE, depot_id INT REFERENCES addresses (id));
    CREATE TABLE safes (id INT PRIMARY KEY, cash INT NOT NULL, colour VARCHAR(20));
    CREATE TABLE offices (firm_id INT NOT NULL REFERENCES firms (id), number INT NOT NULL, safe_id INT UNIQUE, revision INT NOT NULL)";

#[track_caller]
fn assert_only(db: &Db, firms: &[Firm]) {
    assert_eq!(every::<Firm>(db), firms);
    if db.kind != Kind::Memory {
        let counts = ["addresses", "phones", "safes"].map(|table| db.rows("count(*)", table).concat());
        assert_eq!(counts, [2, 4, 1].map(|each| (each * firms.len()).to_string()));
    }
}

fn they_come_change_and_go_with_their_owner(db: &Db) {
    db.sql(TABLES).add([firm(2)]).round_trip(&1, firm(1));
    db.edit::<Firm>(&1, |firm| (firm.seat.phones, firm.depot) = (vec![3], None));
    db.edit::<Firm>(&1, |firm| firm.depot = Some(address("new")));
    db.edit::<Firm>(&1, |firm| firm.offices[1].safe = Some(Safe { id: 12, cash: 0 }));
    db.edit::<Firm>(&1, |firm| (firm.offices[0].safe, firm.offices[1].safe) = (Some(Safe { id: 9, cash: 0 }), None));
    db.edit::<Firm>(&1, |firm| firm.offices[0].safe = Some(Safe { id: 11, cash: 0 }));
    db.store.unit_of_work(|session| session.repository::<Firm>().remove(&1)).unwrap();
    assert_only(db, &[firm(2)]);
}

fn conditions_bulk_calls_and_moves_reach_them(db: &Db) {
    let has_depot_in = |city: &str| Firm::fields().depot().any(Address::fields().city().eq(city));
    let has_safe = Firm::fields().offices().any(Office::fields().safe().any(Safe::fields().id().eq(30)));
    db.sql(TABLES).add([1, 2, 3].map(firm));
    assert_eq!(all(db, &has_depot_in("depot 1").or(has_depot_in("seat 2")).or(has_safe)).unwrap(), [firm(1), firm(3)]);
    assert_eq!(db.store.unit_of_work(|session| session.bulk_remove(&has_depot_in("depot 2"))).unwrap(), 1);
    assert_only(db, &[firm(1), firm(3)]);

    let target = Db::new(db.kind);
    target.sql(TABLES).add([firm(4)]);
    db.store.transfer_to(&target.store, &Selection::new().all::<Firm>()).move_over().unwrap();
    assert_only(&target, &[1, 3, 4].map(firm));
    assert_only(db, &[]);
}

fn an_edit_keeps_the_row_and_a_move_keeps_its_id(db: &Db) {
    let pointers = db.sql(TABLES).add([1, 2].map(firm)).rows("id, seat_id, depot_id", "firms");
    db.sql("UPDATE safes SET colour = 'grey'").edit::<Firm>(&1, |firm| firm.seat = address("moved"));
    assert_eq!(db.rows("id, seat_id, depot_id", "firms"), pointers);

    let mut session = db.store.begin().unwrap();
    let [first, second] = session.repository::<Firm>().of_ids_disjoint([&1, &2]).unwrap().map(Option::unwrap);
    std::mem::swap(&mut first.offices[0].safe, &mut second.offices[0].safe);
    session.commit().unwrap();
    let safes = db.rows("firm_id, id, colour, revision", "offices JOIN safes ON id = safe_id");
    assert_eq!(safes, ["1|20|grey|2", "2|10|grey|2"]);
}

fn new_owners_take_one_insert_for_each_field(db: &Db) {
    let firms = Vec::from_iter((1..=50).map(firm));
    let added = sent(db.sql(TABLES), |session| session.repository::<Firm>().add_all(firms.clone()).unwrap());
    assert_eq!(added.iter().filter(|verb| *verb == "INSERT").count(), 7);
    assert_only(db, &firms);
}

fn a_row_with_two_owners_is_not_written(db: &Db) {
    db.sql(TABLES).add([1, 2].map(firm));
    let seat = db.rows("seat_id", "firms WHERE id = 1").concat();
    for sharing in [format!("depot_id = {seat} WHERE id = 1"), format!("seat_id = {seat} WHERE id = 2")] {
        db.sql(&format!("UPDATE firms SET depot_id = NULL; UPDATE firms SET {sharing}"));
        let outcomes = [
            db.try_edit(&1, |firm: &mut Firm| firm.seat.city.push('!')).map(drop),
            db.try_edit(&1, |firm: &mut Firm| firm.seat.phones.push(3)).map(drop),
            db.store.unit_of_work(|session| session.repository::<Firm>().remove(&1)),
        ];
        for outcome in outcomes {
            assert!(refused!(outcome, Error::Invalid { .. }).contains("several owners point at"));
        }
        db.edit::<Firm>(&1, |firm| _ = firm.offices.pop());
    }
    refused!(all::<Firm>(db, &Specification::everything()), Error::Invalid { .. });
    assert_eq!([db.rows("count(*)", "firms"), db.rows("count(*)", "phones")].concat(), ["2", "8"]);
}

fn an_owner_may_be_in_a_circle_of_required_keys(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "shops", guard = "values")]
    struct Shop {
        #[uow(id)]
        id: i32,
        manager: i32,
        #[uow(child, via = "address_id")]
        address: Address,
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "staff", guard = "values")]
    struct Clerk {
        #[uow(id)]
        id: i32,
        shop: i32,
        #[uow(child, via = "address_id")]
        address: Address,
    }
    let (key, home) =
        ("FOREIGN KEY (manager) REFERENCES staff (id)", "address_id INT NOT NULL REFERENCES addresses (id)");
    let rows = "INSERT INTO shops VALUES (1, 1, 1); INSERT INTO staff VALUES (1, 1, 2)";
    db.sql(TABLES).sql(&format!(
        "INSERT INTO addresses (city) VALUES ('a'), ('b');
         CREATE TABLE shops (id INT PRIMARY KEY, manager INT NOT NULL UNIQUE, {home}{});
         CREATE TABLE staff (id INT PRIMARY KEY, shop INT NOT NULL REFERENCES shops (id), {home})",
        db.pick(format!(", {key}"), String::new(), String::new())
    ));
    db.sql(&match db.kind {
        Kind::Sqlite => format!("BEGIN; PRAGMA defer_foreign_keys = ON; {rows}; COMMIT"),
        _ => format!("{rows}; ALTER TABLE shops ADD {key}"),
    });
    let (shop, clerk) =
        (Shop { id: 2, manager: 2, address: address("c") }, Clerk { id: 2, shop: 2, address: address("d") });
    let mut session = db.store.begin().unwrap();
    session.repository::<Shop>().add(shop.clone()).unwrap();
    session.repository::<Clerk>().add(clerk.clone()).unwrap();
    session.commit().unwrap();

    let mut session = db.store.begin().unwrap();
    assert_eq!(*lend::<Shop>(&mut session, &2), shop);
    assert_eq!(*lend::<Clerk>(&mut session, &2), clerk);
    session.repository::<Shop>().remove(&2).unwrap();
    session.repository::<Clerk>().remove(&2).unwrap();
    session.commit().unwrap();
    assert_eq!(db.rows("city", "addresses"), ["a", "b"]);
}

fn a_pointer_must_fit_the_schema(db: &Db) {
    let tables = [
        (
            "seat_id INT NOT NULL REFERENCES addresses (id) ON DELETE CASCADE",
            "seat_id INT",
            "Give the child one #[uow(id)] field",
        ),
        ("depot_id INT REFERENCES addresses (id)", "store_id INT", "has no column \"depot_id\""),
        ("safe_id INT UNIQUE", "safe_id INT REFERENCES firms (id)", "refers to \"firms\", and not to \"safes\""),
        ("safes (id INT PRIMARY KEY", "safes (id INT", "nothing keeps two rows of \"safes\""),
    ];
    for (from, to, expected) in tables {
        let checked = Db::new(db.kind).sql(&TABLES.replace(from, to)).store.check::<Firm>();
        let message = refused!(checked, Error::Mapping { .. });
        assert!(message.contains(expected), "{message}");
    }
}

fn a_numbered_owner_gets_its_rows_under_triggers(db: &Db) {
    db.sql(&TABLES.replace("id INT PRIMARY KEY, version", "id {serial}, version")).sql("CREATE TABLE log (id INT)");
    for table in ["addresses", "firms"] {
        trigger(db, &format!("AFTER INSERT ON {table}"), "INSERT INTO log VALUES (NEW.id)");
    }
    for id in [1, 2] {
        db.store.unit_of_work(|session| session.add_numbered::<Firm>(Firm { id: 0, ..firm(id) }).map(drop)).unwrap();
    }
    assert_only(db, &[1, 2].map(firm));
}

fn a_stale_session_never_writes_to_a_row_that_another_owner_has_now(db: &Db) {
    let edits: [fn(&mut Firm); 3] = [
        |firm| firm.seat.city = "stale".to_owned(),
        |firm| firm.seat.phones.push(9),
        |firm| firm.offices[0].safe.iter_mut().for_each(|safe| safe.cash = 0),
    ];
    for edit in edits {
        let db = Db::new(db.kind);
        let mut stale = db.sql(TABLES).add([firm(1)]).store.begin().unwrap();
        edit(lend(&mut stale, &1));
        db.store.unit_of_work(|session| session.repository::<Firm>().remove(&1)).unwrap();
        let firms = [Firm { id: 1, ..firm(3) }, Firm { id: 2, ..firm(1) }];
        db.add([firms[1].clone()]).add([firms[0].clone()]);
        refused!(stale.commit(), Error::Conflict { .. } | Error::Reference { .. });
        assert_only(&db, &firms);
    }
}

fn variants_may_share_a_pointer(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "parties")]
    enum Party {
        Person {
            #[uow(id)]
            id: i32,
            #[uow(child, via = "address_id")]
            home: Address,
        },
        Company {
            #[uow(id)]
            id: i32,
            #[uow(child, via = "address_id")]
            seat: Address,
        },
    }
    db.sql(TABLES).sql("CREATE TABLE parties (id INT PRIMARY KEY, kind TEXT, address_id INT NOT NULL REFERENCES addresses (id), version INT)");
    db.round_trip(&1, Party::Person { id: 1, home: address("a") });
    db.edit::<Party>(&1, |party| *party = Party::Company { id: 1, seat: address("b") });
    db.edit::<Party>(&1, |party| *party = Party::Person { id: 1, home: address("c") });
    assert_eq!(db.rows("city, number", "addresses LEFT JOIN phones ON address_id = id"), ["c|1", "c|2"]);
}
