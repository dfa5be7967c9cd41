//! Every type compares and sorts in SQL as it does in Rust, whatever the column makes of it.

use std::time::{Duration, SystemTime};

use diesel_uow::{Error, Specification};
use uuid::Uuid;

use crate::shop::Status;
use crate::support::{Db, Kind};
use crate::types::{holder, with_column};

on_stores!(generated_columns_compare_as_rust_does, search_text_is_literal, a_nan_compares_with_nothing);
on_stores!(sql: other_columns_compare_as_rust_does, a_columns_own_collation_applies_in_the_database);

/// Stores some values and a `None`, and compares them in every way with each, and with `others`.
macro_rules! agrees {
    ($db:expr, $column:expr, $ty:ty, $values:expr, $others:expr) => {{
        holder!(Option<$ty>);
        let (values, others): (Vec<$ty>, Vec<$ty>) = ($values.into(), $others.into());
        let held: Vec<Holder> =
            values.iter().cloned().map(Some).chain([None]).zip(0..).map(|(value, id)| Holder { id, value }).collect();
        let db = with_column::<Holder>($db, $column).add(held.clone());
        let (mut session, field) = (db.store.begin().unwrap(), Holder::fields().value());
        let holders = session.repository::<Holder>();
        let mut check = |what: String, specification: Specification<Holder>, rule: &dyn Fn(&$ty) -> bool| {
            for negated in [false, true] {
                let specification = if negated { !specification.clone() } else { specification.clone() };
                let expected: Vec<_> =
                    held.iter().filter(|one| one.value.as_ref().is_some_and(rule) != negated).collect();
                assert_eq!(
                    holders.view_matching(&specification).unwrap(),
                    expected,
                    "{what} on {:?}, negated: {negated}",
                    $column
                );
                assert_eq!(
                    held.iter().filter(|one| specification.is_satisfied_by(one)).collect::<Vec<_>>(),
                    expected,
                    "{what} in memory"
                );
            }
        };
        for x in values.iter().chain(&others) {
            check(format!("== {x:?}"), field.eq(x), &|value| value == x);
            check(format!("< {x:?}"), field.lt(x), &|value| value < x);
            check(format!("<= {x:?}"), field.le(x), &|value| value <= x);
            check(format!("> {x:?}"), field.gt(x), &|value| value > x);
            check(format!(">= {x:?}"), field.ge(x), &|value| value >= x);
        }
        check("in".into(), field.is_in(values[1..].iter().chain(&others)), &|value| *value != values[0]);

        let mut sorted = held.clone();
        sorted.sort_by(|a, b| a.value.partial_cmp(&b.value).unwrap());
        for sort in [field.asc(), field.desc()] {
            let (mut paged, mut cursor) = (Vec::new(), None);
            while paged.len() < sorted.len() {
                let page =
                    holders.find(&Specification::everything()).sort_by(sort).view().after(cursor.as_ref(), 1).unwrap();
                cursor = page.next.map(|next| next.to_string().parse().unwrap());
                paged.push(page.items[0].clone());
            }
            assert_eq!((&paged, cursor), (&sorted, None), "sorted on {:?}", $column);
            sorted.reverse();
        }
    }};
}

fn at(seconds: i64) -> SystemTime {
    let distance = Duration::from_secs(seconds.unsigned_abs());
    if seconds < 0 { SystemTime::UNIX_EPOCH - distance } else { SystemTime::UNIX_EPOCH + distance }
}

fn uuids() -> [Uuid; 3] {
    [
        "a0000000-0000-4000-8000-000000000001",
        "10000000-0000-4000-8000-000000000002",
        "50000000-0000-7000-8000-000000000000",
    ]
    .map(|text| text.parse().unwrap())
}

fn generated_columns_compare_as_rust_does(db: &Db) {
    agrees!(db, "", i16, [5, -7, 0], [i16::MAX]);
    agrees!(db, "", u64, [u64::MAX, 9, 10], [0]);
    agrees!(db, "", i128, [i128::MIN, -9, -10, i128::MAX], [0]);
    agrees!(db, "", f64, [0.1, -1e300, 0.0], [f64::INFINITY, f64::NEG_INFINITY, f64::NAN, -0.0]);
    agrees!(db, "", f32, [0.1, 0.3], [0.2]);
    agrees!(db, "", bool, [true, false], []);
    agrees!(db, "", String, ["a", "B", "a ", "", "é", "💥", "ｚ"].map(String::from), ["a\0b", "A"].map(String::from));
    agrees!(db, "", Vec<u8>, [vec![1], vec![], vec![1, 0], vec![255]], [vec![2]]);
    agrees!(db, "", Uuid, uuids(), [Uuid::nil()]);
    agrees!(db, "", Status, [Status::SentBack, Status::Open], [Status::Paid]);
    agrees!(
        db,
        "",
        SystemTime,
        [at(-5), at(86_400), at(86_400) + Duration::from_micros(1)],
        [at(0), at(1 << 40), at(-(1 << 40))]
    );
    #[cfg(feature = "rust_decimal")]
    agrees!(
        db,
        "",
        rust_decimal::Decimal,
        ["10.20", "9.5", "-0.01"].map(|text| text.parse().unwrap()),
        ["10.200001", "10"].map(|text| text.parse().unwrap())
    );
    #[cfg(feature = "jiff")]
    {
        use jiff::civil::{Date, Time, date, time};
        agrees!(db, "", Date, [date(2024, 3, 1), date(999, 1, 1)], [date(2024, 2, 29), Date::MIN]);
        agrees!(db, "", Time, [time(9, 0, 0, 0), time(9, 0, 0, 1000), time(23, 0, 0, 0)], [Time::MIN]);
    }
}

fn other_columns_compare_as_rust_does(db: &Db) {
    #[derive(Debug, Clone, Copy, PartialEq, PartialOrd, diesel_uow::Scalar)]
    enum Size {
        Small,
        Medium,
        Large,
    }
    db.sql(db.pick("SELECT 1", "CREATE TYPE size AS ENUM ('medium', 'large', 'small')", "SELECT 1"));
    let labels = db.pick("TEXT", "size", "ENUM('medium', 'large', 'small')");
    agrees!(db, labels, Size, [Size::Large, Size::Small], [Size::Medium]);
    agrees!(db, labels, String, ["small", "large", "medium"].map(String::from), ["other".to_owned()]);
    agrees!(db, "SMALLINT", i128, [5, -7], [1 << 20, i128::MAX, i128::MIN]);
    agrees!(db, "NUMERIC(6, 2)", f64, [1.98, 0.1], [1.985, 1e300]);
    agrees!(db, db.pick("REAL", "REAL", "FLOAT"), f64, [0.1, 0.5], [0.1 + 1e-12, 0.1 - 1e-12, 1e300]);
    agrees!(db, "INT", bool, [true, false], []);
    for column in ["{uuid}", "CHAR(36)", "{bytes}"] {
        agrees!(db, column, Uuid, uuids(), [Uuid::max()]);
    }
    if db.kind != Kind::Mariadb {
        agrees!(db, "VARCHAR(40)", SystemTime, [at(5), at(86_400)], [at(6)]);
    }
    #[cfg(feature = "rust_decimal")]
    for column in ["NUMERIC(10, 2)", "VARCHAR(20)", "DOUBLE PRECISION"] {
        let others = ["10.2000000000000000000001", "10.1999999999999999999999"].map(|text| text.parse().unwrap());
        agrees!(db, column, rust_decimal::Decimal, ["10.20", "9.5", "-3"].map(|text| text.parse().unwrap()), others);
    }
}

fn search_text_is_literal(db: &Db) {
    holder!(Option<String>);
    let texts = ["100%", "a_b", "aXb", "A_B", r"a\b", "a!b", "*?[a]", "", "a💥", "a💥b", "ab ", "'; --", "é"];
    let held: Vec<_> = texts
        .iter()
        .map(|text| Some(text.to_string()))
        .chain([None])
        .zip(0..)
        .map(|(value, id)| Holder { id, value })
        .collect();
    db.create::<Holder>().add(held.clone());
    let (mut session, field) = (db.store.begin().unwrap(), Holder::fields().value());
    for text in texts.into_iter().chain(["%", "_", "\\", "!", "a", "b", "💥", " ", "[a]", "a\0"]) {
        let rules: [&dyn Fn(&String) -> bool; 3] =
            [&|value| value.starts_with(text), &|value| value.ends_with(text), &|value| value.contains(text)];
        for (specification, rule) in
            [field.starts_with(text), field.ends_with(text), field.contains(text)].into_iter().zip(rules)
        {
            let (found, rest): (Vec<_>, Vec<_>) = held.iter().partition(|one| one.value.as_ref().is_some_and(rule));
            assert_eq!(session.repository::<Holder>().view_matching(&specification).unwrap(), found, "{text:?}");
            assert_eq!(session.repository::<Holder>().view_matching(&!specification).unwrap(), rest, "not {text:?}");
        }
    }
}

fn a_nan_compares_with_nothing(db: &Db) {
    holder!(f64);
    let mut session = db.create::<Holder>().add([Holder { id: 1, value: 1.0 }]).store.begin().unwrap();
    session.repository::<Holder>().add(Holder { id: 2, value: f64::NAN }).unwrap();
    if matches!(db.kind, Kind::Memory | Kind::Postgres) {
        session.flush().unwrap();
    }
    let value = Holder::fields().value();
    let counts = [value.gt(0.0), value.lt(2.0), value.eq(f64::NAN), value.ne(f64::NAN), !value.ge(0.0)]
        .map(|one| session.repository::<Holder>().count(&one).unwrap());
    assert_eq!(counts, [1, 1, 0, 2, 1]);
}

fn a_columns_own_collation_applies_in_the_database(db: &Db) {
    holder!(String);
    db.sql(db.pick(
        "SELECT 1",
        "CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
        "SELECT 1",
    ));
    let held = ["b", "A", "C", "a"].into_iter().zip(1..).map(|(text, id)| Holder { id, value: text.into() });
    with_column::<Holder>(
        db,
        db.pick("TEXT COLLATE NOCASE", "TEXT COLLATE lenient", "VARCHAR(9) COLLATE utf8mb4_general_ci"),
    )
    .add(held);
    let (mut session, value) = (db.store.begin().unwrap(), Holder::fields().value());
    let holders = session.repository::<Holder>();
    assert_eq!(holders.count(&value.eq("a")).unwrap(), 2);
    let (mut ids, mut cursor) = (Vec::new(), None);
    for _ in 0..4 {
        let page = holders.find(&Specification::everything()).sort_by(value.asc()).after(cursor.as_ref(), 1).unwrap();
        ids.push(page.items[0].id);
        cursor = page.next;
    }
    assert_eq!(ids, [2, 4, 1, 3]);
}

#[test]
#[cfg(feature = "sqlite-system")]
fn timestamps_in_any_spelling_filter_and_sort_as_instants() {
    holder!(SystemTime);
    let db = Db::new(Kind::Sqlite);
    with_column::<Holder>(&db, "DATETIME").sql(
        "INSERT INTO holders VALUES (1, '1970-01-03T01:00:00+14:00', 1), (2, '1970-01-02 11:30:00', 1), (3, '1970-01-02T12:00:00.000Z', 1),
        (4, 131400, 1), (5, '1970-01-02 13:00:00.5', 1), (6, '1970-01-02 03:00-12:00', 1)",
    );
    let (value, noon) = (Holder::fields().value(), at(36 * 3600));
    // Through a pool of the application's too, whose connections lack our functions.
    for store in [db.store.clone(), db.spied().0] {
        let ids = |specification| {
            store
                .read_only(|session| {
                    session
                        .repository::<Holder>()
                        .find(&specification)
                        .sort_by(value.desc())
                        .select(Holder::fields().id())
                        .all()
                })
                .unwrap()
        };
        assert_eq!(
            [ids(value.gt(noon)), ids(value.eq(noon)), ids(value.lt(noon))],
            [vec![6, 5, 4], vec![3], vec![2, 1]]
        );
    }
}

#[test]
#[cfg(feature = "sqlite-system")]
fn ids_in_mixed_case_are_paged_in_order() {
    #[derive(Debug, diesel_uow::Aggregate)]
    #[uow(table = "things")]
    struct Thing {
        #[uow(id)]
        id: Uuid,
    }
    let db = Db::new(Kind::Sqlite);
    // The store has seen the table before the other tool writes to it.
    db.create::<Thing>().add([0xa, 0xc].map(|number| Thing { id: Uuid::from_u128(number) }));
    db.sql(&format!(
        "INSERT INTO things VALUES (upper('{}'), 1), (upper('{}'), 1)",
        Uuid::from_u128(0xb),
        Uuid::from_u128(0xd)
    ));
    let mut seen = Vec::new();
    let job = db.store.batch::<Thing>(&Specification::everything()).chunk_size(1);
    job.for_each(|thing| {
        seen.push(thing.id.as_u128());
        Ok::<_, Error>(())
    })
    .unwrap();
    assert_eq!(seen, [0xa, 0xb, 0xc, 0xd]);
}

#[test]
#[cfg(feature = "json")]
fn json_can_only_be_tested_for_none() {
    holder!(Option<serde_json::Value>);
    let value = Holder::fields().value();
    assert!(value.is_none().is_satisfied_by(&Holder { id: 1, value: None }));
    refused!(value.eq(serde_json::json!(1)).check(), Error::Unsupported { .. });
}
