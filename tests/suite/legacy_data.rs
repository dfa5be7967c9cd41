//! Data as other tools wrote it loads right and is not rewritten, or is an error that says where.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use diesel_uow::{Aggregate, Entity, Error, Scalar};
use uuid::Uuid;

use crate::shop::Status;
use crate::support::{Db, Kind, everything_in, verbs};
use crate::types::{holder, with_column};

on_stores!(sql:
    timestamps_in_any_spelling_load_as_instants,
    a_timestamp_in_a_key_finds_its_row,
    uuids_in_upper_case_are_found_referred_to_and_left_as_they_are,
    each_row_is_found_by_its_own_spelling,
    keys_that_differ_only_in_case_are_told_apart,
    a_list_keeps_the_numbering_that_it_came_with,
    a_list_whose_positions_are_no_order_is_numbered_when_it_changes,
    a_lenient_collation_neither_merges_nor_loses_anything,
    what_cannot_be_read_is_an_error_that_names_table_column_and_id,
);

fn noon() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_709_294_400)
}

fn timestamps_in_any_spelling_load_as_instants(db: &Db) {
    holder!(SystemTime);
    let mut spellings = vec![
        "'2024-03-01 12:00:00'",
        "'2024-03-01T12:00'",
        "'2024-03-01T12:00:00.000Z'",
        "'2024-03-01 14:00:00+02:00'",
    ];
    spellings.extend(db.pick(&["1709294400", "2460371.0"][..], &[], &[]));
    with_column::<Holder>(db, db.pick("DATETIME", "TEXT", "TEXT"));
    for (id, spelling) in (1..).zip(spellings) {
        db.sql(&format!("INSERT INTO holders VALUES ({id}, {spelling}, 1)"));
        assert_eq!(db.edit(&id, |holder: &mut Holder| holder.value = noon()), [""; 0], "{spelling}");
    }
}

fn a_timestamp_in_a_key_finds_its_row(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "days")]
    struct Day {
        #[uow(id)]
        at: SystemTime,
        #[uow(children, table = "visits", parent = "day", column = "at")]
        visits: BTreeSet<SystemTime>,
    }
    db.sql(
        "CREATE TABLE days (at VARCHAR(40) PRIMARY KEY, version INT);
        CREATE TABLE visits (day VARCHAR(40), at VARCHAR(40), FOREIGN KEY (day) REFERENCES days (at));
        INSERT INTO days VALUES ('2024-03-01T12:00:00.000Z', 1);
        INSERT INTO visits VALUES ('2024-03-01T12:00:00.000Z', '2024-03-01T15:00+02:00')",
    );
    db.edit(&noon(), |day: &mut Day| day.visits = [noon()].into());
    assert_eq!(db.rows("day, at", "visits"), ["2024-03-01T12:00:00.000Z|2024-03-01 12:00:00"]);
}

fn uuids_in_upper_case_are_found_referred_to_and_left_as_they_are(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "teams")]
    struct Team {
        #[uow(id)]
        id: Uuid,
        rival: Option<Uuid>,
        #[uow(children)]
        players: Vec<Player>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "players", parent = "team")]
    struct Player {
        #[uow(id)]
        id: Uuid,
        fit: bool,
    }
    let [a, b, c, d, e] = [0xa, 0xb, 0xc, 0xd, 0xe].map(Uuid::from_u128);
    let upper = |uuid: Uuid| uuid.to_string().to_uppercase();
    let text = db.pick("TEXT", "TEXT", "VARCHAR(36) COLLATE utf8mb4_bin");
    db.sql(&format!(
        "CREATE TABLE teams (id {text} PRIMARY KEY, rival {text}, version INT, FOREIGN KEY (rival) REFERENCES teams (id));
        CREATE TABLE players (team {text}, id {text} PRIMARY KEY, fit INT, FOREIGN KEY (team) REFERENCES teams (id));
        INSERT INTO teams VALUES ('{0}', NULL, 1), ('{1}', NULL, 1); INSERT INTO players VALUES ('{0}', '{2}', 1)",
        upper(a), upper(b), upper(c)
    ));
    assert_eq!(db.edit(&a, |team: &mut Team| assert_eq!(team.players, [Player { id: c, fit: true }])), [""; 0]);
    db.edit(&a, |team: &mut Team| {
        (team.rival, team.players[0].fit) = (Some(b), false);
        team.players.push(Player { id: d, fit: true });
    });
    assert_eq!(
        db.rows("team, id, fit", "players"),
        [format!("{}|{}|0", upper(a), upper(c)), format!("{}|{d}|1", upper(a))]
    );
    refused!(db.try_add([Team { id: b, rival: None, players: vec![] }]), Error::Duplicate { .. });
    db.round_trip(&e, Team { id: e, rival: Some(a), players: vec![] });
    db.store.unit_of_work(|session| session.repository::<Team>().remove_all(&[a, b, e])).unwrap();
    assert_eq!(db.rows("id", "teams"), [""; 0]);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "lists")]
struct List {
    #[uow(id)]
    id: i32,
    title: String,
    #[uow(children)]
    tasks: Vec<Task>,
    #[uow(children, table = "notes", parent = "list", position = "place", column = "note")]
    notes: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "tasks", parent = "list", position = "place")]
struct Task {
    #[uow(id)]
    name: String,
}

fn task(name: &str) -> Task {
    Task { name: name.into() }
}

fn list_with(db: &Db, [a, b, c]: [&str; 3]) {
    db.sql("CREATE TABLE tasks (list INT, name VARCHAR(9), place INT); CREATE TABLE notes (list INT, note VARCHAR(9), place INT)");
    let rows = format!("VALUES (1, 'b', {b}), (1, 'a', {a}), (1, 'c', {c})");
    db.create::<List>()
        .sql(&format!("INSERT INTO lists VALUES (1, '', 1); INSERT INTO tasks {rows}; INSERT INTO notes {rows}"));
    assert_eq!(verbs(&db.edit(&1, |list: &mut List| list.title = "only the root".into())), ["UPDATE"]);
}

fn a_list_keeps_the_numbering_that_it_came_with(db: &Db) {
    list_with(db, ["10", "20", "30"]);
    let mut session = db.store.begin().unwrap();
    for name in ["d", "e"] {
        let list = session.repository::<List>().of_id(&1).unwrap().unwrap();
        list.tasks.push(task(name));
        list.notes.push(name.into());
        assert_eq!(crate::support::writes(&mut session).unwrap().len(), 3);
        session.flush().unwrap();
    }
    session.commit().unwrap();
    assert_eq!(db.rows("name, place", "tasks"), ["a|10", "b|20", "c|30", "d|31", "e|32"]);
    db.edit(&1, |list: &mut List| {
        (list.tasks, list.notes) = (["c", "x", "a"].map(task).into(), vec!["e".into(), "a".into()])
    });
    assert_eq!(db.rows("note, place", "notes"), ["a|20", "e|10"]);
}

fn a_list_whose_positions_are_no_order_is_numbered_when_it_changes(db: &Db) {
    list_with(db, ["NULL", "0", "0"]);
    db.edit(&1, |list: &mut List| {
        list.tasks.push(task("a2"));
        list.notes[1] = "z".into();
    });
    assert_eq!(db.rows("place, name", "tasks"), ["0|a", "1|b", "2|c", "3|a2"]);
    assert_eq!(db.rows("place, note", "notes"), ["0|a", "1|z", "2|c"]);
}

fn a_lenient_collation_neither_merges_nor_loses_anything(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "users")]
    struct User {
        #[uow(id)]
        name: String,
        #[uow(children, table = "words", parent = "name", column = "word")]
        words: BTreeSet<String>,
    }
    db.sql(db.pick(
        "SELECT 1",
        "CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
        "SELECT 1",
    ));
    let text = db.pick("TEXT COLLATE NOCASE", "TEXT COLLATE lenient", "VARCHAR(9) COLLATE utf8mb4_general_ci");
    db.sql(&format!(
        "CREATE TABLE users (name {text} PRIMARY KEY, version INT); CREATE TABLE words (name {text}, word {text});
        INSERT INTO users VALUES ('Ada', 1); INSERT INTO words VALUES ('ADA', 'up'), ('Ada', 'UP')"
    ));
    db.edit(&"Ada".into(), |user: &mut User| assert!(user.words.remove("up") && user.words.len() == 1));

    let mut session = db.store.begin().unwrap();
    let users = session.repository::<User>();
    assert!(
        users.of_id(&"ADA".into()).unwrap().is_none() && !users.contains(&"ada".into()).unwrap(),
        "ids compare as in Rust"
    );
    refused!(db.try_add([User { name: "ADA".into(), words: BTreeSet::new() }]), Error::Duplicate { .. });
}

fn what_cannot_be_read_is_an_error_that_names_table_column_and_id(db: &Db) {
    macro_rules! unreadable {
        ($ty:ty, $column:expr, $stored:expr, $reason:expr) => {{
            holder!($ty);
            with_column::<Holder>(db, $column).sql(&format!("INSERT INTO holders VALUES (7, {}, 1)", $stored));
            let error = db.try_get::<Holder>(&7).unwrap_err();
            assert!(!everything_in(&error).contains("secret"));
            let message = refused!(Err::<(), _>(error), Error::Value { table: "holders", column: "value", id: Some(id), .. } if id == "7");
            assert!(message.contains($reason), "{message}");
        }};
    }
    #[derive(Debug, Clone, PartialEq, Scalar)]
    struct Level(u8);
    unreadable!(Status, "TEXT", "'secret'", "none of the known variants (open, paid, sent_back)");
    unreadable!(String, "TEXT", "NULL", "it is NULL, and the field is not an Option");
    unreadable!(Level, "INT", "256", "out of range for u8");
    unreadable!(i32, "NUMERIC(5, 2)", "1.5", "cannot be read as an integer");
    unreadable!(bool, "INT", "2", "cannot be read as a boolean");
    unreadable!(Uuid, "TEXT", "'secret'", "cannot be read as a UUID");
    unreadable!(SystemTime, "TEXT", "'01/02/2024'", "cannot be read as a timestamp");
    unreadable!(f32, "DOUBLE PRECISION", "1e300", "out of range for f32");
    unreadable!(f32, "DOUBLE PRECISION", "1e-60", "out of range for f32");
    if db.kind == Kind::Sqlite {
        unreadable!(i32, "INT", "'secret'", "cannot be read as an integer");
        unreadable!(String, "TEXT", "CAST(x'ff41' AS TEXT)", "not valid UTF-8");
        unreadable!(SystemTime, "DATETIME", "'20240301'", "cannot be read as a timestamp");
        unreadable!(SystemTime, "DATETIME", "1709294400000", "cannot be read as a timestamp");
    }
    if db.kind == Kind::Mariadb {
        unreadable!(SystemTime, "DATETIME", "'0000-00-00'", "zero date");
    }

    db.create::<List>().sql("INSERT INTO lists VALUES (1, '', 1), (2, '', 1); DROP TABLE notes; CREATE TABLE notes (list INT, note TEXT, place INT)");
    db.sql("INSERT INTO notes VALUES (1, 'a', 0), (2, 'a', 0), (2, NULL, 1)");
    let both = db.store.read_only(|session| session.repository::<List>().of_ids(&[1, 2]).map(drop));
    assert!(refused!(both, Error::Value { .. }).starts_with(r#"List.notes of List 2 (table "notes", column "note")"#));
}

#[test]
#[cfg(all(feature = "sqlite-system", feature = "rust_decimal"))]
fn money_that_was_added_up_in_floats_loads_as_meant() {
    holder!(rust_decimal::Decimal);
    let db = Db::new(Kind::Sqlite);
    with_column::<Holder>(&db, "NUMERIC(10, 2)").sql("INSERT INTO holders VALUES (1, 0.1 + 0.2, 1), (2, 5, 1)");
    assert_eq!([1, 2].map(|id| db.get::<Holder>(&id).unwrap().value.to_string()), ["0.30", "5.00"]);
    assert_eq!(db.edit(&1, |_: &mut Holder| ()), [""; 0]);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "carts")]
struct Cart {
    #[uow(id)]
    id: Uuid,
    #[uow(children, table = "picks", parent = "cart", key = "product", column = "count")]
    picks: std::collections::BTreeMap<Uuid, i32>,
}

fn each_row_is_found_by_its_own_spelling(db: &Db) {
    let [a, b, p, q] = [0xa, 0xb, 0xc, 0xd].map(Uuid::from_u128);
    let [upper_b, upper_p] = [b, p].map(|uuid| uuid.to_string().to_uppercase());
    let text = db.pick("TEXT", "TEXT", "VARCHAR(36) COLLATE utf8mb4_bin");
    db.sql(&format!(
        "CREATE TABLE carts (id {text} PRIMARY KEY, version INT); CREATE TABLE picks (cart {text}, product {text}, count INT);
        INSERT INTO carts VALUES ('{a}', 1), ('{b}', 1);
        INSERT INTO picks VALUES ('{a}', '{upper_p}', 1), ('{b}', '{p}', 1), ('{upper_b}', '{q}', 1)"
    ));
    let edits: [fn(&mut Cart); 2] =
        [|cart| cart.picks.values_mut().for_each(|count| *count = 2), |cart| cart.picks.clear()];
    for (edit, left) in edits.into_iter().zip([&["2"; 3][..], &[]]) {
        db.store
            .unit_of_work(|session| {
                session.repository::<Cart>().of_ids(&[a, b]).map(|carts| carts.into_iter().for_each(edit))
            })
            .unwrap();
        assert_eq!(db.rows("count", "picks"), left);
    }
}

#[test]
#[cfg(feature = "sqlite-system")]
fn an_id_is_found_as_bytes_or_without_hyphens_whatever_the_column_says() {
    let id = Uuid::from_u128(0xa);
    for (column, stored) in
        [("UUID", format!("x'{}'", id.simple())), ("TEXT", format!("'{}'", id.simple())), ("BLOB", format!("'{id}'"))]
    {
        let db = Db::new(Kind::Sqlite);
        db.sql(&format!(
            "CREATE TABLE carts (id {column} PRIMARY KEY, version INT); INSERT INTO carts VALUES ({stored}, 1);
            CREATE TABLE picks (cart {column} REFERENCES carts, product TEXT, count INT)"
        ));
        db.edit(&id, |cart: &mut Cart| cart.picks = [(id, 1)].into());
        refused!(db.try_add([Cart { id, picks: [].into() }]), Error::Duplicate { .. });
    }
}

fn keys_that_differ_only_in_case_are_told_apart(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "tallies")]
    struct Tally {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "counts", parent = "tally", key = "word", column = "n")]
        counts: std::collections::BTreeMap<String, i32>,
    }
    db.sql(&format!(
        "CREATE TABLE counts (tally INT, word {}, n INT)",
        db.pick("TEXT COLLATE NOCASE", "TEXT", "VARCHAR(9)")
    ));
    db.create::<Tally>().round_trip(&1, Tally { id: 1, counts: [("a".into(), 1), ("A".into(), 2)].into() });
    db.edit(&1, |tally: &mut Tally| tally.counts.values_mut().for_each(|n| *n += 1));
    db.edit(&1, |tally: &mut Tally| tally.counts.retain(|word, _| word == "A"));
}
