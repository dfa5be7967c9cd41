//! The five units of work, with diesel-uow at its defaults.

use diesel_uow::{Error, Store};
use uuid::Uuid;

use crate::harness::{CHANGED_LINE, Contender};
use crate::model::Order;

pub struct Ours(pub Store);

impl Contender for Ours {
    fn name(&self) -> &'static str {
        "diesel-uow"
    }

    fn command(&mut self, id: Uuid) {
        let change = |order: Option<&mut Order>| order.unwrap().lines[CHANGED_LINE].quantity += 1;
        self.0.unit_of_work(|session| session.repository::<Order>().of_id(&id).map(change)).unwrap();
    }

    fn add(&mut self, orders: Vec<Order>) {
        self.0.unit_of_work(|session| session.repository::<Order>().add_all(orders)).unwrap();
    }

    fn batch(&mut self, ids: &[Uuid]) {
        let change =
            |orders: Vec<&mut Order>| orders.into_iter().for_each(|order| order.lines[CHANGED_LINE].quantity += 1);
        self.0.unit_of_work(|session| session.repository::<Order>().of_ids(ids).map(change)).unwrap();
    }

    fn read(&mut self, ids: &[Uuid]) -> i64 {
        let quantities = self.0.read_only(|session| {
            let orders = session.repository::<Order>().of_ids(ids)?;
            Ok::<_, Error>(orders.iter().flat_map(|order| &order.lines).map(|line| i64::from(line.quantity)).sum())
        });
        quantities.unwrap()
    }
}
