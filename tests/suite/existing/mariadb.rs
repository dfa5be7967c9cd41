//! What only MariaDB has: spatial types, system versioning, and a time zone for each connection.

use std::time::SystemTime;

use diesel_uow::{Aggregate, Error, Session};

use crate::AppPool;
use crate::support::{Db, Kind, PoolOptions};

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "places")]
struct Place {
    #[uow(id)]
    id: i32,
    spot: Vec<u8>,
    #[uow(children, table = "outlines", parent = "place_id", column = "shape", position = "place")]
    outlines: Vec<Option<Vec<u8>>>,
}

fn point(x: f64, y: f64) -> Vec<u8> {
    [&[0, 0, 0, 0, 1, 1, 0, 0, 0][..], &x.to_le_bytes(), &y.to_le_bytes()].concat()
}

#[test]
fn a_geometry_is_its_bytes() {
    let db = Db::new(Kind::Mariadb);
    db.sql(
        "CREATE TABLE places (id INT PRIMARY KEY, spot POINT NOT NULL, version INT NOT NULL, SPATIAL KEY (spot));
         CREATE TABLE outlines (place_id INT, place INT, shape GEOMETRY, PRIMARY KEY (place_id, place));
         INSERT INTO places VALUES (0, POINT(1.5, -2), 1)",
    );
    assert_eq!(db.get::<Place>(&0).unwrap().spot, point(1.5, -2.0));
    db.round_trip(&1, Place { id: 1, spot: point(3.0, 4.0), outlines: vec![Some(point(0.1, 0.2)), None] });
    // A long list travels in another way.
    for count in [2, 1500] {
        db.edit::<Place>(&1, |place| place.outlines = Vec::from_iter((0..count).map(|x| Some(point(x.into(), 1.0)))));
        db.edit::<Place>(&1, |place| place.outlines.reverse());
    }
    let at = |session: &mut Session| session.repository::<Place>().count(&Place::fields().spot().eq(point(3.0, 4.0)));
    assert_eq!(
        (db.store.unit_of_work(at).unwrap(), db.rows("ST_AsText(spot)", "places").pop()),
        (1, Some("POINT(3 4)".to_owned()))
    );
    refused!(
        db.try_edit(&1, |place: &mut Place| place.spot = vec![1, 2, 3]),
        Error::Value { .. } | Error::Database { .. }
    );
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "prices")]
struct Price {
    #[uow(id)]
    id: i32,
    cents: i32,
}

#[test]
fn a_table_with_system_versioning_keeps_its_history() {
    let named =
        ", since TIMESTAMP(6) AS ROW START, until TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME (since, until)";
    for period in ["", named] {
        let db = Db::new(Kind::Mariadb);
        db.sql(&format!(
            "CREATE TABLE prices (id INT PRIMARY KEY, cents INT, version INT NOT NULL{period}) WITH SYSTEM VERSIONING"
        ));
        db.store.check::<Price>().unwrap();
        db.add([1, 2].map(|id| Price { id, cents: 10 })).edit::<Price>(&1, |price| price.cents = 11);
        let raise_both = |session: &mut Session| {
            session
                .repository::<Price>()
                .of_ids(&[1, 2])
                .map(|both| both.into_iter().for_each(|price| price.cents += 1))
        };
        db.store.unit_of_work(raise_both).unwrap();
        refused!(db.try_add([Price { id: 1, cents: 0 }]), Error::Duplicate { .. });
        db.store.unit_of_work(|session| session.repository::<Price>().remove(&1)).unwrap();
        db.round_trip(&1, Price { id: 1, cents: 20 });
        assert_eq!(db.rows("cents", "prices FOR SYSTEM_TIME ALL WHERE id = 1"), ["10", "11", "12", "20"]);
    }
}

#[derive(Aggregate)]
#[uow(table = "prices")]
struct Stamped {
    #[uow(id)]
    id: i32,
    checked_at: Option<SystemTime>,
}

#[test]
fn a_pool_in_local_time_fills_defaults_as_other_clients_do_and_is_refused_instants() {
    let db = Db::new(Kind::Mariadb);
    db.sql(
        "CREATE TABLE prices (
             id INT PRIMARY KEY, cents INT, version INT NOT NULL, added DATETIME DEFAULT now(), checked_at TIMESTAMP NULL)",
    );
    let local = AppPool::new(db.kind, &db.url, PoolOptions::one(&["SET time_zone = '+05:00'"])).store();
    for (store, id) in [(&db.store, 1), (&local, 2)] {
        store.unit_of_work(|session| session.repository::<Price>().add_all([Price { id, cents: 1 }])).unwrap();
    }
    assert_eq!(db.rows("id, round(time_to_sec(timediff(added,utc_timestamp())) / 3600)", "prices"), ["1|0", "2|5"]);
    db.store.check::<Stamped>().unwrap();
    assert!(refused!(local.check::<Stamped>(), Error::Mapping { .. }).contains("not UTC"));
}
