//! Aggregates that refer to each other and to their own kind, and a store with one of everything.

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Store};

use crate::support::Db;
use crate::wallet::Event::{Booked, Named};
use crate::wallet::{document, stream, tables};

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "employees")]
pub struct Employee {
    #[uow(id)]
    pub id: i32,
    pub name: String,
    pub boss: Option<i32>,
    pub team: i32,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "teams")]
pub struct Team {
    #[uow(id)]
    pub id: i32,
}

pub fn employee(id: i32, boss: Option<i32>) -> Employee {
    Employee { id, name: format!("no. {id}"), boss, team: 1 }
}

/// Not in an order that the keys allow.
pub fn staff() -> Selection {
    Selection::new().all::<Employee>().all::<Team>()
}

/// Removing a boss removes those who report to them.
pub fn firm_tables(db: &Db) -> &Db {
    db.sql(
        "CREATE TABLE teams (id {serial}, version INT NOT NULL);
        CREATE TABLE employees (
            id INT PRIMARY KEY, name VARCHAR(20) NOT NULL UNIQUE, boss INT, team INT NOT NULL, version INT NOT NULL,
            FOREIGN KEY (boss) REFERENCES employees (id) ON DELETE CASCADE, FOREIGN KEY (team) REFERENCES teams (id))",
    )
}

/// A team, and employees from 1 up who each report to the one five further on. The last two
/// report to each other.
pub fn firm(db: &Db, size: i32) -> &Db {
    let boss = |id| if id >= size - 1 { 2 * size - 1 - id } else { size.min(id + 5) };
    firm_tables(db).add([Team { id: 1 }]).add((1..=size).map(|id| employee(id, Some(boss(id)))))
}

pub fn everything() -> Selection {
    Selection::new()
        .all::<tables::Wallet>()
        .all::<document::Wallet>()
        .all::<stream::Wallet>()
        .all::<crate::documents::Cart>()
        .outbox()
        .audit_trail()
}

pub fn tables_for_everything(db: &Db) -> Store {
    db.create::<tables::Wallet>()
        .create::<document::Wallet>()
        .create::<stream::Wallet>()
        .create::<crate::documents::Cart>();
    db.store.migrate_library().unwrap();
    db.store.across_tenants()
}

/// Two tenants, versions above 1, removed aggregates, snapshots, messages that wait, and a trail.
pub fn one_of_everything(db: &Db) -> Store {
    let all = tables_for_everything(db);
    macro_rules! fill {
        ($($way:ident)*) => {$(
            for bank in ["acme", "zénith \"😀\""] {
                let store = all.for_tenant(bank).with_audit();
                let wallets = (1..=3).map(|id| $way::Wallet::open(bank, id));
                store.unit_of_work(|session| session.repository::<$way::Wallet>().add_all(wallets)).unwrap();
                $way::raise(&store, 1, (1..=6).map(Booked).chain([Named("a\nb\u{2028}".to_owned())]));
                store.unit_of_work(|session| session.repository::<$way::Wallet>().remove(&3)).unwrap();
            }
        )*};
    }
    fill!(tables document stream);
    db.add((1..=3).map(crate::documents::cart));
    all.unit_of_work(|session| session.repository::<crate::documents::Cart>().remove(&2)).unwrap();
    all
}
