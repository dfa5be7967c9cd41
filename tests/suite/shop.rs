//! The aggregates that most tests use, on the schema of `migrations/shop`.

use diesel_migrations::{EmbeddedMigrations, embed_migrations};
use diesel_uow::{Aggregate, Embedded, Entity, Error, Scalar, Session, Specification};
use uuid::Uuid;

use crate::support::Db;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Scalar)]
pub struct OrderId(pub Uuid);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Scalar)]
pub enum Status {
    Open,
    Paid,
    SentBack,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "orders")]
pub struct Order {
    #[uow(id)]
    pub id: OrderId,
    pub customer_id: Uuid,
    pub status: Status,
    #[uow(column = "remark")]
    pub note: Option<String>,
    #[uow(embedded)]
    pub ship_to: Address,
    #[uow(children)]
    pub lines: Vec<Line>,
}

#[derive(Debug, Clone, PartialEq, Embedded)]
pub struct Address {
    pub street: String,
    pub city: String,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "order_lines", parent = "order_id")]
pub struct Line {
    #[uow(id)]
    pub number: i32,
    pub sku: String,
    pub quantity: i32,
    pub price: i64,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "customers")]
pub struct Customer {
    #[uow(id)]
    pub id: Uuid,
    pub name: String,
    pub points: i64,
    #[uow(version)]
    pub version: u32,
}

/// The customer of every order.
pub const ADA: Uuid = Uuid::from_u128(0xada);

pub fn id(number: u32) -> OrderId {
    OrderId(Uuid::from_u128(number.into()))
}

pub fn line(number: i32, sku: &str) -> Line {
    Line { number, sku: sku.to_owned(), quantity: 1, price: 100 }
}

/// An open order with the lines A and B.
pub fn order(number: u32) -> Order {
    let ship_to = Address { street: "1 Quay".to_owned(), city: "Bristol".to_owned() };
    Order {
        id: id(number),
        customer_id: ADA,
        status: Status::Open,
        note: None,
        ship_to,
        lines: vec![line(1, "A"), line(2, "B")],
    }
}

pub fn customer(id: Uuid) -> Customer {
    Customer { id, name: "Ada".to_owned(), points: 0, version: 0 }
}

pub fn open() -> Specification<Order> {
    Order::fields().status().eq(Status::Open)
}

pub fn pay(session: &mut Session, number: u32) -> Result<(), Error> {
    session.repository::<Order>().of_id(&id(number)).map(|order| order.unwrap().status = Status::Paid)
}

/// Creates the shop, with one customer and the orders from 1 to `orders`.
pub fn shop(db: &Db, orders: u32) {
    const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/shop/sqlite");
    const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/shop/postgres");
    const MARIADB: EmbeddedMigrations = embed_migrations!("migrations/shop/mariadb");
    db.store.migrate(db.pick(SQLITE, POSTGRES, MARIADB)).unwrap();
    db.add([customer(ADA)]).add((1..=orders).map(order));
}
