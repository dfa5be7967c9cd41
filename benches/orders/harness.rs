//! Runs the contenders in turn on one database, checks what each stored, and reports ratios.

use std::time::{Duration, Instant};

use diesel_uow::Store;
use uuid::Uuid;

use crate::database::{self, Database};
use crate::model::{Order, order, quartiles};
use crate::{baseline, ours};

/// Its place among an order's ten lines.
pub const CHANGED_LINE: usize = 3;

const ORDERS: usize = 10_000;
const SCENARIOS: [&str; 5] = ["command", "create", "import", "batch", "read"];
const WARM_UP: usize = 2;
const ROUNDS: usize = 21;

/// Each method is one unit of work, with its checkout from the pool.
pub trait Contender {
    fn name(&self) -> &'static str;
    /// Adds 1 to the quantity of one line, under the version check.
    fn command(&mut self, id: Uuid);
    fn add(&mut self, orders: Vec<Order>);
    /// As `command`, for many.
    fn batch(&mut self, ids: &[Uuid]);
    /// The sum of the quantities.
    fn read(&mut self, ids: &[Uuid]) -> i64;
}

pub fn run(rivals: impl Fn(&Database) -> Vec<Box<dyn Contender>>) {
    for dialect in database::dialects() {
        let database = Database::new(dialect);
        let mut contenders = vec![baseline::open(&database), Box::new(ours::Ours(Store::open(&database.url).unwrap()))];
        contenders.extend(rivals(&database));
        let mut arena = Arena { ask: database.asker(), ids: Vec::new(), database: &database };
        for _ in 0..ORDERS / 1000 {
            let orders: Vec<_> = (0..1000).map(|_| order(10)).collect();
            arena.ids.extend(orders.iter().map(|order| order.id));
            contenders[0].add(orders);
        }

        println!("\n{dialect}: time over Diesel's, as the median (first to third quartile) of {ROUNDS} rounds");
        for scenario in SCENARIOS.into_iter().filter(|scenario| database::is_chosen(scenario, &SCENARIOS)) {
            database.analyze();
            let count = contenders.len();
            let mut times = vec![Vec::new(); count];
            for round in 0..WARM_UP + ROUNDS {
                // Each round starts with another, so that none always follows the same one.
                for turn in (0..count).map(|turn| (turn + round) % count) {
                    let time = arena.sample(scenario, &mut *contenders[turn]);
                    times[turn].extend((round >= WARM_UP).then_some(time.as_secs_f64()));
                }
            }
            print!("  {scenario:8} Diesel {:7.2} ms", quartiles(times[0].clone())[0] * 1000.0);
            for (contender, own) in contenders.iter().zip(&times).skip(1) {
                let [median, low, high] =
                    quartiles(own.iter().zip(&times[0]).map(|(own, baseline)| own / baseline).collect());
                print!("   {} {median:.2} ({low:.2}-{high:.2})", contender.name());
            }
            println!();
        }
    }
}

struct Arena<'a> {
    database: &'a Database,
    ask: Box<dyn FnMut(&str) -> i64>,
    ids: Vec<Uuid>,
}

impl Arena<'_> {
    /// The time of one unit of work. The short ones are averaged over a hundred.
    fn sample(&mut self, scenario: &str, contender: &mut dyn Contender) -> Duration {
        let (count, is_new) = (
            if matches!(scenario, "command" | "create") { 100 } else { 1000 },
            matches!(scenario, "create" | "import"),
        );
        let orders: Vec<_> = (0..if is_new { count } else { 0 }).map(|_| order(10)).collect();
        fastrand::shuffle(&mut self.ids);
        let ids: Vec<_> =
            if is_new { orders.iter().map(|order| order.id).collect() } else { self.ids[..count].to_vec() };
        let list: Vec<_> =
            ids.iter().map(|id| format!("{}'{}'", self.database.pick("x", "", "x"), id.simple())).collect();
        let list = list.join(", ");
        let before = self.totals(&list);

        let started = Instant::now();
        match scenario {
            "command" => ids.iter().for_each(|&id| contender.command(id)),
            "create" => orders.into_iter().for_each(|order| contender.add(vec![order])),
            "import" => contender.add(orders),
            "batch" => contender.batch(&ids),
            _ => assert_eq!(contender.read(&ids), before[1], "what {} read", contender.name()),
        }
        let elapsed = started.elapsed();

        let growth = if is_new { [1, 10] } else { [i64::from(scenario != "read"); 2] };
        let expected = [0, 1].map(|total| before[total] + growth[total] * count as i64);
        assert_eq!(self.totals(&list), expected, "versions and quantities after {scenario} by {}", contender.name());
        if is_new {
            self.database.script(&format!(
                "DELETE FROM order_lines WHERE order_id IN ({list}); DELETE FROM orders WHERE id IN ({list})"
            ));
        }
        if count == 100 { elapsed / 100 } else { elapsed }
    }

    fn totals(&mut self, ids: &str) -> [i64; 2] {
        let queries = [
            format!("SELECT sum(version) FROM orders WHERE id IN ({ids})"),
            format!("SELECT sum(quantity) FROM order_lines WHERE order_id IN ({ids})"),
        ];
        queries.map(|query| (self.ask)(&query))
    }
}
