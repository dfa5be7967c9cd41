//! Servers that go silent, take no writes, or are set up in ways of their own.

use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::*;

on_stores!(servers: a_pool_recovers_from_attempts_that_are_never_answered, connections_that_take_no_writes_are_dropped);
only_on!(mariadb:
    a_lock_on_the_whole_table_times_out,
    errors_keep_their_kind_in_german,
    an_applications_settings_change_no_result_and_are_given_back,
    a_childs_trigger_may_update_its_parent_in_a_bulk_removal,
    a_large_pool_keeps_fewer_statements_prepared,
);

/// A URL for the database, and how many of the next connections to it are never answered.
fn with_silences(db: &Db) -> (String, Arc<AtomicUsize>) {
    let host = db.url.split('/').nth(2).unwrap().rsplit('@').next().unwrap();
    let server = if host.contains(':') { host.to_owned() } else { format!("{host}:{}", db.pick(0, 5432, 3306)) };
    let (listener, silences) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicUsize::new(0)));
    let (url, left) = (db.url.replacen(host, &listener.local_addr().unwrap().to_string(), 1), silences.clone());
    std::thread::spawn(move || {
        let mut unanswered = Vec::new();
        for client in listener.incoming().flatten().take(20) {
            if left.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1)).is_ok() {
                unanswered.push(client);
                continue;
            }
            let server = TcpStream::connect(&server).unwrap();
            for (mut from, mut to) in [(client.try_clone().unwrap(), server.try_clone().unwrap()), (server, client)] {
                to.set_nodelay(true).unwrap();
                std::thread::spawn(move || (std::io::copy(&mut from, &mut to), to.shutdown(std::net::Shutdown::Both)));
            }
        }
    });
    (url, silences)
}

fn a_pool_recovers_from_attempts_that_are_never_answered(db: &Db) {
    let (url, silences) = with_silences(carts(db));
    let store = Store::builder(url)
        .connect_timeout(Duration::from_secs(2))
        .checkout_timeout(Duration::from_secs(30))
        .build()
        .unwrap();
    silences.store(3, Ordering::SeqCst);
    let sessions = std::thread::scope(|scope| {
        let connected = || {
            let mut session = store.begin().unwrap();
            assert_eq!(session.repository::<Cart>().len().unwrap(), 2);
            session
        };
        [(); 4].map(|()| scope.spawn(connected)).map(|thread| thread.join().unwrap())
    });
    assert_eq!((silences.load(Ordering::SeqCst), store.statistics().used_connections), (0, sessions.len() as u64));
}

fn connections_that_take_no_writes_are_dropped(db: &Db) {
    let read_only = db.pick("", "SET default_transaction_read_only = on", "SET SESSION TRANSACTION READ ONLY");
    let pool = AppPool::new(carts(db).kind, &db.url, PoolOptions::one(&[]));
    pool.script(read_only);
    let store = pool.store();
    refused!(store.unit_of_work(|session| pay(session, 1)), Error::Database { .. });
    store.unit_of_work(|session| pay(session, 1)).unwrap();

    // The store's own pool gives up all its connections at the first such error. MariaDB's would be
    // given their setting back after lending, so it is tried with a real failover instead.
    if db.kind == Kind::Postgres {
        let mut sessions = [(); 3].map(|()| db.store.begin().unwrap());
        sessions.iter_mut().for_each(|session| raw(db, session, read_only).unwrap());
        sessions.into_iter().for_each(|session| session.commit().unwrap());
        refused!(db.store.unit_of_work(|session| pay(session, 1)), Error::Database { .. });
        db.store.unit_of_work(|session| pay(session, 1)).unwrap();
    }
}

fn a_lock_on_the_whole_table_times_out(db: &Db) {
    let store =
        Store::builder(&carts(db).url).lock_timeout(Duration::from_secs(1)).statement_timeout(Duration::from_secs(20));
    db.sql("LOCK TABLES carts READ");
    let outcome = store.build().unwrap().unit_of_work(|session| pay(session, 1));
    db.sql("UNLOCK TABLES");
    refused!(outcome, Error::LockTimeout { .. });
}

fn errors_keep_their_kind_in_german(db: &Db) {
    const GERMAN: &str = "SET lc_messages = 'de_DE', innodb_lock_wait_timeout = 1, innodb_snapshot_isolation = ON";
    let own = carts(db).one_connection();
    let duplicate = |store: &Store| {
        store.unit_of_work(|session| session.repository::<Cart>().add_all([cart(1)])).unwrap_err().to_string()
    };
    let (in_english, pooled) = (duplicate(&own), on_a_pool(db, GERMAN));
    assert_eq!(duplicate(&pooled), in_english);

    own.unit_of_work(|session| raw(db, session, GERMAN)).unwrap();
    for store in [own, pooled] {
        let taken = store.unit_of_work(|session| raw(db, session, "INSERT INTO carts VALUES (1, 0, 1)")).unwrap_err();
        assert!(matches!(taken, Error::Duplicate { .. }) && !crate::support::everything_in(&taken).contains("'1'"));
        db.sql("BEGIN; SELECT * FROM carts FOR UPDATE");
        refused!(store.unit_of_work(|session| pay(session, 1)), Error::LockTimeout { .. });
        db.sql("ROLLBACK");
        let stale = store.with_isolation(diesel_uow::Isolation::RepeatableRead).unit_of_work(|session| {
            pay(session, 1).inspect(|()| db.store.unit_of_work(|other| pay(other, 1)).unwrap())
        });
        refused!(stale, Error::Conflict { .. });
    }
}

fn an_applications_settings_change_no_result_and_are_given_back(db: &Db) {
    let odd = "SET sql_mode = 'ORACLE', sql_select_limit = 1, autocommit = 0, completion_type = 'CHAIN', lc_messages = 'de_DE'";
    let question = "concat_ws(' ', @@sql_mode, @@sql_select_limit, @@autocommit, @@completion_type, @@lc_messages, @@in_transaction)";
    let pool = AppPool::new(carts(db).kind, &db.url, PoolOptions::one(&[odd]));
    let (before, store) = (pool.text(question), pool.store());
    store.migrate_library().unwrap();
    let mut session = store.begin().unwrap();
    assert_eq!(session.repository::<Cart>().view(&1).unwrap(), Some(&cart(1)));
    pay(&mut session, 1).unwrap();
    raw(db, &mut session, "UPDATE carts SET total = 1 || 2 WHERE id = 2").unwrap();
    session.commit().unwrap();
    assert_eq!((db.rows("total", "carts"), pool.text(question)), (vec!["12".to_owned(), "5".to_owned()], before));
}

fn a_childs_trigger_may_update_its_parent_in_a_bulk_removal(db: &Db) {
    carts(db).sql("CREATE TRIGGER counting AFTER DELETE ON items FOR EACH ROW UPDATE carts SET total = total - 1 WHERE id = OLD.cart_id");
    assert_eq!(
        db.add((3..=300).map(cart))
            .store
            .unit_of_work(|session| session.bulk_remove(&Cart::fields().id().gt(1)))
            .unwrap(),
        299
    );
    assert_eq!((db.get(&1), db.rows("count(*)", "items")), (Some(cart(1)), vec!["2".to_owned()]));
}

fn a_large_pool_keeps_fewer_statements_prepared(db: &Db) {
    use diesel::RunQueryDsl;
    let mut session = Store::builder(&carts(db).url).pool_size(64).build().unwrap().begin().unwrap();
    for form in 0..140 {
        let test =
            |bit| if form >> bit & 1 == 0 { Cart::fields().total().lt(bit) } else { Cart::fields().id().gt(bit) };
        let specification = Specification::any((0..8).map(test));
        session.repository::<Cart>().count(&specification).unwrap();
    }
    let status = "SELECT CAST(sum(IF(variable_name LIKE '%PREPARE', 1, -1) * variable_value) AS SIGNED) FROM information_schema.session_status
        WHERE variable_name IN ('COM_STMT_PREPARE', 'COM_STMT_CLOSE')";
    let count = diesel::select(diesel::dsl::sql::<diesel::sql_types::BigInt>(&format!("({status})")));
    let prepared: i64 =
        with_connection!(db.kind, C => session.diesel::<C, _>(|connection| count.get_result(connection))).unwrap();
    assert!((16..=64).contains(&prepared), "{prepared} are prepared");
}
