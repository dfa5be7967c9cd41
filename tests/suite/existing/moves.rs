//! A child that moves to another aggregate, on tables that have triggers.

use diesel_uow::{Aggregate, Entity};

use super::trigger;
use crate::support::Db;

on_stores!(sql: its_own_children_go_with_it);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "trucks")]
struct Truck {
    #[uow(id)]
    id: i32,
    #[uow(children)]
    crates: Vec<Crate>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "crates", parent = "truck_id")]
struct Crate {
    #[uow(id)]
    id: i32,
    #[uow(children, table = "seals", parent = "crate_id", column = "number")]
    seals: Vec<i32>,
}

fn its_own_children_go_with_it(db: &Db) {
    db.sql(
        "CREATE TABLE trucks (id INT PRIMARY KEY, version INT NOT NULL);
         CREATE TABLE crates (id INT PRIMARY KEY, truck_id INT NOT NULL REFERENCES trucks (id));
         CREATE TABLE seals (crate_id INT NOT NULL REFERENCES crates (id), number INT NOT NULL);
         CREATE TABLE log (id INT)",
    );
    trigger(db, "AFTER UPDATE ON crates", "INSERT INTO log VALUES (OLD.id)");
    db.add([Truck { id: 1, crates: vec![Crate { id: 7, seals: vec![1, 2] }] }, Truck { id: 2, crates: Vec::new() }]);
    for (from, to, seals) in [(1, 2, vec![1, 2]), (2, 1, vec![2, 3])] {
        let mut session = db.store.begin().unwrap();
        session.repository::<Truck>().of_id(&from).unwrap().unwrap().crates.clear();
        session.repository::<Truck>().of_id(&to).unwrap().unwrap().crates.push(Crate { id: 7, seals: seals.clone() });
        session.commit().unwrap();
        assert_eq!(db.get(&to), Some(Truck { id: to, crates: vec![Crate { id: 7, seals }] }));
    }
    assert_eq!(db.rows("id", "log"), ["7"; 2]);
}
