//! Links whose meaning the schema leaves open, or that could reach the children of two parents.

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Dialect, Embedded, Error};

use super::{Club, TABLES, UNKEYED, Unkeyed, club, id, unkeyed};
use crate::support::Db;

on_stores!(sql:
    a_link_without_a_foreign_key_is_not_guessed,
    a_key_must_be_unique_and_made_by_the_database,
    no_field_shows_a_hidden_key_as_the_id,
    two_parents_with_one_id_are_not_written,
    a_copy_does_not_renumber_a_key_that_a_field_refers_to,
    a_view_does_not_hide_which_key_a_link_holds,
);

#[derive(Aggregate)]
#[uow(table = "carts")]
struct Cart {
    #[uow(id)]
    id: i32,
    #[uow(children, table = "items", parent = "cart")]
    items: Vec<Item>,
    #[uow(children, table = "notes", parent = "cart", column = "note")]
    notes: Vec<i32>,
}

#[derive(Embedded)]
struct Item {
    cart: i32,
}

fn mapping_error<T: Aggregate>(db: &Db) -> String {
    refused!(db.store.check::<T>(), Error::Mapping { .. })
}

fn a_link_without_a_foreign_key_is_not_guessed(db: &Db) {
    db.sql(&TABLES.replace(" REFERENCES clubs (id)", ""));
    assert!(mapping_error::<Club>(db).contains("no foreign key says what those columns hold"));
    assert!(refused!(Dialect::Sqlite.schema_of::<Club>(), Error::Unsupported { .. }).contains("Club.teams"));

    db.sql("CREATE TABLE carts (number {serial}, id INT NOT NULL UNIQUE, version INT NOT NULL)");
    db.sql("CREATE TABLE items (cart INT); CREATE TABLE notes (cart INT REFERENCES carts (number), note INT)");
    assert!(
        mapping_error::<Cart>(db).contains("Cart.items: other children refer to \"carts\" by a key that is not its id")
    );
}

fn a_key_must_be_unique_and_made_by_the_database(db: &Db) {
    db.sql(&UNKEYED.replacen("{serial}", "INT NOT NULL DEFAULT 1", 1));
    assert!(mapping_error::<Unkeyed>(db).contains("nothing keeps two rows of \"clubs\" from having the same (id)"));

    db.sql("DROP TABLE clubs; CREATE TABLE clubs (id INT PRIMARY KEY, name VARCHAR(20) NOT NULL UNIQUE)");
    db.sql("INSERT INTO clubs VALUES (7, 'a')").edit::<Unkeyed>(&"a".to_owned(), |club| *club = unkeyed("a"));
    assert!(refused!(db.try_add([unkeyed("b")]), Error::Mapping { .. }).contains("Add a field for it"));
}

fn no_field_shows_a_hidden_key_as_the_id(db: &Db) {
    db.sql("CREATE TABLE carts (number {serial}, id INT NOT NULL UNIQUE, version INT NOT NULL)");
    db.sql("CREATE TABLE items (cart INT REFERENCES carts (number)); CREATE TABLE notes (cart INT REFERENCES carts (id), note INT)");
    assert!(mapping_error::<Cart>(db).contains("does not hold the parent's id"));
}

fn two_parents_with_one_id_are_not_written(db: &Db) {
    db.sql(UNKEYED).add([unkeyed("a")]).sql("INSERT INTO teams (club, code) VALUES (1, 'first')");
    let removed = db.store.unit_of_work(|session| session.repository::<Unkeyed>().remove(&"a".to_owned()));
    assert!(refused!(removed, Error::Invalid { .. }).contains("two rows of \"teams\" have one id"));
}

fn a_copy_does_not_renumber_a_key_that_a_field_refers_to(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "fans")]
    struct Fan {
        #[uow(id)]
        id: i32,
        club: i32,
    }
    let (target, both) = (Db::new(db.kind), Selection::new().all::<Club>().all::<Fan>());
    for db in [db, &target] {
        db.sql(TABLES)
            .sql("CREATE TABLE fans (id INT PRIMARY KEY, club INT REFERENCES clubs (id), version INT NOT NULL)");
    }
    db.add([club("a")]).add([Fan { id: 1, club: 1 }]);
    let copied = db.store.transfer_to(&target.add([club("z")]).store, &both).copy();
    assert!(refused!(copied, Error::Unsupported { .. }).contains("a copy would not keep"));
    assert_eq!(target.get::<Club>(&id("a")), None);
}

fn a_view_does_not_hide_which_key_a_link_holds(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "carts", read_only)]
    struct Shown {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "notes", parent = "cart", parent_key = "number", column = "note")]
        notes: Vec<i32>,
    }
    db.sql(
        "CREATE TABLE base (number INT PRIMARY KEY, id INT NOT NULL UNIQUE, version INT NOT NULL); CREATE VIEW carts AS SELECT * FROM base;
         CREATE TABLE items (cart INT); CREATE TABLE notes (cart INT REFERENCES base (number), note INT);
         INSERT INTO base VALUES (1, 2, 1), (2, 1, 1); INSERT INTO notes VALUES (1, 20), (2, 10)",
    );
    assert!(mapping_error::<Cart>(db).contains("a column named \"number\", which that view has too"));
    assert_eq!(db.get(&1), Some(Shown { id: 1, notes: vec![10] }));
}
