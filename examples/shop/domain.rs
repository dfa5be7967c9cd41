//! The rules of the shop. Fields are private, and the ports name no type of the library.

use diesel_uow::{Aggregate, Embedded, Entity, Scalar};
use uuid::Uuid;

use crate::schema;

#[derive(Debug, thiserror::Error)]
pub enum ShopError {
    #[error("there is no such {0}")]
    NotFound(&'static str),
    #[error("a paid order cannot change")]
    AlreadyPaid,
    #[error("a quantity must be at least 1")]
    BadQuantity,
    #[error("someone else was faster: {0}")]
    Outrun(String),
    #[error(transparent)]
    Storage(Box<dyn std::error::Error + Send + Sync>),
}

/// The port through which the domain reaches its orders. It is a set, so it has no `save`.
pub trait Orders {
    fn next_identity(&mut self) -> Result<OrderId, ShopError>;
    fn add(&mut self, order: Order) -> Result<&mut Order, ShopError>;
    fn of_id(&mut self, id: OrderId) -> Result<Option<&mut Order>, ShopError>;
}

pub trait Customers {
    fn next_identity(&mut self) -> Result<CustomerId, ShopError>;
    fn add(&mut self, customer: Customer) -> Result<&mut Customer, ShopError>;
    fn of_id(&mut self, id: CustomerId) -> Result<Option<&mut Customer>, ShopError>;
}

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
pub struct CustomerId(pub Uuid);

#[derive(Aggregate)]
#[uow(table = schema::customers)]
pub struct Customer {
    #[uow(id)]
    id: CustomerId,
    name: String,
    points: i64,
}

impl Customer {
    pub fn new(id: CustomerId, name: &str) -> Self {
        Self { id, name: name.to_owned(), points: 0 }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
pub struct OrderId(pub Uuid);

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
pub struct Cents(pub i64);

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
enum Status {
    Open,
    Paid,
}

#[derive(Embedded)]
pub struct Address {
    street: String,
    city: String,
}

impl Address {
    pub fn new(street: &str, city: &str) -> Self {
        Self { street: street.to_owned(), city: city.to_owned() }
    }
}

#[derive(Aggregate)]
#[uow(table = schema::orders)]
pub struct Order {
    #[uow(tenant)]
    branch: String,
    #[uow(id)]
    id: OrderId,
    customer_id: CustomerId,
    status: Status,
    #[uow(column = "remark")]
    note: Option<String>,
    #[uow(embedded)]
    ship_to: Address,
    #[uow(children)]
    lines: Vec<Line>,
}

#[derive(Entity)]
#[uow(table = schema::order_lines, parent = "order_id")]
struct Line {
    #[uow(id)]
    number: i32,
    sku: String,
    quantity: i32,
    price: Cents,
}

impl Order {
    pub fn new(branch: &str, id: OrderId, customer_id: CustomerId, ship_to: Address) -> Self {
        Self {
            branch: branch.to_owned(),
            id,
            customer_id,
            status: Status::Open,
            note: None,
            ship_to,
            lines: Vec::new(),
        }
    }

    pub fn add_line(&mut self, sku: &str, quantity: i32, price: Cents) -> Result<(), ShopError> {
        let lines = self.open_lines()?;
        let number = lines.last().map_or(1, |line| line.number + 1);
        lines.push(Line { number, sku: sku.to_owned(), quantity: positive(quantity)?, price });
        Ok(())
    }

    pub fn change_quantity(&mut self, number: i32, quantity: i32) -> Result<(), ShopError> {
        let line = self.open_lines()?.iter_mut().find(|line| line.number == number);
        line.ok_or(ShopError::NotFound("line"))?.quantity = positive(quantity)?;
        Ok(())
    }

    pub fn drop_line(&mut self, number: i32) -> Result<(), ShopError> {
        self.open_lines().map(|lines| lines.retain(|line| line.number != number))
    }

    /// Paying earns the customer a point for each whole unit of money.
    pub fn pay(&mut self, customer: &mut Customer) -> Result<(), ShopError> {
        self.open_lines()?;
        self.status = Status::Paid;
        customer.points = customer.points.saturating_add(self.total().0 / 100);
        Ok(())
    }

    pub fn customer_id(&self) -> CustomerId {
        self.customer_id
    }

    pub fn id(&self) -> OrderId {
        self.id
    }

    pub fn is_paid(&self) -> bool {
        self.status == Status::Paid
    }

    /// Each with its number, article, quantity and price.
    pub fn lines(&self) -> impl Iterator<Item = (i32, &str, i32, Cents)> {
        self.lines.iter().map(|line| (line.number, &*line.sku, line.quantity, line.price))
    }

    pub fn total(&self) -> Cents {
        Cents(
            self.lines()
                .map(|(.., quantity, price)| price.0.saturating_mul(quantity.into()))
                .fold(0, i64::saturating_add),
        )
    }

    fn open_lines(&mut self) -> Result<&mut Vec<Line>, ShopError> {
        if self.is_paid() { Err(ShopError::AlreadyPaid) } else { Ok(&mut self.lines) }
    }
}

fn positive(quantity: i32) -> Result<i32, ShopError> {
    if quantity > 0 { Ok(quantity) } else { Err(ShopError::BadQuantity) }
}

/// A domain service, which needs two aggregates.
pub fn pay(id: OrderId, orders: &mut dyn Orders, customers: &mut dyn Customers) -> Result<(), ShopError> {
    let order = orders.of_id(id)?.ok_or(ShopError::NotFound("order"))?;
    let customer = customers.of_id(order.customer_id())?.ok_or(ShopError::NotFound("customer"))?;
    order.pay(customer)
}
