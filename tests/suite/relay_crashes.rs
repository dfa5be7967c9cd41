//! Four writers, and two relay processes that are killed at random.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use diesel_uow::outbox::{Message, Stop};
use diesel_uow::{Error, Retry, Store};

use crate::ledger::PATIENCE;
use crate::relay::eventually;
use crate::support::{Db, Kind, Process};
use crate::wallet::BANK;
use crate::wallet::Event::{self, Booked};
use crate::wallet::document::{Wallet, get, raise, wallets};

on_stores!(sql: ten_thousand_events_arrive_in_order_though_relays_are_killed);

pub const WALLETS: i64 = 200;
const EVENTS: i64 = 10_000;
/// The amount in the events of a unit of work that is rolled back.
const NEVER: i64 = -1;

fn ten_thousand_events_arrive_in_order_though_relays_are_killed(db: &Db) {
    wallets(db, WALLETS);
    let log = tempfile::NamedTempFile::new().unwrap();
    let (kills, writers) = exercise(&[&db.url], &[&db.url], log.path());
    assert!(kills >= 10, "only {kills} relays were killed");
    verify(&writers, log.path());
}

/// Writes all the events, and kills relays until none waits. Gives the number of kills, and a store.
pub fn exercise(writers: &[&str], relays: &[&str], log: &std::path::Path) -> (u32, Store) {
    let open = |url: &&str| Store::builder(url).lock_timeout(PATIENCE).build().unwrap().for_tenant(BANK);
    let (stores, is_over) = (Vec::from_iter(writers.iter().map(open)), AtomicBool::new(false));
    let kills = thread::scope(|threads| {
        let is_over = &is_over;
        let killers = [0, 1].map(|nth| threads.spawn(move || kill_relays(relays[nth % relays.len()], log, is_over)));
        let stores = &stores;
        let writers = [0, 1, 2, 3].map(|nth| threads.spawn(move || write(&stores[nth as usize % stores.len()], nth)));
        let written = writers.map(|writer| writer.join());
        let drained = threads.spawn(|| eventually(|| stores[0].outbox().backlog().unwrap().pending == 0)).join();
        is_over.store(true, Ordering::Relaxed);
        written.into_iter().chain([drained]).for_each(|outcome| outcome.unwrap());
        killers.map(|killer| killer.join().unwrap())
    });
    (kills.iter().sum(), stores[0].clone())
}

/// A quarter of the events, ten to a unit of work. Every fifth is first flushed and rolled back.
fn write(store: &Store, writer: i64) {
    let retrying = store.retrying(Retry::default().attempts(1000));
    for unit in (writer..EVENTS / 10).step_by(4) {
        let mut random = fastrand::Rng::with_seed(unit as u64);
        let ids = [(); 3].map(|()| random.i64(1..=WALLETS));
        let book = |session: &mut diesel_uow::Session, amount: &dyn Fn(i64) -> i64| {
            let wallets = session.repository::<Wallet>();
            (0..10).try_for_each(|nth| {
                wallets.of_id(&ids[nth as usize % 3]).map(|wallet| _ = wallet.unwrap().raise(Booked(amount(nth))))
            })
        };
        if unit % 5 == 0 {
            let mut doomed = store.begin().unwrap();
            let flushed = book(&mut doomed, &|_| NEVER).and_then(|()| doomed.flush());
            assert!(flushed.as_ref().err().is_none_or(Error::is_retryable), "{flushed:?}");
        }
        retrying.unit_of_work(|session| book(session, &|nth| unit * 10 + nth)).unwrap();
    }
}

fn kill_relays(url: &str, log: &std::path::Path, is_over: &AtomicBool) -> u32 {
    let mut kills = 0;
    while !is_over.load(Ordering::Relaxed) {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command
            .args(["--exact", &crate::support::test_name(module_path!(), "relay"), "--nocapture"])
            .stdout(Stdio::piped());
        let mut relay = Process(command.env("UOW_RELAY_URL", url).env("UOW_RELAY_LOG", log).spawn().unwrap());
        let mut lines = BufReader::new(relay.0.stdout.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap() == "running"));
        thread::sleep(Duration::from_millis(fastrand::u64(..400)));
        assert!(relay.0.try_wait().unwrap().is_none(), "a relay ended by itself");
        kills += 1;
    }
    kills
}

/// Each wallet's first deliveries must be its bookings, all of them and in their order.
pub fn verify(store: &Store, log: &std::path::Path) {
    let (mut seen, mut first) = (BTreeSet::new(), BTreeMap::<i64, Vec<i64>>::new());
    for line in std::fs::read_to_string(log).unwrap().lines() {
        let [event, wallet, amount] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line} is torn") };
        if seen.insert(event.to_owned()) {
            first.entry(wallet.parse().unwrap()).or_default().push(amount.parse().unwrap());
        }
    }
    assert_eq!(BTreeSet::from_iter(first.values().flatten().copied()), BTreeSet::from_iter(0..EVENTS));
    for (id, amounts) in first {
        assert_eq!(amounts, Vec::from_iter(get(store, id).unwrap().bookings.iter().map(|booking| booking.amount)));
    }
}

/// Relays to a file for ever if `kill_relays` asks, or else one message of its own.
#[test]
fn relay() {
    let (Ok(url), Ok(log)) = (std::env::var("UOW_RELAY_URL"), std::env::var("UOW_RELAY_LOG")) else {
        let (store, log) = (wallets(&Db::new(Kind::Memory), 1), tempfile::NamedTempFile::new().unwrap());
        raise(&store, 1, [Booked(7)]);
        store.outbox().relay(append_to(log.path())).drain().unwrap();
        return assert!(std::fs::read_to_string(log).unwrap().ends_with(&format!(" 001 {:026}\n", 7)));
    };
    let store = Store::builder(url).lock_timeout(PATIENCE).build().unwrap();
    let relay = store.outbox().relay(append_to(log.as_ref())).lease(Duration::from_millis(500));
    println!("\nrunning");
    relay.poll_interval(Duration::from_millis(20)).run(&Stop::default()).unwrap();
}

/// A `write` in append mode is in order with those of other processes. A line of 64 bytes crosses
/// no page, so a kill cannot tear it.
fn append_to(log: &std::path::Path) -> impl FnMut(&Message) -> std::io::Result<()> + use<> {
    let mut log = std::fs::OpenOptions::new().append(true).open(log).unwrap();
    move |message| {
        let Ok(Booked(amount)) = message.event::<Event>() else { panic!("{message:?} is no booking") };
        log.write_all(
            format!("{:032x} {:03} {amount:026}\n", message.id.as_u128(), message.aggregate_id.parse::<i64>().unwrap())
                .as_bytes(),
        )
    }
}
