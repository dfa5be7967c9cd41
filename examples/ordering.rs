//! Placing an order changes its buyer in the same transaction, and a repeated request places no second order.
//!
//! It runs on SQLite in memory, or on the empty database at `DATABASE_URL`.

use std::time::{SystemTime, UNIX_EPOCH};

use diesel_uow::outbox::Message;
use diesel_uow::{Aggregate, Error, Retry, Session, Specification, Store};

/// The domain's own event. It never leaves the transaction.
struct OrderPlaced {
    order: i64,
    buyer: String,
    cents: i64,
}

/// What other services get to know.
#[derive(serde::Serialize)]
struct OrderAccepted {
    order: i64,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: i64,
    buyer: String,
    cents: i64,
    #[uow(created_at)]
    placed_at: SystemTime,
    #[uow(events = "local")]
    events: Vec<OrderPlaced>,
}

impl Order {
    fn place(id: i64, buyer: &str, cents: i64) -> Self {
        let placed = OrderPlaced { order: id, buyer: buyer.to_owned(), cents };
        Self { id, buyer: buyer.to_owned(), cents, placed_at: UNIX_EPOCH, events: vec![placed] }
    }
}

#[derive(Aggregate)]
#[uow(table = "buyers")]
struct Buyer {
    #[uow(id)]
    name: String,
    owed_cents: i64,
}

impl Buyer {
    const CREDIT_CENTS: i64 = 10_000;

    fn charge(&mut self, cents: i64) -> Result<(), NoCredit> {
        let left_cents = Self::CREDIT_CENTS - self.owed_cents;
        if cents > left_cents {
            return Err(NoCredit { left_cents });
        }
        self.owed_cents += cents;
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the buyer has only {left_cents} cents of credit left")]
struct NoCredit {
    left_cents: i64,
}

fn charge_buyer(session: &mut Session, placed: &OrderPlaced) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let newcomer = Buyer { name: placed.buyer.clone(), owed_cents: 0 };
    session.repository::<Buyer>().add_if_absent(newcomer)?.charge(placed.cents)?;
    Ok(session.publish(&OrderAccepted { order: placed.order })?)
}

fn place_order(store: &Store, request: &str, buyer: &str, cents: i64) -> Result<i64, Error> {
    store.retrying(Retry::default()).once(format!("place_order/{buyer}/{request}")).unit_of_work(|session| {
        let orders = session.repository::<Order>();
        let id = orders.next_identity()?;
        orders.add(Order::place(id, buyer, cents))?;
        Ok(id)
    })
}

fn main() -> Result<(), Error> {
    let url = std::env::var("DATABASE_URL").unwrap_or_else(|_| ":memory:".into());
    let store = Store::open(url)?.with_handler(charge_buyer);
    store.migrate_library()?;
    store.create_tables::<Order>()?;
    store.create_tables::<Buyer>()?;

    for (request, cents) in [("a", 6_000), ("a", 6_000), ("b", 5_000), ("c", 1_500)] {
        match place_order(&store, request, "ada", cents) {
            Ok(order) => println!("request {request}: order {order}"),
            Err(error) => println!("request {request}: {}", error.into_handler_error::<NoCredit>()?),
        }
    }

    store.read_only(|session| {
        let (orders, buyers) = session.repositories::<(Order, Buyer)>();
        for buyer in buyers.matching(&Specification::everything())? {
            let count = orders.count(&Order::fields().buyer().eq(buyer.name.clone()))?;
            println!("{} owes {} cents for {count} orders", buyer.name, buyer.owed_cents);
        }
        Ok::<_, Error>(())
    })?;

    let print = |message: &Message| {
        println!("published {} {}", message.event_type, message.data);
        Ok::<_, Error>(())
    };
    store.outbox().relay(print).drain().map(drop)
}
