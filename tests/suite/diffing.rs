//! Only what changed is written, under a guard on the version.

use std::time::{Duration, SystemTime};

use diesel_uow::{Aggregate, Embedded, Error};

use crate::shop::*;
use crate::support::{Db, Kind, verbs};

on_stores!(
    changing_a_line_raises_the_orders_version,
    a_change_that_is_undone_is_no_write,
    two_writers_of_different_lines_conflict,
    an_edit_and_a_removal_conflict_in_either_order,
    a_stale_reader_that_changes_nothing_commits,
    one_stale_aggregate_in_a_batch_is_named_and_nothing_is_stored,
    adding_and_then_removing_is_no_write,
    removing_and_adding_one_id_leaves_only_the_new_state,
    removing_and_adding_one_id_checks_the_old_version,
    changing_an_id_is_an_error,
    two_children_with_one_key_are_an_error,
    stored_values_are_compared_and_not_the_domains_equality,
    a_time_that_differs_below_the_microsecond_is_no_write,
    a_nan_is_left_alone_or_refused,
    some_with_all_fields_none_comes_back_or_is_refused,
);
on_stores!(sql: columns_that_the_mapping_does_not_name_are_left_alone);

fn changing_a_line_raises_the_orders_version(db: &Db) {
    shop(db, 2);
    db.edit(&id(1), |order: &mut Order| order.lines[1].quantity = 5);
    db.edit(&id(1), |order: &mut Order| {
        order.ship_to.city = "Bath".into();
        order.lines = vec![line(2, "B"), line(3, "C")];
    });
    assert_eq!([1, 2].map(|number| db.version::<Order>(&id(number))), [Some(3), Some(1)]);
}

fn a_change_that_is_undone_is_no_write(db: &Db) {
    shop(db, 1);
    let statements = db.try_edit(&id(1), |order: &mut Order| {
        *order = Order { status: Status::Open, ..crate::shop::order(1) };
        order.lines.reverse();
    });
    assert_eq!((statements.unwrap(), db.version::<Order>(&id(1))), (vec![], Some(1)));
}

fn two_writers_of_different_lines_conflict(db: &Db) {
    shop(db, 1);
    let mut second = db.store.begin().unwrap();
    second.repository::<Order>().of_id(&id(1)).unwrap().unwrap().lines[1].quantity = 7;
    db.edit(&id(1), |order: &mut Order| order.lines[0].quantity = 3);

    let error = second.commit().unwrap_err();
    assert!(matches!(error, Error::Conflict { aggregate: "Order", version: 1, .. }) && error.is_retryable());
    assert_eq!(db.get::<Order>(&id(1)).unwrap().lines.iter().map(|line| line.quantity).collect::<Vec<_>>(), [3, 1]);
}

fn an_edit_and_a_removal_conflict_in_either_order(db: &Db) {
    shop(db, 1);
    let mut remover = db.store.begin().unwrap();
    remover.repository::<Order>().remove(&id(1)).unwrap();
    db.edit(&id(1), |order: &mut Order| order.lines.push(line(3, "C")));
    refused!(remover.commit(), Error::Conflict { .. });
    assert_eq!(db.get::<Order>(&id(1)).unwrap().lines.len(), 3);

    let mut editor = db.store.begin().unwrap();
    editor.repository::<Order>().of_id(&id(1)).unwrap().unwrap().lines.push(line(4, "D"));
    db.store.unit_of_work(|session| session.repository::<Order>().remove(&id(1))).unwrap();
    refused!(editor.commit(), Error::Conflict { .. });

    let mut childless = db.store.begin().unwrap();
    childless.repository::<Customer>().remove(&ADA).unwrap();
    db.try_edit(&ADA, |customer: &mut Customer| customer.points = 1).unwrap();
    refused!(childless.commit(), Error::Conflict { aggregate: "Customer", .. });
}

fn a_stale_reader_that_changes_nothing_commits(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().of_ids(&[id(1), id(2)]).unwrap()[1].status = Status::Paid;
    db.edit(&id(1), |order: &mut Order| order.note = Some("first".into()));
    session.commit().unwrap();
    assert_eq!([1, 2].map(|number| db.version::<Order>(&id(number))), [Some(2), Some(2)]);
}

fn one_stale_aggregate_in_a_batch_is_named_and_nothing_is_stored(db: &Db) {
    shop(db, 40);
    let ids: Vec<_> = (1..=40).map(id).collect();
    let edits: [fn(&mut Order); 3] = [
        |order| order.lines[0].quantity += 1,
        |order| order.status = Status::Paid,
        |order| if order.id.0.as_u128() % 2 == 0 { order.status = Status::Paid } else { order.ship_to.city.push('!') },
    ];
    for (edit, stale) in edits.into_iter().zip([23, 40, 1]) {
        let mut session = db.store.begin().unwrap();
        session.repository::<Order>().of_ids(&ids).unwrap().into_iter().for_each(edit);
        session.repository::<Order>().add(order(41)).unwrap();
        db.edit(&id(stale), |order: &mut Order| order.note = Some("first".into()));
        refused!(session.commit(), Error::Conflict { id: named, .. } if *named == id(stale).0.to_string());
        assert_eq!([2, 39, 41].map(|number| db.get(&id(number))), [Some(order(2)), Some(order(39)), None]);
    }
}

fn adding_and_then_removing_is_no_write(db: &Db) {
    shop(db, 0);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().add(order(1)).unwrap();
    session.repository::<Order>().remove(&id(1)).unwrap();
    assert_eq!(session.changes().unwrap().to_string(), "no changes");
    assert!(session.preview().unwrap().is_empty());
    session.commit().unwrap();
    assert_eq!(db.get::<Order>(&id(1)), None);
}

fn removing_and_adding_one_id_leaves_only_the_new_state(db: &Db) {
    shop(db, 2);
    for (number, flush) in [(1, false), (2, true)] {
        let new = Order { note: Some("again".into()), lines: vec![line(2, "A"), line(7, "X")], ..order(number) };
        let mut session = db.store.begin().unwrap();
        session.repository::<Order>().remove(&id(number)).unwrap();
        if flush {
            session.flush().unwrap();
        }
        session.repository::<Order>().add(new.clone()).unwrap();
        session.commit().unwrap();
        assert_eq!((db.get(&id(number)), db.version::<Order>(&id(number))), (Some(new), Some(2)));
    }
}

fn removing_and_adding_one_id_checks_the_old_version(db: &Db) {
    shop(db, 1);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().remove(&id(1)).unwrap();
    session.repository::<Order>().add(Order { lines: vec![], ..order(1) }).unwrap();
    db.edit(&id(1), |order: &mut Order| order.status = Status::Paid);
    refused!(session.commit(), Error::Conflict { .. });
}

fn changing_an_id_is_an_error(db: &Db) {
    shop(db, 1);
    refused!(db.try_edit(&id(1), |order: &mut Order| order.id = id(2)), Error::IdChanged { aggregate: "Order", .. });
    let added =
        db.store.unit_of_work(|session| session.repository::<Order>().add(order(3)).map(|order| order.id = id(4)));
    refused!(added, Error::IdChanged { .. });
    assert_eq!([1, 2, 3, 4].map(|number| db.get(&id(number))), [Some(order(1)), None, None, None]);
}

fn two_children_with_one_key_are_an_error(db: &Db) {
    shop(db, 1);
    let message =
        refused!(db.try_edit(&id(1), |order: &mut Order| order.lines.push(line(1, "C"))), Error::Invalid { .. });
    assert!(message.ends_with("is invalid: two children in Order.lines have the key 1"), "{message}");
    refused!(db.try_add([Order { lines: vec![line(1, "A"), line(1, "A")], ..order(2) }]), Error::Invalid { .. });
    assert_eq!([1, 2].map(|number| db.get(&id(number))), [Some(order(1)), None]);
}

#[derive(Debug, Clone, Aggregate)]
#[uow(table = "readings")]
struct Reading {
    #[uow(id)]
    id: i32,
    level: f64,
    at: SystemTime,
}

/// As entities often are: equal by id alone.
impl PartialEq for Reading {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

fn reading(level: f64) -> Reading {
    Reading { id: 1, level, at: SystemTime::UNIX_EPOCH + Duration::new(1_700_000_000, 123_456_789) }
}

fn stored_values_are_compared_and_not_the_domains_equality(db: &Db) {
    db.create::<Reading>().add([reading(1.0)]);
    db.edit(&1, |reading: &mut Reading| reading.level = 2.0);
    assert_eq!(db.get::<Reading>(&1).unwrap().level, 2.0);
}

fn a_time_that_differs_below_the_microsecond_is_no_write(db: &Db) {
    db.create::<Reading>().add([reading(1.0)]);
    assert_eq!(db.get::<Reading>(&1).unwrap().at, reading(1.0).at - Duration::from_nanos(789));
    assert_eq!(db.edit(&1, |loaded: &mut Reading| loaded.at = reading(1.0).at), [""; 0]);
}

fn a_nan_is_left_alone_or_refused(db: &Db) {
    let added = db.create::<Reading>().try_add([reading(f64::NAN)]);
    if matches!(db.kind, Kind::Sqlite | Kind::Mariadb) {
        refused!(added, Error::Value { field: "Reading.level", .. });
        return;
    }
    assert!(db.get::<Reading>(&1).unwrap().level.is_nan());
    assert_eq!(db.edit(&1, |reading: &mut Reading| reading.level = -f64::NAN), [""; 0]);
}

fn some_with_all_fields_none_comes_back_or_is_refused(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Embedded)]
    struct Wishes {
        colour: Option<String>,
    }
    #[derive(Aggregate)]
    #[uow(table = "gifts")]
    struct Ambiguous {
        #[uow(id)]
        id: i32,
        #[uow(embedded)]
        wishes: Option<Wishes>,
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "gifts")]
    struct Gift {
        #[uow(id)]
        id: i32,
        #[uow(embedded, present = "has_wishes")]
        wishes: Option<Wishes>,
    }
    let message = refused!(db.try_add([Ambiguous { id: 1, wishes: None }]), Error::Mapping { .. });
    assert!(message.contains("Ambiguous.wishes") && message.contains("present ="), "{message}");

    db.create::<Gift>().round_trip(&1, Gift { id: 1, wishes: Some(Wishes { colour: None }) });
    db.edit(&1, |gift: &mut Gift| gift.wishes = None);
    db.edit(&1, |gift: &mut Gift| gift.wishes = Some(Wishes { colour: Some("red".into()) }));
}

fn columns_that_the_mapping_does_not_name_are_left_alone(db: &Db) {
    shop(db, 1);
    db.sql("ALTER TABLE orders ADD extra INT DEFAULT 0; ALTER TABLE order_lines ADD extra INT DEFAULT 0");
    db.sql("UPDATE orders SET extra = 7; UPDATE order_lines SET extra = 8");
    let statements = db.try_edit(&id(1), |order: &mut Order| {
        // Behind the session's back, and without a new version.
        db.sql("UPDATE orders SET remark = 'theirs'; UPDATE order_lines SET price = 5");
        (order.status, order.lines[0].quantity) = (Status::Paid, 2);
    });
    assert!(!verbs(&statements.unwrap()).contains(&"DELETE"));
    assert_eq!(db.rows("status, remark, extra", "orders"), ["paid|theirs|7"]);
    assert_eq!(db.rows("quantity, price, extra", "order_lines"), ["1|5|8", "2|5|8"]);
}
