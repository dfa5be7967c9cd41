//! diesel-uow against hand-written Diesel. Arguments narrow the run: `-- postgres command read`.

mod baseline;
#[path = "../support/database.rs"]
mod database;
mod harness;
#[path = "../support/model.rs"]
mod model;
mod ours;

fn main() {
    harness::run(|_| Vec::new());
}
