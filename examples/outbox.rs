//! An order raises events, the commit stores them, and a relay hands them to a publisher that is
//! not always well.

use std::time::Duration;

use diesel_uow::outbox::Message;
use diesel_uow::{Aggregate, Error, Retry, Store};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
enum OrderEvent {
    Placed { customer: String },
    Shipped,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: i64,
    #[uow(mask)]
    phone: String,
    shipped: bool,
    #[uow(events)]
    events: Vec<OrderEvent>,
}

impl Order {
    fn place(id: i64, customer: &str) -> Self {
        let events = vec![OrderEvent::Placed { customer: customer.to_owned() }];
        Self { id, phone: format!("555-010{id}"), shipped: false, events }
    }

    fn ship(&mut self) {
        self.shipped = true;
        self.events.push(OrderEvent::Shipped);
    }
}

fn show(message: &Message) -> Result<(), Error> {
    println!("published for order {}, version {}: {}", message.aggregate_id, message.version, message.data);
    Ok(())
}

fn main() -> Result<(), Error> {
    let store = Store::open(":memory:")?.with_audit().with_observer(|changes| println!("{changes}"));
    store.create_tables::<Order>()?;

    println!("# Two commits, as an observer sees them");
    store.unit_of_work(|session| {
        session.repository::<Order>().add_all([Order::place(1, "Corner Café"), Order::place(2, "Mill")])
    })?;
    store.with_actor("warehouse").unit_of_work(|session| {
        session.repository::<Order>().of_ids(&[1, 2]).map(|orders| orders.into_iter().for_each(Order::ship))
    })?;

    println!("\n# The publisher fails on one event, which holds up only its own order");
    let outbox = store.outbox();
    let unwell = |message: &Message| match message.event()? {
        OrderEvent::Placed { customer } if customer == "Mill" => Err("the mail server refused".into()),
        _ => Ok::<_, Box<dyn std::error::Error>>(show(message)?),
    };
    outbox.relay(unwell).retrying(Retry::default().attempts(3).backoff(Duration::ZERO, Duration::ZERO)).drain()?;
    let backlog = outbox.backlog()?;
    println!("{} parked, and {} waiting behind", backlog.parked, backlog.pending);

    println!("\n# It is mended, and the parked event is tried again");
    for message in outbox.parked(10)? {
        println!(
            "{} after {} attempts: {}",
            message.event_type,
            message.attempts,
            message.last_error.unwrap_or_default()
        );
        outbox.retry(message.id)?;
    }
    outbox.relay(show).drain()?;
    println!("{} delivered events are pruned", outbox.prune(Duration::ZERO)?);

    println!("\n# The audit trail of order 1");
    for entry in store.read_only(|session| session.repository::<Order>().audit_trail(&1))? {
        println!(
            "version {}, {:?} by {}",
            entry.change.version,
            entry.change.kind,
            entry.actor.as_deref().unwrap_or("no one named")
        );
        for field in entry.change.fields {
            println!(
                "  {}: {}",
                field.path,
                if field.masked { "masked".to_owned() } else { format!("{} -> {}", field.old, field.new) }
            );
        }
    }
    Ok(())
}
