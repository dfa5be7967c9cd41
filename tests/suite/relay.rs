//! The relay: order, failures, leases, stopping and pruning.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use diesel_uow::outbox::{Message, Stop};
use diesel_uow::{Retry, Store};

use crate::support::{Cut, Db, Kind, Proxy};
use crate::wallet::Event::{self, Booked};
use crate::wallet::published;
use crate::wallet::tables::{Wallet, raise, wallets};

on_stores!(
    a_message_that_keeps_failing_is_parked_and_holds_up_only_its_aggregate,
    a_failed_message_waits_for_its_pause,
    a_panic_counts_as_a_failure_and_a_parked_message_can_be_discarded,
    a_relay_that_hangs_is_overtaken_when_its_lease_ends,
    relays_that_run_together_repeat_nothing,
    a_message_that_fails_slower_than_the_lease_is_parked_too,
    a_stopped_relay_frees_the_rest_of_its_chunk,
    only_what_was_delivered_is_pruned,
    a_row_that_commits_after_a_later_one_is_delivered,
    a_publisher_can_use_a_store_of_one_connection,
);
on_stores!(servers: a_running_relay_outlasts_its_connection);

fn amount(message: &Message) -> i64 {
    let Booked(amount) = message.event::<Event>().unwrap() else { panic!("{message:?} is no booking") };
    amount
}

fn amounts(store: &Store) -> Vec<i64> {
    crate::wallet::messages(store).iter().map(amount).collect()
}

fn backlog(store: &Store) -> (u64, u64) {
    store.outbox().backlog().map(|backlog| (backlog.pending, backlog.parked)).unwrap()
}

fn at_once(attempts: u32) -> Retry {
    Retry::default().attempts(attempts).backoff(Duration::ZERO, Duration::ZERO)
}

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "it never came true");
        thread::sleep(Duration::from_millis(10));
    }
}

fn a_message_that_keeps_failing_is_parked_and_holds_up_only_its_aggregate(db: &Db) {
    let (store, mut tried) = (wallets(db, 2), Vec::new());
    // More wait behind it than a chunk holds.
    raise(&store, 1, (10..20).map(Booked));
    raise(&store, 2, [Booked(20), Booked(21)]);
    let publish = |message: &Message| {
        tried.push(amount(message));
        if amount(message) == 11 { Err("the broker said no\0") } else { Ok(()) }
    };
    let mut failures = Vec::new();
    let note = |message: &Message, error: &str| {
        failures.push((message.attempts, error.len(), store.outbox().backlog().unwrap().failing));
    };
    assert_eq!(store.outbox().relay(publish).chunk_size(3).retrying(at_once(3)).on_failure(note).drain().unwrap(), 3);
    assert_eq!(failures, [(0, 19, 0), (1, 19, 1), (2, 19, 1)]);
    assert_eq!((tried, backlog(&store)), (vec![10, 11, 11, 11, 20, 21], (8, 1)));

    let [parked] = &store.outbox().parked(10).unwrap()[..] else { panic!("one is parked") };
    assert_eq!((amount(parked), parked.attempts, parked.last_error.as_deref()), (11, 3, Some("the broker said no")));
    assert_eq!(store.outbox().backlog().unwrap().oldest, Some(parked.time));
    assert_eq!(amounts(&store), [0; 0]);
    assert!(!db.store.for_tenant("zenith").outbox().retry(parked.id).unwrap());
    assert_eq!([(); 2].map(|()| store.outbox().retry(parked.id).unwrap()), [true, false]);
    assert_eq!((amounts(&store), backlog(&store)), (Vec::from_iter(11..20), (0, 0)));
}

fn a_failed_message_waits_for_its_pause(db: &Db) {
    let store = wallets(db, 1);
    raise(&store, 1, [Booked(1), Booked(2)]);
    let (years, mut tries) = (Duration::from_secs(1 << 32), 0);
    let publish = |_: &Message| {
        tries += 1;
        Err("away")
    };
    assert_eq!(store.outbox().relay(publish).retrying(Retry::default().backoff(years, years)).drain().unwrap(), 0);
    assert_eq!((tries, amounts(&store), backlog(&store)), (1, vec![], (2, 0)));
}

fn a_panic_counts_as_a_failure_and_a_parked_message_can_be_discarded(db: &Db) {
    let store = wallets(db, 3);
    (1..=3).for_each(|id| raise(&store, id, [Booked(id), Booked(id * 10)]));
    let outbox = store.outbox();
    outbox
        .relay(|_| -> Result<(), String> { std::panic::resume_unwind(Box::new(())) })
        .retrying(at_once(1))
        .drain()
        .unwrap();
    let parked = outbox.parked(2).unwrap();
    assert_eq!((parked.len(), parked[0].last_error.as_deref()), (2, Some("the publisher panicked")));
    assert_eq!([(); 2].map(|()| outbox.discard(parked[0].id).unwrap()), [true, false]);
    assert_eq!(amounts(&store), [10]);
    assert_eq!(outbox.retry_all().unwrap(), 2);
    assert_eq!(amounts(&store), [2, 20, 3, 30]);
}

fn a_relay_that_hangs_is_overtaken_when_its_lease_ends(db: &Db) {
    let store = wallets(db, 2);
    raise(&store, 1, [Booked(1), Booked(2)]);
    let (lease, mut tried) = (Duration::from_secs(2), Vec::new());
    let hang = |message: &Message| {
        tried.push(amount(message));
        let started = Instant::now();
        raise(&store, 1, [Booked(3)]);
        raise(&store, 2, [Booked(4)]);
        let mut overtaken = Vec::new();
        eventually(|| {
            overtaken.extend(amounts(&store));
            overtaken.len() == 4
        });
        overtaken.retain(|&amount| amount < 4);
        assert!(overtaken == [1, 2, 3] && started.elapsed() > lease / 2);
        tried.push(0);
        Err("too late")
    };
    store.outbox().relay(hang).lease(lease).retrying(at_once(1)).drain().unwrap();
    assert_eq!((tried, backlog(&store)), (vec![1, 0], (0, 0)));
}

fn relays_that_run_together_repeat_nothing(db: &Db) {
    let store = wallets(db, 10);
    (0..50).for_each(|round| raise(&store, round % 10 + 1, (0..6).map(|nth| Booked(round * 6 + nth))));
    let (sender, receiver) = mpsc::channel();
    thread::scope(|threads| {
        for _ in 0..3 {
            let publish = |message: &Message| sender.send((message.aggregate_id.clone(), amount(message)));
            let mut relay = store.outbox().relay(publish).chunk_size(7).lease(Duration::MAX);
            threads.spawn(move || relay.drain().unwrap());
        }
    });
    let mut delivered = Vec::from_iter(receiver.try_iter());
    delivered.sort_by_key(|(id, _)| id.clone());
    assert!(delivered.len() == 300 && delivered.is_sorted_by(|a, b| a < b));
}

fn a_stopped_relay_frees_the_rest_of_its_chunk(db: &Db) {
    let (store, stop) = (wallets(db, 1), Stop::default());
    raise(&store, 1, (1..=5).map(Booked));
    let publish = |message: &Message| {
        if amount(message) == 2 {
            stop.stop()
        }
        Ok::<_, String>(())
    };
    assert_eq!(store.outbox().relay(publish).run(&stop).unwrap(), 2);
    assert_eq!(amounts(&store), [3, 4, 5]);

    let (mut idle, stop) =
        (store.outbox().relay(|_| Err("nothing is left")).poll_interval(Duration::MAX), Stop::default());
    thread::scope(|threads| {
        let running = threads.spawn(|| idle.run(&stop));
        thread::sleep(Duration::from_millis(50));
        stop.stop();
        assert_eq!(running.join().unwrap().unwrap(), 0);
    });
}

fn only_what_was_delivered_is_pruned(db: &Db) {
    let store = wallets(db, 1001);
    raise(&store, 1, [Booked(1)]);
    let prune = |seconds| store.outbox().prune(Duration::from_secs(seconds)).unwrap();
    assert_eq!([prune(u64::MAX), prune(3600), prune(0), prune(0)], [0, 0, 1001, 0]);

    let stop = Stop::default();
    let mut relay = store
        .outbox()
        .relay(|_| {
            stop.stop();
            Ok::<_, String>(())
        })
        .keep_delivered(Duration::ZERO);
    assert_eq!((relay.run(&stop).unwrap(), prune(0)), (1, 0));
}

fn a_row_that_commits_after_a_later_one_is_delivered(db: &Db) {
    let store = wallets(db, 2);
    let mut slow = store.begin().unwrap();
    slow.repository::<Wallet>().of_id(&1).unwrap().unwrap().raise(Booked(100));
    // SQLite has one writer at a time, so there its rows commit in the order of their numbers.
    if db.kind != Kind::Sqlite {
        slow.flush().unwrap();
    }
    raise(&store, 2, [Booked(101)]);
    assert_eq!(amounts(&store), [101]);
    slow.commit().unwrap();
    assert_eq!(amounts(&store), [100]);
}

fn a_publisher_can_use_a_store_of_one_connection(db: &Db) {
    wallets(db, 2);
    let store = db.one_connection().for_tenant(crate::wallet::BANK);
    raise(&store, 1, [Booked(5)]);
    let mirror = |message: &Message| {
        raise(&store, 2, (message.aggregate_id == "1").then(|| Booked(-amount(message))));
        Ok::<_, String>(())
    };
    assert_eq!(store.outbox().relay(mirror).drain().unwrap(), 2);
    assert_eq!((crate::wallet::tables::get(&store, 2).unwrap().balance, published(&store)), (-5, vec![]));
}

fn a_running_relay_outlasts_its_connection(db: &Db) {
    let (proxy, stop, mut errors, mut tried) = (Proxy::new(db), Stop::default(), 0, Vec::new());
    raise(&wallets(db, 1), 1, [Booked(1)]);
    let publish = |message: &Message| {
        tried.push(message.id);
        // The second round trip from here records the delivery.
        if tried.len() == 1 {
            proxy.cut(2, Cut::Before)
        } else {
            stop.stop()
        }
        Ok::<_, String>(())
    };
    let relay = Store::open(&proxy.url).unwrap().outbox().relay(publish).lease(Duration::from_millis(300));
    assert_eq!(relay.on_store_error(|_| errors += 1).run(&stop).unwrap(), 2);
    assert_eq!((errors, tried[0], backlog(&db.store)), (1, tried[1], (0, 0)));
}

fn a_message_that_fails_slower_than_the_lease_is_parked_too(db: &Db) {
    let (store, stop) = (wallets(db, 3), Stop::default());
    (1..=3).for_each(|id| raise(&store, id, [Booked(id)]));
    let publish = |message: &Message| {
        (amount(message) > 1).then_some(()).ok_or("slow").inspect_err(|_| thread::sleep(Duration::from_millis(150)))
    };
    thread::scope(|threads| {
        for _ in 0..2 {
            let relay =
                store.outbox().relay(publish).lease(Duration::from_millis(50)).poll_interval(Duration::from_millis(5));
            threads.spawn(|| relay.retrying(at_once(2)).run(&stop).unwrap());
        }
        let parked = threads.spawn(|| eventually(|| backlog(&store) == (0, 1))).join();
        stop.stop();
        parked.unwrap();
    });
}
