//! The statements that queries send.

use diesel_uow::Aggregate;
use diesel_uow::testing::Recorder;

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(sql:
    a_query_writes_nothing_and_takes_one_statement,
    a_query_has_its_statement,
    only_a_change_to_a_named_field_is_judged_in_memory,
    conditions_can_use_indexes,
    ids_found_with_diesel_load_through_of_ids,
);

fn a_query_writes_nothing_and_takes_one_statement(db: &Db) {
    shop(db, 1000);
    let (mut store, spy) = db.spied();
    store.check::<Order>().unwrap();
    let recorder = Recorder::attach(&mut store);
    for count in [10, 1000] {
        let mut session = store.begin().unwrap();
        session.repository::<Order>().add(order(0)).unwrap();
        spy.take();
        assert_eq!(
            session.repository::<Order>().matching(&Order::fields().id().lt(id(count))).unwrap().len(),
            count as usize
        );
        let recorded = recorder.take();
        assert_eq!((recorded.len(), spy.take()), (1, recorded.sql().map(str::to_owned).collect()));
    }
}

fn a_query_has_its_statement(db: &Db) {
    shop(db, 2);
    let mut store = db.store.clone();
    let (recorder, order) = (Recorder::attach(&mut store), Order::fields());
    let waiting = open().and(order.note().ne("x")).and(order.lines().any(Line::fields().sku().starts_with("A")));
    let mut session = store.begin().unwrap();
    let orders = session.repository::<Order>();
    let first = orders.find(&waiting).sort_by(order.ship_to().city().asc()).after(None, 1).unwrap().next;
    orders.find(&waiting).sort_by(order.ship_to().city().asc()).select(order.note()).after(first.as_ref(), 1).unwrap();
    orders.remove(&id(1)).unwrap();
    orders.count(&order.status().gt(Status::Open).or(order.lines().len().ge(2))).unwrap();
    orders.exists(&open()).unwrap();
    session.rollback();
    store
        .unit_of_work(|session| {
            session.bulk_update(&open(), [order.note().set(None)]).and_then(|_| session.bulk_remove(&waiting))
        })
        .unwrap();
    assert_snapshot!(
        db.pick("sqlite", "postgres", "mariadb"),
        recorder.take().to_string().replace("00000000-0000-0000-0000-00000000", "…")
    );
}

thread_local!(static WRITTEN: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });

/// Counts how often the session looks at an aggregate.
mod counted {
    pub fn to_stored(number: &i32) -> i32 {
        super::WRITTEN.set(super::WRITTEN.get() + 1);
        *number
    }

    pub fn from_stored(number: i32) -> Result<i32, std::convert::Infallible> {
        Ok(number)
    }
}

fn only_a_change_to_a_named_field_is_judged_in_memory(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "meters")]
    struct Meter {
        #[uow(id)]
        id: i32,
        street: i32,
        #[uow(with = counted)]
        reading: i32,
    }
    db.create::<Meter>().add((0..300).map(|id| Meter { id, street: id, reading: 0 }));
    let mut session = db.store.begin().unwrap();
    let meters = session.repository::<Meter>();
    WRITTEN.set(0);
    for street in 0..300 {
        meters.one_matching(&Meter::fields().street().eq(street)).unwrap().unwrap().reading = street % 2;
    }
    assert!(WRITTEN.get() <= 2 * 300, "a snapshot and one look at each, not {}", WRITTEN.get());

    db.sql("UPDATE meters SET street = 1000 WHERE id = 1");
    assert_eq!(
        meters.count(&Meter::fields().street().eq(1000)).unwrap(),
        1,
        "the database decides on a field that is not changed"
    );
    assert_eq!(meters.count(&Meter::fields().reading().eq(1)).unwrap(), 150);
}

fn conditions_can_use_indexes(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "events")]
    struct Event {
        #[uow(id)]
        id: i32,
        name: String,
        at: std::time::SystemTime,
    }
    let at = |day: u64| std::time::UNIX_EPOCH + std::time::Duration::from_secs(day * 86_400);
    let text = db.pick("TEXT", "TEXT COLLATE \"C\"", "VARCHAR(20) COLLATE utf8mb4_nopad_bin");
    db.sql(&format!("CREATE TABLE events (id INT PRIMARY KEY, name {text}, at {{timestamp}}, version INT)"));
    db.sql("CREATE INDEX by_name ON events (name); CREATE INDEX by_time ON events (at)");
    db.add((0..3000).map(|id| Event { id, name: format!("e{id}"), at: at(id as u64) })).sql(db.pick(
        "ANALYZE",
        "ANALYZE events",
        "ANALYZE TABLE events",
    ));
    let mut store = db.store.clone();
    let (recorder, event) = (Recorder::attach(&mut store), Event::fields());
    for (specification, index, count) in [
        (event.name().eq("e7"), "by_name", 1),
        (!event.name().ne("e7"), "by_name", 1),
        (event.name().is_in(["e7", "e8"]), "by_name", 2),
        (event.name().starts_with("e299"), "by_name", 11),
        (event.at().within(at(10)..at(20)), "by_time", 10),
    ] {
        let mut session = store.begin().unwrap();
        assert_eq!(session.repository::<Event>().count(&specification).unwrap(), count);
        // The recorded statement, with its values written into it, to be explained.
        let recorded = recorder.take().to_string();
        let (sql, values) = recorded.split_once(" -- [").unwrap();
        let values = values.strip_suffix(']').unwrap();
        let values: Vec<String> = values
            .strip_prefix('[')
            .map_or_else(|| values.split(", ").map(str::to_owned).collect(), |_| vec![format!("ARRAY{values}")]);
        let sql = values.iter().zip(1..).fold(sql.to_owned(), |sql, (value, n)| {
            sql.replacen(&db.pick("?".into(), format!("${n}"), "?".into()), value, 1)
        });
        let explain =
            format!("{} {sql}", db.pick("EXPLAIN QUERY PLAN", "EXPLAIN (FORMAT YAML)", "EXPLAIN FORMAT=JSON"));
        // Not `db.plan`: on SQLite only the store's connections have the function that compares instants.
        let plan = with_connection!(db.kind, C => session.diesel::<C, _>(|connection| {
            use diesel::row::{Field, Row};
            let rows = diesel::connection::LoadConnection::<diesel::connection::DefaultLoadingMode>::load(connection, diesel::sql_query(explain))?;
            let mut plan = String::new();
            for row in rows {
                let row = row?;
                let cell = row.get(row.field_count() - 1).unwrap();
                plan += &<String as diesel::deserialize::FromSql<diesel::sql_types::Text, <C as diesel::Connection>::Backend>>::from_nullable_sql(cell.value()).unwrap();
            }
            Ok(plan)
        }))
        .unwrap();
        let scans =
            if db.kind == Kind::Mariadb { ["\"access_type\": \"index\"", "\"ALL\""] } else { ["SCAN ", "Seq Scan"] };
        assert!(plan.contains(index) && !scans.iter().any(|scan| plan.contains(scan)), "{sql}\n{plan}");
    }
}

fn ids_found_with_diesel_load_through_of_ids(db: &Db) {
    use diesel::prelude::*;
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "scores")]
    struct Score {
        #[uow(id)]
        id: i32,
        points: i32,
    }
    diesel::table!(scores { id -> Integer, points -> Integer });
    let mut session = db.create::<Score>().add([Score { id: 1, points: 5 }]).store.begin().unwrap();
    session.repository::<Score>().add(Score { id: 2, points: 9 }).unwrap();
    let ranking = scores::table.select(scores::id).order(scores::points.desc());
    let ids: Vec<i32> =
        with_connection!(db.kind, C => session.diesel::<C, _>(|connection| ranking.load(connection))).unwrap();
    assert_eq!(
        session.repository::<Score>().of_ids(&ids).unwrap().iter().map(|score| score.points).collect::<Vec<_>>(),
        [9, 5]
    );
}
