//! A migration is the application's own SQL. Whatever it does, later units of work must not suffer from it.

use std::sync::Barrier;
use std::time::Duration;

use diesel_migrations::{EmbeddedMigrations, embed_migrations};
use diesel_uow::{Aggregate, Error, Store, Wait};

use crate::AppPool;
use crate::support::{Db, Kind, PoolOptions};

on_stores!(sql:
    a_transaction_that_a_migration_leaves_open_is_rolled_back,
    the_settings_and_locks_of_a_migration_end_with_it,
    a_migration_that_several_stores_run_at_once_is_stored_once,
    those_who_wait_get_a_connection_in_the_place_of_one_that_is_closed,
);

const UNCLOSED: EmbeddedMigrations = embed_migrations!("tests/suite/migrating/unclosed");
const FAILING: EmbeddedMigrations = embed_migrations!("tests/suite/migrating/failing");
const RACING: EmbeddedMigrations = embed_migrations!("tests/suite/migrating/racing");

#[derive(Aggregate)]
#[uow(table = "notes")]
struct Note {
    #[uow(id)]
    id: i32,
    answers: Option<i32>,
}

fn create(db: &Db) {
    db.sql(
        "CREATE TABLE marks (number INT);
         CREATE TABLE notes (id INT PRIMARY KEY, answers INT REFERENCES notes (id), version INT NOT NULL)",
    );
}

fn add(store: &Store, id: i32, answers: Option<i32>) -> Result<(), Error> {
    store.unit_of_work(|session| session.repository::<Note>().add_all([Note { id, answers }]))
}

fn a_transaction_that_a_migration_leaves_open_is_rolled_back(db: &Db) {
    create(db);
    let theirs = AppPool::new(db.kind, &db.url, PoolOptions::one(&[]));
    for (store, first) in [(&db.one_connection(), 1), (&theirs.store(), 3)] {
        assert!(refused!(store.migrate(UNCLOSED), Error::Migration { .. }).contains("did not commit"));
        add(store, first, None).unwrap();
        assert!(refused!(store.migrate(FAILING), Error::Migration { .. }).contains("nowhere"));
        add(store, first + 1, None).unwrap();
        refused!(add(store, 9, Some(8)), Error::Reference { .. });
    }
    assert_eq!(db.rows("id", "notes"), ["1", "2", "3", "4"]);
    assert_eq!([db.rows("count(*)", "marks"), db.rows("count(*)", "__diesel_schema_migrations")], [["0"]; 2]);
}

fn the_settings_and_locks_of_a_migration_end_with_it(db: &Db) {
    const SQLITE: EmbeddedMigrations = embed_migrations!("tests/suite/migrating/sqlite_settings");
    const POSTGRES: EmbeddedMigrations = embed_migrations!("tests/suite/migrating/postgres_settings");
    const MARIADB: EmbeddedMigrations = embed_migrations!("tests/suite/migrating/mariadb_settings");
    create(db);
    let store = Store::builder(&db.url).pool_size(1).lock_timeout(Duration::from_millis(500)).build().unwrap();
    assert_eq!(store.migrate(db.pick(SQLITE, POSTGRES, MARIADB)).is_ok(), db.kind == Kind::Postgres);

    db.sql("INSERT INTO marks VALUES (2)");
    refused!(add(&store, 1, Some(2)), Error::Reference { .. });
    add(&store, 1, None).unwrap();
    let mut holder = db.store.begin().unwrap();
    holder.repository::<Note>().of_id_for_update(&1, Wait::Yes).unwrap();
    let waiter = store.unit_of_work(|session| session.repository::<Note>().of_id_for_update(&1, Wait::Yes).map(drop));
    refused!(waiter, Error::LockTimeout { .. });
}

fn a_migration_that_several_stores_run_at_once_is_stored_once(db: &Db) {
    create(db);
    let (stores, start) = ([(); 4].map(|()| db.one_connection()), Barrier::new(4));
    let run = |store: &Store| (start.wait(), store.migrate(RACING)).1;
    let outcomes = std::thread::scope(|scope| {
        stores.each_ref().map(|store| scope.spawn(move || run(store))).map(|thread| thread.join().unwrap())
    });
    // Only MariaDB makes the others wait. Elsewhere they may fail, and store nothing.
    assert!(db.kind != Kind::Mariadb || outcomes.iter().all(Result::is_ok), "{outcomes:?}");
    db.store.migrate(RACING).unwrap();
    assert_eq!(db.rows("number", "marks"), ["1"]);
}

fn those_who_wait_get_a_connection_in_the_place_of_one_that_is_closed(db: &Db) {
    create(db);
    let theirs = AppPool::new(db.kind, &db.url, PoolOptions::one(&[]));
    for store in [db.one_connection(), theirs.store()] {
        let start = Barrier::new(4);
        std::thread::scope(|scope| {
            (0..4).for_each(|_| _ = scope.spawn(|| (start.wait(), store.migrate(RACING).unwrap())));
        });
    }
    assert_eq!(db.rows("number", "marks"), ["1"]);
}
