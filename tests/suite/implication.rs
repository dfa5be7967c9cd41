//! Whether one specification follows from another. It may not know, and must never be wrong.

use std::num::NonZero;

use diesel_uow::{Aggregate, Specification};
use fastrand::Rng;

use crate::random_queries::{Crate, combined, crate_rule, random_crate};
use crate::shop::{Line, Order, Status};
use crate::support::seeds;

#[test]
fn a_yes_holds_for_every_aggregate_and_a_no_is_shown_by_one() {
    let (random, mut answers) = (&mut Rng::with_seed(0), [0; 3]);
    let crates: Vec<Crate> = (0..4000).map(|id| random_crate(id, random)).collect();
    for seed in seeds(1500) {
        let random = &mut Rng::with_seed(seed);
        let ((a, in_a), (b, in_b)) = (combined(random, 2, crate_rule), combined(random, 2, crate_rule));
        for (answer, wanted) in
            [(a.is_special_case_of(&b), false), (b.is_generalization_of(&a), false), (a.is_disjoint_with(&b), true)]
        {
            assert!(answer != Some(true) || !crates.iter().any(|one| in_a(one) && in_b(one) == wanted), "seed {seed}");
            answers[answer.map_or(2, usize::from)] += 1;
        }
        // These hold by their form, so a no would be wrong.
        let both = a.clone().and(b.clone());
        let laws =
            [both.is_special_case_of(&a), a.clone().or(b.clone()).is_generalization_of(&b), both.is_disjoint_with(&!b)];
        assert!(!laws.contains(&Some(false)), "seed {seed}");
    }
    assert!(answers[2] * 10 < answers[0] + answers[1], "no, yes and cannot tell: {answers:?}");
}

/// Few enough values to try them all, and some that the types rule out.
#[derive(Debug, Clone, Copy, Aggregate)]
#[uow(table = "dice", validate = Self::check)]
struct Dice {
    #[uow(id)]
    id: NonZero<i8>,
    pips: Option<u8>,
    is_red: bool,
}

impl Dice {
    fn check(&self) -> Result<(), &'static str> {
        if self.pips > Some(5) || (self.is_red && self.pips == Some(3)) { Err("there is no such") } else { Ok(()) }
    }
}

#[test]
fn both_answers_agree_with_trying_every_value() {
    let (ids, pips) = ((i8::MIN..=i8::MAX).filter_map(NonZero::new), (0..=5).map(Some).chain([None]));
    let all =
        ids.flat_map(|id| pips.clone().flat_map(move |pips| [false, true].map(|is_red| Dice { id, pips, is_red })));
    let all: Vec<Dice> = all.filter(|dice| dice.check().is_ok()).collect();
    let rule = |random: &mut Rng| -> crate::random_queries::Rule<Dice> {
        let (fields, id, pips) =
            (Dice::fields(), NonZero::new([-128, -1, 1, 2, 127][random.usize(..5)]).unwrap(), random.u8(..7));
        match random.u8(..6) {
            0 => (fields.id().lt(id), Box::new(move |dice| dice.id < id)),
            1 => (fields.id().gt(id), Box::new(move |dice| dice.id > id)),
            2 => (fields.pips().ge(pips), Box::new(move |dice| dice.pips >= Some(pips))),
            3 => (fields.pips().eq(pips), Box::new(move |dice| dice.pips == Some(pips))),
            4 => (fields.pips().is_none(), Box::new(|dice| dice.pips.is_none())),
            _ => (fields.is_red().eq(true), Box::new(|dice| dice.is_red)),
        }
    };
    for seed in seeds(2000) {
        let random = &mut Rng::with_seed(seed);
        let ((a, in_a), (b, in_b)) = (combined(random, 3, rule), combined(random, 2, rule));
        for (answer, wanted) in [(a.is_special_case_of(&b), false), (a.is_disjoint_with(&b), true)] {
            assert!(
                answer.is_none_or(|yes| yes != all.iter().any(|one| in_a(one) && in_b(one) == wanted)),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn the_usual_cases_get_an_answer() {
    let (order, line) = (Order::fields(), Line::fields());
    let (status, note, lines) = (order.status(), order.note(), order.lines());
    for (special, general) in [
        (status.eq(Status::Open).and(note.is_some()), status.ne(Status::Paid)),
        (status.gt(Status::Paid), status.is_in([Status::Paid, Status::SentBack])),
        (note.starts_with("rush"), note.contains("us")),
        (note.is_none(), note.ne("late")),
        (lines.any(line.quantity().gt(9)), lines.any(line.quantity().ge(5))),
        (lines.len().gt(3), !lines.is_empty()),
        (lines.all(line.price().within(1..=3)), lines.none(line.price().eq(0))),
    ] {
        assert_eq!(
            [special.is_special_case_of(&general), special.is_disjoint_with(&!general.clone())],
            [Some(true); 2]
        );
        assert_eq!([special.is_generalization_of(&general), special.is_disjoint_with(&general)], [Some(false); 2]);
    }
}

#[test]
fn a_hard_question_ends_without_an_answer() {
    let (id, pips) = (Dice::fields().id(), Dice::fields().pips());
    let choices = (1..120).map(|n| id.ne(NonZero::new(n).unwrap()).or(pips.ne(n as u8)));
    let last = Specification::any((1..9).map(|n| pips.eq(200 + n).and(pips.eq(210 + n))));
    assert_eq!(Specification::all(choices).is_disjoint_with(&last), None);
}
