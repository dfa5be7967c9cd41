//! What tracking costs, and what ten times the work costs.

use diesel_uow::{Dialect, Error, Repository, Store};
use uuid::Uuid;

use crate::database::Database;
use crate::model::{Order, order};
use crate::{compare, measure};

struct Filled {
    store: Store,
    ids: Vec<Uuid>,
    _database: Database,
}

impl Filled {
    fn new(dialect: Dialect, orders: usize, lines: i32) -> Self {
        let database = Database::new(dialect);
        let (store, orders) =
            (Store::open(&database.url).unwrap(), (0..orders).map(|_| order(lines)).collect::<Vec<_>>());
        let ids = orders.iter().map(|order| order.id).collect();
        store.unit_of_work(|session| session.repository::<Order>().add_all(orders)).unwrap();
        database.analyze();
        Self { store, ids, _database: database }
    }

    fn measure(&self, work: Work) -> [f64; 2] {
        measure(|| self.store.unit_of_work(|session| work(session.repository(), &self.ids)).unwrap())
    }
}

type Work = fn(&mut Repository<Order>, &[Uuid]) -> Result<(), Error>;

pub fn tracking(dialect: Dialect) {
    let filled = Filled::new(dialect, 10_000, 10);
    let read = || {
        measure(|| {
            filled.store.read_only(|session| session.repository::<Order>().of_ids(&filled.ids).map(drop)).unwrap()
        })
    };
    compare("10,000 orders lent and committed unchanged, over read-only", 11, read, || {
        filled.measure(|orders, ids| orders.of_ids(ids).map(drop))
    });
}

fn edit(order: &mut Order) {
    order.lines.iter_mut().for_each(|line| line.quantity += 1);
}

pub fn growth(dialect: Dialect) {
    let all_at_once: Work = |orders, ids| orders.of_ids(ids).map(|orders| orders.into_iter().for_each(edit));
    let in_turn: Work =
        |orders, ids| ids.iter().try_for_each(|id| orders.of_id(id).map(|order| order.into_iter().for_each(edit)));
    let [few, many] = [10_000, 100_000].map(|orders| Filled::new(dialect, orders, 1));
    compare(
        "100,000 aggregates edited in a session, over 10,000",
        5,
        || few.measure(all_at_once),
        || many.measure(all_at_once),
    );
    compare("100,000 look-ups and edits in turn, over 10,000", 3, || few.measure(in_turn), || many.measure(in_turn));
    let [few, many] = [10_000, 100_000].map(|lines| Filled::new(dialect, 1, lines));
    compare(
        "100,000 children of one aggregate edited, over 10,000",
        5,
        || few.measure(all_at_once),
        || many.measure(all_at_once),
    );
}
