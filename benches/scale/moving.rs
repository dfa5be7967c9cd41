//! A million orders: copying them, and a query inside a partition of one in a hundred.

use std::time::Instant;

use diesel_uow::transfer::Selection;
use diesel_uow::{Dialect, Store};

use crate::database::Database;
use crate::million::{self, ORDERS};
use crate::model::{Order, Status, order};
use crate::{compare, measure};

/// Holds the two URLs in the process that only copies.
pub const CHILD: &str = "UOW_BENCH_COPY";

fn fill(store: &Store) {
    let order =
        |nth: usize| Order { status: if nth.is_multiple_of(100) { Status::Open } else { Status::Paid }, ..order(1) };
    for _ in 0..ORDERS / 10_000 {
        store.unit_of_work(|session| session.repository::<Order>().add_all((0..10_000).map(order))).unwrap();
    }
}

/// From SQLite.
pub fn run(dialect: Dialect) {
    let (source, target) = (Database::new(Dialect::Sqlite), Database::new(dialect));
    fill(&Store::open(&source.url).unwrap());
    million::apart(CHILD, &format!("{}\n{}", source.url, target.url));
    target.analyze();
    // The index serves any store on the database, so the other side is timed before it is there.
    let store = Store::open(&target.url).unwrap();
    let without: Vec<_> = (0..=ROUNDS).map(|_| query(&store)).collect();
    store.add_partition("open", &Order::fields().status().eq(Status::Open)).unwrap();
    target.analyze();
    partition(&store, without);
}

pub fn in_memory() {
    let store = Store::in_memory();
    fill(&store);
    let without: Vec<_> = (0..=ROUNDS).map(|_| query(&store)).collect();
    store.add_partition("open", &Order::fields().status().eq(Status::Open)).unwrap();
    partition(&store, without);
}

const ROUNDS: usize = 11;

fn partition(store: &Store, mut without: Vec<[f64; 2]>) {
    without.reverse();
    compare("a query without its 1% partition, over with it", ROUNDS, || query(store), || without.pop().unwrap());
}

/// The open orders of some customers, of whom nothing is indexed: about 15 of 10,000.
fn query(store: &Store) -> [f64; 2] {
    let fields = Order::fields();
    let wanted = fields.status().eq(Status::Open).and(fields.customer().starts_with("customer-001"));
    measure(|| {
        assert!(
            store
                .read_only(|session| session.repository::<Order>().matching(&wanted).map(|found| found.len()))
                .unwrap()
                > 0
        )
    })
}

pub fn copy(urls: &str) {
    let [source, target] = [0, 1].map(|nth| Store::open(urls.lines().nth(nth).unwrap()).unwrap());
    let started = Instant::now();
    assert_eq!(source.transfer_to(&target, &Selection::new().all::<Order>()).copy().unwrap().added, ORDERS as u64);
    println!("  copying 1,000,000 orders from SQLite in {:.0?}: {}", started.elapsed(), million::peak());
}
