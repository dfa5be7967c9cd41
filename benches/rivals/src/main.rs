//! The benchmark of `benches/orders`, with SeaORM and Toasty in the same run.

#[path = "../../orders/baseline.rs"]
mod baseline;
#[path = "../../support/database.rs"]
mod database;
#[path = "../../orders/harness.rs"]
mod harness;
#[path = "../../support/model.rs"]
mod model;
#[path = "../../orders/ours.rs"]
mod ours;
mod sea;
mod toast;

use diesel_uow::Dialect;

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

fn main() {
    harness::run(|database| {
        let toasty = (database.dialect == Dialect::Postgres).then(|| toast::open(database));
        [sea::open(database)].into_iter().chain(toasty).collect()
    });
}
