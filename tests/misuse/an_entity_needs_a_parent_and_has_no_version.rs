use diesel_uow::{Aggregate, Entity};

#[derive(Entity)]
#[uow(table = "lines")]
struct NoParent {
    number: i32,
}

#[derive(Entity)]
#[uow(table = "lines", parent = "order_id")]
struct Versioned {
    #[uow(version)]
    version: i64,
}

#[derive(Entity)]
#[uow(table = "nodes", parent = "parent_id")]
struct Node {
    #[uow(children)]
    nodes: Vec<Node>,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: i64,
    #[uow(children)]
    lines: Vec<NoParent>,
}

fn main() {}
