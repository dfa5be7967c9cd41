//! A fault at every round trip of a unit of work, those of the library's own reads and probes among them.
//! `Ok` means that all is stored, an error that nothing is, and the store is fit for the next session.

mod fault;
mod proxy;
mod steps;
mod sweep;
mod tables;
mod trial;

use diesel::{Connection, RunQueryDsl};
use diesel_uow::{Error, Isolation};

use self::fault::Fault;
use self::proxy::Proxy;
use self::steps::Step::*;
use self::sweep::{Scenario, Start};
use crate::support::{Db, Kind};

on_stores!(servers:
    a_fault_does_to_a_transaction_what_a_real_one_would,
    a_store_that_is_being_opened_stores_all_or_nothing,
    a_commit_without_a_flush_stores_all_or_nothing,
    a_probe_after_a_flush_hides_no_failure,
    a_value_error_that_is_handled_hides_no_failure,
    nested_work_that_fails_leaves_the_rest_whole,
    explaining_a_nested_duplicate_or_conflict_hides_no_failure,
    explaining_a_refused_commit_stores_nothing,
    reserving_the_first_id_hides_no_failure,
    locks_hide_no_failure,
    bulk_calls_store_all_or_nothing,
    audited_bulk_calls_store_all_or_nothing,
    a_lent_connection_hides_no_failure,
    triggers_and_events_are_stored_with_their_unit_of_work,
);

/// The other tests are only as good as their faults, so these are tried on a plain connection.
fn a_fault_does_to_a_transaction_what_a_real_one_would(db: &Db) {
    let proxy = Proxy::new(db);
    db.sql("CREATE TABLE marks (mark INT)");
    for fault in Fault::ALL {
        with_connection!(db.kind, C => {
            let mut connection = C::establish(&proxy.url).unwrap();
            let mut run = |sql: &str| diesel::sql_query(sql).execute(&mut connection);
            run("BEGIN").and_then(|_| run("INSERT INTO marks VALUES (1)")).unwrap();
            proxy.arm(0, fault);
            assert!(run("INSERT INTO marks VALUES (2)").is_err(), "{fault:?}");
            assert_eq!(proxy.disarm().unwrap().sql, "INSERT INTO marks VALUES (2)");
            assert_eq!(run("COMMIT").is_err(), fault.ends_the_connection(), "{fault:?}");
        });
        let survives = db.kind == Kind::Mariadb && !fault.ends_the_connection() && fault != Fault::Deadlock;
        assert_eq!(db.rows("mark", "marks"), ["1"][..usize::from(survives)], "{fault:?}");
        db.sql("DELETE FROM marks");
    }
}

fn a_store_that_is_being_opened_stores_all_or_nothing(db: &Db) {
    Scenario { starts: &[Start::Unopened], ..Scenario::of(&[NextFromCounter, Flush, AddSlot, Flush]) }.sweep(db);
}

fn a_commit_without_a_flush_stores_all_or_nothing(db: &Db) {
    let tally = Scenario::of(&[Debit, Open, AddSlot]).sweep(db);
    assert!(tally.unknown > 0, "no cut met the committing statement");
}

fn a_probe_after_a_flush_hides_no_failure(db: &Db) {
    let tally = Scenario::of(&[Debit, Flush, AddSlot, Swap]).sweep(db);
    assert!(tally.unknown > 0, "no cut met the committing statement");
}

fn a_value_error_that_is_handled_hides_no_failure(db: &Db) {
    Scenario::of(&[Open, Flush, Project]).sweep(db);
}

fn nested_work_that_fails_leaves_the_rest_whole(db: &Db) {
    let tally = Scenario::of(&[Open, Nested(&[AddSlot, Nested(&[Project])]), Debit]).sweep(db);
    assert!(tally.stored_in_part > 0, "the session never went on after nested work had failed");
}

fn explaining_a_nested_duplicate_or_conflict_hides_no_failure(db: &Db) {
    Scenario { failed_nested: 2, ..Scenario::of(&[Open, Nested(&[AddTaken]), Nested(&[EditStale])]) }.sweep(db);
}

fn explaining_a_refused_commit_stores_nothing(db: &Db) {
    let refusal: fn(&Error) -> bool = |error| matches!(error, Error::Conflict { .. });
    let scenario = Scenario::of(&[Open, EditStale]);
    Scenario { isolation: Isolation::RepeatableRead, refusal: Some(refusal), ..scenario }.sweep(db);
}

fn reserving_the_first_id_hides_no_failure(db: &Db) {
    let scenario = Scenario::of(&[AddSlot, Flush, NextFromCounter]);
    Scenario { starts: &[Start::Cold], without_counters: true, ..scenario }.sweep(db);
}

fn locks_hide_no_failure(db: &Db) {
    Scenario::of(&[LockWithTimeout, Flush, Claim, ReadForDecision]).sweep(db);
}

fn bulk_calls_store_all_or_nothing(db: &Db) {
    Scenario::of(&[BulkUpdate, BulkRemove]).sweep(db);
}

fn audited_bulk_calls_store_all_or_nothing(db: &Db) {
    Scenario { audited: true, ..Scenario::of(&[BulkUpdate, Nested(&[BulkRemove])]) }.sweep(db);
}

fn a_lent_connection_hides_no_failure(db: &Db) {
    Scenario::of(&[Open, DieselUnchecked, Nested(&[Diesel])]).sweep(db);
}

fn triggers_and_events_are_stored_with_their_unit_of_work(db: &Db) {
    Scenario::of(&[ShipParcels]).sweep(db);
}
