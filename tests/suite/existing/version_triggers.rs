//! Triggers that raise the version for programs that do not, and so raise it for sessions too.

use diesel_uow::{Aggregate, Error, Session};

use super::trigger;
use crate::support::Db;

on_stores!(sql: a_trigger_on_the_root_raises_it, triggers_on_a_child_raise_it);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "lists")]
struct List {
    #[uow(id)]
    id: i32,
    #[uow(version)]
    version: u64,
    title: String,
    #[uow(children, table = "entries", parent = "list_id", column = "entry", position = "place")]
    entries: Vec<i32>,
}

fn a_trigger_on_the_root_raises_it(db: &Db) {
    let again = "UPDATE lists SET version = version + 10 WHERE id = NEW.id";
    let (timing, body) = db.pick(
        ("AFTER", again),
        ("BEFORE", "NEW.version := OLD.version + 10"),
        ("BEFORE", "SET NEW.version = OLD.version + 10"),
    );
    trigger(db.create::<List>(), &format!("{timing} UPDATE ON lists"), body);
    sessions_keep_up(db, "UPDATE lists SET title = 'theirs'");
}

fn triggers_on_a_child_raise_it(db: &Db) {
    db.create::<List>();
    for (event, row) in [("INSERT", "NEW"), ("UPDATE", "NEW"), ("DELETE", "OLD")] {
        let body = format!("UPDATE lists SET version = version + 1 WHERE id = {row}.list_id");
        trigger(db, &format!("AFTER {event} ON entries"), &body);
    }
    sessions_keep_up(db, "UPDATE entries SET entry = 0");
}

fn lend(session: &mut Session, id: i32) -> &mut List {
    session.repository::<List>().of_id(&id).unwrap().unwrap()
}

fn sessions_keep_up(db: &Db, foreign_change: &str) {
    let mut session = db.store.begin().unwrap();
    let list = |id| List { id, version: 0, title: String::new(), entries: vec![1, 2, 3] };
    session.repository::<List>().add_all([list(1), list(2)]).unwrap();
    for round in 0..2 {
        for entry in 0..3 {
            session.flush().unwrap();
            for id in [1, 2] {
                let list = lend(&mut session, id);
                list.entries.remove(0);
                list.entries.extend([entry, round]);
            }
        }
        let clear = |session: &mut Session| {
            lend(session, 1).entries.clear();
            session.flush().and(session.repository::<List>().add(list(2)).map(drop))
        };
        refused!(session.nested(clear), Error::Duplicate { .. });
        lend(&mut session, 1).title = format!("round {round}");
        session.flush().unwrap();
        let seen = (session.repository::<List>().version_of(&1).unwrap(), lend(&mut session, 1).clone());
        std::mem::replace(&mut session, db.store.begin().unwrap()).commit().unwrap();
        assert_eq!((db.version::<List>(&1), db.get::<List>(&1).unwrap()), seen);
    }

    lend(&mut session, 1).title = "stale".to_owned();
    db.sql(foreign_change);
    refused!(session.commit(), Error::Conflict { .. });
    let remove = |session: &mut Session| {
        lend(session, 1).entries.push(9);
        session.flush()?;
        session.repository::<List>().remove(&1)?;
        session.repository::<List>().remove(&2)
    };
    db.store.unit_of_work(remove).unwrap();
    assert_eq!(db.rows("id", "lists"), [""; 0]);
}
