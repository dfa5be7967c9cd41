//! The relay's rate, and what the length of a stream costs a load.

use diesel_uow::{Aggregate, Dialect, Error, EventSourced, Store};
use serde::{Deserialize, Serialize};

use crate::database::Database;
use crate::{compare, measure};

#[derive(Serialize, Deserialize)]
struct Added {
    id: i64,
    amount: i64,
}

macro_rules! counter {
    ($name:ident: $($option:tt)*) => {
        #[derive(Aggregate, Serialize, Deserialize)]
        #[uow($($option)*)]
        struct $name {
            #[uow(id)]
            id: i64,
            total: i64,
            #[uow(events)]
            #[serde(skip)]
            events: Vec<Added>,
        }
    };
}

counter!(Publishing: table = "publishing");
counter!(Streamed: stream, table = "streamed");

impl EventSourced for Streamed {
    type Event = Added;

    fn start(event: &Added) -> Option<Self> {
        Some(Self { id: event.id, total: event.amount, events: Vec::new() })
    }

    fn apply(&mut self, event: &Added) {
        self.total += event.amount;
    }
}

fn ones(id: i64, count: i64) -> Vec<Added> {
    (0..count).map(|_| Added { id, amount: 1 }).collect()
}

pub fn run(dialect: Dialect) {
    let database = Database::new(dialect);
    let store = Store::open(&database.url).unwrap();
    store.create_tables::<Publishing>().and_then(|()| store.create_tables::<Streamed>()).unwrap();
    relay(&store);
    streams(&store);
}

/// 50,000 events of 5,000 aggregates, to a publisher that does nothing.
fn relay(store: &Store) {
    let write = |first: i64| {
        let counters = (first..first + 10).map(|id| Publishing { id, total: 10, events: ones(id, 10) });
        store.unit_of_work(|session| session.repository::<Publishing>().add_all(counters)).unwrap();
    };
    let [written, _] = measure(|| (0..5000).step_by(10).for_each(write));
    let [relayed, _] = measure(|| assert_eq!(store.outbox().relay(|_| Ok::<_, Error>(())).drain().unwrap(), 50_000));
    let (rate, ratio) = (50_000.0 / relayed, relayed / written);
    println!("  one relay delivers {rate:.0} events a second, in {ratio:.2} of the time that writing them took");
}

/// Each has 50 events after its last snapshot, the mean for the default of one in 100.
fn streams(store: &Store) {
    for length in [1000, 100_000] {
        let mut session = store.begin().unwrap();
        session
            .repository::<Streamed>()
            .add(Streamed { id: length, total: length - 50, events: ones(length, length - 50) })
            .map(drop)
            .unwrap();
        session.flush().unwrap();
        let counter = session.repository::<Streamed>().of_id(&length).unwrap().unwrap();
        (counter.total, counter.events) = (length, ones(length, 50));
        session.commit().unwrap();
    }
    let load = |id: i64| {
        let total = || {
            store.read_only(|session| session.repository::<Streamed>().of_id(&id).map(|counter| counter.unwrap().total))
        };
        measure(|| (0..100).for_each(|_| assert_eq!(total().unwrap(), id)))
    };
    compare("loading a stream of 100,000 events, over one of 1,000", 11, || load(1000), || load(100_000));
}
