//! Single schemas and settings on which an `Ok` could hide a loss, each with the right outcome.

/// Runs tests that concern one database.
macro_rules! only_on {
    (sqlite: $($test:ident),* $(,)?) => { $(only_on!(@ $test, sqlite, Sqlite, "sqlite-system");)* };
    (postgres: $($test:ident),* $(,)?) => { $(only_on!(@ $test, postgres, Postgres, "postgres");)* };
    (mariadb: $($test:ident),* $(,)?) => { $(only_on!(@ $test, mariadb, Mariadb, "mariadb");)* };
    (@ $test:ident, $name:ident, $kind:ident, $feature:literal) => {
        mod $test {
            const _: fn(&$crate::support::Db) = super::$test;
            on_stores!(@one $test, $name, $kind, feature = $feature);
        }
    };
}

mod cascades;
mod everyday_triggers;
mod generated_schemas;
mod hidden_rows;
mod ignored_writes;
mod links;
mod lost_transactions;
mod move_triggers;
mod moves;
mod servers;
mod side_effects;
mod unseen_keys;
mod values;

use diesel::connection::SimpleConnection;
use diesel_uow::{Aggregate, Entity, Error, Session, Specification, Store};

use crate::AppPool;
use crate::support::PoolOptions;
use crate::support::{Db, Kind};

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "carts")]
pub struct Cart {
    #[uow(id)]
    id: i32,
    total: i32,
    #[uow(children)]
    items: Vec<Item>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "items", parent = "cart_id")]
pub struct Item {
    #[uow(id)]
    id: i32,
    slot: i32,
}

const CARTS: &str = "CREATE TABLE carts (id INT PRIMARY KEY, total INT NOT NULL, version BIGINT NOT NULL)";
const ITEMS: &str =
    "CREATE TABLE items (cart_id INT NOT NULL REFERENCES carts (id), id INT PRIMARY KEY, slot INT NOT NULL)";

/// With two items, whose ids start at ten times its own.
fn cart(id: i32) -> Cart {
    Cart { id, total: 0, items: vec![Item { id: id * 10, slot: 1 }, Item { id: id * 10 + 1, slot: 2 }] }
}

/// The carts 1 and 2.
fn carts(db: &Db) -> &Db {
    db.sql(CARTS).sql(ITEMS);
    // Through another store, so that the test's own has yet to read the catalog.
    db.one_connection().unit_of_work(|session| session.repository::<Cart>().add_all([cart(1), cart(2)])).unwrap();
    db
}

fn pay(session: &mut Session, id: i32) -> Result<(), Error> {
    session.repository::<Cart>().of_id(&id).map(|cart| cart.unwrap().total += 5)
}

fn remove_all(session: &mut Session) -> Result<u64, Error> {
    session.bulk_remove(&Specification::<Cart>::everything())
}

fn raw(db: &Db, session: &mut Session, sql: &str) -> Result<(), Error> {
    with_connection!(db.kind, C => session.diesel::<C, _>(|connection| connection.batch_execute(sql)))
}

/// A store on an application's pool of one connection, which has run `set_up`.
fn on_a_pool(db: &Db, set_up: &str) -> Store {
    AppPool::new(db.kind, &db.url, PoolOptions::one(&[set_up])).store()
}

/// An account that lasts as long as the test.
struct User<'a> {
    db: &'a Db,
    url: String,
}

impl<'a> User<'a> {
    /// Each grant is what stands between `GRANT` and `TO`.
    fn new(db: &'a Db, grants: &[&str]) -> Self {
        let name = &db.name;
        match db.kind {
            Kind::Postgres => {
                db.sql(&format!("CREATE ROLE {name} LOGIN PASSWORD 'test'; GRANT USAGE ON SCHEMA {name} TO {name}"))
            }
            _ => db.sql(&format!("CREATE USER {name}@localhost IDENTIFIED BY 'test', {name}@'%' IDENTIFIED BY 'test'")),
        };
        let (scheme, rest) = db.url.split_once("://").unwrap();
        let user =
            Self { db, url: format!("{scheme}://{name}:test@{}", rest.split_once('@').map_or(rest, |(_, host)| host)) };
        grants.iter().for_each(|grant| user.grant(grant));
        user
    }

    fn accounts(&self) -> String {
        let name = &self.db.name;
        if self.db.kind == Kind::Postgres { name.clone() } else { format!("{name}@localhost, {name}@'%'") }
    }

    fn grant(&self, grant: &str) {
        self.db.sql(&format!("GRANT {grant} TO {}", self.accounts()));
    }

    fn store(&self) -> Store {
        Store::open(&self.url).unwrap()
    }
}

impl Drop for User<'_> {
    fn drop(&mut self) {
        let owned =
            if self.db.kind == Kind::Postgres { format!("DROP OWNED BY {};", self.db.name) } else { String::new() };
        self.db.sql(&format!("{owned} DROP USER {}", self.accounts()));
    }
}

/// Runs `body` for each row. PostgreSQL and MariaDB run it before the write, and SQLite as `sqlite_when` says.
fn trigger(db: &Db, verb: &str, table: &str, sqlite_when: &str, body: &str) {
    db.sql(&match db.kind {
        Kind::Postgres => format!(
            "CREATE OR REPLACE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; END $$;
             CREATE TRIGGER meddle BEFORE {verb} ON {table} FOR EACH ROW EXECUTE FUNCTION meddle()"
        ),
        Kind::Mariadb => format!("CREATE TRIGGER meddle BEFORE {verb} ON {table} FOR EACH ROW {body}"),
        _ => format!("CREATE TRIGGER meddle {sqlite_when} {verb} ON {table} BEGIN {body}; END"),
    });
}
