//! A valid end state commits.

use std::sync::Barrier;

use diesel_uow::{Aggregate, Entity, Error, Repository};

use crate::shop::{self, Customer, Order, Status, id, line};
use crate::support::{Db, Kind, verbs};

on_stores!(
    a_dropped_line_frees_its_unique_value_for_a_new_one,
    a_required_reference_moves_to_a_new_row_before_the_old_one_goes,
    writers_in_opposite_orders_conflict_and_never_deadlock,
    seventy_thousand_children_and_ids_go_in_chunks,
    sizes_around_the_limits_of_a_statement_work,
);
on_stores!(sql:
    rows_rotate_a_unique_value_of_any_type,
    rotating_keeps_unmapped_columns_dependent_rows_and_checks,
    a_unique_reference_is_swapped_by_the_safest_way_there_is,
    a_rotation_without_any_safe_way_names_its_rows,
    unique_keys_on_expressions_and_some_rows_are_understood,
    roots_swap_a_unique_value_and_a_new_root_takes_a_removed_ones,
    every_permutation_of_a_list_with_unique_positions_commits,
    shifting_a_long_list_takes_a_few_statements,
);

fn a_dropped_line_frees_its_unique_value_for_a_new_one(db: &Db) {
    shop::shop(db, 1);
    assert_eq!(
        verbs(&db.edit(&id(1), |order: &mut Order| order.lines[1] = line(3, "B"))),
        ["UPDATE", "DELETE", "INSERT"]
    );
}

fn a_required_reference_moves_to_a_new_row_before_the_old_one_goes(db: &Db) {
    shop::shop(db, 1);
    db.sql("CREATE UNIQUE INDEX one_name ON customers (name)");
    let bob = uuid::Uuid::from_u128(0xb0b);
    let mut session = db.store.begin().unwrap();
    let (orders, customers) = session.repositories::<(Order, Customer)>();
    customers.remove(&shop::ADA).unwrap();
    let order = orders.of_id(&id(1)).unwrap().unwrap();
    // The new customer even has the old one's unique name.
    order.customer_id = customers.add(shop::customer(bob)).unwrap().id;
    order.lines[1] = line(3, "B");
    let expected = order.clone();
    session.commit().unwrap();
    assert_eq!((db.get(&id(1)), db.get::<Customer>(&shop::ADA)), (Some(expected), None));
}

fn writers_in_opposite_orders_conflict_and_never_deadlock(db: &Db) {
    shop::shop(db, 0);
    type Work = fn(&mut Repository<Order>, u32) -> Result<(), Error>;
    fn edit(orders: &mut Repository<Order>, number: u32, edit: fn(&mut Order)) -> Result<(), Error> {
        orders.of_id(&id(number)).map(|order| edit(order.unwrap()))
    }
    let works: [Work; 4] = [
        |orders, number| edit(orders, number, |order| order.lines.iter_mut().for_each(|line| line.quantity += 1)),
        |orders, number| edit(orders, number, |order| order.status = Status::Paid),
        |orders, number| orders.remove(&id(number)),
        |orders, number| {
            edit(orders, number, |order| (order.note, order.lines) = (Some("x".into()), vec![line(3, "A")]))
        },
    ];
    for round in 0..64_usize {
        let numbers: Vec<u32> = (0..4).map(|n| round as u32 * 4 + n).collect();
        db.add(numbers.iter().copied().map(shop::order));
        let start = Barrier::new(2);
        let writer = |numbers: Vec<u32>, first: usize, stride: usize| {
            let mut session = db.store.begin().unwrap();
            numbers
                .iter()
                .zip(0..)
                .for_each(|(&number, nth)| works[(first + nth * stride) % 4](session.repository(), number).unwrap());
            start.wait();
            session.commit()
        };
        let outcomes = std::thread::scope(|scope| {
            let other = scope.spawn(|| writer(numbers.iter().rev().copied().collect(), round / 4, round / 32));
            [writer(numbers.clone(), round, round / 16), other.join().unwrap()]
        });
        assert!(
            matches!(outcomes, [Ok(()), Err(Error::Conflict { .. })] | [Err(Error::Conflict { .. }), Ok(())]),
            "{outcomes:?}"
        );
    }
}

fn lines(count: i32) -> Vec<shop::Line> {
    (1..=count).map(|number| line(number, &format!("s{number}"))).collect()
}

fn seventy_thousand_children_and_ids_go_in_chunks(db: &Db) {
    shop::shop(db, 1);
    db.edit(&id(1), |order: &mut Order| order.lines = lines(70_000));
    db.edit(&id(1), |order: &mut Order| order.lines.iter_mut().for_each(|line| line.quantity = 2));
    if db.kind != Kind::Memory {
        // The last chunk fails, and takes the others with it.
        let broken = db.try_edit(&id(1), |order: &mut Order| {
            order.lines.iter_mut().for_each(|line| line.quantity = 70_000 - line.number)
        });
        refused!(broken, Error::Check { .. });
        assert_eq!(db.rows("count(*)", "order_lines WHERE quantity = 2"), ["70000"]);
    }
    db.edit(&id(1), |order: &mut Order| order.lines.truncate(1));

    db.add([shop::order(69_999)]);
    let ids: Vec<_> = (0..70_000).map(id).collect();
    assert_eq!(
        db.store.read_only(|session| session.repository::<Order>().of_ids(&ids).map(|orders| orders.len())).unwrap(),
        2
    );
}

fn sizes_around_the_limits_of_a_statement_work(db: &Db) {
    shop::shop(db, 1);
    // The rows per statement, and the binds of SQLite and of the servers over five columns.
    for count in [17, 1023, 1024, 1025, 6553, 6554, 13_107, 13_108, 16_384, 16_385] {
        db.edit(&id(1), |order: &mut Order| order.lines = vec![line(0, "only")]);
        db.edit(&id(1), |order: &mut Order| order.lines = lines(count));
    }
    let ids: Vec<_> = (2..=1026).map(id).collect();
    db.add((2..=1026).map(shop::order));
    db.store.unit_of_work(|session| session.repository::<Order>().remove_all(&ids)).unwrap();
    assert_eq!(db.store.read_only(|session| session.repository::<Order>().len()).unwrap(), 1);
}

/// Declares `Rack`, whose slots hold a `value` of some type.
macro_rules! rack {
    ($ty:ty) => {
        #[derive(Debug, Clone, PartialEq, Aggregate)]
        #[uow(table = "racks")]
        struct Rack {
            #[uow(id)]
            id: i32,
            #[uow(children)]
            slots: Vec<Slot>,
        }
        #[derive(Debug, Clone, PartialEq, Entity)]
        #[uow(table = "slots", parent = "rack")]
        struct Slot {
            #[uow(id)]
            number: i32,
            value: $ty,
        }
        /// Makes the tables anew, with `value` and whatever else as given, and fills rack 1.
        fn rack(db: &Db, columns: &str, then: &str, values: &[$ty]) {
            db.sql("DROP TABLE IF EXISTS labels; DROP TABLE IF EXISTS slots; DROP TABLE IF EXISTS racks");
            db.sql(&format!(
                "CREATE TABLE slots (rack INT NOT NULL, number INT NOT NULL, {columns}, UNIQUE (rack, number)); {then}"
            ));
            db.create::<Rack>().add([Rack {
                id: 1,
                slots: values.iter().cloned().zip(1..).map(|(value, number)| Slot { number, value }).collect(),
            }]);
        }
        fn rotate(rack: &mut Rack) {
            let mut values: Vec<_> = rack.slots.iter().map(|slot| slot.value.clone()).collect();
            values.rotate_left(1);
            rack.slots.iter_mut().zip(values).for_each(|(slot, value)| slot.value = value);
        }
    };
}

/// Rows that depend on the slots, and would go with them.
const LABELS: &str = "CREATE TABLE labels (rack INT, number INT, FOREIGN KEY (rack, number) REFERENCES slots (rack, number) ON DELETE CASCADE)";

#[allow(clippy::clone_on_copy)]
fn rows_rotate_a_unique_value_of_any_type(db: &Db) {
    macro_rules! each {
        ($($ty:ty, $column:expr, $values:expr;)*) => {$({
            rack!($ty);
            for (null, count) in [("", 2), ("NOT NULL", 2), ("NOT NULL", 3)] {
                rack(db, &format!("value {} {null}, UNIQUE (value)", $column), LABELS, &$values[..count]);
                assert!(!verbs(&db.edit(&1, rotate)).contains(&"DELETE"), "{}", $column);
            }
        })*};
    }
    let texts = ["a", "b", "c"].map(String::from);
    let days = [1, 2, 3].map(|day| std::time::UNIX_EPOCH + std::time::Duration::from_secs(day * 86_400));
    each! {
        String, "VARCHAR(20)", texts;
        String, "CHAR(1)", texts;
        i64, "BIGINT", [i64::MIN, 0, i64::MAX];
        u8, db.pick("INT", "SMALLINT", "TINYINT UNSIGNED"), [0, 1, 255];
        f64, "NUMERIC(3, 2)", [0.5, 1.25, 9.99];
        uuid::Uuid, "{uuid}", [1, 2, 3].map(uuid::Uuid::from_u128);
        std::time::SystemTime, "{timestamp}", days;
    }
}

#[allow(clippy::clone_on_copy)]
fn rotating_keeps_unmapped_columns_dependent_rows_and_checks(db: &Db) {
    rack!(i32);
    for check in ["value > 0", "value BETWEEN 1 AND 4", "value IS NOT NULL AND value < number + 4"] {
        rack(
            db,
            &format!("value INT, extra INT, UNIQUE (rack, value), CHECK ({check} AND value IS NOT NULL)"),
            LABELS,
            &[1, 2, 3],
        );
        db.sql("UPDATE slots SET extra = number * 10; INSERT INTO labels SELECT rack, number FROM slots");
        db.edit(&1, rotate);
        assert_eq!(db.rows("number, value, extra", "slots"), ["1|2|10", "2|3|20", "3|1|30"], "{check}");
        assert_eq!(db.rows("number", "labels"), ["1", "2", "3"], "{check}");
    }
}

#[allow(clippy::clone_on_copy)]
fn a_unique_reference_is_swapped_by_the_safest_way_there_is(db: &Db) {
    rack!(i32);
    db.sql("CREATE TABLE products (id INT PRIMARY KEY); INSERT INTO products VALUES (1), (2), (3)");
    let reference = "UNIQUE (rack, value), FOREIGN KEY (value) REFERENCES products (id)";

    // Every product is taken, and nothing depends on a slot: one is deleted and inserted again.
    rack(db, &format!("value INT NOT NULL, {reference}"), "SELECT 1", &[1, 2, 3]);
    assert_eq!(verbs(&db.edit(&1, rotate)), ["UPDATE", "DELETE", "UPDATE", "UPDATE", "INSERT"]);

    rack(db, &format!("id {{serial}}, value INT NOT NULL, extra TEXT, {reference}"), "SELECT 1", &[1, 2, 3]);
    let before = db.sql("UPDATE slots SET extra = 'no. ' || number").rows("number, id, extra", "slots");
    for _ in 0..2 {
        db.edit(&1, rotate);
        assert_eq!(db.rows("number, id, extra", "slots"), before);
    }

    // Rows depend on the slots, and this store does not know yet. One borrows the free product.
    rack(db, &format!("value INT NOT NULL, {reference}"), "SELECT 1", &[1, 2]);
    db.sql(LABELS).sql("INSERT INTO labels SELECT rack, number FROM slots");
    assert!(!verbs(&db.edit(&1, rotate)).contains(&"DELETE"));
    assert_eq!(db.rows("number", "labels"), ["1", "2"]);
}

#[allow(clippy::clone_on_copy)]
fn a_rotation_without_any_safe_way_names_its_rows(db: &Db) {
    rack!(i32);
    db.sql("CREATE TABLE products (id INT PRIMARY KEY); INSERT INTO products VALUES (1), (2)");
    for constraint in ["FOREIGN KEY (value) REFERENCES products (id)", "CHECK (value IN (1, 2))"] {
        rack(db, &format!("value INT NOT NULL, UNIQUE (rack, value), {constraint}"), LABELS, &[1, 2]);
        let message = refused!(db.try_edit(&1, rotate), Error::NoWriteOrder { .. });
        assert!(
            message.contains(r#"- "slots" (1, 1), of Rack 1"#) && message.contains(r#"- "slots" (1, 2), of Rack 1"#),
            "{message}"
        );
        assert_eq!(
            (db.rows("number, value", "slots"), db.version::<Rack>(&1)),
            (vec!["1|1".into(), "2|2".into()], Some(1))
        );
    }
    if db.kind == Kind::Postgres {
        for timing in ["DEFERRABLE", "DEFERRABLE INITIALLY DEFERRED"] {
            rack(
                db,
                &format!("value INT NOT NULL CHECK (value IN (1, 2)), UNIQUE (rack, value) {timing}"),
                LABELS,
                &[1, 2],
            );
            db.edit(&1, rotate);
        }
    }
}

fn unique_keys_on_expressions_and_some_rows_are_understood(db: &Db) {
    rack!(String);
    let texts = |texts: [&str; 2]| texts.map(String::from);
    let (column, index) = match db.kind {
        Kind::Mariadb => {
            ("value VARCHAR(20) COLLATE utf8mb4_general_ci NOT NULL", "CREATE UNIQUE INDEX one ON slots (value)")
        }
        _ => ("value VARCHAR(20) NOT NULL", "CREATE UNIQUE INDEX one ON slots (lower(value))"),
    };
    rack(db, column, index, &texts(["a", "b"]));
    db.edit(&1, |rack: &mut Rack| (rack.slots[0].value, rack.slots[1].value) = ("B".into(), "A".into()));

    // At most one slot of a rack is the main one.
    let (column, index) = match db.kind {
        Kind::Mariadb => (
            "value VARCHAR(20) NOT NULL, main INT AS (IF(value = 'main', rack, NULL))",
            "CREATE UNIQUE INDEX one ON slots (main)",
        ),
        _ => ("value VARCHAR(20) NOT NULL", "CREATE UNIQUE INDEX one ON slots (rack) WHERE value = 'main'"),
    };
    rack(db, column, index, &texts(["main", "spare"]));
    for _ in 0..2 {
        assert_eq!(db.edit(&1, rotate).len(), 3, "the guard, the slot that lets go, the slot that takes over");
    }
}

fn roots_swap_a_unique_value_and_a_new_root_takes_a_removed_ones(db: &Db) {
    shop::shop(db, 0);
    db.sql("CREATE UNIQUE INDEX one_name ON customers (name)");
    let [a, b, c, d] = [1, 2, 3, 4].map(uuid::Uuid::from_u128);
    let named = |id, name: &str| Customer { name: name.into(), ..shop::customer(id) };
    db.add([named(a, "a"), named(b, "b"), named(c, "c")]);
    db.store
        .unit_of_work(|session| {
            let customers = session.repository::<Customer>();
            customers.add(named(d, "c"))?;
            let [Some(a), Some(b)] = customers.of_ids_disjoint([&a, &b])? else { panic!() };
            std::mem::swap(&mut a.name, &mut b.name);
            customers.remove(&c)
        })
        .unwrap();
    assert_eq!(
        [a, b, d].map(|id| db.get::<Customer>(&id).map(|found| (found.name, found.version)).unwrap()),
        [("b".into(), 2), ("a".into(), 2), ("c".into(), 1)]
    );
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "playlists")]
struct Playlist {
    #[uow(id)]
    id: i32,
    #[uow(children)]
    songs: Vec<Song>,
    #[uow(children, table = "moods", parent = "list", position = "place", column = "mood")]
    moods: Vec<i32>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "songs", parent = "list", position = "place")]
struct Song {
    #[uow(id)]
    id: i32,
}

fn playlists(db: &Db) {
    db.sql("CREATE TABLE songs (list INT NOT NULL, id INT NOT NULL, place INT NOT NULL CHECK (place >= 0), PRIMARY KEY (list, id), UNIQUE (list, place))");
    db.sql("CREATE TABLE moods (list INT NOT NULL, mood INT NOT NULL, place INT NOT NULL, PRIMARY KEY (list, place), UNIQUE (list, mood))");
    db.create::<Playlist>().add([Playlist { id: 1, songs: vec![], moods: vec![] }]);
}

fn play(db: &Db, ids: impl IntoIterator<Item = i32>) -> Vec<String> {
    let ids: Vec<_> = ids.into_iter().collect();
    db.edit(&1, |list: &mut Playlist| (list.songs, list.moods) = (ids.iter().map(|&id| Song { id }).collect(), ids))
}

pub fn permutations(items: &[i32]) -> Vec<Vec<i32>> {
    let starting_with = |first: &i32| {
        let rest: Vec<_> = items.iter().copied().filter(|item| item != first).collect();
        permutations(&rest).into_iter().map(|rest| [&[*first][..], &rest].concat()).collect::<Vec<_>>()
    };
    if items.is_empty() { vec![vec![]] } else { items.iter().flat_map(starting_with).collect() }
}

fn every_permutation_of_a_list_with_unique_positions_commits(db: &Db) {
    playlists(db);
    for next in permutations(&[1, 2, 3, 4]).into_iter().chain([vec![0, 1, 2, 3, 4], vec![1, 2, 4], vec![4, 9, 1]]) {
        play(db, 1..=4);
        play(db, next);
    }
}

fn shifting_a_long_list_takes_a_few_statements(db: &Db) {
    playlists(db);
    play(db, 1..=500);
    let counts = [play(db, 0..=500), play(db, (0..=500).rev()), play(db, (0..=500).rev().filter(|&id| id != 400))]
        .map(|statements| statements.len());
    assert!(counts.iter().all(|&count| count <= 7), "{counts:?}");
}
