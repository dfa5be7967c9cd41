//! Many writers on few accounts. `UOW_TRANSFERS` sets how many transfers each test makes.

use std::ops::Range;
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use diesel_uow::{Error, Store};

use crate::ledger::*;
use crate::support::{Db, Kind};

on_stores!(sixteen_threads);
on_stores!(sql: four_processes);

fn sixteen_threads(db: &Db) {
    let builder = Store::builder(&db.url).pool_size(16).lock_timeout(PATIENCE);
    let store = if db.kind == Kind::Memory { db.store.clone() } else { builder.build().unwrap() };
    run_in_threads(db, &store);
}

pub fn run_in_threads(db: &Db, store: &Store) {
    run(db, 16, |numbers| {
        let mut acknowledged = Vec::new();
        make_transfers(store, numbers, |number| acknowledged.push(number));
        acknowledged
    });
}

fn four_processes(db: &Db) {
    run(db, 4, |numbers| {
        let (mut teller, acknowledged) = Teller::start(db, numbers);
        let acknowledged = acknowledged.collect();
        assert!(teller.0.wait().unwrap().success());
        acknowledged
    });
}

fn run(db: &Db, writers: i64, write: impl Fn(Range<i64>) -> Vec<i64> + Sync) {
    let total: i64 = std::env::var("UOW_TRANSFERS").map_or(320, |number| number.parse().unwrap());
    open_accounts(db);
    let acknowledged: Vec<i64> = thread::scope(|scope| {
        let (write, share) = (&write, |nth| total * nth / writers);
        let writers: Vec<_> = (0..writers)
            .map(|nth| share(nth)..share(nth + 1))
            .map(|numbers| scope.spawn(move || write(numbers)))
            .collect();
        thread::scope(|readers| {
            for _ in 0..2 {
                readers.spawn(|| read_until(db, || writers.iter().all(ScopedJoinHandle::is_finished)));
            }
        });
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    assert_eq!(acknowledged, Vec::from_iter(0..total));
    assert_eq!(audit(&db.store), acknowledged);
}

fn read_until(db: &Db, is_over: impl Fn() -> bool) {
    while !is_over() {
        let (id, whole) = (fastrand::i32(0..ACCOUNTS), Account::assert_whole);
        let read = db.store.read_only(|session| -> Result<_, Error> {
            let accounts = session.repository::<Account>();
            whole(accounts.of_id(&id)?.unwrap());
            Ok(accounts.one_matching(&Account::fields().id().eq((id + 1) % ACCOUNTS))?.map(whole))
        });
        read.unwrap().unwrap();
        thread::sleep(Duration::from_millis(20));
    }
}
