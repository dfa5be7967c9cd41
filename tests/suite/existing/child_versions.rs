//! `version = "..."` on an entity: Hibernate and Rails raise a child's own version, and not its root's.

use diesel_uow::{Aggregate, Entity, Error, Session, Wait};

use super::trigger;
use crate::support::Db;

on_stores!(it_shows_in_no_change_set_and_no_export);
on_stores!(sql:
    it_rises_with_its_own_row_only,
    a_row_that_another_program_has_changed_is_neither_overwritten_nor_deleted,
    a_flush_does_not_make_up_for_another_programs_change,
    a_lock_reloads_the_children,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "boards")]
struct Board {
    #[uow(id)]
    id: i32,
    #[uow(children)]
    cards: Vec<Card>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "cards", parent = "board_id", version = "lock_version")]
struct Card {
    #[uow(id)]
    id: i32,
    rank: i32,
}

fn board(id: i32) -> Board {
    Board { id, cards: Vec::from_iter((1..=3).map(|rank| Card { id: id * 10 + rank, rank })) }
}

fn boards(db: &Db) -> &Db {
    db.sql(
        "CREATE TABLE boards (id INT PRIMARY KEY, version INT NOT NULL);
         CREATE TABLE cards (id INT PRIMARY KEY, board_id INT NOT NULL, rank INT NOT NULL, lock_version INT, UNIQUE (board_id, rank))",
    );
    db.add([board(1), board(2)])
}

fn cards(session: &mut Session, id: i32) -> &mut Vec<Card> {
    &mut session.repository::<Board>().of_id(&id).unwrap().unwrap().cards
}

fn it_shows_in_no_change_set_and_no_export(db: &Db) {
    db.create::<Board>().round_trip(&1, board(1));
    let mut session = db.store.begin().unwrap();
    cards(&mut session, 1)[0].rank = 7;
    assert_eq!(session.changes().unwrap().to_string(), "~ Board 1, version 1 -> 2\n  ~ cards 11: rank 1 -> 7");
    session.commit().unwrap();
    db.edit::<Board>(&1, |board| board.cards.clear());
}

fn it_rises_with_its_own_row_only(db: &Db) {
    let mut session = boards(db).sql("UPDATE cards SET lock_version = NULL WHERE id = 22").store.begin().unwrap();
    let first = cards(&mut session, 1);
    (first[0].rank, first[1].rank) = (2, 1);
    session.flush().unwrap();
    cards(&mut session, 1)[0].rank = 5;
    cards(&mut session, 2)[1].rank = 9;
    let moved = cards(&mut session, 2).remove(0);
    cards(&mut session, 1).push(Card { rank: 6, ..moved });
    session.commit().unwrap();
    assert_eq!(db.rows("id, lock_version", "cards"), ["11|3", "12|2", "13|1", "21|2", "22|1", "23|1"]);
}

fn a_row_that_another_program_has_changed_is_neither_overwritten_nor_deleted(db: &Db) {
    let edits: [fn(&mut Session); 5] = [
        |session| cards(session, 1)[0].rank = 8,
        |session| cards(session, 1).iter_mut().for_each(|card| card.rank += 100),
        |session| _ = cards(session, 1).remove(0),
        |session| session.repository::<Board>().remove(&1).unwrap(),
        |session| {
            let moved = cards(session, 1).remove(0);
            cards(session, 2).push(Card { rank: 4, ..moved });
        },
    ];
    boards(db).sql("CREATE TABLE log (id INT)");
    for has_triggers in [false, true] {
        for event in ["UPDATE", "DELETE"].into_iter().filter(|_| has_triggers) {
            trigger(db, &format!("AFTER {event} ON cards"), "INSERT INTO log VALUES (OLD.id)");
        }
        db.store.check::<Board>().unwrap();
        for edit in edits {
            let mut session = db.store.begin().unwrap();
            edit(&mut session);
            let theirs = db
                .sql("UPDATE cards SET rank = rank - 1, lock_version = lock_version + 1 WHERE id = 11")
                .get::<Board>(&1);
            refused!(session.commit(), Error::Conflict { .. });
            assert_eq!(db.get::<Board>(&1), theirs);
        }
    }
}

const THEIRS: &str = "UPDATE cards SET rank = 50, lock_version = lock_version + 1 WHERE id = 11";

fn a_flush_does_not_make_up_for_another_programs_change(db: &Db) {
    boards(db).sql("CREATE TABLE log (id INT)");
    trigger(db, "AFTER UPDATE ON boards", "INSERT INTO log VALUES (OLD.id)");
    db.store.check::<Board>().unwrap();
    for flushed in [1, 2] {
        let mut session = db.store.begin().unwrap();
        let rank = cards(&mut session, 1)[0].rank;
        db.sql(THEIRS);
        for _ in 0..2 {
            cards(&mut session, flushed)[1].rank += 100;
            session.flush().unwrap();
        }
        cards(&mut session, 1)[0].rank = rank + 10;
        refused!(session.commit(), Error::Conflict { .. });
        assert_eq!(db.rows("rank", "cards WHERE id = 11"), ["50"]);
    }
}

fn a_lock_reloads_the_children(db: &Db) {
    let mut session = boards(db).store.begin().unwrap();
    assert_eq!(cards(&mut session, 1)[0].rank, 1);
    db.sql(THEIRS);
    session.repository::<Board>().of_id_for_update(&1, Wait::Yes).unwrap().unwrap().cards[0].rank += 1;
    session.commit().unwrap();
    assert_eq!(db.rows("rank", "cards WHERE id = 11"), ["51"]);
}
