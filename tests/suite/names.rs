//! Tables and columns can have any name.

use std::collections::BTreeSet;

use diesel_uow::Aggregate;

use crate::shapes::Range;
use crate::support::{Db, Kind};

on_stores!(names_can_be_reserved_words_and_have_odd_characters,);
on_stores!(sql:
    rename_all_and_a_named_version_follow_the_schema,
    a_table_can_be_in_another_schema,
    a_diesel_table_gives_the_sql_names,
);

fn names_can_be_reserved_words_and_have_odd_characters(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "order", version = "select")]
    struct Odd {
        #[uow(id, column = "a \"b\" `c` $1 ? 'é'")]
        id: i32,
        r#type: String,
        #[uow(children, table = "x.y; -- {}?", schema = "", parent = "from", column = "t")]
        group: BTreeSet<i32>,
    }
    db.create::<Odd>().round_trip(&1, Odd { id: 1, r#type: "a".into(), group: [1, 2, 3].into() });
    db.edit(&1, |odd: &mut Odd| (odd.r#type, odd.group) = ("b".into(), [3, 4, 5].into()));
}

fn rename_all_and_a_named_version_follow_the_schema(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "Things", rename_all = "camelCase")]
    struct Thing {
        #[uow(id)]
        thing_id: i32,
        #[uow(embedded)]
        price_range: Range<i32>,
        #[uow(version)]
        lock_version: i64,
    }
    db.sql(r#"CREATE TABLE "Things" ("thingId" INT PRIMARY KEY, "priceRangeLow" INT, "priceRangeHigh" INT, "lockVersion" INT)"#);
    db.sql(r#"INSERT INTO "Things" VALUES (1, 2, 3, 0)"#);
    db.try_edit(&1, |thing: &mut Thing| thing.price_range.low += thing.lock_version as i32 + 5).unwrap();
    assert_eq!(db.rows(r#""priceRangeLow", "lockVersion""#, r#""Things""#), ["7|1"]);
}

fn a_table_can_be_in_another_schema(db: &Db) {
    macro_rules! in_schema {
        ($table:literal) => {{
            #[derive(Debug, Clone, PartialEq, Aggregate)]
            #[uow(table = $table)]
            struct Afar {
                #[uow(id)]
                id: i32,
                count: i32,
            }
            db.create::<Afar>().round_trip(&1, Afar { id: 1, count: 1 });
            assert!(db.edit(&1, |afar: &mut Afar| afar.count = 2)[0].starts_with(concat!("UPDATE ", $table)));
        }};
    }
    if db.kind == Kind::Sqlite {
        return in_schema!("main.afar");
    }
    // The name is fixed at compile time, so this one schema cannot be the test's own.
    let drop = db.pick("", "DROP SCHEMA IF EXISTS uow_afar CASCADE", "DROP SCHEMA IF EXISTS uow_afar");
    db.sql(drop).sql("CREATE SCHEMA uow_afar; CREATE TABLE afar (decoy INT)");
    in_schema!("uow_afar.afar");
    db.sql(drop);
}

fn a_diesel_table_gives_the_sql_names(db: &Db) {
    diesel::table! {
        #[sql_name = "Legacy Things"]
        things (id) {
            #[sql_name = "ThingId"]
            id -> Integer,
            #[sql_name = "type"]
            type_ -> Text,
            size_low -> Integer,
            size_high -> Nullable<Integer>,
            version -> BigInt,
        }
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = things)]
    struct Thing {
        #[uow(id)]
        id: i32,
        type_: String,
        #[uow(embedded)]
        size: Range<i32>,
    }
    db.create::<Thing>().round_trip(&1, Thing { id: 1, type_: "box".into(), size: Range { low: 2, high: None } });
    assert_eq!(db.rows(r#""ThingId", type, size_low"#, r#""Legacy Things""#), ["1|box|2"]);
}
