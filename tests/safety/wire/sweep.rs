//! Runs a unit of work again and again, with a fault at one round trip after another.

use std::time::Duration;

use diesel_uow::{Error, Isolation, Store};

use super::fault::Fault;
use super::proxy::Proxy;
use super::steps::Step;
use super::tables;
use super::trial::{Caller, Record, Rules, Trial};
use crate::AppPool;
use crate::support::{Db, Kind, PoolOptions, seeds};

#[derive(Clone, Copy)]
pub struct Scenario {
    pub steps: &'static [Step],
    pub starts: &'static [Start],
    pub isolation: Isolation,
    pub audited: bool,
    /// Whether the unit of work has to create the table of the id counters.
    pub without_counters: bool,
    /// Without a fault, how much nested work fails, and whether the commit is refused.
    pub failed_nested: usize,
    pub refusal: Option<fn(&Error) -> bool>,
}

/// What the store has done before the unit of work.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Start {
    /// Nothing. Opening it and setting up its connections are among the round trips.
    Unopened,
    /// It has a connection, and has not read the catalog.
    Cold,
    /// The same unit of work.
    Warm,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Owner {
    Library,
    Application,
}

const USES: [(Owner, Caller); 4] = [
    (Owner::Library, Caller::Careless),
    (Owner::Application, Caller::Careful),
    (Owner::Library, Caller::Careful),
    (Owner::Application, Caller::Careless),
];

/// More than any of the scenarios has, so that a sweep ends.
const MOST_ROUND_TRIPS: usize = 1000;

/// How the faulty units of work ended.
#[derive(Debug, Default)]
pub struct Tally {
    pub stored: usize,
    /// Stored without nested work that would have succeeded.
    pub stored_in_part: usize,
    pub failed: usize,
    pub unknown: usize,
}

impl Scenario {
    pub const fn of(steps: &'static [Step]) -> Self {
        Self {
            steps,
            starts: &[Start::Warm, Start::Cold],
            isolation: Isolation::ReadCommitted,
            audited: false,
            without_counters: false,
            failed_nested: 0,
            refusal: None,
        }
    }

    /// Each seed gives every round trip of a warm store four faults, and those of other stores one.
    /// 32 seeds combine every round trip with every fault, pool and caller.
    pub fn sweep(self, db: &Db) -> Tally {
        tables::create(db);
        let (proxy, before) = (Proxy::new(db), tables::dump(db));
        let mut bench = Bench { scenario: self, db, proxy, before, tally: Tally::default(), breaches: Vec::new() };
        for seed in seeds(1) {
            // Scenarios differ in the pool and the caller that their first seed has.
            let turn = seed as usize + self.steps.len();
            for &start in self.starts {
                if start == Start::Warm {
                    for nth in 0..4 {
                        bench.sweep(seed, start, USES[(turn / 2 + nth) % 4], |_| Fault::ALL[(turn * 4 + nth) % 8]);
                    }
                } else {
                    bench.sweep(seed, start, USES[(turn + turn / 8) % 4], |passing| Fault::ALL[(turn + passing) % 8]);
                }
            }
        }
        let Bench { tally, breaches, .. } = bench;
        println!("{tally:?}");
        assert!(breaches.is_empty(), "{} broken promises:\n{}", breaches.len(), breaches.join("\n"));
        assert!(tally.failed > 0, "no fault made the unit of work fail");
        tally
    }
}

struct Bench<'a> {
    scenario: Scenario,
    db: &'a Db,
    proxy: Proxy,
    before: Vec<String>,
    tally: Tally,
    breaches: Vec<String>,
}

/// Says where a panic happened, in the library or in a step.
struct Place(String);

impl Drop for Place {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.0);
        }
    }
}

impl Bench<'_> {
    /// It ends with the first unit of work that has too few round trips to meet its fault.
    fn sweep(&mut self, seed: u64, start: Start, (owner, caller): (Owner, Caller), fault: impl Fn(usize) -> Fault) {
        let label = format!("seed {seed}, {start:?}, {owner:?}'s pool, {caller:?}");
        let warm = (start == Start::Warm).then(|| self.open(owner).unwrap());
        // The second time, its statements are prepared.
        for store in warm.iter().chain(&warm) {
            self.without_a_fault(store, owner, &label);
        }
        for passing in 0..MOST_ROUND_TRIPS {
            let place = Place(format!("{label}, {:?} at round trip {}", fault(passing), passing + 1));
            if self.scenario.without_counters {
                self.db.sql("DROP TABLE IF EXISTS uow_identities");
            }
            let ready = warm.clone().or_else(|| (start == Start::Cold).then(|| self.connected(owner)));
            self.proxy.arm(passing, fault(passing));
            let (store, trial) = match ready.map_or_else(|| self.open(owner), Ok) {
                Ok(store) => (Some(store.clone()), Trial::run(&store, self.scenario.steps, caller, self.db)),
                Err(error) => (None, Trial { outcome: Err(error), record: Record::default() }),
            };
            let Some(hit) = self.proxy.disarm() else { return self.expect_the_usual(&trial, owner, &place.0) };
            let sql = String::from_iter(hit.sql.split_whitespace().flat_map(|word| word.chars().chain([' '])).take(70));
            let place = Place(format!("{label}, {:?} at round trip {} ({})", hit.fault, passing + 1, sql.trim()));
            let breach = trial.breach(Some(&hit), &self.dump_and_reset(), &self.rules(owner));
            self.breaches.extend(breach.map(|breach| format!("{}: {breach}", place.0)));
            *match trial.outcome {
                Ok(()) if trial.record.failed_nested > self.scenario.failed_nested => &mut self.tally.stored_in_part,
                Ok(()) => &mut self.tally.stored,
                Err(Error::OutcomeUnknown { .. }) => &mut self.tally.unknown,
                Err(_) => &mut self.tally.failed,
            } += 1;
            let store = store.unwrap_or_else(|| self.open(owner).unwrap());
            self.without_a_fault(&store, owner, &format!("the session after {}", place.0));
        }
        panic!("{label}: the round trips do not end");
    }

    fn without_a_fault(&mut self, store: &Store, owner: Owner, place: &str) {
        self.expect_the_usual(&Trial::run(store, self.scenario.steps, Caller::Careful, self.db), owner, place);
    }

    fn expect_the_usual(&mut self, trial: &Trial, owner: Owner, place: &str) {
        let is_usual = match (&trial.outcome, self.scenario.refusal) {
            (Ok(()), None) => trial.record.failed_nested == self.scenario.failed_nested && !trial.record.hid_an_error,
            (Err(error), Some(is_the_refusal)) => is_the_refusal(error),
            _ => false,
        };
        let unusual = || (!is_usual).then(|| format!("{} with no fault, after {:?}", trial.summary(), trial.record));
        let breach = trial.breach(None, &self.dump_and_reset(), &self.rules(owner)).or_else(unusual);
        self.breaches.extend(breach.map(|breach| format!("{place}: {breach}")));
    }

    fn dump_and_reset(&self) -> Vec<String> {
        let after = tables::dump(self.db);
        if after != self.before {
            tables::reset(self.db);
        }
        after
    }

    fn rules(&self, owner: Owner) -> Rules<'_> {
        Rules {
            before: &self.before,
            audited: self.scenario.audited,
            sees_hidden_errors: owner == Owner::Library || self.db.kind == Kind::Postgres,
            may_doubt_a_failed_commit: self.db.kind == Kind::Mariadb,
        }
    }

    fn open(&self, owner: Owner) -> Result<Store, Error> {
        let (url, long) = (&self.proxy.url, Duration::from_secs(60));
        let store = match owner {
            Owner::Library => {
                let builder = Store::builder(url).pool_size(2).connect_timeout(long).checkout_timeout(long);
                builder.lock_timeout(long).statement_timeout(long).build()?
            }
            Owner::Application => AppPool::new(self.db.kind, url, PoolOptions::quiet()).store(),
        };
        let store = store.with_isolation(self.scenario.isolation);
        Ok(if self.scenario.audited { store.with_audit() } else { store })
    }

    /// A pool pauses after a connection fails to open, which only `Start::Unopened` needs to wait for.
    fn connected(&self, owner: Owner) -> Store {
        let store = self.open(owner).unwrap();
        store.unit_of_work(|session| session.nested(|_| Ok::<_, Error>(()))).unwrap();
        store
    }
}
