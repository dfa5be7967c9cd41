//! Rows that refer to each other commit in any order of calls.

use diesel_uow::{Aggregate, Entity, Error};

use crate::shop::{self, Order, id, line};
use crate::support::{Db, Kind};
use crate::write_order::permutations;

on_stores!(sql:
    a_chain_of_managers_commits_in_every_call_order,
    a_long_chain_is_inserted_in_one_statement,
    aggregates_that_refer_to_each_other_commit_if_they_can,
    a_root_may_point_at_its_own_child,
    a_child_with_its_own_key_moves_to_another_aggregate,
    the_values_of_a_child_that_moves_stay_as_they_are,
    a_child_that_takes_over_a_referenced_value_keeps_the_rows_that_refer_to_it,
    a_reference_lets_go_before_a_cascade_through_another_table,
    a_reference_that_follows_updates_can_change_with_its_target,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "employees")]
struct Employee {
    #[uow(id)]
    id: i32,
    boss: Option<i32>,
}

fn employees(db: &Db, boss: &str, timing: &str) {
    db.sql("DROP TABLE IF EXISTS employees");
    db.sql(&format!("CREATE TABLE employees (id INT PRIMARY KEY, boss INT {boss}, version INT, FOREIGN KEY (boss) REFERENCES employees (id) {timing})"));
    db.store.check::<Employee>().unwrap();
}

fn dismiss(db: &Db, ids: &[i32]) -> Result<(), Error> {
    db.store.unit_of_work(|session| ids.iter().try_for_each(|id| session.repository::<Employee>().remove(id)))
}

fn a_chain_of_managers_commits_in_every_call_order(db: &Db) {
    employees(db, "", "");
    for chain in permutations(&[1, 2, 3]) {
        let employee = |&id: &i32| Employee { id, boss: chain.iter().copied().take_while(|&other| other != id).last() };
        for calls in permutations(&[1, 2, 3]) {
            db.add(calls.iter().map(employee));
            assert_eq!(db.get(&chain[2]), Some(Employee { id: chain[2], boss: Some(chain[1]) }));
            dismiss(db, &calls).unwrap();
        }
    }
    db.round_trip(&1, Employee { id: 1, boss: Some(1) });
    dismiss(db, &[1]).unwrap();
}

fn a_long_chain_is_inserted_in_one_statement(db: &Db) {
    employees(db, "", "");
    let mut session = db.store.begin().unwrap();
    session
        .repository::<Employee>()
        .add_all((1..=1000).map(|id| Employee { id, boss: (id < 1000).then_some(id + 1) }))
        .unwrap();
    assert_eq!(session.preview().unwrap().len(), 1);
    session.commit().unwrap();
}

fn aggregates_that_refer_to_each_other_commit_if_they_can(db: &Db) {
    let pair = [Employee { id: 1, boss: Some(2) }, Employee { id: 2, boss: Some(1) }];
    let commits = |boss, timing| {
        employees(db, boss, timing);
        db.add(pair.clone());
        assert_eq!(db.rows("id, boss, version", "employees"), ["1|2|1", "2|1|1"]);
        dismiss(db, &[1, 2]).unwrap();
    };
    commits("", "");
    db.pick(&["DEFERRABLE INITIALLY DEFERRED"][..], &["DEFERRABLE", "INITIALLY DEFERRED"], &[])
        .iter()
        .for_each(|timing| commits("NOT NULL", timing));

    for boss in ["NOT NULL", "CHECK (boss IS NOT NULL)"] {
        if db.kind != Kind::Mariadb {
            commits(boss, "");
            continue;
        }
        employees(db, boss, "");
        refused!(db.try_add(pair.clone()), Error::NoWriteOrder { rows, .. } if rows.len() == 2);
        assert_eq!(db.rows("id", "employees"), [""; 0]);
    }
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "albums")]
struct Album {
    #[uow(id)]
    id: i32,
    cover: Option<i32>,
    #[uow(children)]
    photos: Vec<Photo>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "photos", parent = "album")]
struct Photo {
    #[uow(id)]
    id: i32,
}

fn album(id: i32, cover: Option<i32>, photos: &[i32]) -> Album {
    Album { id, cover, photos: photos.iter().map(|&id| Photo { id }).collect() }
}

fn albums(db: &Db) {
    let cover = "FOREIGN KEY (cover) REFERENCES photos (id)";
    db.sql(&format!(
        "CREATE TABLE albums (id INT PRIMARY KEY, cover INT, version INT {})",
        db.pick(format!(", {cover}"), String::new(), String::new())
    ));
    db.sql("CREATE TABLE photos (id INT PRIMARY KEY, album INT NOT NULL, extra INT, FOREIGN KEY (album) REFERENCES albums (id))");
    if db.kind != Kind::Sqlite {
        db.sql(&format!("ALTER TABLE albums ADD {cover}"));
    }
}

fn a_root_may_point_at_its_own_child(db: &Db) {
    albums(db);
    db.round_trip(&1, album(1, Some(11), &[10, 11]));
    db.edit(&1, |changed: &mut Album| *changed = album(1, Some(12), &[10, 12]));
    assert_eq!(db.version::<Album>(&1), Some(2));
    db.store.unit_of_work(|session| session.repository::<Album>().remove(&1)).unwrap();
    assert_eq!(db.rows("id", "photos"), [""; 0]);
}

fn a_child_with_its_own_key_moves_to_another_aggregate(db: &Db) {
    albums(db);
    db.add([album(1, None, &[10, 11]), album(3, Some(10), &[])]).sql("UPDATE photos SET extra = id");
    db.store
        .unit_of_work(|session| {
            session
                .repository::<Album>()
                .add_all([album(2, None, &[10])])
                .and_then(|()| session.repository::<Album>().remove(&1))
        })
        .unwrap();
    assert_eq!(db.rows("id, album, extra", "photos"), ["10|2|10"]);
}

fn the_values_of_a_child_that_moves_stay_as_they_are(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "walls")]
    struct Wall {
        #[uow(id)]
        id: i32,
        #[uow(children)]
        posters: Vec<Poster>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "posters", parent = "wall", own_key)]
    struct Poster {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "pins", parent = "poster", column = "x")]
        pins: Vec<f64>,
    }
    db.sql("CREATE TABLE pins (poster INT, x DOUBLE PRECISION, extra INT)").create::<Wall>();
    db.add([Wall { id: 1, posters: vec![Poster { id: 5, pins: vec![1.0, 1.0] }] }, Wall { id: 2, posters: vec![] }]);
    let mut session = db.sql("UPDATE pins SET extra = 7").store.begin().unwrap();
    let [Some(from), Some(to)] = session.repository::<Wall>().of_ids_disjoint([&1, &2]).unwrap() else { panic!() };
    to.posters.append(&mut from.posters);
    session.commit().unwrap();
    assert_eq!(db.rows("wall, extra", "posters JOIN pins ON poster = id"), ["2|7", "2|7"]);
}

fn a_child_that_takes_over_a_referenced_value_keeps_the_rows_that_refer_to_it(db: &Db) {
    shop::shop(db, 1);
    let sku = db.pick("TEXT", "TEXT", "VARCHAR(255) COLLATE utf8mb4_nopad_bin");
    db.sql(&format!(
        "CREATE TABLE returns (order_id {{uuid}}, sku {sku}, FOREIGN KEY (order_id, sku) REFERENCES order_lines (order_id, sku) ON DELETE CASCADE);
        INSERT INTO returns SELECT order_id, sku FROM order_lines"
    ));
    db.store.check::<Order>().unwrap();
    db.edit(&id(1), |order: &mut Order| order.lines[1] = line(3, "B"));
    assert_eq!(db.rows("sku", "returns"), ["A", "B"]);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "countries")]
struct Country {
    #[uow(id)]
    id: i32,
    code: i32,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "shops")]
struct Branch {
    #[uow(id)]
    id: i32,
    place: i32,
}

fn branches(db: &Db, reference: &str) {
    db.sql(&format!(
        "CREATE TABLE countries (id INT PRIMARY KEY, code INT NOT NULL UNIQUE, version INT);
        CREATE TABLE cities (id INT PRIMARY KEY, country INT, FOREIGN KEY (country) REFERENCES countries (id) ON DELETE CASCADE);
        CREATE TABLE shops (id INT PRIMARY KEY, place INT NOT NULL, version INT, FOREIGN KEY (place) REFERENCES {reference});
        INSERT INTO countries VALUES (1, 10, 1), (2, 20, 1); INSERT INTO cities VALUES (10, 1), (20, 2)"
    ));
    db.add((1..=9).map(|id| Branch { id, place: 10 }));
}

fn a_reference_lets_go_before_a_cascade_through_another_table(db: &Db) {
    branches(db, "cities (id)");
    let mut session = db.store.begin().unwrap();
    session.repository::<Country>().remove(&1).unwrap();
    session
        .repository::<Branch>()
        .of_ids(&[1, 2, 3, 4, 5, 6, 7, 8, 9])
        .unwrap()
        .into_iter()
        .for_each(|branch| branch.place = 20);
    session.commit().unwrap();
    assert_eq!(db.rows("id", "cities"), ["20"]);
}

fn a_reference_that_follows_updates_can_change_with_its_target(db: &Db) {
    branches(db, "countries (code) ON UPDATE CASCADE");
    let mut session = db.store.begin().unwrap();
    session.repository::<Country>().of_id(&1).unwrap().unwrap().code = 11;
    session.repository::<Branch>().of_id(&1).unwrap().unwrap().place = 11;
    session.commit().unwrap();
    assert_eq!(db.rows("count(*)", "shops WHERE place = 11"), ["9"]);
}

#[test]
#[cfg(feature = "sqlite-system")]
fn one_deferred_key_does_not_defer_the_others_of_its_table() {
    let db = Db::new(Kind::Sqlite);
    db.sql("CREATE TABLE employees (id INT PRIMARY KEY, boss INT REFERENCES employees, deferred INT REFERENCES employees DEFERRABLE INITIALLY DEFERRED, version INT)");
    db.add(
        [Employee { id: 1, boss: Some(2) }, Employee { id: 2, boss: Some(1) }]
            .into_iter()
            .chain((3..2000).map(|id| Employee { id, boss: None })),
    );
    assert_eq!(db.rows("boss", "employees WHERE id < 3"), ["1", "2"]);
}
