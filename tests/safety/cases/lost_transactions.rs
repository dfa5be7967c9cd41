//! A transaction that has failed or ended is never followed by a commit that reports success.

use std::time::Duration;

use super::*;

on_stores!(servers: a_borrower_may_replace_a_transaction_that_holds_nothing);
on_stores!(sql: a_borrower_that_ends_the_transaction_is_found_out);
only_on!(postgres: a_probe_does_not_go_on_after_a_lost_connection, a_failed_look_at_the_catalog_finishes_the_session);
only_on!(mariadb: a_truncate_says_that_the_work_before_it_was_committed);
only_on!(sqlite: nothing_commits_alone_after_a_swallowed_rollback);

fn a_probe_does_not_go_on_after_a_lost_connection(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "waits")]
    struct Wait {
        #[uow(id)]
        id: i32,
        length: String,
    }
    carts(db).sql("CREATE TABLE waits (id INT PRIMARY KEY, length interval(0) NOT NULL, version BIGINT NOT NULL)");
    db.store.check::<Wait>().unwrap();
    let outcome = db.store.unit_of_work(|session| {
        pay(session, 1).and_then(|()| session.flush())?;
        db.sql("SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE relation = 'carts'::regclass");
        session.repository::<Wait>().add_all([Wait { id: 1, length: "00:00:05".into() }])
    });
    refused!(outcome, Error::ConnectionLost { .. });
    assert_eq!((db.rows("id", "waits"), db.get(&1)), (vec![], Some(cart(1))));
}

fn a_failed_look_at_the_catalog_finishes_the_session(db: &Db) {
    carts(db).sql("ALTER TABLE carts ALTER total DROP NOT NULL; UPDATE carts SET total = NULL WHERE id = 2");
    db.sql("ALTER TABLE carts ALTER total TYPE numeric; UPDATE carts SET total = 0.5 WHERE id = 2");
    db.sql("ALTER TABLE items ADD CHECK (slot > 0)");
    let store = Store::builder(&db.url).lock_timeout(Duration::from_millis(100)).build().unwrap();
    let outcome = store.unit_of_work(|session| {
        pay(session, 1).and_then(|()| session.flush())?;
        db.sql("BEGIN; ALTER TABLE items ADD note TEXT");
        let totals =
            session.repository::<Cart>().find(&Specification::everything()).select(Cart::fields().total()).all();
        db.sql("ROLLBACK");
        refused!(totals, Error::LockTimeout { .. });
        Ok::<_, Error>(())
    });
    refused!(outcome, Error::Finished { .. });
    assert_eq!(db.get(&1), Some(cart(1)));
}

fn a_truncate_says_that_the_work_before_it_was_committed(db: &Db) {
    carts(db).sql("CREATE TABLE scratch (id INT)");
    for (store, total) in [(db.one_connection(), 5), (on_a_pool(db, "SELECT 1"), 10)] {
        let mut session = store.begin().unwrap();
        pay(&mut session, 1).unwrap();
        assert!(
            refused!(raw(db, &mut session, "TRUNCATE scratch"), Error::OutcomeUnknown { .. }).contains("was committed")
        );
        refused!(session.commit(), Error::OutcomeUnknown { .. });
        assert_eq!(db.get::<Cart>(&1).unwrap().total, total);
        store.unit_of_work(|session| pay(session, 2)).expect("the connection takes writes again");
    }
}

fn a_borrower_that_ends_the_transaction_is_found_out(db: &Db) {
    carts(db);
    for sql in ["ROLLBACK", "ROLLBACK; BEGIN", "COMMIT; BEGIN", "COMMIT; SELECT missing FROM carts"] {
        for store in [db.one_connection(), on_a_pool(db, "SELECT 1")] {
            let before = db.get::<Cart>(&1);
            let outcome = store.unit_of_work(|session| {
                pay(session, 1)?;
                assert!(raw(db, session, sql).is_err(), "{sql}");
                pay(session, 2)
            });
            match outcome.unwrap_err() {
                Error::OutcomeUnknown { .. } => {}
                error => assert_eq!(db.get(&1), before, "{sql}: {error}"),
            }
            assert_eq!(db.get(&2), Some(cart(2)), "{sql}");
        }
    }
}

fn nothing_commits_alone_after_a_swallowed_rollback(db: &Db) {
    carts(db).sql("CREATE TABLE marks (id INT PRIMARY KEY ON CONFLICT ROLLBACK); INSERT INTO marks VALUES (1)");
    let outcome = db.store.unit_of_work(|session| {
        pay(session, 1)?;
        with_connection!(db.kind, C => session.diesel::<C, _>(|connection| {
            connection.batch_execute("INSERT INTO marks VALUES (1)").unwrap_err();
            connection.batch_execute("INSERT INTO marks VALUES (2)")
        }))
    });
    assert!(!matches!(outcome.unwrap_err(), Error::OutcomeUnknown { .. }));
    assert_eq!((db.rows("id", "marks"), db.get(&1)), (vec!["1".to_owned()], Some(cart(1))));
}

fn a_borrower_may_replace_a_transaction_that_holds_nothing(db: &Db) {
    let alter = |column: &str| format!("COMMIT; ALTER TABLE items ADD COLUMN {column} INT; BEGIN");
    let mut session = carts(db).store.begin().unwrap();
    raw(db, &mut session, &alter("one")).and_then(|()| raw(db, &mut session, &alter("two"))).unwrap();
    pay(&mut session, 1).and_then(|()| session.commit()).unwrap();
    assert_eq!(db.rows("total, (SELECT count(two) FROM items)", "carts WHERE id = 1"), ["5|0"]);

    let after_work = db.store.unit_of_work(|session| pay(session, 1).and_then(|()| raw(db, session, &alter("three"))));
    refused!(after_work, Error::OutcomeUnknown { .. });
    refused!(db.store.unit_of_work(|session| raw(db, session, "COMMIT")), Error::OutcomeUnknown { .. });
}
