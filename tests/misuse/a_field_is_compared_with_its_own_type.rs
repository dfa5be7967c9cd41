use diesel_uow::{Aggregate, Scalar};

#[derive(Scalar)]
struct OrderId(i64);

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: OrderId,
    total: i64,
}

fn main() {
    let _ = Order::fields().total().gt("ten");
    let _ = Order::fields().id().eq(7_i64);
}
