//! The five units of work with Toasty: `include` for children, `create_many`, and its own version check.

use uuid::Uuid;

use crate::database::Database;
use crate::harness::{CHANGED_LINE, Contender};

#[derive(Debug, toasty::Model)]
struct Order {
    #[key]
    id: Uuid,
    customer: String,
    status: String,
    #[version]
    version: u64,
    #[has_many]
    lines: toasty::Deferred<Vec<Line>>,
}

#[derive(Debug, toasty::Model)]
#[table = "order_lines"]
#[key(order_id, number)]
struct Line {
    order_id: Uuid,
    #[belongs_to(key = order_id, references = id)]
    order: toasty::Deferred<Order>,
    number: i32,
    sku: String,
    quantity: i32,
    price: i64,
}

struct Toast {
    db: toasty::Db,
    runtime: tokio::runtime::Runtime,
}

pub fn open(database: &Database) -> Box<dyn Contender> {
    let (runtime, url) = (crate::runtime(), database.url.replace("postgres://", "postgresql://"));
    let db = runtime.block_on(async { toasty::Db::builder().models(toasty::models!(Order, Line)).connect(&url).await });
    Box::new(Toast { db: db.unwrap(), runtime })
}

async fn load(db: &mut dyn toasty::Executor, ids: &[Uuid]) -> toasty::Result<Vec<Order>> {
    Order::filter(Order::fields().id().in_list(ids.to_vec())).include(Order::fields().lines()).exec(db).await
}

impl Contender for Toast {
    fn name(&self) -> &'static str {
        "Toasty"
    }

    fn command(&mut self, id: Uuid) {
        self.batch(&[id]);
    }

    fn add(&mut self, new: Vec<crate::model::Order>) {
        let (mut orders, mut lines) = (Order::create_many(), Line::create_many());
        for new in new {
            orders = orders.item(Order::create().id(new.id).customer(new.customer).status("open"));
            for line in new.lines {
                lines = lines.item(
                    Line::create()
                        .order_id(new.id)
                        .number(line.number)
                        .sku(line.sku)
                        .quantity(line.quantity)
                        .price(line.price),
                );
            }
        }
        let work = async {
            let mut transaction = self.db.transaction().await?;
            orders.exec(&mut transaction).await?;
            lines.exec(&mut transaction).await?;
            transaction.commit().await
        };
        self.runtime.block_on(work).unwrap();
    }

    fn batch(&mut self, ids: &[Uuid]) {
        let work = async {
            let mut transaction = self.db.transaction().await?;
            for mut order in load(&mut transaction, ids).await? {
                let line = order.lines.get().iter().find(|line| line.number == CHANGED_LINE as i32 + 1).unwrap();
                let (number, quantity, status) = (line.number, line.quantity, order.status.clone());
                // Any update of the order checks and raises its version.
                order.update().status(status).exec(&mut transaction).await?;
                Line::filter_by_order_id_and_number(order.id, number)
                    .update()
                    .quantity(quantity + 1)
                    .exec(&mut transaction)
                    .await?;
            }
            transaction.commit().await
        };
        self.runtime.block_on(work).unwrap();
    }

    fn read(&mut self, ids: &[Uuid]) -> i64 {
        let orders = self.runtime.block_on(load(&mut self.db, ids)).unwrap();
        orders.iter().flat_map(|order| order.lines.get()).map(|line| i64::from(line.quantity)).sum()
    }
}
