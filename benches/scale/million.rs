//! A million orders of two lines: streaming them, and a keyset page near their end.

use diesel_uow::{Dialect, Error, Specification, Store};

use crate::database::Database;
use crate::model::{Order, order};
use crate::{compare, measure};

/// Holds the URL in the process that only streams, so that its peak memory is the stream's.
pub const CHILD: &str = "UOW_BENCH_STREAM";

pub const ORDERS: usize = 1_000_000;

pub fn run(dialect: Dialect) {
    let database = Database::new(dialect);
    let store = Store::open(&database.url).unwrap();
    for _ in 0..ORDERS / 10_000 {
        store.unit_of_work(|session| session.repository::<Order>().add_all((0..10_000).map(|_| order(2)))).unwrap();
    }
    database.script("CREATE INDEX by_customer ON orders (customer, id)");
    database.analyze();
    apart(CHILD, &database.url);

    let (fields, all) = (Order::fields(), Specification::everything());
    for (name, sort) in [("id", fields.id().asc()), ("customer", fields.customer().asc())] {
        let deep = store
            .read_only(|session| {
                session.repository::<Order>().find(&all).sort_by(sort).select(fields.id()).after(None, 990_000)
            })
            .unwrap()
            .next;
        let page = |cursor| {
            let read = || {
                store.read_only(|session| {
                    session
                        .repository::<Order>()
                        .find(&all)
                        .sort_by(sort)
                        .after(cursor, 50)
                        .map(|page| page.items.len())
                })
            };
            measure(|| (0..50).for_each(|_| assert_eq!(read().unwrap(), 50)))
        };
        compare(
            &format!("a page of 50 by {name} after 990,000, over the first"),
            11,
            || page(None),
            || page(deep.as_ref()),
        );
    }
}

pub fn stream(url: &str) {
    let lines = Store::open(url).unwrap().read_only(|session| {
        let orders = session.repository::<Order>().find(&Specification::everything()).stream()?;
        orders.map(|order| Ok(order?.lines.len())).sum::<Result<usize, Error>>()
    });
    assert_eq!(lines.unwrap(), 2 * ORDERS);
    println!("  streaming 1,000,000 orders: {}", peak());
}

/// Runs this program again, with a variable that tells it what to do.
pub fn apart(variable: &str, value: &str) {
    assert!(
        std::process::Command::new(std::env::current_exe().unwrap()).env(variable, value).status().unwrap().success()
    );
}

pub fn peak() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok());
    peak.map_or("only Linux tells the peak".to_owned(), |kb| format!("the process peaks at {:.1} MB", kb / 1024.0))
}
