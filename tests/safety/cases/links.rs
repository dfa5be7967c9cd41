//! A child belongs to the parent that its foreign key says.

use super::*;

on_stores!(sql:
    a_link_reaches_only_the_rows_that_its_foreign_key_says,
    a_child_that_the_root_points_at_is_refused,
    a_link_may_share_its_ids_with_the_parent_through_a_third_table,
    a_lenient_link_does_not_reach_the_children_of_a_parent_that_looks_alike,
);
only_on!(sqlite: a_link_that_the_parents_collation_accepts_loads_and_can_be_written);
only_on!(postgres: a_link_that_a_padded_parent_accepts_loads_and_can_be_written);

fn a_link_reaches_only_the_rows_that_its_foreign_key_says(db: &Db) {
    db.sql("CREATE TABLE carts (serial INT PRIMARY KEY, id INT NOT NULL UNIQUE, total INT NOT NULL, version BIGINT NOT NULL)");
    db.sql(&ITEMS.replace("carts (id)", "carts (serial)"));
    db.sql("INSERT INTO carts VALUES (1, 2, 0, 1), (2, 1, 0, 1); INSERT INTO items VALUES (1, 10, 1)");
    assert_eq!([1, 2].map(|id| db.get::<Cart>(&id).unwrap().items.len()), [0, 1]);
    db.store.unit_of_work(|session| session.repository::<Cart>().remove(&1)).unwrap();
    assert_eq!([db.rows("id", "carts"), db.rows("id", "items")].concat(), ["2", "10"]);

    db.sql("CREATE TABLE shelves (id INT PRIMARY KEY); DROP TABLE items")
        .sql(&ITEMS.replace("carts (id)", "shelves (id)"));
    assert!(refused!(db.store.check::<Cart>(), Error::Mapping { .. }).contains(r#"refers to "id" of "shelves""#));
}

fn a_child_that_the_root_points_at_is_refused(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "people")]
    struct Person {
        #[uow(id)]
        id: i32,
        #[uow(child)]
        address: Option<Address>,
    }
    #[derive(Entity)]
    #[uow(table = "addresses", parent = "id")]
    struct Address {
        city: String,
    }
    db.sql("CREATE TABLE addresses (id INT PRIMARY KEY, city TEXT NOT NULL)");
    db.sql(
        "CREATE TABLE people (id INT PRIMARY KEY, address_id INT REFERENCES addresses (id), version BIGINT NOT NULL)",
    );
    assert!(refused!(db.store.check::<Person>(), Error::Mapping { .. }).contains(r#"it is "address_id" of "people""#));
    db.sql("DROP TABLE people; CREATE TABLE people (id INT PRIMARY KEY REFERENCES addresses (id), version BIGINT NOT NULL)");
    db.store.check::<Person>().unwrap();
}

fn a_link_may_share_its_ids_with_the_parent_through_a_third_table(db: &Db) {
    db.sql("CREATE TABLE visits (id INT PRIMARY KEY); INSERT INTO visits VALUES (1)");
    db.sql(&CARTS.replace("PRIMARY KEY", "PRIMARY KEY REFERENCES visits (id)"))
        .sql(&ITEMS.replace("carts (id)", "visits (id)"));
    db.round_trip(&1, cart(1));
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "carts")]
struct Named {
    #[uow(id)]
    id: String,
    #[uow(children)]
    items: Vec<Item>,
}

/// `stored` is how two of the links to "abc" are spelled.
fn follows_the_foreign_key(db: &Db, [parent, link]: [&str; 2], stored: &str) {
    db.sql(&format!("CREATE TABLE carts (id {parent} PRIMARY KEY, version BIGINT NOT NULL)"))
        .sql(&ITEMS.replace("cart_id INT", &format!("cart_id {link}")));
    db.sql(&format!("INSERT INTO carts VALUES ('abc', 1); INSERT INTO items VALUES ('abc', 1, 1), ('{stored}', 2, 2), ('{stored}', 3, 3)"));
    let (id, third) = ("abc".to_owned(), Named::fields().items().any(Item::fields().slot().eq(3)));
    assert_eq!(db.get::<Named>(&id).unwrap().items.len(), 3);
    assert_eq!(db.store.read_only(|session| session.repository::<Named>().count(&third)).unwrap(), 1);
    db.edit(&id, |cart: &mut Named| cart.items[1].slot = 9);
    db.edit(&id, |cart: &mut Named| _ = cart.items.remove(1));
    assert_eq!(db.store.unit_of_work(|session| session.bulk_remove(&third)).unwrap(), 1);
    assert_eq!(db.rows("id", "items"), [""; 0]);
}

fn a_link_that_the_parents_collation_accepts_loads_and_can_be_written(db: &Db) {
    follows_the_foreign_key(db, ["TEXT COLLATE NOCASE", "TEXT"], "ABC");
}

fn a_link_that_a_padded_parent_accepts_loads_and_can_be_written(db: &Db) {
    follows_the_foreign_key(db, ["CHAR(8)", "VARCHAR(8)"], "abc ");
}

fn a_lenient_link_does_not_reach_the_children_of_a_parent_that_looks_alike(db: &Db) {
    if db.kind == Kind::Postgres {
        db.sql("CREATE COLLATION lenient (provider = icu, locale = '@colStrength=secondary', deterministic = false)");
    }
    let parent = db.pick("TEXT", "TEXT", "VARCHAR(8) COLLATE utf8mb4_nopad_bin");
    let link = db.pick("TEXT COLLATE NOCASE", "TEXT COLLATE lenient", "VARCHAR(8) COLLATE utf8mb4_general_ci");
    db.sql(&format!("CREATE TABLE carts (id {parent} PRIMARY KEY, version BIGINT NOT NULL)"));
    db.sql(&format!("CREATE TABLE items (cart_id {link} NOT NULL, id INT NOT NULL, slot INT NOT NULL)"));
    let named = |id: &str| Named { id: id.into(), items: cart(1).items };
    db.add(["ab", "Ab", "aB", "AB"].map(named)).edit(&"ab".into(), |cart: &mut Named| cart.items[0].slot = 9);
    db.store.unit_of_work(|session| session.repository::<Named>().remove(&"Ab".into())).unwrap();
    db.store.unit_of_work(|session| session.bulk_remove(&Named::fields().id().eq("aB"))).unwrap();
    assert_eq!((db.get(&"AB".into()), db.rows("id", "items").len()), (Some(named("AB")), 4));
}
