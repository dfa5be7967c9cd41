//! Random work in several sessions at once, compared with a plain map of aggregates.

use std::collections::BTreeMap;

use diesel_uow::{Error, Session};
use fastrand::Rng;

use crate::shop::*;
use crate::support::{Db, seeds};

on_stores!(random_sessions_agree_with_a_plain_map);

const IDS: u32 = 5;

type Committed = BTreeMap<u32, (Order, u64)>;

/// What a session knows of one id.
#[derive(Clone)]
struct Known {
    /// As it was read or last flushed.
    base: Option<(Order, u64)>,
    now: Option<Order>,
    next_version: u64,
    flushed: bool,
}

impl Known {
    fn is_dirty(&self) -> bool {
        self.base.as_ref().map(|(order, _)| order) != self.now.as_ref()
    }
}

#[derive(Default)]
struct Model(BTreeMap<u32, Known>);

impl Model {
    fn load(&mut self, number: u32, committed: &Committed) -> Option<&mut Order> {
        if let (false, Some((order, version))) = (self.0.contains_key(&number), committed.get(&number)) {
            let known = Known {
                base: Some((order.clone(), *version)),
                now: Some(order.clone()),
                next_version: version + 1,
                flushed: false,
            };
            self.0.insert(number, known);
        }
        self.0.get_mut(&number)?.now.as_mut()
    }

    /// False for a duplicate.
    fn add(&mut self, number: u32, order: Order) -> bool {
        let known = self.0.entry(number).or_insert(Known { base: None, now: None, next_version: 1, flushed: false });
        *known.now.get_or_insert(order.clone()) == order
    }

    fn remove(&mut self, number: u32, committed: &Committed) {
        self.load(number, committed);
        self.0.entry(number).and_modify(|known| known.now = None);
        self.0.retain(|_, known| known.base.is_some() || known.now.is_some() || known.flushed);
    }

    fn len(&self, committed: &Committed) -> usize {
        let decided =
            |number| self.0.get(&number).filter(|known| known.flushed || known.base.is_some() != known.now.is_some());
        (0..IDS)
            .filter(|number| decided(*number).map_or(committed.contains_key(number), |known| known.now.is_some()))
            .count()
    }

    fn has_work(&self) -> bool {
        self.0.values().any(Known::is_dirty)
    }

    fn holds_locks(&self) -> bool {
        self.0.values().any(|known| known.flushed)
    }

    fn flush(&mut self, committed: &Committed) -> Result<(), &'static str> {
        let unlocked = || self.0.iter().filter(|(_, known)| known.is_dirty() && !known.flushed);
        let stored = |number| committed.get(number).map(|(_, version)| *version);
        if unlocked()
            .any(|(number, known)| known.base.as_ref().is_some_and(|(_, version)| stored(number) != Some(*version)))
        {
            return Err("conflict");
        }
        if unlocked().any(|(number, known)| known.base.is_none() && stored(number).is_some()) {
            return Err("duplicate");
        }
        for known in self.0.values_mut().filter(|known| known.is_dirty()) {
            (known.base, known.flushed) = (known.now.clone().map(|order| (order, known.next_version)), true);
        }
        Ok(())
    }

    fn publish(self, committed: &mut Committed) {
        for (number, known) in self.0.into_iter().filter(|(_, known)| known.flushed) {
            committed.remove(&number);
            committed.extend(known.base.map(|stored| (number, stored)));
        }
    }

    /// Whether it holds an aggregate that was since removed and added again up to the same
    /// version. A version cannot tell those apart, which the manual states.
    fn meets_a_reused_id(&self, committed: &Committed) -> bool {
        let reused = |(number, known): (&u32, &Known)| {
            known.base.as_ref().zip(committed.get(number)).is_some_and(|(a, b)| a.1 == b.1 && a.0 != b.0)
        };
        self.0.iter().filter(|(_, known)| !known.flushed).any(reused)
    }
}

fn scramble(order: &mut Order, rng: &mut Rng) {
    for _ in 0..rng.usize(..3) {
        match rng.usize(..6) {
            0 => order.status = [Status::Open, Status::Paid][rng.usize(..2)],
            1 => order.note = rng.bool().then(|| rng.u8(..3).to_string()),
            2 => order.ship_to.city = rng.u8(..3).to_string(),
            3 => order.lines.retain(|_| rng.bool()),
            4 => order.lines.iter_mut().for_each(|line| line.quantity = rng.i32(1..3)),
            _ => {
                let mut skus = ["A", "B", "C", "D", "E"];
                rng.shuffle(&mut skus);
                order.lines =
                    (1..=5).zip(skus).filter(|_| rng.u8(..4) > 0).map(|(number, sku)| line(number, sku)).collect();
            }
        }
    }
}

fn outcome(result: Result<(), Error>) -> Result<(), &'static str> {
    result.map_err(|error| match error {
        Error::Conflict { .. } => "conflict",
        Error::Duplicate { .. } => "duplicate",
        other => panic!("{other:?}"),
    })
}

fn work(session: &mut Session, model: &mut Model, committed: &Committed, rng: &mut Rng) {
    let (orders, number) = (session.repository::<Order>(), rng.u32(..IDS));
    match rng.usize(..8) {
        0 | 1 => {
            let mut new = order(number);
            scramble(&mut new, rng);
            assert_eq!(outcome(orders.add(new.clone()).map(drop)).is_ok(), model.add(number, new));
        }
        2 => {
            orders.remove(&id(number)).unwrap();
            model.remove(number, committed);
        }
        3 => assert_eq!(orders.view(&id(number)).unwrap(), model.load(number, committed).as_deref()),
        4 => assert_eq!(orders.len().unwrap() as usize, model.len(committed)),
        _ => {
            let (real, expected) = (orders.of_id(&id(number)).unwrap(), model.load(number, committed));
            assert_eq!(real, expected);
            if let Some((real, expected)) = real.zip(expected) {
                scramble(expected, rng);
                *real = expected.clone();
            }
        }
    }
}

fn random_sessions_agree_with_a_plain_map(db: &Db) {
    shop(db, 0);
    let mut endings: BTreeMap<Result<(), &str>, usize> = BTreeMap::new();
    for seed in seeds(6) {
        println!("UOW_SEED={seed}");
        db.store
            .unit_of_work(|session| session.repository::<Order>().remove_all(&(0..IDS).map(id).collect::<Vec<_>>()))
            .unwrap();
        let (mut rng, mut committed) = (Rng::with_seed(seed), Committed::new());
        let fresh = || (db.store.begin().unwrap(), Model::default());
        let mut sessions = [fresh(), fresh(), fresh()];
        for _ in 0..600 {
            let at = rng.usize(..sessions.len());
            // On one thread, a second writer would wait for the first for ever.
            let blocked = sessions.iter().enumerate().any(|(other, (_, model))| other != at && model.holds_locks());
            let (session, model) = &mut sessions[at];
            let may_write = !(model.has_work() && (blocked || model.meets_a_reused_id(&committed)));
            match rng.usize(..20) {
                0 | 1 if may_write => {
                    let expected = model.flush(&committed);
                    assert_eq!(outcome(session.flush()), expected);
                    if expected.is_err() {
                        sessions[at] = fresh();
                    }
                }
                2..=5 if may_write => {
                    let (session, mut model) = std::mem::replace(&mut sessions[at], fresh());
                    let expected = model.flush(&committed);
                    assert_eq!(outcome(session.commit()), expected);
                    expected.into_iter().for_each(|()| std::mem::take(&mut model).publish(&mut committed));
                    *endings.entry(expected).or_default() += 1;
                    let stored = |number| {
                        db.get::<Order>(&id(number))
                            .zip(db.version::<Order>(&id(number)))
                            .map(|stored| (number, stored))
                    };
                    assert_eq!((0..IDS).filter_map(stored).collect::<Committed>(), committed);
                }
                6 => std::mem::replace(&mut sessions[at], fresh()).0.rollback(),
                _ => work(session, model, &committed, &mut rng),
            }
        }
    }
    assert_eq!(endings.len(), 3, "commits, conflicts and duplicates must all occur: {endings:?}");
}
