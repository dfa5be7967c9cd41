//! The aggregates that the faulty units of work change, and their tables as a plain connection sees them.

use diesel_uow::{Aggregate, Entity};

use crate::support::{Db, Kind};

#[derive(Aggregate)]
#[uow(table = "accounts")]
pub struct Account {
    #[uow(id)]
    pub id: i64,
    pub balance: i64,
    #[uow(children)]
    pub entries: Vec<Entry>,
}

#[derive(Entity)]
#[uow(table = "entries", parent = "account_id")]
pub struct Entry {
    #[uow(id)]
    pub number: i32,
    pub amount: i64,
}

/// PostgreSQL is asked whether it would round the length.
#[derive(Aggregate)]
#[uow(table = "slots")]
pub struct Slot {
    #[uow(id)]
    pub id: i64,
    pub length: String,
}

/// The one that is stored has a serial that is no UUID.
#[derive(Aggregate)]
#[uow(table = "gauges")]
pub struct Gauge {
    #[uow(id)]
    pub id: i64,
    pub serial: uuid::Uuid,
}

/// Its ids come from the library's counter.
#[derive(Aggregate)]
#[uow(table = "tickets")]
pub struct Ticket {
    #[uow(id)]
    pub id: i64,
    pub title: String,
}

/// Its table has triggers, and numbers its rows by itself.
#[derive(Aggregate)]
#[uow(table = "parcels")]
pub struct Parcel {
    #[uow(id)]
    pub id: i32,
    pub place: String,
    #[uow(events)]
    pub events: Vec<ParcelEvent>,
}

#[derive(serde::Serialize, serde::Deserialize)]
pub enum ParcelEvent {
    Sent,
}

/// Each table, the columns of it that are compared, and its first rows. Ids that are given out may
/// have gaps, and another writer raises the versions of tickets, so those are left out.
const TABLES: [(&str, &str, &str); 9] = [
    (
        "accounts",
        "id, balance, version",
        "(1, 10, 1), (2, 20, 1), (3, 30, 1), (4, 40, 1), (5, 50, 1), (6, 60, 1), (7, 70, 1), (8, 80, 1)",
    ),
    ("entries", "account_id, number, amount", "(1, 1, 10), (2, 1, 5), (2, 2, 15), (6, 1, 60)"),
    ("slots", "id, length, version", ""),
    ("gauges", "id, serial, version", "(1, 'unreadable', 1)"),
    ("tickets", "title", "(1, 'one', 1), (2, 'two', 1)"),
    ("parcels", "place, version", "(-1, 'depot', 1), (-2, 'lost', 1)"),
    ("journal", "line", ""),
    ("uow_outbox", "aggregate_type, aggregate_version", ""),
    ("uow_audit", "aggregate_type, aggregate_id", ""),
];

pub fn create(db: &Db) {
    db.sql(&format!(
        "CREATE TABLE accounts (id BIGINT PRIMARY KEY, balance BIGINT NOT NULL, version BIGINT NOT NULL);
        CREATE TABLE entries (account_id BIGINT NOT NULL, number INT NOT NULL, amount BIGINT NOT NULL,
            PRIMARY KEY (account_id, number), UNIQUE (account_id, amount),
            FOREIGN KEY (account_id) REFERENCES accounts (id));
        CREATE TABLE slots (id BIGINT PRIMARY KEY, length {} NOT NULL, version BIGINT NOT NULL);
        CREATE TABLE gauges (id BIGINT PRIMARY KEY, serial VARCHAR(36) NOT NULL, version BIGINT NOT NULL);
        CREATE TABLE tickets (id BIGINT PRIMARY KEY, title VARCHAR(20) NOT NULL, version BIGINT NOT NULL);
        CREATE TABLE parcels (id {} PRIMARY KEY, place VARCHAR(20) NOT NULL, version BIGINT NOT NULL);
        CREATE TABLE journal (line VARCHAR(20) NOT NULL)",
        db.pick("", "INTERVAL(0)", "VARCHAR(20)"),
        db.pick("", "SERIAL", "INT AUTO_INCREMENT"),
    ));
    // An update of the version alone is not noted, since a commit is free to guard a delete with one.
    let moved = "NEW.place <> OLD.place";
    for (verb, row, when) in [("INSERT", "NEW", "true"), ("UPDATE", "NEW", moved), ("DELETE", "OLD", "true")] {
        let note = format!("INSERT INTO journal SELECT concat('{verb} ', {row}.place) WHERE {when}");
        let trigger = format!("CREATE TRIGGER on_{verb} AFTER {verb} ON parcels FOR EACH ROW");
        db.sql(&match db.kind {
            Kind::Postgres => format!(
                "CREATE FUNCTION on_{verb}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {note}; RETURN NULL; END $$;
                {trigger} EXECUTE FUNCTION on_{verb}()"
            ),
            _ => format!("{trigger} {note}"),
        });
    }
    db.store.migrate_library().unwrap();
    if db.kind == Kind::Postgres {
        db.sql("SET synchronous_commit = off");
    }
    reset(db);
}

pub fn reset(db: &Db) {
    let empty = TABLES.iter().rev().map(|(table, ..)| format!("DELETE FROM {table}; "));
    let filled = TABLES.iter().filter(|(.., rows)| !rows.is_empty());
    let fill = filled.map(|(table, _, rows)| format!("INSERT INTO {table} VALUES {rows}; "));
    db.sql(&format!("BEGIN; {}DELETE FROM journal; COMMIT", String::from_iter(empty.chain(fill))));
}

/// Sorted lines like `accounts 1 10 1`. It first locks all the tables, so it waits for a connection
/// that was cut to end, and fails if one that the store still has is in a transaction.
pub fn dump(db: &Db) -> Vec<String> {
    let names = TABLES.map(|(table, ..)| table);
    db.sql(&match db.kind {
        Kind::Postgres => format!("BEGIN; LOCK TABLE {}; COMMIT", names.join(", ")),
        _ => format!("LOCK TABLES {} WRITE; UNLOCK TABLES", names.join(" WRITE, ")),
    });
    let selects =
        TABLES.map(|(table, columns, _)| format!("SELECT concat_ws(' ', '{table}', {columns}) AS line FROM {table}"));
    db.rows("line", &format!("({}) AS everything", selects.join(" UNION ALL ")))
}
