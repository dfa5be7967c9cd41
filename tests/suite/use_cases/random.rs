//! Seeded use cases against a model: each event that was not undone is handled and stored once, and a repeat does nothing.

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use diesel_uow::{Aggregate, Session, Specification, testing};
use fastrand::Rng;

use crate::support::{Db, seeds};
use crate::wallet::messages;

on_stores!(use_cases_match_their_model);

type Failure = Box<dyn std::error::Error>;
/// The counter's id, and a number that grows with each event.
type Counted = (i64, u32);

#[derive(Aggregate)]
#[uow(table = "counters")]
struct Counter {
    #[uow(id)]
    id: i64,
    count: i32,
    #[uow(updated_at)]
    updated: SystemTime,
    #[uow(events)]
    events: Vec<Counted>,
}

#[derive(Clone, Default)]
struct Model {
    counters: BTreeMap<i64, (i32, SystemTime)>,
    events: Vec<Counted>,
}

fn steps(session: &mut Session, rng: &mut Rng, model: &mut Model, now: SystemTime, depth: u8) -> Result<(), Failure> {
    for _ in 0..rng.u8(1..8) {
        let (id, number) = (rng.i64(1..4), model.events.len() as u32);
        match rng.u8(..9) {
            0..4 => {
                let new = Counter { id, count: 0, updated: UNIX_EPOCH, events: Vec::new() };
                let counter = session.repository::<Counter>().add_if_absent(new)?;
                // It only grows, so that no unit of work ends where it began.
                counter.count = number as i32 + 1;
                counter.events.push((id, number));
                model.counters.insert(id, (counter.count, now));
                model.events.push((id, number));
            }
            4 => {
                session.repository::<Counter>().remove(&id)?;
                model.counters.remove(&id);
            }
            5 => session.flush()?,
            6 => drop(session.preview()?),
            _ if depth < 2 => {
                let (mut inner, fails) = (model.clone(), rng.bool());
                let outcome = session.nested(|session| {
                    steps(session, rng, &mut inner, now, depth + 1).unwrap();
                    if fails { Err(Failure::from("no")) } else { Ok(()) }
                });
                assert_eq!(outcome.is_err(), fails, "{outcome:?}");
                *model = if fails { model.clone() } else { inner };
            }
            _ => {}
        }
    }
    Ok(())
}

/// It keeps the order within each counter.
fn by_counter(events: impl IntoIterator<Item = Counted>) -> Vec<Counted> {
    let mut events = Vec::from_iter(events);
    events.sort_by_key(|&(id, _)| id);
    events
}

fn use_cases_match_their_model(db: &Db) {
    db.create::<Counter>().store.migrate_library().unwrap();
    let (sender, heard) = mpsc::channel();
    let mut store = db.store.with_handler(move |_: &mut Session, counted: &Counted| sender.send(*counted));
    for seed in seeds(8) {
        let (mut rng, mut model, mut results) = (Rng::with_seed(seed), Model::default(), BTreeMap::new());
        for round in 1..=12 {
            let (now, key, fails) = (UNIX_EPOCH + Duration::from_secs(round), rng.u8(..16), rng.u8(..5) == 0);
            testing::fixed_time(&mut store, now);
            let mut next = model.clone();
            let result = store.once(format!("{seed}/{key}")).unit_of_work(|session| {
                steps(session, &mut rng, &mut next, now, 0).unwrap();
                if fails { Err(Failure::from("no")) } else { Ok(round) }
            });
            if !fails && !results.contains_key(&key) {
                results.insert(key, round);
                model = next;
            }
            assert_eq!(result.as_ref().ok(), results.get(&key), "seed {seed}, round {round}: {result:?}");
            let stored = store.read_only(|session| {
                let all = session.repository::<Counter>().matching(&Specification::everything())?;
                Ok::<_, Failure>(BTreeMap::from_iter(
                    all.iter().map(|counter| (counter.id, (counter.count, counter.updated))),
                ))
            });
            assert_eq!(stored.unwrap(), model.counters, "seed {seed}, round {round}");
        }
        let expected = by_counter(model.events);
        assert_eq!(by_counter(heard.try_iter()), expected, "seed {seed}");
        assert_eq!(
            by_counter(messages(&store).iter().map(|message| message.event().unwrap())),
            expected,
            "seed {seed}"
        );
        store.unit_of_work(|session| session.bulk_remove::<Counter>(&Specification::everything())).unwrap();
    }
}
