//! `read_only`: views and reference tables.

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Error, Session, Specification, Store};

use crate::support::{Db, Kind};

on_stores!(it_is_read_and_every_write_is_refused, a_decision_on_it_is_checked);
on_stores!(sql:
    a_view_that_groups_is_queried,
    a_view_shows_what_the_session_has_flushed,
    what_only_writes_need_is_not_asked_of_its_table,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "countries", read_only)]
struct Country {
    #[uow(id)]
    code: String,
    rate: i32,
    #[uow(children, table = "regions", parent = "country", column = "name")]
    regions: Vec<String>,
}

fn norway() -> Country {
    Country { code: "NO".to_owned(), rate: 25, regions: vec!["Troms".to_owned()] }
}

fn file(rate: i32) -> String {
    let data = format!(r#"{{"code":"NO","rate":{rate},"regions":["Troms"]}}"#);
    format!("{{\"format\":\"diesel-uow\",\"version\":1}}\n{{\"type\":\"Country\",\"version\":0,\"data\":{data}}}")
}

/// Only the memory store takes an import.
fn set_rate(db: &Db, rate: i32) {
    let all = Selection::new().all::<Country>();
    let imported = db.store.import(&all).existing(diesel_uow::transfer::Existing::Replace).read(file(rate).as_bytes());
    assert_eq!(imported.is_ok_and(|report| report.skipped == 0 || db.kind == Kind::Memory), db.kind == Kind::Memory);
    db.sql(&format!(
        "DELETE FROM regions; DELETE FROM countries; INSERT INTO countries VALUES ('NO', {rate}); INSERT INTO regions VALUES ('NO', 'Troms')"
    ));
}

fn it_is_read_and_every_write_is_refused(db: &Db) {
    set_rate(db.create::<Country>(), 25);
    let (code, everything) = (norway().code, Specification::<Country>::everything());
    assert_eq!(db.edit::<Country>(&code, |_| ()), [""; 0]);
    type Write<'a> = &'a dyn Fn(&mut Session) -> Result<(), Error>;
    let writes: [Write<'_>; 6] = [
        &|session| session.repository::<Country>().add_all([Country { code: "SE".to_owned(), ..norway() }]),
        &|session| session.repository::<Country>().of_id(&code).map(|country| country.unwrap().rate = 0),
        &|session| session.repository::<Country>().of_id(&code).map(|country| country.unwrap().regions.clear()),
        &|session| session.repository::<Country>().remove(&code),
        &|session| session.bulk_update(&everything, [Country::fields().rate().set(0)]).map(drop),
        &|session| session.bulk_remove(&everything).map(drop),
    ];
    for write in writes {
        assert!(refused!(db.store.unit_of_work(write), Error::Usage { .. }).contains("Country is read_only"));
    }
    let (copy, all) = (Store::in_memory(), Selection::new().all::<Country>());
    refused!(db.store.transfer_to(&copy, &all).move_over(), Error::Usage { .. });
    assert_eq!(db.store.transfer_to(&copy, &all).copy().unwrap().added, 1);
    assert_eq!(db.get::<Country>(&code), Some(norway()));
}

fn a_decision_on_it_is_checked(db: &Db) {
    set_rate(db.create::<Country>(), 25);
    let [early, late] = [24, 24].map(|rate| {
        let mut session = db.store.begin().unwrap();
        session.repository::<Country>().of_id_for_decision(&norway().code).unwrap();
        set_rate(db, rate);
        session.commit()
    });
    refused!(early, Error::Conflict { .. });
    late.unwrap();
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "sales_by_shop", read_only)]
struct Sales {
    #[uow(id)]
    shop: i32,
    orders: i64,
}

fn a_view_that_groups_is_queried(db: &Db) {
    db.sql(
        "CREATE TABLE sales (shop INT NOT NULL); INSERT INTO sales VALUES (1), (2), (2), (2), (3), (3);
         CREATE VIEW sales_by_shop AS SELECT shop, count(*) AS orders FROM sales GROUP BY shop",
    );
    db.store.check::<Sales>().unwrap();
    let orders = Sales::fields().orders();
    let found = db.store.read_only(|session| {
        let busy = session.repository::<Sales>().find(&orders.gt(1)).sort_by(orders.asc()).all()?;
        Ok::<_, Error>(Vec::from_iter(busy.iter().map(|sales| sales.shop)))
    });
    assert_eq!((found.unwrap(), db.get(&2)), (vec![3, 2], Some(Sales { shop: 2, orders: 3 })));
}

fn a_view_shows_what_the_session_has_flushed(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "shops")]
    struct Shop {
        #[uow(id)]
        id: i32,
        orders: i64,
    }
    db.create::<Shop>().add([Shop { id: 1, orders: 1 }]);
    db.sql("CREATE VIEW sales_by_shop AS SELECT id AS shop, orders FROM shops");
    let mut session = db.store.begin().unwrap();
    assert_eq!(session.repository::<Sales>().of_id_for_decision(&1).unwrap().unwrap().orders, 1);
    for orders in [2, 3] {
        session.repository::<Shop>().of_id(&1).unwrap().unwrap().orders = orders;
        session.flush().unwrap();
        assert_eq!(session.repository::<Sales>().of_id(&1).unwrap().unwrap().orders, orders);
    }
    session.commit().unwrap();
}

/// It has no key, a required column that no field fills, a computed one, and on MariaDB no transactions.
fn what_only_writes_need_is_not_asked_of_its_table(db: &Db) {
    db.sql(&format!(
        "CREATE TABLE sales_by_shop (shop INT, half INT NOT NULL, orders INT GENERATED ALWAYS AS (half * 2) STORED){};
         INSERT INTO sales_by_shop (shop, half) VALUES (1, 4), (2, 1), (2, 2)",
        db.pick("", "", " ENGINE MyISAM")
    ));
    db.store.check::<Sales>().unwrap();
    assert_eq!(db.get(&1), Some(Sales { shop: 1, orders: 8 }));
    assert!(refused!(db.try_get::<Sales>(&2), Error::Invalid { .. }).contains("two rows"));
}
