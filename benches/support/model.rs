//! The orders of the benchmarks, as diesel-uow maps them.

use diesel_uow::{Aggregate, Entity, Scalar};
use uuid::Uuid;

#[derive(Scalar)]
pub enum Status {
    Open,
    Paid,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
pub struct Order {
    #[uow(id)]
    pub id: Uuid,
    pub customer: String,
    pub status: Status,
    #[uow(children)]
    pub lines: Vec<Line>,
}

#[derive(Entity)]
#[uow(table = "order_lines", parent = "order_id")]
pub struct Line {
    #[uow(id)]
    pub number: i32,
    pub sku: String,
    pub quantity: i32,
    pub price: i64,
}

/// Every line has the quantity 1.
pub fn order(lines: i32) -> Order {
    let line = |number| Line {
        number,
        sku: format!("SKU-{:05}", fastrand::u16(..)),
        quantity: 1,
        price: fastrand::i64(100..10_000),
    };
    let customer = format!("customer-{:05}", fastrand::u16(..));
    Order { id: Uuid::now_v7(), customer, status: Status::Open, lines: (1..=lines).map(line).collect() }
}

/// The median, and the first and third quartile.
pub fn quartiles(mut samples: Vec<f64>) -> [f64; 3] {
    samples.sort_by(f64::total_cmp);
    [2, 1, 3].map(|quarter| samples[(samples.len() - 1) * quarter / 4])
}
