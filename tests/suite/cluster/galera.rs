//! Three MariaDB nodes that all take writes.

use std::sync::Barrier;
use std::sync::atomic::{AtomicI64, Ordering};
use std::thread;
use std::time::Duration;

use diesel_uow::{Error, Session, Store, Wait};

use super::{database, setting};
use crate::ledger::{Account, BANK, News};
use crate::relay_crashes::{WALLETS, exercise, verify};
use crate::shop::*;
use crate::support::{Db, Kind};

fn nodes() -> Vec<Db> {
    let urls = database(Kind::Mariadb, &Vec::from_iter(setting("UOW_GALERA").split(' ').map(str::to_owned)));
    let open = |url| Store::builder(url).checkout_timeout(Duration::from_secs(3)).build().unwrap();
    urls.iter().map(|url| Db::at(Kind::Mariadb, url, open(url))).collect()
}

/// Runs some work on two nodes, up to both commits at once, and counts those that succeed.
fn race(nodes: &[Db], work: impl Fn(&mut Session, usize) -> Result<(), Error> + Sync) -> usize {
    let (work, ready) = (&work, &Barrier::new(2));
    let run = |nth: usize| {
        let mut session = nodes[nth].store.begin()?;
        let flushed = work(&mut session, nth).and_then(|()| session.flush());
        ready.wait();
        flushed.and_then(|()| session.commit())
    };
    let outcomes =
        thread::scope(|threads| [0, 1].map(|nth| threads.spawn(move || run(nth))).map(|thread| thread.join().unwrap()));
    outcomes
        .iter()
        .flat_map(|outcome| outcome.as_ref().err())
        .for_each(|error| assert!(error.is_retryable(), "{error}"));
    outcomes.iter().flatten().count()
}

#[test]
#[ignore = "needs .ci/cluster"]
fn the_loser_of_a_race_between_nodes_can_retry_and_a_decision_holds() {
    let nodes = nodes();
    shop(&nodes[0], 60);
    for round in 0..20 {
        let [own, a, b] = [1, 2, 3].map(|nth| round * 3 + nth);
        assert_eq!(race(&nodes, |session, _| pay(session, own)), 1);
        assert_eq!(nodes[2].version::<Order>(&id(own)), Some(2));
        // Each pays for one order because the other is still open.
        let skewed = race(&nodes, |session, nth| {
            session.repository::<Order>().of_id_for_decision(&id([a, b][nth]))?;
            pay(session, [b, a][nth])
        });
        assert_eq!(
            (skewed, [a, b].iter().flat_map(|&number| nodes[2].version::<Order>(&id(number))).sum::<u64>()),
            (1, 3)
        );
    }
}

/// Both take the first order and leave it as it is, so only the lock can set them against each other.
#[test]
#[ignore = "needs .ci/cluster"]
fn a_claim_and_a_lock_hold_across_nodes() {
    let nodes = nodes();
    shop(&nodes[0], 41);
    for round in 0..20 {
        let committed = race(&nodes, |session, nth| {
            let orders = session.repository::<Order>();
            let taken = match round % 2 {
                0 => orders.find(&open()).claim(1)?.pop(),
                _ => orders.of_id_for_update(&id(1), Wait::Yes)?,
            };
            assert_eq!(taken.map(|order| order.id), Some(id(1)));
            pay(session, 2 + round * 2 + nth as u32)
        });
        assert_eq!(committed, 1, "round {round}");
    }
}

#[test]
#[ignore = "needs .ci/cluster"]
fn relays_on_different_nodes_keep_their_promise() {
    let (nodes, log) = (nodes(), tempfile::NamedTempFile::new().unwrap());
    crate::wallet::document::wallets(&nodes[0], WALLETS);
    let urls = Vec::from_iter(nodes.iter().map(|node| &*node.url));
    verify(&exercise(&urls, &urls[1..], log.path()).1, log.path());
}

#[test]
#[ignore = "needs .ci/cluster"]
fn a_move_from_one_node_to_another_removes_nothing() {
    let (nodes, staff) = (nodes(), crate::firm::staff());
    let before = crate::support::exported(&crate::firm::firm(&nodes[0], 4).store, &staff);
    let moved = nodes[0].store.transfer_to(&nodes[1].store, &staff).move_over();
    assert!(moved.as_ref().map_or_else(Error::is_retryable, |report| report.removed == 0), "{moved:?}");
    assert_eq!(crate::support::exported(&nodes[2].store, &staff), before);
}

const TRANSFERS: i64 = 1500;

/// Twelve tellers, each of which goes to the next node when its own fails it. Gives how often one did.
fn bank(halfway: impl Fn() + Sync) -> usize {
    let (nodes, next) = (nodes(), AtomicI64::new(0));
    BANK.open(&nodes[0]);
    let teller = |first: usize| {
        let mut node = first;
        for number in
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&number| number < TRANSFERS)
        {
            if number == TRANSFERS / 2 {
                halfway();
            }
            let mut is_in_doubt = false;
            while let Err(error) = BANK.try_transfer(&nodes[node % 3].store, number, is_in_doubt) {
                // Only `OutcomeUnknown` is looked into, so any other error that hid a commit would show as a double.
                is_in_doubt |= News::of_failure(&error) == News::OutcomeUnknown;
                node += 1;
            }
            let read = nodes[node % 3].store.read_only(|session| {
                session.repository::<Account>().of_id(&0).map(|account| account.unwrap().assert_whole())
            });
            assert!(read.is_ok() || node % 3 == 2, "{read:?}");
        }
        node - first
    };
    let moves = thread::scope(|threads| {
        Vec::from_iter((0..12).map(|nth| threads.spawn(move || teller(nth))))
            .into_iter()
            .map(|teller| teller.join().unwrap())
            .sum()
    });
    nodes[..2].iter().for_each(|node| assert_eq!(BANK.audit(&node.store), Vec::from_iter(0..TRANSFERS)));
    moves
}

#[test]
#[ignore = "needs .ci/cluster"]
fn the_bank_loses_nothing_across_three_nodes() {
    assert_eq!(bank(|| ()), 0);
}

#[test]
#[ignore = "needs .ci/cluster, which runs it last"]
fn the_bank_loses_nothing_when_a_node_is_killed() {
    let kill = || {
        assert!(
            std::process::Command::new("sh")
                .args(["-c", "kill -KILL $0", &setting("UOW_GALERA_THIRD_PID")])
                .status()
                .unwrap()
                .success()
        )
    };
    assert_eq!(bank(kill), 4);
}

#[test]
#[ignore = "needs .ci/cluster"]
fn an_aggregate_that_is_guarded_by_its_values_is_added_and_not_changed() {
    #[derive(Debug, Clone, PartialEq, diesel_uow::Aggregate)]
    #[uow(table = "dials", guard = "values")]
    struct Dial {
        #[uow(id)]
        id: i32,
        setting: i32,
    }
    let db = &nodes()[0];
    db.create::<Dial>().add([Dial { id: 1, setting: 1 }]);
    let outcome = db.try_edit(&1, |dial: &mut Dial| dial.setting = 2);
    assert!(refused!(outcome, Error::Unsupported { .. }).contains("other nodes"));
    assert_eq!(db.get::<Dial>(&1), Some(Dial { id: 1, setting: 1 }));
}
