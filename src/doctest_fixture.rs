// The shop on which every example in the documentation runs.

#[derive(Debug, Clone, Copy, PartialEq, diesel_uow::Scalar)]
struct OrderId(i64);

#[derive(Debug, Clone, Copy, PartialEq, diesel_uow::Scalar)]
enum Status {
    Open,
    Paid,
}

#[derive(Debug, diesel_uow::Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: OrderId,
    customer: String,
    status: Status,
    note: Option<String>,
    #[uow(children)]
    lines: Vec<Line>,
}

#[derive(Debug, diesel_uow::Entity)]
#[uow(table = "order_lines", parent = "order_id")]
struct Line {
    #[uow(id)]
    number: i32,
    sku: String,
    quantity: i32,
}

#[derive(Debug, diesel_uow::Aggregate)]
#[uow(table = "customers")]
struct Customer {
    #[uow(id)]
    name: String,
    points: i32,
}

impl Order {
    fn new(id: OrderId) -> Self {
        Self { id, customer: "ada".into(), status: Status::Open, note: None, lines: Vec::new() }
    }
}

/// A store with one customer and one order of two lines.
fn shop() -> Result<(diesel_uow::Store, OrderId), diesel_uow::Error> {
    shop_in(diesel_uow::Store::in_memory())
}

fn shop_in(store: diesel_uow::Store) -> Result<(diesel_uow::Store, OrderId), diesel_uow::Error> {
    store.create_tables::<Order>()?;
    store.create_tables::<Customer>()?;
    let mut session = store.begin()?;
    session.repository::<Customer>().add(Customer { name: "ada".into(), points: 0 })?;
    let order = session.repository::<Order>().add(Order::new(OrderId(1)))?;
    order.lines.push(Line { number: 1, sku: "A-1".into(), quantity: 2 });
    order.lines.push(Line { number: 2, sku: "B-2".into(), quantity: 1 });
    session.commit()?;
    Ok((store, OrderId(1)))
}
