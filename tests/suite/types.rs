//! A value comes back as it went in, or is refused with the field's name.

use std::marker::PhantomData;
use std::net::IpAddr;
use std::num::NonZero;
use std::time::{Duration, SystemTime};

use diesel_uow::{Aggregate, Error, Scalar};
use uuid::Uuid;

use crate::support::{Db, Kind};

/// Declares `Holder`, an aggregate with one field `value`.
macro_rules! holder {
    ($(#[$options:meta])* $ty:ty) => {
        #[derive(Debug, Clone, PartialEq, diesel_uow::Aggregate)]
        #[uow(table = "holders")]
        struct Holder {
            #[uow(id)]
            id: i32,
            $(#[$options])*
            value: $ty,
        }
    };
}
pub(crate) use holder;

/// Stores each value in a column of the given type, or of the generated one, by every kind of
/// statement: inserted alone and together, updated alone and together.
macro_rules! comes_back {
    ($db:expr, $column:expr, $(#[$options:meta])* $ty:ty, $values:expr) => {{
        $crate::types::holder!($(#[$options])* $ty);
        let (db, values): (&Db, Vec<$ty>) = ($crate::types::with_column::<Holder>($db, $column), $values.into());
        let holders = |first: i32| values.iter().cloned().zip(first..).map(|(value, id)| Holder { id, value }).collect::<Vec<_>>();
        holders(0).into_iter().for_each(|holder| db.round_trip(&holder.id.clone(), holder));
        db.add(holders(100));
        let mut session = db.store.begin().unwrap();
        let ids: Vec<i32> = holders(100).iter().map(|holder| holder.id).collect();
        let loaded = session.repository::<Holder>().of_ids(&ids).unwrap();
        assert_eq!(loaded.iter().map(|holder| &holder.value).collect::<Vec<_>>(), values.iter().collect::<Vec<_>>());
        loaded.into_iter().zip(values.iter().rev()).for_each(|(holder, value)| holder.value = value.clone());
        session.commit().unwrap();
        for (id, value) in ids.iter().zip(values.iter().rev()) {
            assert_eq!(&db.get::<Holder>(id).unwrap().value, value);
            db.edit(id, |holder: &mut Holder| holder.value = values[0].clone());
        }
    }};
}
#[cfg(feature = "postgres")]
pub(crate) use comes_back;

/// Asserts that a value is refused for a reason, by the name of its field, and is not stored.
macro_rules! is_refused {
    ($db:expr, $column:expr, $(#[$options:meta])* $ty:ty, $value:expr, $reason:expr) => {{
        $crate::types::holder!($(#[$options])* $ty);
        let db = $crate::types::with_column::<Holder>($db, $column);
        let message = refused!(db.try_add([Holder { id: 7, value: $value }]), Error::Value { .. });
        assert!(message.starts_with(r#"Holder.value of Holder 7 (table "holders", column "value"): "#) && message.contains($reason), "{message}");
        assert_eq!(db.version::<Holder>(&7), None);
    }};
}
#[cfg(feature = "postgres")]
pub(crate) use is_refused;

pub fn with_column<'a, T: Aggregate>(db: &'a Db, column: &str) -> &'a Db {
    db.sql("DROP TABLE IF EXISTS holders");
    if column.is_empty() {
        return db.create::<T>();
    }
    db.sql(&format!("CREATE TABLE holders (id INT PRIMARY KEY, value {column}, version INT NOT NULL)"));
    db.store.check::<T>().unwrap();
    db
}

/// The column type that `create_tables` picks.
const GENERATED: &str = "";

on_stores!(
    integers_keep_their_whole_range,
    floats_keep_every_bit,
    text_bytes_and_the_rest_of_std_come_back,
    newtypes_and_unit_enums_come_back,
    a_module_converts_any_other_type,
    some_none_is_refused,
);
on_stores!(sql: values_bind_as_the_real_column_takes_them, what_does_not_fit_the_column_is_refused, enums_are_stored_as_their_labels);

fn integers_keep_their_whole_range(db: &Db) {
    macro_rules! each {
        ($($ty:ty),*) => { $(comes_back!(db, GENERATED, $ty, [<$ty>::MIN, 1, <$ty>::MAX]);)* };
    }
    each!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);
    comes_back!(db, GENERATED, NonZero<u16>, [NonZero::<u16>::MIN, NonZero::<u16>::MAX]);
}

fn floats_keep_every_bit(db: &Db) {
    comes_back!(db, GENERATED, f64, [0.1 + 0.2, f64::MAX, f64::MIN_POSITIVE, -1.0, 0.0]);
    comes_back!(
        db,
        GENERATED,
        Option<f32>,
        [Some(0.1), None, Some(16_777_216.0), Some(7.038_531e-26), Some(f32::MAX), Some(1.234_567_9)]
    );
}

fn at(micros: i64) -> SystemTime {
    let distance = Duration::from_micros(micros.unsigned_abs());
    if micros < 0 { SystemTime::UNIX_EPOCH - distance } else { SystemTime::UNIX_EPOCH + distance }
}

fn text_bytes_and_the_rest_of_std_come_back(db: &Db) {
    comes_back!(
        db,
        GENERATED,
        String,
        ["", " ", "a ", "007", "Straße 💥\u{fffd}", &"x".repeat(100_000)].map(String::from)
    );
    comes_back!(
        db,
        GENERATED,
        Option<Vec<u8>>,
        [Some(vec![]), None, Some(vec![0, 255, b'\'']), Some(vec![7; 100_000])]
    );
    comes_back!(db, GENERATED, String, ["a ", "b  ", "", "c"].map(String::from));
    comes_back!(db, GENERATED, Vec<u8>, [vec![1], vec![1, 0], vec![], vec![2, 32, 0]]);
    comes_back!(db, GENERATED, [u8; 3], [[0, 1, 2], [255; 3]]);
    comes_back!(db, GENERATED, Option<bool>, [Some(true), None, Some(false)]);
    comes_back!(db, GENERATED, char, ['a', '💥']);
    comes_back!(db, GENERATED, Uuid, [Uuid::nil(), Uuid::now_v7(), Uuid::max()]);
    comes_back!(db, GENERATED, SystemTime, [at(0), at(-1), at(1_700_000_000_123_456), at(253_402_300_799_999_999)]);
}

#[derive(Debug, Clone, PartialEq, Scalar)]
struct Id<T>(i64, PhantomData<T>);

#[derive(Debug, Clone, PartialEq, Scalar)]
struct Nickname {
    text: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
#[uow(rename_all = "SCREAMING_SNAKE_CASE")]
enum Colour {
    DarkRed,
    #[uow(rename = "it's blue")]
    Blue,
}

fn newtypes_and_unit_enums_come_back(db: &Db) {
    comes_back!(db, GENERATED, Id<Colour>, [Id(1, PhantomData), Id(-5, PhantomData)]);
    comes_back!(db, GENERATED, Nickname, [Nickname { text: None }, Nickname { text: Some("Al".into()) }]);
    comes_back!(db, GENERATED, Option<Colour>, [Some(Colour::DarkRed), None, Some(Colour::Blue)]);
}

fn enums_are_stored_as_their_labels(db: &Db) {
    db.sql(db.pick("SELECT 1", "CREATE TYPE colour AS ENUM ('it''s blue', 'DARK_RED')", "SELECT 1"));
    comes_back!(
        db,
        db.pick("TEXT", "colour", "ENUM('it''s blue', 'DARK_RED')"),
        Colour,
        [Colour::DarkRed, Colour::Blue]
    );
    assert_eq!(db.rows("value", "holders WHERE id < 100"), ["DARK_RED", "it's blue"]);
}

mod as_text {
    use std::net::{AddrParseError, IpAddr};

    pub fn to_stored(address: &IpAddr) -> String {
        address.to_string()
    }

    pub fn from_stored(text: String) -> Result<IpAddr, AddrParseError> {
        text.parse()
    }
}

#[derive(Debug, Clone, PartialEq, Scalar)]
#[uow(with = email)]
struct Email(String);

mod email {
    pub fn to_stored(email: &super::Email) -> String {
        email.0.clone()
    }

    pub fn from_stored(text: String) -> Result<super::Email, &'static str> {
        if text.contains('@') { Ok(super::Email(text)) } else { Err("an address has an @") }
    }
}

fn a_module_converts_any_other_type(db: &Db) {
    comes_back!(
        db,
        GENERATED,
        #[uow(with = as_text)]
        IpAddr,
        ["::1", "127.0.0.1"].map(|text| text.parse::<IpAddr>().unwrap())
    );
    comes_back!(db, GENERATED, #[uow(with = as_text)] Option<IpAddr>, [None, Some(IpAddr::from([127, 0, 0, 1]))]);
    comes_back!(db, GENERATED, Option<Email>, [Some(Email("a@b".into())), None]);
    // It could not be loaded again.
    is_refused!(db, GENERATED, Email, Email("nobody".into()), "an address has an @");
}

fn some_none_is_refused(db: &Db) {
    is_refused!(db, GENERATED, Option<Option<i32>>, Some(None), "would come back as None");
}

fn values_bind_as_the_real_column_takes_them(db: &Db) {
    let uuids = [Uuid::now_v7(), Uuid::from_u128(0x1234_5678_9012_3456_7890_1234_5678_9012)];
    for column in ["{uuid}", "CHAR(36)", "VARCHAR(32)", "{bytes}", db.pick("UUID", "TEXT", "BINARY(16)")] {
        comes_back!(db, column, Uuid, uuids);
    }
    for column in ["SMALLINT", "INT", "NUMERIC(10)", "NUMERIC(10, 2)"] {
        comes_back!(db, column, i64, [-32_768, 0, 32_767]);
    }
    for column in ["{timestamp}", "VARCHAR(40)", db.pick("DATETIME", "TIMESTAMPTZ", "TIMESTAMP(6) NULL")] {
        comes_back!(db, column, SystemTime, [at(1_700_000_000_123_456), at(1_000_000)]);
    }
    for column in ["BOOLEAN", "SMALLINT", db.pick("INT", "BIGINT", "BIT(1)")] {
        comes_back!(db, column, bool, [true, false]);
    }
    comes_back!(db, db.pick("REAL", "REAL", "FLOAT"), f64, [0.1, -2.5]);
    comes_back!(db, "DOUBLE PRECISION", f32, [0.1, f32::MAX]);
    comes_back!(db, "NUMERIC(10, 2)", f64, [1.98, -0.1, 5.0]);
    comes_back!(db, "CHAR(5)", String, ["ab", " é💥"].map(String::from));
    comes_back!(db, "{uuid}", String, uuids.map(|uuid| uuid.to_string()));
}

fn what_does_not_fit_the_column_is_refused(db: &Db) {
    is_refused!(db, "VARCHAR(3)", String, "abcd".into(), "too long");
    is_refused!(db, "VARCHAR(3)", String, "abc ".into(), "too long");
    is_refused!(db, "INT NOT NULL", Option<i32>, None, "NOT NULL");
    is_refused!(db, "BIGINT", u64, u64::MAX, "out of range");
    is_refused!(db, "NUMERIC(4, 2)", f64, 1.005, "too many decimals");
    is_refused!(db, "NUMERIC(4, 2)", i32, 100, "out of range");
    is_refused!(db, "{timestamp}", SystemTime, at(253_402_300_800_000_000), "years 1 to 9999");
    match db.kind {
        Kind::Postgres => is_refused!(db, "TEXT", String, "a\0b".into(), "NUL"),
        _ => comes_back!(db, "TEXT", String, ["a\0b", "\0"].map(String::from)),
    }
    if db.kind == Kind::Sqlite {
        is_refused!(db, "STRING", String, "007".into(), "turn it into a number");
        return comes_back!(db, "STRING", String, ["7", "x7"].map(String::from));
    }
    is_refused!(db, "INT", i64, 1 << 31, "out of range");
    is_refused!(db, "CHAR(5)", String, "ab ".into(), "ends in a space");
    is_refused!(db, db.pick("", "REAL", "FLOAT"), f64, 0.1 + 0.2, "32-bit");
    is_refused!(db, db.pick("", "TIMESTAMP(0)", "DATETIME"), SystemTime, at(1_500_000), "fraction of a second");
    if db.kind == Kind::Mariadb {
        is_refused!(db, "VARCHAR(9) CHARACTER SET utf8mb3", String, "💥".into(), "character set");
        is_refused!(db, "VARCHAR(9) CHARACTER SET cp1250", String, "Ω".into(), "Incorrect string value");
        is_refused!(db, "BINARY(4)", Vec<u8>, vec![1], "too short");
        is_refused!(db, "INT UNSIGNED", i32, -1, "out of range");
        is_refused!(db, "TIMESTAMP NULL", SystemTime, at(-1_000_000), "Incorrect datetime value");
        is_refused!(db, "LONGTEXT", String, "x".repeat(70 << 20), "too long");
    }
}

#[cfg(any(feature = "rust_decimal", feature = "bigdecimal"))]
mod decimals {
    use super::*;

    on_stores!(decimals_stay_exact_and_compare_as_numbers);
    on_stores!(sql: decimals_fit_the_real_column_or_are_refused);

    macro_rules! for_each_decimal {
        ($($body:tt)*) => {
            #[cfg(feature = "rust_decimal")]
            {
                type Decimal = rust_decimal::Decimal;
                $($body)*
            }
            #[cfg(feature = "bigdecimal")]
            {
                type Decimal = bigdecimal::BigDecimal;
                $($body)*
            }
        };
    }

    fn number<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
        text.parse().unwrap()
    }

    fn decimals_stay_exact_and_compare_as_numbers(db: &Db) {
        for_each_decimal! {
            let values = ["0.1", "-79228162514264337593543950335", "0.0000000000000000000000000001", "0"];
            comes_back!(db, GENERATED, Decimal, values.map(number::<Decimal>));

            holder!(Decimal);
            with_column::<Holder>(db, GENERATED).add([Holder { id: 1, value: number("10.20") }]);
            assert_eq!(db.edit(&1, |holder: &mut Holder| holder.value = number("10.2")), [""; 0]);
        }
    }

    fn decimals_fit_the_real_column_or_are_refused(db: &Db) {
        for_each_decimal! {
            for column in ["NUMERIC(10, 2)", "DOUBLE PRECISION", "VARCHAR(20)"] {
                comes_back!(db, column, Decimal, ["1.98", "-99999999.99", "5", "0.500"].map(number::<Decimal>));
            }
            is_refused!(db, "NUMERIC(10, 2)", Decimal, number("1.005"), "too many decimals");
            is_refused!(db, "INT", Decimal, number("1.5"), "too many decimals");
            is_refused!(db, db.pick("NUMERIC", "FLOAT8", "DOUBLE"), Decimal, number("1234567890.1234567890123"), "cannot keep all its digits");
        }
    }
}

#[cfg(feature = "chrono")]
mod with_chrono {
    use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Utc};

    use super::*;

    on_stores!(dates_and_times_come_back);

    fn dates_and_times_come_back(db: &Db) {
        let instants = ["0001-01-01T00:00:00Z", "1969-12-31T23:59:59.999999+05:30", "2024-02-29T12:00:00.5-08:00"];
        let instants = instants.map(|text| DateTime::parse_from_rfc3339(text).unwrap());
        comes_back!(db, GENERATED, DateTime<FixedOffset>, instants);
        comes_back!(db, GENERATED, DateTime<Utc>, instants.map(|at| at.to_utc()));
        comes_back!(db, GENERATED, NaiveDateTime, instants.map(|at| at.naive_local()));
        comes_back!(db, GENERATED, NaiveDate, instants.map(|at| at.date_naive()));
        comes_back!(db, GENERATED, NaiveTime, instants.map(|at| at.time()));
        is_refused!(db, GENERATED, NaiveTime, NaiveTime::from_hms_milli_opt(23, 59, 59, 1500).unwrap(), "out of range");
    }
}

#[cfg(feature = "time")]
mod with_time {
    use time::{Date, OffsetDateTime, PrimitiveDateTime, Time};

    use super::*;

    on_stores!(dates_and_times_come_back);

    fn dates_and_times_come_back(db: &Db) {
        let instants = [-1, 0, 1_709_208_000_500_000].map(|micros| OffsetDateTime::from(at(micros)));
        comes_back!(
            db,
            GENERATED,
            OffsetDateTime,
            instants.map(|at| at.to_offset(time::UtcOffset::from_hms(5, 30, 0).unwrap()))
        );
        comes_back!(db, GENERATED, PrimitiveDateTime, instants.map(|at| PrimitiveDateTime::new(at.date(), at.time())));
        comes_back!(db, GENERATED, Date, instants.map(OffsetDateTime::date));
        comes_back!(db, GENERATED, Time, instants.map(OffsetDateTime::time));
    }
}

#[cfg(feature = "jiff")]
mod with_jiff {
    use jiff::Timestamp;
    use jiff::civil::{Date, DateTime, Time};

    use super::*;

    on_stores!(dates_and_times_come_back);

    fn dates_and_times_come_back(db: &Db) {
        let civil = ["0001-01-01T00:00", "1969-12-31T23:59:59.999999", "9999-12-31T23:59:59"]
            .map(|text| text.parse::<DateTime>().unwrap());
        comes_back!(db, GENERATED, DateTime, civil);
        comes_back!(db, GENERATED, Date, civil.map(DateTime::date));
        comes_back!(db, GENERATED, Time, civil.map(DateTime::time));
        comes_back!(
            db,
            GENERATED,
            Timestamp,
            [-1, 1_709_208_000_500_000].map(|micros| Timestamp::from_microsecond(micros).unwrap())
        );
    }
}

#[cfg(feature = "json")]
mod with_json {
    use std::collections::HashMap;

    use serde::{Deserialize, Serialize};
    use serde_json::json;

    use super::*;
    use crate::support::everything_in;

    on_stores!(serde_types_come_back, keys_in_another_order_are_no_write, what_json_cannot_hold_is_refused);
    on_stores!(sql: json_that_does_not_fit_is_an_error_without_its_content);

    #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
    struct Settings {
        big: u128,
        ratio: Option<f64>,
        names: HashMap<String, i32>,
    }

    fn settings(ratio: f64) -> Settings {
        Settings { big: u128::MAX, ratio: Some(ratio), names: (0..20).map(|n| (format!("k\"{n}"), n)).collect() }
    }

    fn serde_types_come_back(db: &Db) {
        for column in [GENERATED, "TEXT", "JSON"] {
            comes_back!(db, column, #[uow(json)] Option<Settings>, [Some(settings(0.1 + 0.2)), None, Some(settings(1e300))]);
            if db.kind == Kind::Memory {
                break;
            }
        }
        comes_back!(
            db,
            GENERATED,
            Option<serde_json::Value>,
            [Some(json!(null)), None, Some(json!({"a": [1, "\\u0000"]})), Some(json!(1.5))]
        );
    }

    fn keys_in_another_order_are_no_write(db: &Db) {
        holder!(
            #[uow(json)]
            Settings
        );
        db.create::<Holder>().add([Holder { id: 1, value: settings(0.5) }]);
        // A new `HashMap` has an order of its own.
        assert_eq!(db.edit(&1, |holder: &mut Holder| holder.value = settings(0.5)), [""; 0]);
    }

    fn what_json_cannot_hold_is_refused(db: &Db) {
        is_refused!(
            db,
            GENERATED,
            #[uow(json)]
            Settings,
            settings(f64::NAN),
            "NaN"
        );
        is_refused!(
            db,
            GENERATED,
            serde_json::Value,
            (0..200).fold(json!(1), |inner, _| json!([inner])),
            "nests deeper"
        );
    }

    fn json_that_does_not_fit_is_an_error_without_its_content(db: &Db) {
        holder!(
            #[uow(json)]
            Settings
        );
        db.create::<Holder>().sql(r#"INSERT INTO holders VALUES (1, '{"big": "secret"}', 1)"#);
        let error = db.try_get::<Holder>(&1).unwrap_err();
        assert!(
            error.to_string().contains("is not JSON of the field's type") && !everything_in(&error).contains("secret"),
            "{error:?}"
        );
    }
}
