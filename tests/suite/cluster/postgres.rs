//! A primary with a streaming replica, and PgBouncer in transaction mode.

use std::time::Duration;

use diesel_uow::{Error, Isolation, Store, Wait};

use super::{database, setting};
use crate::relay::eventually;
use crate::shop::*;
use crate::support::{Db, Kind, Proxy};

/// The primary, and the URL of its database on another server.
fn primary_and(other: &str) -> (Db, String) {
    let mut urls = database(Kind::Postgres, &[setting("UOW_PRIMARY"), setting(other)]);
    (Db::at(Kind::Postgres, &urls[0], Store::open(&urls[0]).unwrap()), urls.remove(1))
}

fn paid(store: &Store) -> u64 {
    store.read_only(|session| session.repository::<Order>().count(&!open())).unwrap()
}

#[test]
#[ignore = "needs .ci/cluster"]
fn a_replica_serves_reads_unless_they_must_see_more_than_it_has() {
    let (db, url) = primary_and("UOW_REPLICA");
    let (replica, store) = (
        Db::at(Kind::Postgres, &url, Store::open(&url).unwrap()),
        Store::builder(&db.url).replica(&url).build().unwrap(),
    );
    shop(&db, 2);
    let start = store.position().unwrap();
    eventually(|| replica.try_get::<Order>(&id(2)).is_ok_and(|order| order.is_some()));
    replica.sql("SELECT pg_wal_replay_pause()");
    eventually(|| replica.rows("pg_get_wal_replay_pause_state()", "(SELECT) AS one") == ["paused"]);

    store.unit_of_work(|session| pay(session, 1)).unwrap();
    let position = store.position().unwrap().to_string().parse().unwrap();
    let [snapshot, serializable] =
        [Isolation::RepeatableRead, Isolation::Serializable].map(|isolation| store.with_isolation(isolation));
    assert!(start < position);
    assert_eq!([paid(&store), paid(&snapshot)], [0, 0]);
    assert_eq!(
        [paid(&store.caught_up_to(position)), paid(&snapshot.caught_up_to(position)), paid(&serializable)],
        [1, 1, 1]
    );
    assert_eq!(store.unit_of_work(|session| session.repository::<Order>().count(&!open())).unwrap(), 1);

    // Once it has caught up, it serves those too: it shows the first payment and not the second.
    db.sql("CREATE TABLE later (id INT)");
    replica.sql("SELECT pg_wal_replay_resume()");
    eventually(|| !replica.rows("tablename", "pg_tables WHERE tablename = 'later'").is_empty());
    replica.sql("SELECT pg_wal_replay_pause()");
    eventually(|| replica.rows("pg_get_wal_replay_pause_state()", "(SELECT) AS one") == ["paused"]);
    store.unit_of_work(|session| pay(session, 2)).unwrap();
    assert_eq!(paid(&store.caught_up_to(position)), 1);
    replica.sql("SELECT pg_wal_replay_resume()");
}

#[test]
#[ignore = "needs .ci/cluster"]
fn the_primary_steps_in_for_a_replica_that_is_gone() {
    let (db, url) = primary_and("UOW_REPLICA");
    let replica = Db::at(Kind::Postgres, &url, Store::open(&url).unwrap());
    let proxy = Proxy::new(&replica);
    let store = Store::builder(&db.url).replica(&proxy.url).build().unwrap();
    shop(&db, 1);
    eventually(|| replica.try_get::<Order>(&id(1)).is_ok_and(|order| order.is_some()));
    proxy.take_round_trips();
    assert!(paid(&store) == 0 && proxy.take_round_trips() > 0);
    proxy.drop_connections();
    drop(proxy);
    store.unit_of_work(|session| pay(session, 1)).unwrap();
    assert_eq!([(); 20].map(|()| paid(&store)), [1; 20]);
}

#[test]
#[ignore = "needs .ci/cluster"]
fn after_a_failover_a_standby_on_the_old_timeline_is_not_caught_up() {
    let urls = database(Kind::Postgres, &["UOW_PRIMARY", "UOW_SUCCESSOR", "UOW_REPLICA"].map(setting));
    let [old, successor, replica] =
        [0, 1, 2].map(|nth| Db::at(Kind::Postgres, &urls[nth], Store::open(&urls[nth]).unwrap()));
    shop(&old, 1);
    eventually(|| successor.try_get::<Order>(&id(1)).is_ok_and(|order| order.is_some()));
    successor.sql("ALTER SYSTEM SET primary_conninfo = ''").sql("SELECT pg_reload_conf()");
    eventually(|| successor.rows("pid", "pg_stat_wal_receiver").is_empty());
    // The other standby gets far past the place where the successor's log goes on.
    old.sql("CREATE TABLE later AS SELECT generate_series(1, 100000) AS id");
    eventually(|| !replica.rows("tablename", "pg_tables WHERE tablename = 'later'").is_empty());
    successor.sql("SELECT pg_promote()");

    let store = Store::builder(&successor.url).replica(&replica.url).build().unwrap();
    store.unit_of_work(|session| pay(session, 1)).unwrap();
    let position = store.position().unwrap().to_string().parse().unwrap();
    assert_eq!([paid(&store), paid(&store.caught_up_to(position))], [0, 1]);
}

/// PgBouncer has three connections to the server, which the store's sixteen take turns on.
fn bounced() -> Db {
    let (_, url) = primary_and("UOW_PGBOUNCER");
    Db::at(Kind::Postgres, &url, Store::builder(&url).pool_size(16).transaction_pooling().build().unwrap())
}

#[test]
#[ignore = "needs .ci/cluster"]
fn the_bank_works_through_pgbouncer() {
    let db = bounced();
    crate::bank::run_in_threads(&db, &db.store);
}

#[test]
#[ignore = "needs .ci/cluster"]
fn migrations_locks_events_and_transfers_work_through_pgbouncer() {
    let (db, all) = (bounced(), crate::firm::everything());
    shop(&db, 1);
    let mut session = db.store.begin().unwrap();
    session
        .nested(|session| {
            session.repository::<Order>().of_id_for_update(&id(1), Wait::AtMost(Duration::from_secs(1))).map(drop)
        })
        .unwrap();
    refused!(
        db.store
            .begin()
            .unwrap()
            .repository::<Order>()
            .of_id_for_update(&id(1), Wait::AtMost(Duration::from_millis(5))),
        Error::LockTimeout { .. }
    );
    pay(&mut session, 1).and_then(|()| session.commit()).unwrap();
    let (source, copy) = (crate::firm::one_of_everything(&db), Store::in_memory().across_tenants());
    assert!(crate::wallet::messages(&source).len() > 50);
    source.transfer_to(&copy, &all).copy().unwrap();
    assert_eq!(crate::support::exported(&source, &all), crate::support::exported(&copy, &all));

    refused!(
        Store::builder(&db.url).transaction_pooling().lock_timeout(Duration::from_secs(1)).build(),
        Error::Usage { .. }
    );
    // The pooler lends the connection that was used last, so the other session takes the one that has the statement.
    let unaware = (0..20).map(|_| {
        let store = Store::open(&db.url)?;
        let count = || store.read_only(|session| session.repository::<Order>().len());
        count()?;
        let _other = db.store.with_isolation(Isolation::RepeatableRead).begin()?;
        count()
    });
    assert!(unaware.filter_map(Result::err).any(|error| error.to_string().contains("transaction_pooling()")));
}
