//! A repository is a set.

use diesel_uow::Error;

use crate::shop::*;
use crate::support::Db;

on_stores!(
    an_added_aggregate_comes_back_whole_at_version_1,
    one_stored_aggregate_is_one_object_in_a_session,
    a_session_keeps_the_state_that_it_first_read,
    of_ids_keeps_the_order_and_passes_over_missing_and_repeated_ids,
    of_ids_disjoint_lends_several_at_once_and_refuses_one_id_twice,
    adding_an_equal_aggregate_again_does_nothing,
    a_taken_id_that_the_session_knows_is_a_duplicate_at_once,
    a_taken_id_that_the_session_does_not_know_is_a_duplicate_at_commit,
    add_all_adds_all_or_none,
    removing_takes_the_children_along_and_ignores_non_members,
    contains_len_and_version_of_see_pending_work,
    len_counts_once_what_another_session_removed_too,
    an_add_that_was_taken_back_does_not_hide_a_stored_aggregate,
    next_identity_gives_rising_version_7_uuids,
    the_version_field_shows_the_version_and_is_not_the_domains_to_set,
    children_without_a_position_load_in_key_order,
    hostile_text_stays_data,
);
on_stores!(sql: loading_takes_one_statement_however_many_aggregates);

fn an_added_aggregate_comes_back_whole_at_version_1(db: &Db) {
    shop(db, 0);
    db.round_trip(&id(1), Order { status: Status::SentBack, note: Some("ring twice".into()), ..order(1) });
    db.round_trip(&id(2), Order { lines: vec![], note: Some(String::new()), ..order(2) });
    assert_eq!(db.version::<Order>(&id(1)), Some(1));
    assert_eq!(db.get::<Order>(&id(3)), None);
}

fn one_stored_aggregate_is_one_object_in_a_session(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    let viewed = std::ptr::from_ref(orders.view(&id(1)).unwrap().unwrap());
    orders.of_id(&id(1)).unwrap().unwrap().status = Status::Paid;
    let again = &orders.of_ids(&[id(2), id(1)]).unwrap()[1];
    assert!(std::ptr::eq(viewed, *again));
    assert_eq!(again.status, Status::Paid);
    session.commit().unwrap();
    assert_eq!(db.get::<Order>(&id(1)).unwrap().status, Status::Paid);
}

fn a_session_keeps_the_state_that_it_first_read(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    orders.view(&id(1)).unwrap();
    for number in [1, 2] {
        db.edit(&id(number), |order: &mut Order| order.status = Status::Paid);
    }
    let statuses: Vec<_> = orders.view_all(&[id(1), id(2)]).unwrap().iter().map(|order| order.status).collect();
    assert_eq!(statuses, [Status::Open, Status::Paid]);
    assert_eq!(orders.version_of(&id(1)).unwrap(), Some(1));
}

fn of_ids_keeps_the_order_and_passes_over_missing_and_repeated_ids(db: &Db) {
    shop(db, 3);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    let found: Vec<_> =
        orders.of_ids(&[id(3), id(9), id(1), id(3), id(2)]).unwrap().iter().map(|order| order.id).collect();
    assert_eq!(found, [id(3), id(1), id(2)]);
    assert!(orders.of_ids(&[]).unwrap().is_empty());
}

fn of_ids_disjoint_lends_several_at_once_and_refuses_one_id_twice(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    refused!(orders.of_ids_disjoint([&id(1), &id(1)]), Error::Usage { .. });
    let [Some(second), None, Some(first)] = orders.of_ids_disjoint([&id(2), &id(9), &id(1)]).unwrap() else { panic!() };
    second.lines.push(Line { number: 3, sku: "C".into(), ..first.lines.remove(0) });
    session.commit().unwrap();
    assert_eq!([1, 2].map(|number| db.get::<Order>(&id(number)).unwrap().lines.len()), [1, 3]);
}

fn adding_an_equal_aggregate_again_does_nothing(db: &Db) {
    shop(db, 0);
    let mut shuffled = order(1);
    shuffled.lines.reverse();
    db.add([order(1), order(1), shuffled]);
    assert_eq!((db.get(&id(1)), db.version::<Order>(&id(1))), (Some(order(1)), Some(1)));
}

fn a_taken_id_that_the_session_knows_is_a_duplicate_at_once(db: &Db) {
    shop(db, 1);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    orders.view(&id(1)).unwrap();
    orders.add(order(2)).unwrap();
    for number in [1, 2] {
        let message = refused!(orders.add(Order { status: Status::Paid, ..order(number) }), Error::Duplicate { .. });
        assert_eq!(message, format!("cannot store Order {}: the unique key (id) is taken", id(number).0));
    }
    session.commit().unwrap();
    assert_eq!(db.get(&id(2)), Some(order(2)));
}

fn a_taken_id_that_the_session_does_not_know_is_a_duplicate_at_commit(db: &Db) {
    shop(db, 0);
    db.add([order(2)]);
    let taken = id(2).0.to_string();
    for batch in [vec![order(2)], vec![order(1), order(2), order(3)]] {
        refused!(db.try_add(batch), Error::Duplicate { aggregate: Some("Order"), id: Some(id), columns, .. } if *id == taken && columns == &["id"]);
    }
    assert_eq!(db.get::<Order>(&id(1)), None);
}

fn add_all_adds_all_or_none(db: &Db) {
    shop(db, 0);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    orders.add(order(1)).unwrap();
    refused!(orders.add_all([order(1), order(2), Order { lines: vec![], ..order(1) }]), Error::Duplicate { .. });
    session.commit().unwrap();
    assert_eq!([1, 2].map(|number| db.version::<Order>(&id(number))), [Some(1), None]);
}

fn removing_takes_the_children_along_and_ignores_non_members(db: &Db) {
    shop(db, 4);
    db.store
        .unit_of_work(|session| {
            let orders = session.repository::<Order>();
            orders.of_id(&id(1))?.unwrap().lines.clear();
            orders.remove(&id(1))?;
            orders.remove(&id(1))?;
            orders.remove_all(&[id(2), id(9), id(3)])?;
            assert!(orders.of_id(&id(2))?.is_none());
            Ok::<_, Error>(())
        })
        .unwrap();
    assert_eq!([1, 2, 3, 4].map(|number| db.get(&id(number))), [None, None, None, Some(order(4))]);
    db.round_trip(&id(1), Order { lines: vec![], ..order(1) });
}

fn contains_len_and_version_of_see_pending_work(db: &Db) {
    shop(db, 3);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    orders.add_all([order(4), order(5)]).unwrap();
    orders.remove(&id(1)).unwrap();
    for (flushed, new_version) in [(false, None), (true, Some(1))] {
        if flushed {
            session.flush().unwrap();
        }
        let orders = session.repository::<Order>();
        assert_eq!([1, 2, 4, 9].map(|number| orders.contains(&id(number)).unwrap()), [false, true, true, false]);
        assert_eq!(
            [1, 2, 4, 9].map(|number| orders.version_of(&id(number)).unwrap()),
            [None, Some(1), new_version, None]
        );
        assert_eq!((orders.len().unwrap(), orders.is_empty().unwrap()), (4, false));
    }
}

fn len_counts_once_what_another_session_removed_too(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().remove(&id(1)).unwrap();
    db.store.unit_of_work(|other| other.repository::<Order>().remove(&id(1))).unwrap();
    assert_eq!(session.repository::<Order>().len().unwrap(), 1);
}

fn an_add_that_was_taken_back_does_not_hide_a_stored_aggregate(db: &Db) {
    shop(db, 1);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    orders.add(Order { status: Status::Paid, ..order(1) }).unwrap();
    orders.remove(&id(1)).unwrap();
    assert_eq!((orders.len().unwrap(), orders.view(&id(1)).unwrap()), (1, Some(&order(1))));
    assert!(session.changes().unwrap().is_empty());
}

fn next_identity_gives_rising_version_7_uuids(db: &Db) {
    let mut session = db.store.begin().unwrap();
    let ids: Vec<_> = (0..1000).map(|_| session.repository::<Order>().next_identity().unwrap()).collect();
    assert!(ids.is_sorted_by(|a, b| a < b));
    assert!(ids.iter().all(|id| id.0.get_version_num() == 7));
}

fn the_version_field_shows_the_version_and_is_not_the_domains_to_set(db: &Db) {
    shop(db, 0);
    assert_eq!(db.try_edit(&ADA, |customer: &mut Customer| customer.version = 40).unwrap(), [""; 0]);
    let mut session = db.store.begin().unwrap();
    let customer = session.repository::<Customer>().of_id(&ADA).unwrap().unwrap();
    assert_eq!(customer.version, 1);
    (customer.points, customer.version) = (5, 40);
    session.flush().unwrap();
    assert_eq!(session.repository::<Customer>().view(&ADA).unwrap().unwrap().version, 2);
    session.commit().unwrap();
    assert_eq!(db.get::<Customer>(&ADA).unwrap().version, 2);
}

fn children_without_a_position_load_in_key_order(db: &Db) {
    shop(db, 0);
    db.add([Order { lines: vec![line(10, "A"), line(-1, "Z"), line(9, "M")], ..order(1) }]);
    assert_eq!(db.get::<Order>(&id(1)).unwrap().lines, [line(-1, "Z"), line(9, "M"), line(10, "A")]);
}

fn hostile_text_stays_data(db: &Db) {
    shop(db, 0);
    let texts = ["'; DROP TABLE orders; --", "\"`]", "$1 ? :a @b", "\\", "/* 💥 */", "{NULL,\"}", "NULL", " x\r\n"];
    let lines: Vec<_> = texts.iter().zip(1..).map(|(text, number)| line(number, text)).collect();
    db.round_trip(&id(1), Order { lines, note: Some(texts.concat()), ..order(1) });
    db.edit(&id(1), |order: &mut Order| order.lines.iter_mut().for_each(|line| line.sku.push('\'')));
}

fn loading_takes_one_statement_however_many_aggregates(db: &Db) {
    shop(db, 300);
    let (store, spy) = db.spied();
    store.check::<Order>().unwrap();
    for count in [1, 10, 300] {
        spy.take();
        let ids: Vec<_> = (1..=count).map(id).collect();
        let lines = store.read_only(|session| {
            session
                .repository::<Order>()
                .of_ids(&ids)
                .map(|orders| orders.iter().map(|order| order.lines.len() as u32).sum::<u32>())
        });
        assert_eq!((lines.unwrap(), spy.take().len()), (2 * count, 1));
    }
}
