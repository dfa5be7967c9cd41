//! `add_numbered`: a root takes the key that its table gives, beside a program that inserts too.

use std::sync::{Arc, Mutex};

use diesel_uow::{Aggregate, Embedded, Error};

use super::{every, trigger};
use crate::support::{Db, Kind};

on_stores!(
    it_gets_its_id_and_is_tracked_as_any_other,
    it_is_undone_with_its_unit_of_work,
    what_cannot_be_numbered_is_refused
);
on_stores!(sql:
    it_never_meets_the_ids_of_another_program,
    it_is_numbered_under_a_trigger,
    it_is_lent_as_a_trigger_has_left_it,
    a_column_that_nothing_numbers_is_refused,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "tickets")]
struct Ticket {
    #[uow(id)]
    id: i32,
    #[uow(version)]
    version: i64,
    title: String,
    follows: Option<i32>,
    #[uow(children, table = "replies", parent = "ticket_id")]
    replies: Vec<Reply>,
    #[uow(events)]
    events: Vec<Opened>,
}

#[derive(Debug, Clone, PartialEq, Embedded)]
struct Reply {
    ticket_id: i32,
    text: String,
}

#[derive(Debug, Clone, PartialEq, serde::Serialize)]
struct Opened {
    id: i32,
}

fn ticket(id: i32, title: &str) -> Ticket {
    let replies = vec![Reply { ticket_id: id, text: title.to_owned() }];
    Ticket { id, version: 1, title: title.to_owned(), follows: None, replies, events: Vec::new() }
}

const TABLES: &str = "
    CREATE TABLE tickets (id {serial}, title VARCHAR(20) NOT NULL UNIQUE, follows INT REFERENCES tickets (id), version INT NOT NULL DEFAULT 1);
    CREATE TABLE replies (ticket_id INT NOT NULL REFERENCES tickets (id), text VARCHAR(20) NOT NULL)";

fn it_gets_its_id_and_is_tracked_as_any_other(db: &Db) {
    db.sql(TABLES).store.migrate_library().unwrap();
    let seen = Arc::new(Mutex::new(String::new()));
    let observed = seen.clone();
    let store = db.store.with_observer(move |changes| *observed.lock().unwrap() = changes.to_string());
    let mut session = store.begin().unwrap();
    session.repository::<Ticket>().add(ticket(-5, "pending")).unwrap();
    let first = session.add_numbered::<Ticket>(Ticket { follows: Some(-5), ..ticket(0, "a") }).unwrap();
    let id = first.id;
    assert_eq!(*first, Ticket { follows: Some(-5), ..ticket(id, "a") });
    first.follows = None;
    first.events.push(Opened { id });
    assert_eq!(session.add_numbered::<Ticket>(ticket(0, "b")).unwrap().id, id + 1);
    session.commit().unwrap();

    let expected = [ticket(-5, "pending"), ticket(id, "a"), ticket(id + 1, "b")];
    assert_eq!(every::<Ticket>(db), expected);
    let seen = seen.lock().unwrap();
    assert!(seen.contains(&format!("+ Ticket {id}, version 1: title 'a'")) && seen.contains("! Opened"), "{seen}");
}

fn it_is_undone_with_its_unit_of_work(db: &Db) {
    let mut session = db.sql(TABLES).store.begin().unwrap();
    let undone = session.nested(|session| {
        session.add_numbered::<Ticket>(ticket(0, "undone")).unwrap();
        Err::<(), _>(Box::<dyn std::error::Error>::from("undone"))
    });
    undone.unwrap_err();
    let removed = session.add_numbered::<Ticket>(ticket(0, "removed")).unwrap().id;
    session.repository::<Ticket>().remove(&removed).unwrap();
    let kept = session.add_numbered::<Ticket>(ticket(0, "a")).unwrap();
    kept.title = "kept".to_owned();
    let kept = kept.clone();
    session.commit().unwrap();

    db.store.begin().unwrap().add_numbered::<Ticket>(ticket(0, "dropped")).unwrap();
    assert_eq!(every::<Ticket>(db), [kept]);
}

fn what_cannot_be_numbered_is_refused(db: &Db) {
    #[derive(Debug, Aggregate)]
    #[uow(table = "tickets")]
    struct Titled {
        #[uow(id)]
        title: String,
    }
    let mut session = db.sql(TABLES).store.begin().unwrap();
    refused!(session.add_numbered::<Titled>(Titled { title: String::new() }), Error::Unsupported { .. });
    let early = Ticket { events: vec![Opened { id: 0 }], ..ticket(0, "a") };
    assert!(refused!(session.add_numbered::<Ticket>(early), Error::Usage { .. }).contains("Raise them after"));
    session.commit().unwrap();
    assert_eq!(db.get::<Ticket>(&1), None);
}

fn it_never_meets_the_ids_of_another_program(db: &Db) {
    db.sql(TABLES);
    std::thread::scope(|scope| {
        scope
            .spawn(|| (0..40).for_each(|nth| _ = db.sql(&format!("INSERT INTO tickets (title) VALUES ('old {nth}')"))));
        for writer in 0..2 {
            scope.spawn(move || {
                for title in (0..20).map(|nth| format!("{writer} {nth}")) {
                    db.store
                        .unit_of_work(|session| session.add_numbered::<Ticket>(ticket(0, &title)).map(drop))
                        .unwrap();
                }
            });
        }
    });
    assert_eq!(
        db.rows("count(*), count(text)", "tickets LEFT JOIN replies ON id = ticket_id AND title = text"),
        ["80|40"]
    );
    assert!(db.try_sql("SELECT 1 FROM uow_identities").is_err());
    refused!(db.store.begin().unwrap().add_numbered::<Ticket>(ticket(0, "old 1")), Error::Duplicate { .. });
}

fn it_is_numbered_under_a_trigger(db: &Db) {
    let tables = TABLES.replace("{serial}", db.pick("{serial}", "SERIAL PRIMARY KEY", "{serial}"));
    db.sql(&tables.replace("ticket_id INT NOT NULL REFERENCES tickets (id)", "ticket_id INT"))
        .sql("CREATE TABLE log (id INT)");
    let body = "INSERT INTO log VALUES (NEW.id)";
    let renumbering = format!("{body}; UPDATE tickets SET id = 50 WHERE id = NEW.id AND title = 'moved'");
    trigger(db, "AFTER INSERT ON tickets", if db.kind == Kind::Mariadb { body } else { &renumbering });
    let add = |title| db.store.unit_of_work(|session| session.add_numbered::<Ticket>(ticket(0, title)).map(|it| it.id));
    assert_eq!((add("a").unwrap(), db.rows("id", "log")), (1, vec!["1".to_owned()]));
    if db.kind != Kind::Mariadb {
        refused!(add("moved"), Error::Database { .. });
        assert_eq!(db.rows("text", "replies"), ["a"]);
    }
}

fn a_column_that_nothing_numbers_is_refused(db: &Db) {
    let mut session = db.sql(&TABLES.replace("{serial}", "INT PRIMARY KEY")).store.begin().unwrap();
    assert!(refused!(session.add_numbered::<Ticket>(ticket(0, "a")), Error::Mapping { .. }).contains("next_identity"));
}

fn it_is_lent_as_a_trigger_has_left_it(db: &Db) {
    trigger(db.sql(TABLES), "AFTER INSERT ON tickets", "INSERT INTO replies VALUES (NEW.id, 'thanks')");
    let replies =
        db.store.unit_of_work(|session| session.add_numbered::<Ticket>(ticket(0, "a")).map(|it| it.replies.len()));
    assert_eq!(replies.unwrap(), 2);
}
