//! A domain id beside a surrogate key that no field holds, and that children and grandchildren refer to.

mod refusals;
mod spellings;

use std::collections::{BTreeMap, BTreeSet};

use diesel_uow::transfer::{Existing, Selection};
use diesel_uow::{Aggregate, Entity, Error, Specification};

use super::{all, every, lend, sent, trigger};
use crate::support::{Db, Kind, exported};

on_stores!(
    children_and_grandchildren_come_and_go,
    a_session_flushes_and_nests_again_and_again,
    conditions_and_bulk_calls_reach_the_children,
    children_with_serial_ids_have_children,
    aggregates_are_copied_replaced_and_moved,
    a_child_may_share_the_hidden_key_of_a_tenants_root,
);
on_stores!(sql:
    rows_are_linked_as_the_foreign_keys_say,
    new_aggregates_take_one_insert_for_each_table,
    a_child_that_moves_keeps_its_key_and_its_children,
    keys_are_found_under_triggers_and_without_foreign_keys,
    a_row_that_is_inserted_again_is_a_conflict,
    a_link_may_hold_a_field_that_then_cannot_change,
    a_failed_insert_names_its_cause,
    numbered_rows_are_proved_under_triggers,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "clubs")]
struct Club {
    #[uow(id)]
    town: String,
    #[uow(id)]
    name: String,
    fee: i32,
    #[uow(children)]
    teams: Vec<Team>,
    #[uow(children, table = "colours", parent = "club", column = "colour")]
    colours: BTreeSet<String>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "teams", parent = "club", version = "revision")]
struct Team {
    #[uow(id)]
    code: String,
    league: i32,
    #[uow(children, table = "players", parent = "team", column = "name", position = "place")]
    players: Vec<String>,
}

fn id(name: &str) -> (String, String) {
    ("Ulm".to_owned(), name.to_owned())
}

fn team(code: &str) -> Team {
    Team { code: code.to_owned(), league: 1, players: ["b", "a"].map(|name| format!("{code}{name}")).into() }
}

fn club(name: &str) -> Club {
    let (teams, colours) = (vec![team(&format!("{name}1")), team(&format!("{name}2"))], ["red".to_owned()].into());
    Club { town: "Ulm".to_owned(), name: name.to_owned(), fee: 5, teams, colours }
}

const TABLES: &str = "
    CREATE TABLE clubs (id {serial}, town VARCHAR(20) NOT NULL, name VARCHAR(20) NOT NULL, fee INT NOT NULL, version INT NOT NULL, UNIQUE (town, name));
    CREATE TABLE teams (id {serial}, club INT NOT NULL REFERENCES clubs (id), code VARCHAR(20) NOT NULL UNIQUE, league INT NOT NULL, revision INT NOT NULL);
    CREATE TABLE players (team INT NOT NULL REFERENCES teams (id), place INT NOT NULL, name VARCHAR(20) NOT NULL, UNIQUE (team, place));
    CREATE TABLE colours (id {serial}, club INT NOT NULL REFERENCES clubs (id), colour VARCHAR(20) NOT NULL)";

const PLAYERS: &str = "players p JOIN teams t ON t.id = p.team JOIN clubs c ON c.id = t.club";

fn children_and_grandchildren_come_and_go(db: &Db) {
    db.sql(TABLES).add([club("b")]).round_trip(&id("a"), club("a"));
    db.edit::<Club>(&id("a"), |club| club.teams[1].players.insert(0, "new".to_owned()));
    db.edit::<Club>(&id("a"), |club| (club.teams[0].league, club.colours) = (2, ["blue".to_owned()].into()));
    db.edit::<Club>(&id("a"), |club| club.teams = vec![club.teams.remove(1), team("a3")]);
    db.store.unit_of_work(|session| session.repository::<Club>().remove(&id("a"))).unwrap();
    assert_eq!(every::<Club>(db), [club("b")]);
    if db.kind != Kind::Memory {
        assert_eq!(["teams", "players", "colours"].map(|table| db.rows("count(*)", table).concat()), ["2", "4", "1"]);
    }
}

fn a_session_flushes_and_nests_again_and_again(db: &Db) {
    let (mut session, mut expected) = (db.sql(TABLES).store.begin().unwrap(), club("a"));
    session.repository::<Club>().add(club("a")).unwrap();
    for code in ["a3", "a4"] {
        session.flush().unwrap();
        let undone = session.nested(|session| {
            lend::<Club>(session, &id("a")).teams = vec![team(code)];
            session.flush().unwrap();
            Err::<(), _>(Box::<dyn std::error::Error>::from("undone"))
        });
        undone.unwrap_err();
        for club in [lend(&mut session, &id("a")), &mut expected] {
            club.teams.push(team(code));
            club.teams[0].players.push(code.to_owned());
        }
    }
    session.commit().unwrap();
    assert_eq!((db.get(&id("a")), db.version::<Club>(&id("a"))), (Some(expected), Some(1)));
}

fn conditions_and_bulk_calls_reach_the_children(db: &Db) {
    let (fields, of_team) = (Club::fields(), Team::fields());
    let has = |player: &str| fields.teams().any(of_team.league().eq(1).and(of_team.players().contains(player)));
    db.sql(TABLES).add(["a", "b", "c"].map(club));
    assert_eq!(all(db, &has("b2a").and(fields.colours().contains("red"))).unwrap(), [club("b")]);
    let counts = db.store.unit_of_work(|session| {
        let updated = session.bulk_update(&has("a1b"), [fields.fee().set(9)])?;
        Ok::<_, Error>([updated, session.bulk_remove(&has("b1a"))?, session.repository::<Club>().count(&!has("c1a"))?])
    });
    assert_eq!(counts.unwrap(), [1, 1, 1]);
    assert_eq!(every::<Club>(db), [Club { fee: 9, ..club("a") }, club("c")]);
}

fn rows_are_linked_as_the_foreign_keys_say(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "carts")]
    struct Cart {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "items", parent = "cart", column = "sku")]
        items: Vec<i32>,
    }
    db.sql("CREATE TABLE carts (number {serial}, id INT NOT NULL UNIQUE, version INT NOT NULL)");
    db.sql("CREATE TABLE items (cart INT NOT NULL REFERENCES carts (number), sku INT NOT NULL)");
    db.sql("INSERT INTO carts (id, version) VALUES (2, 1), (1, 1); INSERT INTO items VALUES (1, 20), (2, 10)");
    assert_eq!(db.get(&1), Some(Cart { id: 1, items: vec![10] }));
    db.add([Cart { id: 0, items: vec![5] }]).edit::<Cart>(&2, |cart| cart.items.push(21));
    db.store.unit_of_work(|session| session.repository::<Cart>().remove(&1)).unwrap();
    assert_eq!(db.rows("cart, sku", "items"), ["1|20", "1|21", "3|5"]);
}

fn new_aggregates_take_one_insert_for_each_table(db: &Db) {
    let clubs = Vec::from_iter((0..50).map(|number| club(&format!("c{number:02}"))));
    let added = sent(db.sql(TABLES), |session| session.repository::<Club>().add_all(clubs.clone()).unwrap());
    // The last reads the children's versions back.
    assert_eq!(added, ["INSERT", "INSERT", "INSERT", "INSERT", "SELECT"]);
    assert_eq!(every::<Club>(db), clubs);
    let edited = sent(db, |session| lend::<Club>(session, &id("c07")).teams[0].players.push("new".to_owned()));
    assert_eq!(edited, ["UPDATE", "INSERT", "SELECT"]);
    assert_eq!(db.rows("c.name, t.code", &format!("{PLAYERS} WHERE p.name = 'new'")), ["c07|c071"]);
}

fn a_child_that_moves_keeps_its_key_and_its_children(db: &Db) {
    let before = db.sql(TABLES).add([club("a")]).rows("t.id, t.code, p.name", PLAYERS);
    let mut session = db.store.begin().unwrap();
    let mut teams = std::mem::take(&mut lend::<Club>(&mut session, &id("a")).teams);
    teams[1].players.pop();
    session.repository::<Club>().remove(&id("a")).unwrap();
    session.repository::<Club>().add(Club { teams: teams.clone(), ..club("b") }).unwrap();
    session.commit().unwrap();
    assert_eq!(db.get::<Club>(&id("b")).unwrap().teams, teams);
    assert_eq!(db.rows("t.id, t.code, p.name", PLAYERS), [0, 1, 3].map(|nth| before[nth].clone()));
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "clubs", guard = "values")]
struct Unkeyed {
    #[uow(id)]
    name: String,
    #[uow(children)]
    teams: Vec<UnkeyedTeam>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "teams", parent = "club", parent_key = "id")]
struct UnkeyedTeam {
    #[uow(id)]
    code: String,
    #[uow(children, table = "players", parent = "team", parent_key = "id", column = "name")]
    players: Vec<String>,
}

fn unkeyed(name: &str) -> Unkeyed {
    Unkeyed {
        name: name.to_owned(),
        teams: vec![UnkeyedTeam { code: "first".to_owned(), players: vec![name.to_owned()] }],
    }
}

const UNKEYED: &str = "
    CREATE TABLE clubs (id {serial}, name VARCHAR(20) NOT NULL UNIQUE);
    CREATE TABLE teams (id {serial}, club INT NOT NULL, code VARCHAR(20) NOT NULL);
    CREATE TABLE players (team INT NOT NULL, name VARCHAR(20) NOT NULL)";

fn keys_are_found_under_triggers_and_without_foreign_keys(db: &Db) {
    db.sql(UNKEYED).sql("CREATE TABLE log (id INT)");
    // `RETURNING` would give the key from before it.
    let renumber = db.pick(
        "UPDATE clubs SET id = id + 100 WHERE id = NEW.id",
        "NEW.id := NEW.id + 100",
        "SET NEW.id = ascii(NEW.name) + 100",
    );
    trigger(db, db.pick("AFTER INSERT ON clubs", "BEFORE INSERT ON clubs", "BEFORE INSERT ON clubs"), renumber);
    trigger(db, "AFTER INSERT ON teams", "INSERT INTO log VALUES (NEW.id)");
    db.add(["b", "c"].map(unkeyed)).round_trip(&"a".to_owned(), unkeyed("a"));
    assert_eq!(db.rows("c.name, p.name", &format!("{PLAYERS} WHERE c.id > 100")), ["a|a", "b|b", "c|c"]);
}

fn a_row_that_is_inserted_again_is_a_conflict(db: &Db) {
    db.sql(UNKEYED).add(["a", "b"].map(unkeyed));
    let mut session = db.store.begin().unwrap();
    lend::<Unkeyed>(&mut session, &"a".to_owned()).teams[0].players.push("lost".to_owned());
    db.sql("DELETE FROM teams WHERE id = 1; INSERT INTO teams (club, code) VALUES (1, 'first'); UPDATE players SET team = 3 WHERE team = 1");
    refused!(session.commit(), Error::Conflict { .. });

    db.sql("DROP TABLE players; DROP TABLE teams; DROP TABLE clubs").sql(TABLES).add([club("a"), club("b")]);
    let mut session = db.store.begin().unwrap();
    lend::<Club>(&mut session, &id("a")).colours.insert("lost".to_owned());
    db.store.unit_of_work(|session| session.repository::<Club>().remove(&id("a"))).unwrap();
    db.add([club("a")]);
    refused!(session.commit(), Error::Conflict { .. });
    assert_eq!(db.rows("colour", "colours"), ["red", "red"]);
}

fn a_link_may_hold_a_field_that_then_cannot_change(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "books")]
    struct Book {
        #[uow(id)]
        isbn: i32,
        #[uow(generated)]
        number: i32,
        shelf: Option<i32>,
        #[uow(children, table = "pages", parent = "book", column = "page")]
        pages: Vec<i32>,
        #[uow(children, table = "labels", parent = "shelf", column = "label")]
        labels: Vec<i32>,
    }
    db.sql("CREATE TABLE books (number {serial}, isbn INT NOT NULL UNIQUE, shelf INT UNIQUE, version INT NOT NULL)");
    db.sql("CREATE TABLE pages (book INT NOT NULL REFERENCES books (number), page INT NOT NULL)");
    db.sql("CREATE TABLE labels (shelf INT NOT NULL REFERENCES books (shelf), label INT NOT NULL)");
    let book = |isbn, shelf| Book { isbn, number: 0, shelf, pages: vec![isbn], labels: vec![isbn] };
    db.add([book(7, Some(70))]).edit::<Book>(&7, |book| book.labels.push(8));
    assert_eq!([db.rows("book, page", "pages"), db.rows("shelf, label", "labels")].concat(), ["1|7", "70|7", "70|8"]);

    assert!(refused!(db.try_add([book(8, None)]), Error::Invalid { .. }).contains("is NULL"));
    let message = refused!(db.try_edit(&7, |book: &mut Book| book.shelf = Some(1)), Error::Usage { .. });
    assert!(message.contains("Book.shelf cannot be changed"), "{message}");
    let moved = db
        .store
        .unit_of_work(|session| session.bulk_update(&Specification::everything(), [Book::fields().shelf().set(1)]));
    refused!(moved, Error::Usage { .. });
}

fn a_failed_insert_names_its_cause(db: &Db) {
    db.sql(TABLES).add([club("a")]);
    refused!(db.try_add([club("b"), club("a")]), Error::Duplicate { id: Some(id), .. } if id == "('Ulm', 'a')");
    refused!(db.try_add([Club { teams: vec![team("a1")], ..club("b") }]), Error::Duplicate { columns, .. } if columns == &["code"]);
    assert_eq!(db.rows("name", "clubs"), ["a"]);
}

fn children_with_serial_ids_have_children(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "polls")]
    struct Poll {
        #[uow(id)]
        id: i32,
        #[uow(children)]
        questions: Vec<Question>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "questions", parent = "poll")]
    struct Question {
        #[uow(id, generated)]
        id: Option<i64>,
        text: String,
        #[uow(children, table = "answers", parent = "question", column = "number")]
        answers: Vec<i32>,
    }
    let question = |text: &str, answer| Question { id: None, text: text.to_owned(), answers: vec![answer] };
    let read = |id| {
        let questions = db.get::<Poll>(&id).unwrap().questions.into_iter();
        Vec::from_iter(questions.map(|it| format!("{} {} {:?}", it.id.unwrap(), it.text, it.answers)))
    };
    // Rows that are alike cannot share a statement, or their keys could not be told apart.
    let polls = [vec![question("a", 1), question("b", 2), question("b", 3), question("c", 4)], vec![question("a", 5)]];
    db.create::<Poll>().add((1..).zip(polls).map(|(id, questions)| Poll { id, questions }));
    assert_eq!([read(1), read(2)].concat(), ["1 a [1]", "2 b [2]", "3 b [3]", "4 c [4]", "5 a [5]"]);

    let mut session = db.store.begin().unwrap();
    let mut moved = lend::<Poll>(&mut session, &1).questions.remove(1);
    moved.answers.push(6);
    lend::<Poll>(&mut session, &2).questions.extend([moved, question("d", 7)]);
    session.flush().unwrap();
    lend::<Poll>(&mut session, &2).questions[2].answers.push(8);
    session.commit().unwrap();
    assert_eq!(read(2), ["2 b [2, 6]", "5 a [5]", "6 d [7, 8]"]);
}

fn aggregates_are_copied_replaced_and_moved(db: &Db) {
    let (target, everything) = (Db::new(db.kind), Selection::new().all::<Club>());
    let file = exported(&db.sql(TABLES).add(["a", "b"].map(club)).store, &everything);
    target.sql(TABLES).add([club("z")]);
    assert_eq!(db.store.transfer_to(&target.store, &everything).move_over().unwrap().removed, 2);
    target.edit::<Club>(&id("a"), |club| club.teams = vec![team("a3")]);
    target.store.import(&everything).existing(Existing::Replace).read(file.as_bytes()).unwrap();
    assert_eq!(every::<Club>(&target), ["a", "b", "z"].map(club));

    let (source, target, everything) = (Db::new(db.kind), Db::new(db.kind), Selection::new().all::<Unkeyed>());
    source.sql(UNKEYED).add([unkeyed("a")]);
    target.sql(UNKEYED).add([unkeyed("z")]);
    assert_eq!(source.store.transfer_to(&target.store, &everything).move_over().unwrap().removed, 1);
    assert_eq!(every::<Unkeyed>(&target), ["a", "z"].map(unkeyed));
}

fn a_child_may_share_the_hidden_key_of_a_tenants_root(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "logins")]
    struct Login {
        #[uow(tenant)]
        firm: String,
        #[uow(id)]
        name: String,
        #[uow(child)]
        profile: Profile,
        #[uow(children, table = "tokens", parent = "login_id", key = "device", column = "uses")]
        tokens: BTreeMap<String, i32>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "profiles", parent = "id", version = "revision")]
    struct Profile {
        firm: String,
    }
    db.sql(
        "CREATE TABLE logins (id {serial}, firm VARCHAR(9) NOT NULL, name VARCHAR(9) NOT NULL, version INT NOT NULL, UNIQUE (firm, name));
         CREATE TABLE profiles (id INT PRIMARY KEY REFERENCES logins (id), firm VARCHAR(9) NOT NULL, revision INT NOT NULL);
         CREATE TABLE tokens (id {serial}, login_id INT NOT NULL REFERENCES logins (id), device VARCHAR(9) NOT NULL, uses INT NOT NULL)",
    );
    let login = |firm: &str| {
        let (firm, name) = (firm.to_owned(), "zoe".to_owned());
        Login { profile: Profile { firm: firm.clone() }, tokens: [(firm.clone(), 1)].into(), firm, name }
    };
    let [ours, theirs] = ["a", "b"].map(|firm| {
        let store = db.store.for_tenant(firm);
        store.unit_of_work(|session| session.repository::<Login>().add_all([login(firm)])).unwrap();
        store
    });
    let mut session = ours.begin().unwrap();
    assert_eq!(*lend::<Login>(&mut session, &"zoe".to_owned()), login("a"));
    session.repository::<Login>().remove(&"zoe".to_owned()).unwrap();
    session.commit().unwrap();
    assert_eq!(*lend::<Login>(&mut theirs.begin().unwrap(), &"zoe".to_owned()), login("b"));
}

fn numbered_rows_are_proved_under_triggers(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "clubs", guard = "values")]
    struct Numbered {
        #[uow(id)]
        name: String,
        #[uow(children)]
        teams: Vec<NumberedTeam>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "teams", parent = "club", parent_key = "id")]
    struct NumberedTeam {
        #[uow(id)]
        code: String,
        #[uow(children)]
        players: Vec<Player>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "players", parent = "team", parent_key = "id")]
    struct Player {
        #[uow(id, generated)]
        id: Option<i32>,
        name: String,
    }
    let tables =
        UNKEYED.replace("players (", "players (id {serial}, ").replace("code VARCHAR(20)", "code VARCHAR(20) UNIQUE");
    trigger(
        db.sql(&tables).sql("CREATE TABLE log (id INT)"),
        "AFTER INSERT ON players",
        "INSERT INTO log VALUES (NEW.id)",
    );
    let player = |name: &str| Player { id: None, name: name.to_owned() };
    let club = |name: &str| Numbered {
        name: name.to_owned(),
        teams: vec![NumberedTeam { code: name.to_owned(), players: vec![player(name)] }],
    };

    // On SQLite, the new rows take the numbers of the old.
    let mut session = db.add([club("a"), club("b")]).store.begin().unwrap();
    session.repository::<Numbered>().remove(&"b".to_owned()).unwrap();
    session.repository::<Numbered>().add(club("c")).unwrap();
    session.flush().unwrap();
    let mut moved = lend::<Numbered>(&mut session, &"a".to_owned()).teams.remove(0);
    moved.players.push(player("new"));
    lend::<Numbered>(&mut session, &"c".to_owned()).teams.push(moved);
    session.commit().unwrap();
    assert_eq!(db.rows("c.name, t.code, p.name", PLAYERS), ["c|a|a", "c|a|new", "c|c|c"]);
}
