//! Triggers that many schemas have must not stand in the way, and must not hide a lost write either.

use std::time::{Duration, SystemTime};

use diesel_uow::transfer::Selection;
use serde::{Deserialize, Serialize};

use super::*;

on_stores!(servers: a_trigger_may_normalise_text_and_may_not_freeze_a_time);
on_stores!(sql: a_move_goes_past_an_audit_and_not_past_a_trigger_that_deletes);
only_on!(postgres: redundant_updates_may_be_suppressed, a_trigger_may_not_change_a_documents_index_column);

fn a_trigger_may_normalise_text_and_may_not_freeze_a_time(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "tasks")]
    struct Task {
        #[uow(id)]
        id: i32,
        name: String,
        due: SystemTime,
    }
    let task = Task { id: 1, name: "a".into(), due: SystemTime::UNIX_EPOCH + Duration::from_secs(1_600_000_000) };
    let body = db.pick(
        "",
        "NEW.name = lower(NEW.name); NEW.due = OLD.due; RETURN NEW",
        "SET NEW.name = lower(NEW.name), NEW.due = OLD.due",
    );
    trigger(db.create::<Task>(), "UPDATE", "tasks", "", body);
    db.add([task.clone()]).try_edit(&1, |task: &mut Task| task.name = "A".into()).unwrap();
    refused!(db.try_edit(&1, |task: &mut Task| task.due += Duration::from_secs(1_000_000)), Error::Database { .. });
    assert_eq!(db.get(&1), Some(task));
}

fn a_move_goes_past_an_audit_and_not_past_a_trigger_that_deletes(db: &Db) {
    let move_all = || db.one_connection().transfer_to(&Store::in_memory(), &Selection::new().all::<Cart>()).move_over();
    let run = |sql: &str| trigger(db, "DELETE", "carts", "AFTER", &format!("{sql}{}", db.pick("", "; RETURN OLD", "")));
    carts(db).sql("CREATE TABLE notes (cart_id INT, what TEXT); INSERT INTO notes VALUES (1, 'kept')");
    run("DELETE FROM notes WHERE cart_id = OLD.id");
    refused!(move_all(), Error::Unsupported { .. });
    db.sql(db.pick("DROP TRIGGER meddle", "DROP TRIGGER meddle ON carts", "DROP TRIGGER meddle"));
    run("INSERT INTO notes VALUES (OLD.id, 'DELETE')");
    assert_eq!((move_all().unwrap().removed, db.rows("what", "notes").len()), (2, 3));
}

fn redundant_updates_may_be_suppressed(db: &Db) {
    carts(db).sql(
        "CREATE TRIGGER z BEFORE UPDATE ON carts FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
    );
    let mut session = db.store.begin().unwrap();
    for slot in [7, 8] {
        session.repository::<Cart>().of_id(&1).unwrap().unwrap().items[0].slot = slot;
        session.flush().unwrap();
    }
    session.commit().unwrap();
    assert_eq!(db.get::<Cart>(&1).unwrap().items[0].slot, 8);
}

fn a_trigger_may_not_change_a_documents_index_column(db: &Db) {
    #[derive(Aggregate, Serialize, Deserialize)]
    #[uow(table = "people", document)]
    struct Person {
        #[uow(id)]
        id: i32,
        #[uow(index)]
        name: String,
    }
    trigger(db.create::<Person>(), "INSERT", "people", "", "NEW.name = lower(NEW.name); RETURN NEW");
    refused!(db.try_add([Person { id: 1, name: "Ada".into() }]), Error::Database { .. });
    db.add([Person { id: 1, name: "ada".into() }]);
}
