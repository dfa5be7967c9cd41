//! Units of work that run once for each key.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use diesel_uow::transfer::Selection;
use diesel_uow::{Error, Isolation, Retry, Session, Store, testing};

use super::race;
use crate::support::{Cut, Db, Kind, Proxy, exported};
use crate::wallet::tables::{Wallet, get, wallets};
use crate::wallet::{BANK, Event};

on_stores!(
    a_repeat_gets_the_first_result_and_runs_nothing,
    a_failed_attempt_leaves_the_key_free,
    racing_repeats_run_once,
    keys_and_results_that_cannot_be_kept_are_refused,
    old_keys_are_pruned_and_the_others_can_move,
    other_keys_do_not_clash_at_serializable,
);
on_stores!(servers: a_repeat_settles_a_lost_connection);

fn bank(db: &Db) -> Store {
    db.store.migrate_library().unwrap();
    wallets(db, 1)
}

fn pay(session: &mut Session) -> Result<i64, Error> {
    Ok(session.repository::<Wallet>().of_id(&1)?.unwrap().raise(Event::Booked(1)).balance)
}

fn a_repeat_gets_the_first_result_and_runs_nothing(db: &Db) {
    let store = bank(db);
    let keys = ["a", "a", "A", "a ", "á", "'; --", "a"];
    assert_eq!(keys.map(|key| store.once(key).unit_of_work(pay).unwrap()), [1, 1, 2, 3, 4, 5, 1]);
    assert_eq!(get(&store, 1).unwrap().balance, 5);
    for (store, first) in [(db.store.for_tenant("other"), 7), (db.store.clone(), 8)] {
        let run = |result| store.once("a").unit_of_work(|_| Ok::<_, Error>(result)).unwrap();
        assert_eq!([run(first), run(0)], [first; 2]);
    }
    let nothing = || store.once("nothing").unit_of_work(|session| pay(session).map(drop)).unwrap();
    assert_eq!((nothing(), nothing(), get(&store, 1).unwrap().balance), ((), (), 6));
    let exact = (u64::MAX, 0.1 + 0.2, "\"\u{1F600}".to_owned());
    let run = || store.once("exact").unit_of_work(|_| Ok::<_, Error>(exact.clone())).unwrap();
    assert_eq!([run(), run()], [exact.clone(), exact.clone()]);
}

fn a_failed_attempt_leaves_the_key_free(db: &Db) {
    let store = bank(db);
    let failed = store.once("a").unit_of_work(|session| {
        pay(session).and_then(|_| session.flush())?;
        Err::<i64, Box<dyn std::error::Error>>("no".into())
    });
    assert!(failed.is_err());
    let vetoing = store.with_handler(|_: &mut Session, _: &Event| Err("no"));
    refused!(vetoing.once("a").unit_of_work(pay), Error::Handler { .. });
    assert_eq!(store.once("a").unit_of_work(pay).unwrap(), 1);
    assert_eq!(vetoing.once("a").unit_of_work(pay).unwrap(), 1);
}

fn racing_repeats_run_once(db: &Db) {
    let (store, mut balance) = (bank(db), 0);
    for isolation in [Isolation::ReadCommitted, Isolation::RepeatableRead, Isolation::Serializable] {
        let store = store.with_isolation(isolation).retrying(Retry::default().attempts(50));
        for _ in 0..5 {
            balance += 1;
            assert_eq!(race(4, |_| store.once(balance).unit_of_work(pay).unwrap()), [balance; 4], "{isolation:?}");
        }
    }
    assert_eq!(get(&store, 1).unwrap().balance, balance);
}

fn keys_and_results_that_cannot_be_kept_are_refused(db: &Db) {
    let store = bank(db);
    for key in [String::new(), "a\0".into(), "a".repeat(256)] {
        assert!(refused!(store.once(key).unit_of_work(pay), Error::Usage { .. }).contains("1 to 255"));
    }
    let no_json = |session: &mut Session| Ok::<_, Error>(BTreeMap::from([((pay(session)?, 0), 0)]));
    refused!(store.once("a").unit_of_work(no_json), Error::Value { .. });
    let found = |session: &mut Session| pay(session).map(|_| vec![Some(())]);
    assert!(refused!(store.once("a").unit_of_work(found), Error::Value { .. }).contains("would read back as None"));
    assert_eq!(store.once("\u{1F600}".repeat(255)).unit_of_work(pay).unwrap(), 1);

    store.once("a").unit_of_work(|_| Ok::<_, Error>("secret".to_owned())).unwrap();
    let message = refused!(store.once("a").unit_of_work(pay), Error::Value { .. });
    assert!(message.contains("i64") && !message.contains("secret"), "{message}");
    assert_eq!(get(&store, 1).unwrap().balance, 1);
}

fn old_keys_are_pruned_and_the_others_can_move(db: &Db) {
    let (store, day) = (bank(db), Duration::from_secs(86_400));
    let mut long_ago = db.store.clone();
    testing::fixed_time(&mut long_ago, UNIX_EPOCH + day);
    let run = |store: &Store, key, result| store.once(key).unit_of_work(|_| Ok::<i32, Error>(result)).unwrap();
    run(&long_ago.for_tenant(BANK), "old", 1);
    run(&long_ago.for_tenant("other"), "old", 2);
    run(&store, "new", 3);
    assert_eq!(store.prune_once(day).unwrap(), 1);
    assert_eq!([run(&store, "old", 4), run(&store, "new", 0), run(&db.store.for_tenant("other"), "old", 0)], [4, 3, 2]);
    assert_eq!(db.store.prune_once(day).unwrap(), 1);

    let (copy, keys) = (Db::new(Kind::Memory), Selection::new().once_keys());
    let file = exported(&db.store.across_tenants(), &keys);
    copy.store.across_tenants().import(&keys).read(file.as_bytes()).unwrap();
    assert_eq!(["old", "new", "none"].map(|key| run(&copy.store.for_tenant(BANK), key, 0)), [4, 3, 0]);
}

fn a_repeat_settles_a_lost_connection(db: &Db) {
    let (direct, proxy, mut balance, mut unknown) = (bank(db), Proxy::new(db), 0, 0);
    let store = Store::builder(&proxy.url).pool_size(1).build().unwrap().for_tenant(BANK);
    for cut in [Cut::Before, Cut::After] {
        for round_trip in 1..12 {
            balance += 1;
            let first =
                store.once(balance).unit_of_work(|session| pay(session).inspect(|_| proxy.cut(round_trip, cut)));
            unknown += i32::from(matches!(first, Err(Error::OutcomeUnknown { .. })));
            proxy.cut(usize::MAX, cut);
            assert_eq!(store.once(balance).unit_of_work(pay).unwrap(), balance, "{cut:?} {round_trip}: {first:?}");
        }
    }
    assert!(unknown > 0 && get(&direct, 1).unwrap().balance == balance);
}

fn other_keys_do_not_clash_at_serializable(db: &Db) {
    let store = bank(db).with_isolation(Isolation::Serializable);
    let slow = |_: &mut Session| {
        std::thread::sleep(Duration::from_millis(100));
        Ok::<_, Error>(())
    };
    assert!(race(2, |key| store.once(key).unit_of_work(slow)).iter().all(Result::is_ok));
}
