use diesel_uow::{Aggregate, Error, Store};

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: i32,
    paid: bool,
}

fn main() -> Result<(), Error> {
    Store::in_memory().begin()?.repositories::<(Order, Order)>();
    Ok(())
}
