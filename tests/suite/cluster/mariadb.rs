//! Settings of a whole MariaDB server, which the tests on a shared one cannot change.

use diesel_uow::{Error, Specification, Store};

use super::{database, setting};
use crate::shop::*;
use crate::support::{Db, Kind};

/// Runs `test` on a new store and a shop of three orders, while the server has a setting.
fn with_global(name: &str, value: &str, test: impl FnOnce(&Db, Store)) {
    let url = &database(Kind::Mariadb, &[setting("UOW_GALERA").split(' ').next().unwrap().to_owned()])[0];
    let db = Db::at(Kind::Mariadb, url, Store::open(url).unwrap());
    shop(&db, 3);
    db.sql(&format!("SET @usual = @@global.{name}, GLOBAL {name} = {value}"));
    test(&db, Store::open(url).unwrap());
    db.sql(&format!("SET GLOBAL {name} = @usual"));
}

#[test]
#[ignore = "needs .ci/cluster"]
fn the_servers_language_and_syntax_change_no_result() {
    for (name, value) in [("lc_messages", "'de_DE'"), ("sql_mode", "'ORACLE'")] {
        with_global(name, value, |db, store| {
            store.unit_of_work(|session| pay(session, 1)).unwrap();
            let [usual, odd] = [&db.store, &store].map(|store| {
                let added = store.unit_of_work(|session| session.repository::<Order>().add_all([order(1)]));
                refused!(added, Error::Duplicate { .. })
            });
            assert_eq!((odd, db.version::<Order>(&id(1))), (usual, Some(2)));
        });
    }
}

#[test]
#[ignore = "needs .ci/cluster"]
fn connections_from_before_a_failover_are_given_up() {
    with_global("tx_read_only", "1", |db, store| {
        let mut sessions = [(); 3].map(|()| store.begin().unwrap());
        sessions.iter_mut().for_each(|session| assert_eq!(session.repository::<Order>().len().unwrap(), 3));
        drop(sessions);
        // New connections now take writes, and the three in the pool still do not.
        db.sql("SET GLOBAL tx_read_only = 0");
        refused!(store.unit_of_work(|session| pay(session, 1)), Error::Database { .. });
        (1..=3).for_each(|number| store.unit_of_work(|session| pay(session, number)).unwrap());
    });
}

#[test]
#[ignore = "needs .ci/cluster"]
fn a_server_that_runs_out_of_prepared_statements_goes_on_serving() {
    let limit = "20 + (SELECT variable_value FROM information_schema.global_status WHERE variable_name = 'PREPARED_STMT_COUNT')";
    with_global("max_prepared_stmt_count", &format!("CAST({limit} AS SIGNED)"), |_, store| {
        for tests in 1..=100 {
            let specification = Specification::all((0..tests).map(|nth| Order::fields().note().ne(nth.to_string())));
            assert_eq!(store.read_only(|session| session.repository::<Order>().count(&specification)).unwrap(), 3);
        }
    });
}
