//! Whether one specification follows from another.
//!
//! Each question comes down to whether anything satisfies a filter. "No" is proved, by finding a
//! contradiction in every way to satisfy it. "Yes" is shown, by building such an aggregate. Where
//! neither succeeds within a budget, there is no answer.

mod values;
mod witness;

use std::cell::Cell;

use super::{Filter, Specification};
use crate::mapping::{Codec, Mapping, Shape, shape_of};

impl<M: Mapping> Specification<M> {
    /// Whether all that satisfies this one also satisfies the other. `None` if it cannot tell.
    ///
    /// An answer is never wrong. `Some(false)` rests on an aggregate that is built from made-up
    /// values, so your conversions and validation hook may run. A document or a stream never gets it.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() {
    /// let points = Customer::fields().points();
    /// assert_eq!(points.gt(100).is_special_case_of(&points.ge(10)), Some(true));
    /// assert_eq!(points.gt(100).is_generalization_of(&points.ge(10)), Some(false));
    /// assert_eq!(points.gt(100).is_disjoint_with(&points.within(0..=100)), Some(true));
    /// # }
    /// ```
    pub fn is_special_case_of(&self, other: &Self) -> Option<bool> {
        is_empty::<M>(&self.resolve().ok()?.and(!other.resolve().ok()?))
    }

    /// Whether all that satisfies the other also satisfies this one. `None` if it cannot tell.
    pub fn is_generalization_of(&self, other: &Self) -> Option<bool> {
        other.is_special_case_of(self)
    }

    /// Whether nothing satisfies both. `None` if it cannot tell.
    pub fn is_disjoint_with(&self, other: &Self) -> Option<bool> {
        is_empty::<M>(&self.resolve().ok()?.and(other.resolve().ok()?))
    }
}

fn is_empty<M: Mapping>(filter: &Filter) -> Option<bool> {
    let shape = shape_of::<M>().ok()?;
    if Solver::new(shape, None).refutes(0, vec![(filter, true)]) {
        return Some(true);
    }
    witness::exists(&Solver::new(shape, None), &Codec::of::<M>(), filter).then_some(false)
}

impl Filter {
    /// False if it cannot tell. For rows in a database, `opaque` picks the tests that the database may
    /// evaluate in its own way. Such a test implies only itself. Those rows may also have unknown variants.
    pub fn implies(&self, other: &Self, shape: &Shape, opaque: Option<&dyn Fn(&Self) -> bool>) -> bool {
        Solver::new(shape, opaque).refutes(0, vec![(self, true), (other, false)])
    }
}

/// A filter, and the answer that it must give.
type Goal<'f> = (&'f Filter, bool);

struct Solver<'a> {
    shape: &'a Shape,
    opaque: Option<&'a dyn Fn(&Filter) -> bool>,
    /// How many more goals it may look at.
    budget: Cell<usize>,
}

/// How many children must satisfy a filter: at least, and at most.
struct Count<'f> {
    table: usize,
    filter: &'f Filter,
    least: u64,
    most: u64,
}

const BUDGET: usize = 20_000;
const MOST_CHOICES: usize = 100;

impl<'a> Solver<'a> {
    fn new(shape: &'a Shape, opaque: Option<&'a dyn Fn(&Filter) -> bool>) -> Self {
        Self { shape, opaque, budget: Cell::new(BUDGET) }
    }

    fn refutes(&self, table: usize, goals: Vec<Goal<'_>>) -> bool {
        self.search(table, goals, Vec::new(), 0, &mut |_| true) == Some(false)
    }

    /// Tries the ways to meet the goals, each a list of tests with no contradiction that can be
    /// seen, until `accept` takes one. `None` if the budget ends first.
    fn search<'f>(
        &self,
        table: usize,
        mut goals: Vec<Goal<'f>>,
        mut tests: Vec<Goal<'f>>,
        depth: usize,
        accept: &mut dyn FnMut(&[Goal<'f>]) -> bool,
    ) -> Option<bool> {
        let mut choices = Vec::new();
        while let Some((filter, wanted)) = goals.pop() {
            match filter {
                Filter::Always(answer) if *answer == wanted => {}
                Filter::Always(_) => return Some(false),
                Filter::Not(inner) => goals.push((inner, !wanted)),
                Filter::Junction { all, parts } if *all == wanted => {
                    goals.extend(parts.iter().map(|part| (part, wanted)))
                }
                Filter::Junction { parts, .. } => choices.push((parts, (filter, wanted))),
                _ => tests.push((filter, wanted)),
            }
        }
        let cost = 1 + choices.len() + tests.len() * (1 + tests.len() / 8);
        self.budget.set(self.budget.get().checked_sub(cost).filter(|_| depth < MOST_CHOICES)?);
        if self.contradicts(table, &tests) {
            return Some(false);
        }
        choices.sort_by_key(|(parts, _)| std::cmp::Reverse(parts.len()));
        let Some((parts, (_, wanted))) = choices.pop() else { return Some(accept(&tests)) };
        for part in parts {
            let goals = choices.iter().map(|(_, goal)| *goal).chain([(part, wanted)]).collect();
            if self.search(table, goals, tests.clone(), depth + 1, accept)? {
                return Some(true);
            }
        }
        Some(false)
    }

    fn contradicts(&self, table: usize, tests: &[Goal<'_>]) -> bool {
        let mut known: Vec<Goal<'_>> = tests
            .iter()
            .filter(|(test, _)| {
                test.column().is_some() && !(table == 0 && self.opaque.is_some_and(|opaque| opaque(test)))
            })
            .copied()
            .collect();
        known.sort_by_key(|(test, _)| test.column());
        let has_no_value = |tests: &[Goal<'_>]| {
            tests[0].0.column().is_some_and(|column| {
                values::has_none(self.shape.tables[table].columns[column].ty, tests, self.opaque.is_some())
            })
        };
        let counts = counts(tests);
        let outnumbers = |many: &Count<'_>| {
            let bounds = |few: &Count<'_>| {
                (1..many.least).contains(&few.most)
                    && self.refutes(many.table, vec![(many.filter, true), (few.filter, false)])
            };
            counts.iter().filter(|few| few.table == many.table).any(bounds)
                || self.refutes(many.table, many.goals(&counts))
        };
        tests.iter().any(|&(test, wanted)| wanted && tests.contains(&(test, false)))
            || known.chunk_by(|a, b| a.0.column() == b.0.column()).any(has_no_value)
            || counts.iter().filter(|count| count.least > 0).any(outnumbers)
    }
}

fn counts<'f>(tests: &[Goal<'f>]) -> Vec<Count<'f>> {
    let count = |&(test, wanted): &Goal<'f>| {
        let Filter::Count(table, filter, range) = test else { return None };
        let (least, most) = match (wanted, *range.start(), *range.end()) {
            (true, least, most) => (least, most),
            (false, 0, most) => (most.saturating_add(1), u64::MAX),
            (false, least, u64::MAX) => (0, least - 1),
            (false, ..) => return None,
        };
        Some(Count { table: *table, filter, least, most })
    };
    tests.iter().filter_map(count).collect()
}

impl<'f> Count<'f> {
    /// What each child that it counts must be.
    fn goals(&self, all: &[Self]) -> Vec<Goal<'f>> {
        let banned = all.iter().filter(|other| other.table == self.table && other.most == 0);
        banned.map(|other| (other.filter, false)).chain([(self.filter, true)]).collect()
    }
}
