use diesel_uow::Aggregate;
use serde::{Deserialize, Serialize};

#[derive(Aggregate, Serialize, Deserialize)]
#[uow(document, table = "carts")]
struct EventsInTheJson {
    #[uow(id)]
    id: i64,
    #[uow(events)]
    events: Vec<String>,
}

#[derive(Aggregate, Serialize, Deserialize)]
#[uow(document, table = "carts")]
struct IdNotInTheJson {
    #[uow(id)]
    #[serde(skip)]
    id: i64,
}

#[derive(Aggregate)]
#[uow(table = "carts", upgrades = [drop])]
struct NotADocument {
    #[uow(id)]
    id: i64,
}

#[derive(Aggregate)]
#[uow(table = "carts")]
struct MaskedId {
    #[uow(id, mask)]
    id: i64,
}

fn main() {}
