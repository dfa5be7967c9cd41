//! A million orders: copying them, and a query inside a partition of one in a hundred.

use std::time::Instant;

use diesel_uow::transfer::Selection;
use diesel_uow::{Dialect, Error, ReadRepository, Store};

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
    partition(&Store::open(&target.url).unwrap(), || target.analyze());
}

pub fn in_memory() {
    let store = Store::in_memory();
    fill(&store);
    partition(&store, || ());
}

/// The members are spread evenly, which is the worst case: on a server nearly each has a page to itself.
fn partition(store: &Store, analyze: impl Fn()) {
    const ROUNDS: usize = 11;
    let fields = Order::fields();
    let open = fields.status().eq(Status::Open);
    // About 15 of the 10,000, by a field that no index has.
    let some = open.clone().and(fields.customer().starts_with("customer-001"));
    let time = |query: &dyn Fn(&mut ReadRepository<Order>) -> Result<bool, Error>| {
        measure(|| assert!(store.read_only(|session| query(session.repository())).unwrap()))
    };
    let count = || time(&|orders| Ok(orders.count(&open)? == ORDERS as u64 / 100));
    let search = || time(&|orders| Ok(!orders.matching(&some)?.is_empty()));

    // The index serves any store on the database, so the other side is timed before it is there.
    let (mut counts, mut searches): (Vec<_>, Vec<_>) = (0..=ROUNDS).map(|_| (count(), search())).collect();
    store.add_partition("open", &open).unwrap();
    analyze();
    compare("a count without its 1% partition, over with it", ROUNDS, count, || counts.remove(0));
    compare("a search without its 1% partition, over with it", ROUNDS, search, || searches.remove(0));
}

pub fn copy(urls: &str) {
    let [source, target] = [0, 1].map(|nth| Store::open(urls.lines().nth(nth).unwrap()).unwrap());
    let started = Instant::now();
    assert_eq!(source.transfer_to(&target, &Selection::new().all::<Order>()).copy().unwrap().added, ORDERS as u64);
    println!("  copying 1,000,000 orders from SQLite in {:.0?}: {}", started.elapsed(), million::peak());
}
