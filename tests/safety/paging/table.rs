//! The table `samples`, made and filled by plain SQL.

use super::fields::NOTES;
use super::pairings::Order;
use crate::support::{Db, Kind};

/// The first rows have the ids from 0, and a copy's id is a multiple of this above its original's.
pub const STRIDE: i64 = 100;

/// A stream reads 1,000 rows at a time.
const CHUNK: usize = 1000;

/// The types that the pairings name, and what all of them share.
pub fn prepare(db: &Db) {
    match db.kind {
        Kind::Postgres => {
            db.sql("SELECT pg_advisory_xact_lock(1); CREATE EXTENSION IF NOT EXISTS citext SCHEMA public").sql(
                r#"SET synchronous_commit = off; SET TIME ZONE 'UTC';
            CREATE TYPE size AS ENUM ('medium', 'small', 'extra_large', 'large');
            CREATE DOMAIN short_text AS VARCHAR(8) COLLATE "C";
            CREATE DOMAIN amount AS NUMERIC(20);
            CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level1', deterministic = false)"#,
            )
        }
        Kind::Mariadb => db.sql("SET time_zone = '+00:00', explicit_defaults_for_timestamp = ON"),
        _ => db.sql("PRAGMA synchronous = OFF"),
    };
    let list = |count: usize| Vec::from_iter((0..count).map(|number| format!("({number})"))).join(", ");
    db.sql(&format!(
        "CREATE TABLE numbers (number INT PRIMARY KEY); INSERT INTO numbers VALUES {};
        CREATE TABLE notes (sample_id BIGINT NOT NULL, number INT NOT NULL, PRIMARY KEY (sample_id, number));
        INSERT INTO notes SELECT copies.number * {STRIDE} + ids.number, own.number
        FROM numbers copies, numbers ids, numbers own WHERE ids.number < {MOST_ROWS} AND own.number < {NOTES}",
        list(MOST_COPIES),
    ));
    if db.kind == Kind::Postgres {
        db.sql("ANALYZE notes");
    }
}

const MOST_ROWS: usize = 32;
const MOST_COPIES: usize = 250;

pub fn split(list: &str) -> impl Iterator<Item = &str> {
    list.split(';').map(str::trim).filter(|item| !item.is_empty())
}

/// Each value twice in each column, and NULL in the one that takes it. It gives the number of rows.
pub fn create(db: &Db, declared: &str, values: &str, random: &mut fastrand::Rng) -> usize {
    let values = Vec::from_iter(split(values).map(|value| literal(db, value)));
    let twice = || values.iter().chain(&values).map(String::as_str);
    let mut optional = Vec::from_iter(twice().chain(["NULL"; 3]));
    let mut required = Vec::from_iter(twice().chain(twice().take(3)));
    random.shuffle(&mut optional);
    random.shuffle(&mut required);
    assert!(optional.len() <= MOST_ROWS);
    let row = |(id, (optional, required))| format!("({id}, 1, {optional}, {required})");
    let rows = Vec::from_iter(optional.iter().zip(required).enumerate().map(row));
    let declared = declared.replace("(none)", "");
    // With an index the database may read in its order, and not sort. These types cannot have one.
    let takes_an_index = !["POINT", "JSON"].contains(&declared.as_str());
    let index = (random.bool() && takes_an_index).then_some("CREATE INDEX by_value ON samples (required);");
    db.sql(&format!(
        "DROP TABLE IF EXISTS samples;
        CREATE TABLE samples (id BIGINT PRIMARY KEY, version BIGINT NOT NULL,
            optional {declared}, required {declared} NOT NULL);
        {} INSERT INTO samples VALUES {}",
        index.unwrap_or_default(),
        rows.join(", "),
    ));
    rows.len()
}

pub fn literal(db: &Db, value: &str) -> String {
    let long = |value: String, count: usize| value.replace(&format!("{{{count}}}"), &"a".repeat(count));
    let value = [260, 1100, 5000].into_iter().fold(value.to_owned(), long);
    match value.strip_prefix("x'") {
        Some(digits) if db.kind == Kind::Postgres => format!(r"'\x{digits}"),
        _ => value,
    }
}

/// Copies the rows until a stream needs a second chunk, which starts at a random one of the values.
pub fn multiply(db: &Db, rows: usize, random: &mut fastrand::Rng) -> usize {
    let copies = (CHUNK + random.usize(1..CHUNK / 2)).div_ceil(rows).min(MOST_COPIES);
    db.sql(&format!(
        "INSERT INTO samples SELECT id + number * {STRIDE}, version, optional, required
        FROM samples, numbers WHERE number > 0 AND number < {copies}"
    ));
    assert!(rows * copies > CHUNK);
    rows * copies
}

/// For each row by id, how many the column's collation takes to be less. They are compared in
/// pairs, since MariaDB sorts long texts by their start alone.
pub fn ranks(db: &Db, column: &str, order: Order) -> Vec<Option<usize>> {
    let [other, own] = ["o", "s"].map(|alias| match order {
        Order::Converted => format!("CONVERT(CONVERT({alias}.{column} USING utf8mb4) USING cp932)"),
        _ => format!("{alias}.{column}"),
    });
    let less = format!("(SELECT count(*) FROM samples o WHERE {other} < {own})");
    let lines = db.rows(&format!("id + {STRIDE}, CASE WHEN {column} IS NOT NULL THEN {less} END"), "samples s");
    lines.iter().map(|line| line.split_once('|').unwrap().1.parse().ok()).collect()
}
