//! The shops' tables for one seed, and what plain SQL finds in them.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::support::{Db, Kind};

/// A shop that no work touches. On MariaDB, a new clerk refers to it for a moment.
pub const LENDER: i32 = 1;

pub fn script(db: &Db, rng: &mut Rng) -> String {
    let mut key = |target: &str| match rng.u8(..4) {
        0 => String::new(),
        1 => format!(" REFERENCES {target} ON DELETE CASCADE"),
        _ => format!(" REFERENCES {target}"),
    };
    let [seat, depot, shop, shelf] =
        ["addresses (id)", "addresses (id)", "shops (number)", "shelves (id)"].map(&mut key);
    let unique = if rng.bool() { " UNIQUE" } else { "" };
    let versioned = if db.kind == Kind::Mariadb && rng.bool() { " WITH SYSTEM VERSIONING" } else { "" };
    let named =
        ", since TIMESTAMP(6) AS ROW START, until TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME (since, until)";
    let period = if !versioned.is_empty() && rng.bool() { named } else { "" };
    let (spot, point) = db.pick(("BLOB", "x'00'"), ("BYTEA", "'0'"), ("GEOMETRY", "POINT(0, 0)"));
    let manager = "FOREIGN KEY (manager) REFERENCES clerks (id)";
    let rows = format!(
        "INSERT INTO addresses (zip, spot) VALUES (0, {point});
         INSERT INTO shops (id, manager, net, seat_id) VALUES ({LENDER}, 0, 0, 1); INSERT INTO clerks VALUES (0, {LENDER}, 1)"
    );
    let mut script = vec![
        format!("CREATE TABLE addresses (id {{serial}}, zip INT NOT NULL, spot {spot} NOT NULL)"),
        format!(
            "CREATE TABLE shops (
                 number {{serial}}, id INT NOT NULL UNIQUE, manager INT NOT NULL UNIQUE, grade VARCHAR(9), net INT NOT NULL,
                 gross INT GENERATED ALWAYS AS (net * 2) STORED, status VARCHAR(9) NOT NULL DEFAULT 'new', version INT NOT NULL DEFAULT 1,
                 seat_id INT NOT NULL{unique}{seat}, depot_id INT{unique}{depot}{})",
            db.pick(format!(", {manager}"), String::new(), String::new())
        ),
        "CREATE TABLE clerks (id INT PRIMARY KEY, shop INT NOT NULL REFERENCES shops (id), version INT NOT NULL)".to_owned(),
        format!("CREATE TABLE shelves (id {{serial}}, shop INT NOT NULL{shop}, label INT NOT NULL, revision INT NOT NULL)"),
        format!("CREATE TABLE boxes (shelf INT NOT NULL{shelf}, sku INT NOT NULL{period}){versioned}"),
        "CREATE TABLE notes (owner_type VARCHAR(9) NOT NULL, owner_id INT NOT NULL, note INT NOT NULL)".to_owned(),
        "CREATE TABLE visits (id {serial}, version INT NOT NULL); CREATE TABLE log (id INT)".to_owned(),
        "CREATE VIEW takings AS SELECT 1 AS id, sum(net) AS net FROM shops".to_owned(),
        match db.kind {
            Kind::Sqlite => format!("BEGIN; PRAGMA defer_foreign_keys = ON; {rows}; COMMIT"),
            _ => format!("{rows}; ALTER TABLE shops ADD {manager}; CREATE SEQUENCE clerk_ids INCREMENT BY 3"),
        },
    ];
    let raise = |row: &str| format!("UPDATE shops SET version = version + 1 WHERE number = {row}.shop");
    let log = || "INSERT INTO log VALUES (NEW.id)".to_owned();
    let triggers = [
        ("AFTER INSERT ON addresses", log()),
        ("AFTER INSERT ON shops", log()),
        ("AFTER UPDATE ON shops", log()),
        ("AFTER INSERT ON visits", log()),
        ("AFTER INSERT ON shelves", raise("NEW")),
        ("AFTER DELETE ON shelves", raise("OLD")),
    ];
    script.extend(triggers.iter().filter(|_| rng.u8(..4) == 0).map(|(when, body)| db.trigger(when, body)));
    script.join(";\n")
}

/// Every row but those of the lender, with the ids of what it belongs to in the place of its keys.
pub fn dump(db: &Db) -> Vec<String> {
    let tables = [
        ("'shop', id, manager, grade, net, status", "shops WHERE manager <> 0"),
        ("'clerk', id, shop", "clerks WHERE id <> 0"),
        (
            "'address', s.id, d.id, zip",
            "addresses a LEFT JOIN shops s ON s.seat_id = a.id LEFT JOIN shops d ON d.depot_id = a.id WHERE zip <> 0",
        ),
        ("'shelf', s.id, label", "shelves LEFT JOIN shops s ON s.number = shop"),
        ("'box', label, sku", "boxes LEFT JOIN shelves s ON s.id = shelf"),
        (
            "'note', s.id, v.id, note",
            "notes LEFT JOIN shops s ON owner_type = 'Shop' AND s.number = owner_id LEFT JOIN visits v ON owner_type = 'Visit' AND v.id = owner_id",
        ),
    ];
    let mut lines = tables.map(|(columns, from)| db.rows(columns, from)).concat();
    lines.sort();
    lines
}

/// By their labels.
pub fn shelf_ids(db: &Db) -> BTreeMap<String, String> {
    let rows = db.rows("label, id", "shelves");
    rows.iter().filter_map(|row| row.split_once('|')).map(|(label, id)| (label.to_owned(), id.to_owned())).collect()
}
