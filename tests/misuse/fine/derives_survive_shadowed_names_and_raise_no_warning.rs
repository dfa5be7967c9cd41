#![deny(warnings, missing_docs)]
//! The derives lean on no name that the user's module could shadow.

#[allow(dead_code)]
enum Result {
    Ok,
    Some,
    None,
}
#[allow(unused_imports)]
use Result::{None, Ok, Some};

#[derive(diesel_uow::Scalar)]
enum Status {
    Open,
}

#[derive(diesel_uow::Entity)]
#[uow(table = "lines", parent = "order_id")]
struct Line {
    #[uow(id)]
    number: i32,
}

/// Public, with fields of private types.
#[derive(diesel_uow::Aggregate)]
#[uow(table = "orders")]
pub struct Order {
    #[uow(id)]
    id: i32,
    status: Status,
    #[uow(children)]
    lines: Vec<Line>,
}

fn main() {}
