use diesel_uow::{Aggregate, Error, Store};

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: i32,
    paid: bool,
}

fn remove(store: Store) -> Result<(), Error> {
    store.read_only(|session| session.repository::<Order>().remove(&1))
}

fn pay(store: Store) -> Result<(), Error> {
    store.read_only(|session| {
        session.repository::<Order>().of_id(&1)?.unwrap().paid = true;
        Ok(())
    })
}

fn main() {}
