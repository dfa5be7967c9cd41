use diesel_uow::Entity;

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

fn main() {}
