use diesel_uow::{Aggregate, Error, Store};

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: i32,
    paid: bool,
}

fn pay(store: Store) -> Result<(), Error> {
    let mut session = store.begin()?;
    let order = session.repository::<Order>().of_id(&1)?.unwrap();
    session.commit()?;
    order.paid = true;
    Ok(())
}

fn main() {}
