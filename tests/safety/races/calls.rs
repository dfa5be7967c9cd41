//! The units of work that race, each as it runs on a store and as it would run alone on plain data.

use diesel_uow::{Error, Session, Store};

use super::carts::{Cart, Carts, Filter, Stored};
use super::director::Gate;

#[derive(Debug, Clone)]
pub enum Verb {
    /// Moves each cart into the filter or out of it. One that dawdles pauses between reading and flushing.
    Edit {
        moves: Vec<(i64, bool)>,
        dawdles: bool,
    },
    Add(Cart),
    Remove(i64),
    BulkUpdate {
        open: bool,
    },
    BulkRemove,
    /// Moves what it gets out of the filter.
    Claim(u32),
}

#[derive(Debug, Clone)]
pub struct Call {
    pub stamp: i32,
    pub filter: Filter,
    pub verb: Verb,
}

/// What a call that committed was told.
#[derive(Debug, Default)]
pub struct Answer {
    /// How many carts it changed.
    pub count: u64,
    pub read: Vec<Cart>,
    pub written: Vec<Cart>,
    /// Whether it began while another call held flushed work.
    pub overlapped: bool,
}

enum Failure {
    /// A cart was gone. No version guards that, so the call gives up and has no place in the order.
    Gone,
    Store(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Store(error)
    }
}

/// Whether an error is one that competing calls may cause.
pub fn lost_a_race(error: &Error) -> bool {
    error.is_retryable() || matches!(error, Error::LockTimeout { .. })
}

impl Verb {
    /// Often it moves one cart in and another out at once.
    pub fn edit(random: &mut fastrand::Rng, carts: &Carts, filter: Filter) -> Self {
        let mut carts = Vec::from_iter(carts.values());
        random.shuffle(&mut carts);
        let across =
            |inside: bool| carts.iter().find(|cart| filter.matches(cart) == inside).map(|cart| (cart.id, !inside));
        let moves = match (random.u8(..5), across(true), across(false)) {
            (0 | 1, Some(out), Some(into)) => vec![out, into],
            (2, Some(out), _) => vec![out],
            _ => carts[..random.usize(1..=2)].iter().map(|cart| (cart.id, random.bool())).collect(),
        };
        Self::Edit { moves, dawdles: random.u8(..4) == 0 }
    }

    pub fn is_a_writer(&self) -> bool {
        matches!(self, Self::Edit { .. } | Self::Add(_) | Self::Remove(_))
    }
}

impl Call {
    pub fn gates(&self) -> usize {
        1 + usize::from(matches!(self.verb, Verb::Edit { dawdles: true, .. }))
    }

    /// `None` if it lost a race, and so stored nothing.
    pub fn run<S: Stored>(&self, store: &Store, gate: &Gate<'_>) -> Option<Answer> {
        let overlapped = gate.another_holds();
        let outcome = store.unit_of_work(|session| {
            let answer = self.work::<S>(session, gate)?;
            session.flush()?;
            gate.hold();
            Ok(Answer { overlapped, ..answer })
        });
        match outcome {
            Err(Failure::Store(error)) if !lost_a_race(&error) => panic!("{self:?} failed with {error:?}"),
            outcome => outcome.ok(),
        }
    }

    fn work<S: Stored>(&self, session: &mut Session, gate: &Gate<'_>) -> Result<Answer, Failure> {
        let (carts, filter) = (session.repository::<S>(), S::specification(self.filter));
        let counted = |count| Answer { count, ..Answer::default() };
        let edited = |edits: Vec<(Cart, Cart)>| {
            let (read, written): (Vec<_>, _) = edits.into_iter().unzip();
            Answer { count: read.len() as u64, read, written, overlapped: false }
        };
        Ok(match &self.verb {
            Verb::Edit { moves, dawdles } => {
                let mut edits = Vec::new();
                for &(id, matching) in moves {
                    edits.push(carts.of_id(&id)?.ok_or(Failure::Gone)?.edit(|cart| self.change(cart, matching)));
                }
                if *dawdles {
                    gate.pause();
                }
                edited(edits)
            }
            Verb::Add(cart) => {
                carts.add(S::new(cart))?;
                Answer { written: vec![cart.clone()], ..counted(1) }
            }
            Verb::Remove(id) => {
                let read = vec![carts.of_id(id)?.ok_or(Failure::Gone)?.cart()];
                carts.remove(id)?;
                Answer { read, ..counted(1) }
            }
            Verb::BulkUpdate { open } => counted(session.bulk_update(&filter, S::assignments(*open, self.stamp))?),
            Verb::BulkRemove => counted(session.bulk_remove(&filter)?),
            Verb::Claim(most) => {
                let claimed = carts.find(&filter).claim(*most)?;
                edited(claimed.into_iter().map(|stored| stored.edit(|cart| self.change(cart, false))).collect())
            }
        })
    }

    fn change(&self, cart: &mut Cart, matching: bool) {
        self.filter.make(cart, matching);
        cart.stamp = self.stamp;
    }

    /// The carts after this call, if it could have got its answer by running alone on these.
    pub fn replay(&self, answer: &Answer, mut carts: Carts) -> Option<Carts> {
        let matches = |cart: &Cart| self.filter.matches(cart);
        let is_current = answer.read.iter().all(|cart| carts.get(&cart.id) == Some(cart));
        let is_right = match self.verb {
            Verb::BulkUpdate { .. } | Verb::BulkRemove => {
                carts.values().filter(|cart| matches(cart)).count() as u64 == answer.count
            }
            // It may pass over carts that are locked, so it may get any of those that match.
            Verb::Claim(most) => answer.count <= most.into() && answer.read.iter().all(matches),
            Verb::Edit { .. } | Verb::Add(_) | Verb::Remove(_) => true,
        };
        match self.verb {
            Verb::BulkUpdate { open } => {
                for cart in carts.values_mut().filter(|cart| matches(cart)) {
                    (cart.open, cart.stamp, cart.version) = (open, self.stamp, cart.version + 1);
                }
            }
            Verb::BulkRemove => carts.retain(|_, cart| !matches(cart)),
            Verb::Remove(id) => _ = carts.remove(&id),
            _ => carts.extend(answer.written.iter().map(|cart| (cart.id, cart.clone()))),
        }
        (is_current && is_right).then_some(carts)
    }
}

/// Whether the calls, one after another in some order, give their answers and lead from one state to the other.
pub fn have_a_serial_order(calls: &[(&Call, &Answer)], before: &Carts, after: &Carts) -> bool {
    let can_be_first = |nth| {
        let mut rest = calls.to_vec();
        let (call, answer) = rest.remove(nth);
        call.replay(answer, before.clone()).is_some_and(|next| have_a_serial_order(&rest, &next, after))
    };
    if calls.is_empty() { before == after } else { (0..calls.len()).any(can_be_first) }
}
