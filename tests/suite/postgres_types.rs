//! The column types that only PostgreSQL has.

use std::time::SystemTime;

use diesel_uow::{Aggregate, Entity, Error, Scalar};
use uuid::Uuid;

use crate::support::{Db, Kind, everything_in};
use crate::types::{comes_back, holder, is_refused, with_column};

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
enum Mood {
    Calm,
    Cross,
}

fn postgres() -> Db {
    let db = Db::new(Kind::Postgres);
    // An extension belongs to the whole database, so tests that run at once take turns.
    db.sql("SELECT pg_advisory_xact_lock(1); CREATE EXTENSION IF NOT EXISTS citext SCHEMA public");
    db.sql("CREATE TYPE mood AS ENUM ('cross', 'calm'); CREATE DOMAIN code AS VARCHAR(3) CHECK (VALUE <> 'bad')");
    db
}

#[test]
fn domains_are_bound_as_the_types_beneath_them() {
    let db = &postgres();
    db.sql("CREATE DOMAIN strict_code AS code NOT NULL; CREATE DOMAIN temper AS mood; CREATE DOMAIN few AS INT[]");
    comes_back!(db, "strict_code", String, ["abc", ""].map(String::from));
    comes_back!(db, "temper", Mood, [Mood::Calm, Mood::Cross]);
    comes_back!(db, "few", Vec<i16>, [vec![1], vec![]]);
    is_refused!(db, "strict_code", String, "abcd".into(), "too long for strict_code");
    is_refused!(db, "strict_code", Option<String>, None, "NOT NULL");
    holder!(String);
    refused!(with_column::<Holder>(db, "code").try_add([Holder { id: 1, value: "bad".into() }]), Error::Check { .. });
}

#[test]
fn arrays_of_every_element_come_back() {
    let db = &postgres();
    let texts = ["", "NULL", "a,b", "{\"}", "\\", " "].map(|text| Some(text.to_owned()));
    comes_back!(db, "", Vec<Option<String>>, [texts.to_vec(), vec![None], vec![]]);
    comes_back!(db, "INT[]", Option<Vec<i64>>, [Some(vec![1, -2]), None, Some(vec![])]);
    comes_back!(db, "mood[]", Vec<Mood>, [vec![Mood::Cross, Mood::Calm], vec![]]);
    comes_back!(db, "code[]", Vec<String>, [vec!["abc".to_owned()], vec![]]);
    comes_back!(db, "", Vec<Uuid>, [vec![Uuid::max()], vec![]]);
    comes_back!(db, "", Vec<Vec<u8>>, [vec![vec![0, b'"', 255], vec![]], vec![]]);
    comes_back!(db, "", Vec<f64>, [vec![0.1, f64::INFINITY, 1e300], vec![]]);
    comes_back!(db, "", Vec<bool>, [vec![true, false], vec![]]);
    comes_back!(db, "", Vec<SystemTime>, [vec![SystemTime::UNIX_EPOCH], vec![]]);
    comes_back!(db, "", Vec<u64>, [vec![u64::MAX, 0], vec![]]);
    is_refused!(db, "SMALLINT[]", Vec<i32>, vec![1, 1 << 20], "out of range");
}

#[test]
fn any_other_type_travels_as_its_text_form() {
    let db = &postgres();
    db.sql("CREATE TYPE pair AS (a INT, b TEXT)");
    for (column, value) in [
        ("inet", "127.0.0.1"),
        ("interval", "1 day 02:00:00"),
        ("int4range", "[1,5)"),
        ("pair", "(,)"),
        ("point", "(1,2)"),
        ("bit(3)", "101"),
        ("jsonb", r#"{"a": 1}"#),
    ] {
        comes_back!(db, column, Option<String>, [Some(value.to_owned()), None]);
    }
    is_refused!(db, "interval(0)", String, "00:00:01.6".into(), "cut or rounded");
    is_refused!(db, "bit(3)", String, "1011".into(), "cut or rounded");
    is_refused!(db, "\"char\"", String, "hello".into(), "too long");
    is_refused!(db, "regclass", String, "secret".into(), "not a valid regclass");
    is_refused!(db, "inet", String, "secret".into(), "not a valid inet");
    holder!(String);
    let error = with_column::<Holder>(db, "int4range")
        .try_add([(1, "[1,2)"), (2, "secret")].map(|(id, value)| Holder { id, value: value.into() }))
        .unwrap_err();
    assert!(
        error.to_string().starts_with("Holder.value of Holder 2") && !everything_in(&error).contains("secret"),
        "{error:?}"
    );
}

#[test]
fn money_is_a_decimal() {
    let db = &postgres();
    comes_back!(db, "money", f64, [1234.5, -0.01]);
}

#[test]
fn what_rust_cannot_hold_is_an_error() {
    let db = &postgres();
    {
        holder!(SystemTime);
        with_column::<Holder>(db, "timestamptz")
            .sql("INSERT INTO holders VALUES (1, 'infinity', 1), (2, '-infinity', 1)");
        [1, 2]
            .iter()
            .for_each(|id| assert!(refused!(db.try_get::<Holder>(id), Error::Value { .. }).contains("infinity")));
    }
    holder!(Vec<i32>);
    with_column::<Holder>(db, "int[]").sql("INSERT INTO holders VALUES (1, '{{1},{2}}', 1), (2, '{NULL}', 1)");
    assert!(refused!(db.try_get::<Holder>(&1), Error::Value { .. }).contains("several dimensions"));
    assert!(refused!(db.try_get::<Holder>(&2), Error::Value { .. }).contains("NULL"));
}

#[test]
fn citext_enums_and_collations_work_in_keys_and_side_by_side() {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "users")]
    struct User {
        #[uow(id)]
        name: String,
        bio: String,
        #[uow(children)]
        days: Vec<Day>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "days", parent = "name")]
    struct Day {
        #[uow(id)]
        mood: Mood,
        note: String,
    }
    let db = postgres();
    db.sql(
        r#"CREATE TABLE users (name citext PRIMARY KEY, bio TEXT COLLATE "POSIX", version INT);
        CREATE TABLE days (name citext REFERENCES users, mood mood, note TEXT COLLATE "C", PRIMARY KEY (name, mood))"#,
    );
    let day = |mood| Day { mood, note: "x".into() };
    let user = |name: &str| User { name: name.into(), bio: "b".into(), days: vec![day(Mood::Calm), day(Mood::Cross)] };
    db.round_trip(&"Ada".into(), user("Ada"));
    db.edit(&"Ada".into(), |user: &mut User| user.days.iter_mut().for_each(|day| day.note.push('!')));
    refused!(db.try_add([user("ADA")]), Error::Duplicate { .. });
}
