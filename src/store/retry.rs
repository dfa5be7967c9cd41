//! Running a unit of work again after it lost a race.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::Store;
use crate::error::Error;
use crate::session::{ReadSession, Session, Setback};
use crate::waiting::{Waiting, block_on};

/// How often to try, and how long to pause. See [`Store::retrying`].
///
/// Each pause is a random time up to a ceiling, which doubles with every attempt.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Retry {
    pub(crate) attempts: u32,
    first_pause: Duration,
    longest_pause: Duration,
    covers_duplicates: bool,
}

impl Default for Retry {
    /// 10 attempts, with a ceiling that grows from 5 milliseconds to 1 second.
    fn default() -> Self {
        Self {
            attempts: 10,
            first_pause: Duration::from_millis(5),
            longest_pause: Duration::from_secs(1),
            covers_duplicates: false,
        }
    }
}

impl Retry {
    /// The most attempts, the first included. There is always one.
    pub fn attempts(self, attempts: u32) -> Self {
        Self { attempts, ..self }
    }

    /// The ceiling of the first pause, and the highest that it grows to.
    pub fn backoff(self, first_pause: Duration, longest_pause: Duration) -> Self {
        Self { first_pause, longest_pause, ..self }
    }

    /// Also tries again after the database has found an id or a unique value taken. That suits work which first
    /// looks for what it adds, and so finds the other writer's row the next time.
    pub fn on_duplicate(self) -> Self {
        Self { covers_duplicates: true, ..self }
    }

    pub(crate) fn covers(self, setback: Setback) -> bool {
        setback == Setback::LostRace || (setback == Setback::Duplicate && self.covers_duplicates)
    }

    pub(crate) fn pause_after(self, attempt: u32) -> Duration {
        let ceiling = self.first_pause.saturating_mul(2_u32.saturating_pow(attempt - 1)).min(self.longest_pause);
        // Each `RandomState` has keys of its own.
        let random = RandomState::new().hash_one(attempt);
        Duration::from_nanos(random % u64::try_from(ceiling.as_nanos() + 1).unwrap_or(u64::MAX))
    }

    /// After an attempt with this number has failed: pauses and gives true, if there is to be another.
    pub(crate) async fn goes_on(self, attempt: u32, lost_race: bool, waiting: Waiting) -> bool {
        let goes_on = lost_race && attempt < self.attempts;
        if goes_on {
            waiting.sleep(self.pause_after(attempt)).await;
        }
        goes_on
    }
}

/// From [`Store::retrying`].
#[derive(Debug, Clone)]
pub struct Retrying {
    pub(super) store: Store,
    pub(super) retry: Retry,
}

impl Retrying {
    /// The store beneath, which does not retry.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// As [`Store::for_tenant`].
    #[must_use]
    pub fn for_tenant(&self, tenant: impl super::Tenant) -> Self {
        self.store.for_tenant(tenant).retrying(self.retry)
    }

    /// As [`Store::with_actor`].
    #[must_use]
    pub fn with_actor(&self, actor: impl Into<String>) -> Self {
        self.store.with_actor(actor).retrying(self.retry)
    }

    /// As [`Store::unit_of_work`], each attempt on a new session. The error is that of the last.
    pub fn unit_of_work<T, E: From<Error>>(&self, mut work: impl FnMut(&mut Session) -> Result<T, E>) -> Result<T, E> {
        self.run(|| self.store.session().run(&mut work))
    }

    /// As [`Store::read_only`]. A reader can lose a race at serializable, and on a replica.
    pub fn read_only<T, E: From<Error>>(&self, mut work: impl FnMut(&mut ReadSession) -> Result<T, E>) -> Result<T, E> {
        self.run(|| self.store.read_session().run(&mut work))
    }

    pub(super) fn run<T, E>(&self, mut attempt: impl FnMut() -> (Result<T, E>, Setback)) -> Result<T, E> {
        let mut made = 0;
        loop {
            match attempt() {
                (Err(_), setback) if block_on(self.store.tries_again(self.retry, &mut made, setback)) => {}
                (outcome, _) => return outcome,
            }
        }
    }
}

impl Store {
    /// Counts a unit of work that has failed. It pauses and gives true, if there is to be another attempt.
    pub(super) async fn tries_again(&self, retry: Retry, made: &mut u32, setback: Setback) -> bool {
        *made += 1;
        let goes_on = retry.goes_on(*made, retry.covers(setback), self.backend.waiting()).await;
        if goes_on {
            self.options.counters.retries.raise();
        }
        goes_on
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_are_spread_below_a_ceiling_that_doubles_up_to_the_longest() {
        for (attempt, ceiling) in [(1, 5), (2, 10), (5, 80), (9, 1000), (u32::MAX, 1000)] {
            let (ceiling, pauses) =
                (Duration::from_millis(ceiling), (0..500).map(|_| Retry::default().pause_after(attempt)));
            let (least, most) = (pauses.clone().min().unwrap(), pauses.max().unwrap());
            assert!(
                least < ceiling / 4 && most > ceiling * 3 / 4 && most <= ceiling,
                "{attempt}: {least:?} to {most:?}"
            );
        }
    }
}
