//! A move among writers on both stores. It is no single transaction, so it has no place in a serial
//! order. What it promises is that each write that gave `Ok` is on one side or the other.

use std::collections::BTreeMap;

use diesel_uow::Store;
use diesel_uow::transfer::{Report, Selection};

use super::calls::{Answer, Call, Verb, lost_a_race};
use super::carts::{Cart, Carts, Document, Filter, Stored, Tables};
use super::director::{Gate, race};
use super::{Findings, first_id, prepare};
use crate::support::{Db, Kind, seeds};

on_stores!(a_move_leaves_each_write_on_one_side_or_the_other);

fn a_move_leaves_each_write_on_one_side_or_the_other(db: &Db) {
    let targets = [Db::new(db.kind), Db::new(Kind::Memory)];
    targets.iter().chain([db]).for_each(prepare);
    let mut findings = Findings::default();
    for seed in seeds(36) {
        let round = if seed % 3 == 2 { round::<Document> } else { round::<Tables> };
        round(seed, &db.store, &targets[usize::from(seed % 4 == 3)].store, &mut findings);
    }
    findings.conclude();
}

#[derive(Debug)]
enum Actor {
    Mover,
    OnSource(Call),
    OnTarget(Call),
}

#[derive(Debug)]
enum Outcome {
    Moved { report: Report, overlapped: bool },
    Wrote(Answer),
    Lost,
}

fn round<S: Stored>(seed: u64, source: &Store, target: &Store, findings: &mut Findings) {
    let mut random = fastrand::Rng::with_seed(seed);
    let (filter, first) = (Filter::random(&mut random), first_id(seed));
    let before = Carts::from_iter((first..first + 6).map(|id| (id, Cart::random(&mut random, id, filter))));
    S::reset(source, &before);
    S::reset(target, &Carts::new());
    let mut actors = vec![Actor::Mover];
    for stamp in 1..=3 {
        let call = |verb| Call { stamp, filter, verb };
        let selected = Vec::from_iter(before.values().filter(|cart| filter.matches(cart)));
        actors.push(match (random.u8(..6), random.choice(selected)) {
            (0, _) => Actor::OnSource(call(Verb::Add(Cart::random(&mut random, first + 5 + i64::from(stamp), filter)))),
            (1 | 2, Some(cart)) => {
                Actor::OnTarget(call(Verb::Edit { moves: vec![(cart.id, random.bool())], dawdles: false }))
            }
            _ => Actor::OnSource(call(Verb::edit(&mut random, &before, filter))),
        });
    }

    let selection = || Selection::new().matching(&S::specification(filter));
    let chunk_size = random.u32(2..=6);
    // The mover stops after its first chunk, and again between copying and deleting.
    let mover = |gate: &Gate<'_>| {
        let (selection, mut overlapped) = (selection(), false);
        let transfer = source.transfer_to(target, &selection).chunk_size(chunk_size).on_progress(|now| {
            if now.done <= chunk_size.into() || now.done == now.total {
                gate.pause();
                overlapped |= gate.another_holds();
            }
        });
        match transfer.move_over() {
            Ok(report) => Outcome::Moved { report, overlapped },
            Err(error) if lost_a_race(&error) => Outcome::Lost,
            Err(error) => panic!("seed {seed}: the move failed with {error:?}"),
        }
    };
    let gates = |actor: &Actor| match actor {
        Actor::Mover => 2,
        Actor::OnSource(call) | Actor::OnTarget(call) => call.gates(),
    };
    let outcomes = race(&mut random, &actors, gates, |actor, gate| match actor {
        Actor::Mover => mover(gate),
        Actor::OnSource(call) => call.run::<S>(source, gate).map_or(Outcome::Lost, Outcome::Wrote),
        Actor::OnTarget(call) => call.run::<S>(target, gate).map_or(Outcome::Lost, Outcome::Wrote),
    });

    let mut lives = BTreeMap::<i64, Life<'_>>::new();
    before.values().for_each(|cart| lives.entry(cart.id).or_default().on_source.push(cart));
    for (actor, outcome) in actors.iter().zip(&outcomes) {
        let Outcome::Wrote(Answer { read, written, .. }) = outcome else { continue };
        for (nth, cart) in written.iter().enumerate() {
            let life = lives.entry(cart.id).or_default();
            match actor {
                Actor::OnTarget(_) => life.on_target.push((&read[nth], cart)),
                _ => life.on_source.push(cart),
            }
        }
    }
    let (left, arrived) = (S::all(source), S::all(target));
    let mut breaches = Vec::new();
    for (id, life) in &mut lives {
        breaches.extend(life.breach(left.get(id), arrived.get(id), filter).map(|breach| format!("cart {id} {breach}")));
    }
    if !left.keys().chain(arrived.keys()).all(|id| lives.contains_key(id)) {
        breaches.push("there is a cart that no one added".to_owned());
    }
    if let Outcome::Moved { report, overlapped } = &outcomes[0] {
        if (report.added, report.removed) != (arrived.len() as u64, (lives.len() - left.len()) as u64) {
            breaches.push("the report's counts are wrong".to_owned());
        }
        findings.effective += usize::from(report.removed > 0);
        findings.overlaps += usize::from(*overlapped);
    }
    findings.races += 1;
    findings.lost += outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Lost)).count();
    if !breaches.is_empty() {
        let calls = actors.iter().zip(&outcomes).map(|(actor, outcome)| format!("  {actor:?} gave {outcome:?}\n"));
        let (calls, before, left, arrived) =
            (String::from_iter(calls), before.values(), left.values(), arrived.values());
        findings.breaches.push(format!(
            "seed {seed}, {filter:?}: {breaches:?}\n  from {before:?}\n{calls}  to {left:?}\n  and {arrived:?}"
        ));
    }
}

/// The states of one cart that were committed.
#[derive(Default)]
struct Life<'a> {
    on_source: Vec<&'a Cart>,
    /// What each writer there read, and what it wrote.
    on_target: Vec<(&'a Cart, &'a Cart)>,
}

impl Life<'_> {
    fn breach(&mut self, left: Option<&Cart>, arrived: Option<&Cart>, filter: Filter) -> Option<&'static str> {
        self.on_source.sort_by_key(|cart| cart.version);
        self.on_target.sort_by_key(|(read, _)| read.version);
        let latest = self.on_source.last().copied();
        let copy = self.on_target.first().map(|&(read, _)| read).or(arrived);
        let rules = [
            (self.on_source.iter().zip(1..).all(|(cart, nth)| cart.version == nth), "had two writers of one version"),
            (self.on_target.windows(2).all(|pair| pair[0].1 == pair[1].0), "lost a write between two on the target"),
            (self.on_target.last().is_none_or(|&(_, last)| arrived == Some(last)), "lost a write on the target"),
            (copy.is_none_or(|copy| self.on_source.contains(&copy)), "was copied in a state that it never had"),
            (copy.is_none_or(|copy| filter.matches(copy)), "was copied in a state that was not selected"),
            (left.is_none() || left == latest, "lost a write on the source"),
            (left.is_some() || copy == latest, "is gone from the source, and the target never had its last state"),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map(|(_, breach)| breach)
    }
}
