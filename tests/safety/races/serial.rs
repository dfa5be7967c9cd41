//! Bulk calls and claims among writers, held against every serial order of the calls that gave `Ok`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use diesel_uow::{Error, Isolation, Store};

use super::calls::{Answer, Call, Verb, have_a_serial_order};
use super::carts::{Cart, Carts, Document, Filter, Marked, Stored, Tables};
use super::director::race;
use super::{Findings, first_id, prepare};
use crate::support::{Db, seeds};

on_stores!(
    a_bulk_call_has_a_place_among_writers,
    a_bulk_call_has_a_place_among_writers_at_repeatable_read,
    serializable_bulk_calls_have_places_among_writers_and_each_other,
    a_claim_gets_only_what_matches_and_no_one_else_has,
);

// Below serializable a race has one bulk call. Each of two may miss what the other brings into its
// filter, and the manual keeps a rule over a count only at serializable.

fn a_bulk_call_has_a_place_among_writers(db: &Db) {
    races(db, 72, &[Isolation::ReadCommitted], |random| vec![bulk(random)]);
}

fn a_bulk_call_has_a_place_among_writers_at_repeatable_read(db: &Db) {
    races(db, 36, &[Isolation::RepeatableRead], |random| vec![bulk(random)]);
}

fn serializable_bulk_calls_have_places_among_writers_and_each_other(db: &Db) {
    races(db, 36, &[Isolation::Serializable], |random| (0..random.u8(1..=2)).map(|_| bulk(random)).collect());
}

fn a_claim_gets_only_what_matches_and_no_one_else_has(db: &Db) {
    use Isolation::*;
    races(db, 48, &[ReadCommitted, RepeatableRead, ReadCommitted, Serializable], |random| {
        let mut verbs = vec![Verb::Claim(random.u32(1..=3)), Verb::Claim(random.u32(1..=3))];
        verbs.extend((random.u8(..4) == 0).then(|| bulk(random)));
        verbs
    });
}

fn bulk(random: &mut fastrand::Rng) -> Verb {
    if random.bool() { Verb::BulkRemove } else { Verb::BulkUpdate { open: random.bool() } }
}

/// With an observer or an audit trail, bulk calls take another path.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Watcher {
    None,
    Observer,
    Audit,
}

struct Round {
    seed: u64,
    isolation: Isolation,
    watcher: Watcher,
    rivals: Vec<Verb>,
    random: fastrand::Rng,
}

fn races(db: &Db, usual: u64, isolations: &[Isolation], rivals: fn(&mut fastrand::Rng) -> Vec<Verb>) {
    prepare(db);
    let mut findings = Findings::default();
    for seed in seeds(usual) {
        let (mut random, nth) = (fastrand::Rng::with_seed(seed), seed as usize);
        let watcher = [Watcher::None, Watcher::Observer, Watcher::None, Watcher::Audit][nth / 4 % 4];
        let isolation = isolations[random.usize(..isolations.len())];
        let run = [Round::run::<Tables>, Round::run::<Document>, Round::run::<Tables>, Round::run::<Marked>][nth % 4];
        run(Round { seed, isolation, watcher, rivals: rivals(&mut random), random }, &db.store, &mut findings);
    }
    findings.conclude();
}

impl Round {
    fn run<S: Stored>(self, store: &Store, findings: &mut Findings) {
        let Self { seed, isolation, watcher, rivals, mut random } = self;
        let (filter, first) = (Filter::random(&mut random), first_id(seed));
        let before = Carts::from_iter((first..first + 5).map(|id| (id, Cart::random(&mut random, id, filter))));
        S::reset(store, &before);
        let writers = Vec::from_iter((0..random.i64(1..=2)).map(|nth| match random.u8(..8) {
            0 => Verb::Add(Cart::random(&mut random, first + 5 + nth, filter)),
            1 => Verb::Remove(random.i64(first..first + 5)),
            _ => Verb::edit(&mut random, &before, filter),
        }));
        let calls = (1..).zip(writers.into_iter().chain(rivals)).map(|(stamp, verb)| Call { stamp, filter, verb });
        let calls = Vec::from_iter(calls);

        let observed = Arc::new(AtomicU64::new(0));
        let (racing, counter) = (store.with_isolation(isolation), observed.clone());
        let racing = match watcher {
            Watcher::None => racing,
            Watcher::Observer => {
                racing.with_observer(move |changes| _ = counter.fetch_add(changes.len() as u64, Ordering::SeqCst))
            }
            Watcher::Audit => racing.with_audit(),
        };
        let answers = race(&mut random, &calls, Call::gates, |call, gate| call.run::<S>(&racing, gate));

        let after = S::all(store);
        let committed = calls.iter().zip(&answers).filter_map(|(call, answer)| Some((call, answer.as_ref()?)));
        let committed = Vec::from_iter(committed);
        let changed: u64 = committed.iter().map(|(_, answer)| answer.count).sum();
        let recorded = match watcher {
            Watcher::None => changed,
            Watcher::Observer => observed.load(Ordering::SeqCst),
            Watcher::Audit => audit_entries::<S>(store, first..first + 7),
        };
        let breach = if !have_a_serial_order(&committed, &before, &after) {
            Some("no serial order explains this".to_owned())
        } else if recorded != changed {
            Some(format!("the calls changed {changed} carts, and {recorded} changes were recorded"))
        } else {
            let matching = Vec::from_iter(after.values().filter(|cart| filter.matches(cart)).cloned());
            let free = claimable::<S>(store, filter);
            (free != matching).then(|| format!("with no one else at work, a claim got {free:?}"))
        };

        let is_tested = |(call, answer): &(&Call, &Answer)| !call.verb.is_a_writer() && answer.count > 0;
        findings.races += 1;
        findings.lost += calls.len() - committed.len();
        findings.effective += committed.iter().filter(|call| is_tested(call)).count();
        findings.overlaps += usize::from(committed.iter().any(|(_, answer)| answer.overlapped));
        findings.breaches.extend(breach.map(|breach| {
            let calls = calls.iter().zip(&answers).map(|(call, answer)| format!("  {call:?} gave {answer:?}\n"));
            let (calls, name) = (String::from_iter(calls), std::any::type_name::<S>().rsplit(':').next().unwrap());
            let (before, after) = (before.values(), after.values());
            format!(
                "seed {seed}, {name}, {isolation:?}, {watcher:?}: {breach}\n  from {before:?}\n{calls}  to {after:?}"
            )
        }));
    }
}

fn audit_entries<S: Stored>(store: &Store, ids: std::ops::Range<i64>) -> u64 {
    let entries = store.read_only(|session| -> Result<_, Error> {
        ids.map(|id| Ok(session.repository::<S>().audit_trail(&id)?.len() as u64)).sum()
    });
    entries.unwrap()
}

fn claimable<S: Stored>(store: &Store, filter: Filter) -> Vec<Cart> {
    let mut session = store.begin().unwrap();
    let claimed = session.repository::<S>().find(&S::specification(filter)).claim(100).unwrap();
    claimed.into_iter().map(|stored| stored.cart()).collect()
}
