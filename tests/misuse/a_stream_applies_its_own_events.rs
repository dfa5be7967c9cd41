use serde::{Deserialize, Serialize};

#[derive(diesel_uow::Aggregate, Serialize, Deserialize)]
#[uow(stream, table = "accounts")]
struct Account {
    #[uow(id)]
    id: i64,
    #[uow(events)]
    #[serde(skip)]
    events: Vec<String>,
}

fn main() {}
