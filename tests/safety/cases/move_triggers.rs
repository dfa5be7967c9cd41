//! A move gets past the triggers of an audit, and past none that changes other rows, however it does so.

use diesel_uow::transfer::Selection;

use super::*;

on_stores!(sql: a_trigger_that_deletes_by_a_detour_stops_a_move, an_audit_does_not_stop_a_move);

/// Carts, and a note that nothing may touch.
fn set_up(db: &Db) {
    carts(db).sql("CREATE TABLE notes (cart_id INT PRIMARY KEY); INSERT INTO notes VALUES (1)");
    db.sql("CREATE TABLE log (cart_id INT); CREATE TABLE chores (cart_id INT)");
}

fn move_all(db: &Db) -> Result<u64, Error> {
    let selection = Selection::new().all::<Cart>();
    db.one_connection().transfer_to(&Store::in_memory(), &selection).move_over().map(|report| report.removed)
}

/// The SQL for a trigger `gone` on deletes from `carts`, whose body ends in a semicolon.
fn on_delete(db: &Db, body: &str) -> String {
    let start = "CREATE TRIGGER gone AFTER DELETE ON carts FOR EACH ROW";
    let function = format!(
        "CREATE OR REPLACE FUNCTION gone() RETURNS trigger LANGUAGE plpgsql AS $f$ BEGIN {body} RETURN OLD; END $f$;
         {start} EXECUTE FUNCTION gone()"
    );
    db.pick(format!("{start} BEGIN {body} END"), function, format!("{start} BEGIN {body} END"))
}

fn a_trigger_that_deletes_by_a_detour_stops_a_move(db: &Db) {
    set_up(db);
    db.sql(db.pick(
        "CREATE TRIGGER chore AFTER INSERT ON chores BEGIN DELETE FROM notes; END;
         CREATE TABLE latest (one INT UNIQUE ON CONFLICT REPLACE)",
        "CREATE FUNCTION tidy() RETURNS INT LANGUAGE sql AS 'DELETE FROM notes; SELECT 1';
         CREATE FUNCTION blank() RETURNS INT LANGUAGE sql AS 'TRUNCATE notes; SELECT 1';
         CREATE FUNCTION shift() RETURNS INT LANGUAGE sql AS 'UPDATE notes SET cart_id = 7 WHERE cart_id = 1; SELECT 1';
         CREATE FUNCTION chore() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM notes; RETURN NEW; END';
         CREATE CONSTRAINT TRIGGER chore AFTER INSERT ON chores INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION chore()",
        "CREATE FUNCTION tidy() RETURNS INT DETERMINISTIC BEGIN DELETE FROM notes; RETURN 1; END;
         CREATE FUNCTION shift() RETURNS INT DETERMINISTIC BEGIN UPDATE notes SET cart_id = 7; RETURN 1; END;
         CREATE TRIGGER chore AFTER INSERT ON chores FOR EACH ROW DELETE FROM notes",
    ));
    let bodies: &[&str] = db.pick(
        &["INSERT INTO latest VALUES (1);"],
        &[
            "INSERT INTO log VALUES (tidy());",
            "INSERT INTO log VALUES (blank());",
            "INSERT INTO log VALUES (shift());",
            "RAISE NOTICE $$it's gone$$; DELETE FROM notes;",
        ],
        &["INSERT INTO log VALUES (tidy());", "INSERT INTO log VALUES (shift());", "SET @a = 1--1; DELETE FROM notes;"],
    );
    let in_the_header = db.pick(
        Some(
            "CREATE TRIGGER gone /* at the beginning */ AFTER DELETE ON carts BEGIN DELETE FROM notes; END".to_owned(),
        ),
        Some(on_delete(db, "").replace("EXECUTE", "WHEN (tidy() > 0) EXECUTE")),
        None,
    );
    let triggers = bodies.iter().chain(&["INSERT INTO chores VALUES (OLD.id);"]).map(|body| on_delete(db, body));
    for trigger in triggers.chain(in_the_header) {
        let outcome = move_all(db.sql(&trigger));
        assert!(matches!(outcome, Err(Error::Unsupported { .. })), "{trigger}: {outcome:?}");
        assert_eq!((db.rows("cart_id", "notes"), db.rows("id", "carts").len()), (vec!["1".to_owned()], 2), "{trigger}");
        db.sql(db.pick("DROP TRIGGER gone", "DROP TRIGGER gone ON carts", "DROP TRIGGER gone"));
    }
}

fn an_audit_does_not_stop_a_move(db: &Db) {
    set_up(db);
    db.sql(db.pick(
        "CREATE TRIGGER only_add BEFORE UPDATE ON log BEGIN SELECT RAISE(ABORT, 'no'); END",
        "CREATE FUNCTION same(id INT) RETURNS INT LANGUAGE sql AS 'SELECT id'",
        "CREATE FUNCTION same(id INT) RETURNS INT DETERMINISTIC RETURN id",
    ));
    let value = db.pick("OLD.id", "same(OLD.id)", "same(OLD.id)");
    db.sql(&on_delete(
        db,
        &format!("INSERT INTO log (cart_id) VALUES ({value} + length(replace(trim(' a'), 'a', '')));"),
    ));
    assert_eq!((move_all(db).unwrap(), db.rows("cart_id", "log")), (2, vec!["1".to_owned(), "2".to_owned()]));
}
