use diesel_uow::{Aggregate, Entity};

#[derive(Entity)]
#[uow(table = "lines", parent = "order_id")]
struct Line {
    #[uow(tenant)]
    company: String,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Unowned {
    #[uow(id)]
    id: i64,
    #[uow(tenant)]
    company: Option<String>,
}

#[derive(Aggregate)]
#[uow(table = "orders", removed_at = "removed_at", removed_flag = "removed")]
struct MarkedTwice {
    #[uow(id)]
    id: i64,
}

fn main() {}
