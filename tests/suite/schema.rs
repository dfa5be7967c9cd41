//! How a mapping is checked against the catalog, also while that changes.

use std::collections::BTreeSet;
use std::time::SystemTime;

use diesel_uow::{Aggregate, Dialect, Entity, Error};

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(sql:
    one_error_lists_every_mismatch_with_its_remedy,
    a_required_column_without_a_field_only_keeps_rows_from_being_added,
    an_id_must_be_unique_in_the_database,
    a_link_must_store_an_id_as_its_parent_does,
    the_catalog_is_read_once,
    a_store_outlives_migrations,
    a_new_unique_key_is_learnt_from_the_first_collision,
    generated_tables_compare_text_as_rust_does,
);

fn one_error_lists_every_mismatch_with_its_remedy(db: &Db) {
    db.sql(
        "CREATE TABLE order_lines (order_no INT, number INT, sku INT, qty INT NOT NULL, price INT GENERATED ALWAYS AS (qty * 2) STORED);
        CREATE TABLE orders (id {uuid} PRIMARY KEY, customer_id {uuid}, status TEXT, ship_to_street TEXT, ship_to_city TEXT, region INT NOT NULL)",
    );
    let at_start_up = refused!(db.store.check::<Order>(), Error::Mapping { .. });
    assert_eq!(refused!(db.try_get::<Order>(&id(1)), Error::Mapping { .. }), at_start_up);
    assert_snapshot!("mismatches", at_start_up.replace(db.pick("INT,", "integer,", "int(11),"), "INT,"));
    assert!(refused!(db.store.check::<Customer>(), Error::Mapping { .. }).contains(r#"there is no table "customers""#));
}

fn a_required_column_without_a_field_only_keeps_rows_from_being_added(db: &Db) {
    db.sql("CREATE TABLE customers (id {uuid} PRIMARY KEY, name TEXT, points INT, version INT, region INT NOT NULL)");
    db.sql(&format!("INSERT INTO customers VALUES ('{ADA}', 'Ada', 0, 1, 7)"));
    db.try_edit(&ADA, |customer: &mut Customer| customer.points = 1).unwrap();
    for outcome in [db.store.check::<Customer>(), db.try_add([customer(uuid::Uuid::nil())])] {
        assert!(refused!(outcome, Error::Mapping { .. }).contains(r#"the column "region" of "customers" is NOT NULL"#));
    }
}

fn an_id_must_be_unique_in_the_database(db: &Db) {
    db.sql(&format!(
        "CREATE TABLE customers (id {{uuid}}, name TEXT, points INT, version INT) {}",
        db.pick("", "", "ENGINE = MyISAM")
    ));
    let message = refused!(db.store.check::<Customer>(), Error::Mapping { .. });
    assert!(message.contains("Add a primary key on (id)"), "{message}");
    assert_eq!(message.contains("cannot roll back"), db.kind == Kind::Mariadb);
}

fn the_catalog_is_read_once(db: &Db) {
    shop(db, 1);
    let (store, spy) = db.spied();
    let counts = [1, 2, 3].map(|quantity| {
        store
            .unit_of_work(|session| {
                session.repository::<Order>().of_id(&id(1)).map(|order| order.unwrap().lines[0].quantity += quantity)
            })
            .unwrap();
        refused!(
            store.unit_of_work(|session| session.repository::<Order>().add_all([order(1)])),
            Error::Duplicate { .. }
        );
        spy.take()
            .iter()
            .filter(|sql| ["pragma_", "pg_", "information_schema"].iter().any(|word| sql.contains(word)))
            .count()
    });
    assert!(counts[0] > 0 && counts[1..] == [0, 0], "{counts:?}");
}

fn a_store_outlives_migrations(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "notes")]
    struct Note {
        #[uow(id)]
        id: i64,
        text: String,
        views: i64,
    }
    refused!(db.try_get::<Note>(&1), Error::Mapping { .. });
    db.sql("CREATE TABLE notes (id INT PRIMARY KEY, text VARCHAR(3), version INT)");
    refused!(db.try_get::<Note>(&1), Error::Mapping { .. });
    db.sql("ALTER TABLE notes ADD views SMALLINT").round_trip(&1, Note { id: 1, text: "abc".into(), views: 1 });
    db.sql("ALTER TABLE notes ADD extra INT").edit(&1, |note: &mut Note| note.views = 2);

    let rebuild = |columns: &str| {
        db.sql(&format!("CREATE TABLE next (id BIGINT PRIMARY KEY, {columns}, version INT); INSERT INTO next SELECT id, text, views, version FROM notes"));
        db.sql("DROP TABLE notes; ALTER TABLE next RENAME TO notes")
    };
    rebuild("text TEXT, views BIGINT")
        .edit(&1, |note: &mut Note| (note.text, note.views) = ("much longer".into(), 1 << 40));
    rebuild("text TEXT, views NUMERIC(20)").edit(&1, |note: &mut Note| note.views += 1);

    db.sql("ALTER TABLE notes RENAME COLUMN views TO view_count");
    assert!(refused!(db.try_get::<Note>(&1), Error::Mapping { .. }).contains(r#"(it has "view_count")"#));
    db.sql("ALTER TABLE notes RENAME COLUMN view_count TO views").edit(&1, |note: &mut Note| note.views = 0);
}

fn a_new_unique_key_is_learnt_from_the_first_collision(db: &Db) {
    shop(db, 1);
    db.edit(&id(1), |order: &mut Order| order.lines[0].price = 1);
    db.sql("CREATE UNIQUE INDEX one_price ON order_lines (order_id, price)");
    db.edit(&id(1), |order: &mut Order| (order.lines[0].price, order.lines[1].price) = (100, 1));
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "articles")]
struct Article {
    #[uow(id)]
    slug: String,
    status: Status,
    published: Option<SystemTime>,
    views: u64,
    #[uow(children, table = "article_tags", parent = "slug", column = "tag")]
    tags: BTreeSet<String>,
    #[uow(children)]
    images: Vec<Image>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "images", parent = "slug", position = "place", own_key)]
struct Image {
    #[uow(id)]
    id: uuid::Uuid,
    data: Vec<u8>,
    ratio: f32,
}

#[test]
fn the_schema_of_an_aggregate_is_spelled_in_each_dialect() {
    let scripts = [Dialect::Sqlite, Dialect::Postgres, Dialect::Mariadb]
        .map(|dialect| format!("-- {dialect}\n{}", dialect.schema_of::<Article>().unwrap()));
    assert_snapshot!("create_tables", scripts.join("\n"));
}

fn generated_tables_compare_text_as_rust_does(db: &Db) {
    db.sql(&db.store.dialect().unwrap().schema_of::<Article>().unwrap());
    db.store.check::<Article>().unwrap();
    let slugs = ["B", "a", "a ", "b", "e", "z", "é", "ｚ", "💥"];
    db.add(slugs.map(|slug| Article {
        slug: slug.into(),
        status: Status::Open,
        published: None,
        views: 0,
        tags: BTreeSet::new(),
        images: vec![],
    }));
    let ranked: Vec<_> = slugs.iter().enumerate().map(|(rank, slug)| format!("{rank}|{slug}")).collect();
    assert_eq!(db.rows("(SELECT count(*) FROM articles b WHERE b.slug < a.slug), slug", "articles a"), ranked);
}

#[test]
#[cfg(feature = "sqlite-system")]
fn a_conflict_clause_in_the_schema_cannot_swallow_a_duplicate() {
    let db = Db::new(Kind::Sqlite);
    db.sql("CREATE TABLE customers (id TEXT PRIMARY KEY ON CONFLICT REPLACE, name TEXT, points INT, version INT)")
        .add([customer(ADA)]);
    refused!(db.try_add([Customer { points: 9, ..customer(ADA) }]), Error::Duplicate { .. });
}

fn a_link_must_store_an_id_as_its_parent_does(db: &Db) {
    db.sql("CREATE TABLE order_lines (order_id CHAR(32), number INT, sku TEXT, quantity INT, price INT)")
        .create::<Order>();
    assert!(refused!(db.store.check::<Order>(), Error::Mapping { .. }).contains("Give them one type"));
}

#[test]
#[cfg(feature = "mariadb")]
fn bit_columns_load_next_to_children() {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "flags")]
    struct Flags {
        #[uow(id)]
        id: i32,
        on: bool,
        #[uow(children, table = "masks", parent = "flags", column = "mask")]
        masks: Vec<u64>,
    }
    let db = Db::new(Kind::Mariadb);
    db.sql("CREATE TABLE flags (id INT PRIMARY KEY, \"on\" BIT(1), version INT); CREATE TABLE masks (flags INT, mask BIT(64))");
    db.round_trip(&1, Flags { id: 1, on: true, masks: vec![5, i64::MAX as u64] });
}

#[test]
fn a_generated_schema_does_not_guess_that_a_number_is_unique_among_all_parents() {
    #[derive(Aggregate)]
    #[uow(table = "patients")]
    struct Patient {
        #[uow(id)]
        id: i32,
        #[uow(children)]
        visits: Vec<Visit>,
    }
    #[derive(diesel_uow::Entity)]
    #[uow(table = "visits", parent = "patient")]
    struct Visit {
        #[uow(id)]
        number: i32,
        #[uow(children, table = "drugs", parent = "visit", column = "name")]
        drugs: Vec<String>,
    }
    let error = diesel_uow::Dialect::Sqlite.schema_of::<Patient>().unwrap_err().to_string();
    assert!(error.contains("`own_key`") && error.contains("a column for each of (patient, number)"), "{error}");
}

#[test]
fn the_migrations_of_the_library_are_older_than_any_of_the_application() {
    let db = Db::new(Kind::Sqlite);
    db.store.migrate_library().unwrap();
    assert_eq!(db.rows("count(*), max(version) < '00000000000001'", "__diesel_schema_migrations"), ["4|1"]);
}
