//! Changes by statement, and jobs in chunks.

use diesel_uow::testing::Recorder;
use diesel_uow::{Aggregate, Entity, Error, Specification};

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(
    a_bulk_update_keeps_earlier_edits_raises_versions_and_leaves_nothing_stale,
    a_bulk_update_outdates_other_sessions_and_rolls_back_with_its_own,
    a_bulk_update_refuses_an_id,
    a_bulk_removal_takes_all_children_even_if_it_filters_on_them,
    a_batch_commits_each_chunk_and_resumes_where_it_failed,
);
on_stores!(sql: a_bulk_call_takes_as_many_statements_for_many_rows_as_for_few);

fn up_to(number: u32) -> Specification<Order> {
    Order::fields().id().le(id(number))
}

fn a_bulk_update_keeps_earlier_edits_raises_versions_and_leaves_nothing_stale(db: &Db) {
    shop(db, 3);
    let mut session = db.store.begin().unwrap();
    session.repository::<Order>().of_ids(&[id(1), id(2), id(3)]).unwrap()[0].lines[0].quantity = 9;
    let order = Order::fields();
    assert_eq!(
        session.bulk_update(&up_to(2), [order.status().set(Status::Paid), order.ship_to().city().set("Bath")]).unwrap(),
        2
    );

    let first = session.repository::<Order>().of_id(&id(1)).unwrap().unwrap();
    assert_eq!((first.status, first.ship_to.city.as_str(), first.lines[0].quantity), (Status::Paid, "Bath", 9));
    first.note = Some("after".into());
    assert_eq!(session.repository::<Order>().count(&order.status().eq(Status::Paid)).unwrap(), 2);
    session.commit().unwrap();
    assert_eq!([1, 2, 3].map(|number| db.version::<Order>(&id(number)).unwrap()), [4, 2, 1]);
}

fn a_bulk_update_outdates_other_sessions_and_rolls_back_with_its_own(db: &Db) {
    shop(db, 1);
    let paid = || [Order::fields().status().set(Status::Paid)];
    db.store.begin().unwrap().bulk_update(&up_to(1), paid()).unwrap();
    assert_eq!(db.get(&id(1)), Some(order(1)));
    refused!(
        db.try_edit(&id(1), |order: &mut Order| {
            db.store.unit_of_work(|other| other.bulk_update(&up_to(1), paid())).unwrap();
            order.lines.clear();
        }),
        Error::Conflict { .. }
    );
}

fn a_bulk_update_refuses_an_id(db: &Db) {
    shop(db, 1);
    refused!(
        db.store.unit_of_work(|session| session.bulk_update(&up_to(1), [Order::fields().id().set(id(2))])),
        Error::Usage { .. }
    );
}

fn a_bulk_removal_takes_all_children_even_if_it_filters_on_them(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "trips")]
    struct Trip {
        #[uow(id)]
        year: i32,
        #[uow(id)]
        name: String,
        #[uow(children)]
        legs: Vec<Leg>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "legs", parent = ["year", "name"], own_key)]
    struct Leg {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "stops", parent = "leg", column = "stop")]
        stops: Vec<i32>,
    }
    let trip = |year| Trip { year, name: "a".into(), legs: vec![Leg { id: year, stops: vec![year % 2, 7] }] };
    let mut session = db.create::<Trip>().add((0..2500).map(trip)).store.begin().unwrap();
    session.repository::<Trip>().of_id(&(1, "a".into())).unwrap();
    let odd = Trip::fields().legs().any(Leg::fields().stops().contains(1));
    assert_eq!(session.bulk_remove(&odd).unwrap(), 1250);
    assert_eq!(session.repository::<Trip>().view(&(1, "a".into())).unwrap(), None);
    session.commit().unwrap();
    assert_eq!(db.get(&(2, "a".into())), Some(trip(2)));
    if db.kind != Kind::Memory {
        assert_eq!(
            ["trips", "legs", "stops"].map(|table| db.rows("count(*)", table).remove(0)),
            ["1250", "1250", "2500"]
        );
    }
}

fn a_bulk_call_takes_as_many_statements_for_many_rows_as_for_few(db: &Db) {
    shop(db, 1500);
    let mut store = db.store.clone();
    let recorder = Recorder::attach(&mut store);
    for (last, count) in [(10, 10), (1500, 1490)] {
        let mut session = store.begin().unwrap();
        assert_eq!(session.bulk_update(&up_to(last), [Order::fields().note().set("old")]).unwrap(), count);
        assert_eq!(recorder.take().len(), 1);
        assert_eq!(session.bulk_remove(&up_to(last)).unwrap(), count);
        assert_eq!(recorder.take().len(), 3);
        session.commit().unwrap();
    }
    refused!(
        store.unit_of_work(|session| session
            .repository::<Order>()
            .add_all([order(1)])
            .and_then(|()| session.bulk_remove(&Specification::<Customer>::everything()))),
        Error::Reference { aggregate: Some("Customer"), .. }
    );
}

fn a_batch_commits_each_chunk_and_resumes_where_it_failed(db: &Db) {
    shop(db, 25);
    let all = Specification::<Order>::everything();
    let (mut reports, mut checkpoint) = (Vec::new(), String::new());
    let job = db.store.batch(&all).chunk_size(10).on_progress(|progress| {
        reports.push(progress.done);
        checkpoint = progress.cursor.to_string();
    });
    let failed = job.for_each::<Box<dyn std::error::Error>>(|order: &mut Order| {
        order.lines[0].quantity += 1;
        if order.id == id(15) { Err("stop".into()) } else { Ok(()) }
    });
    assert_eq!((failed.unwrap_err().to_string(), reports), ("stop".to_owned(), vec![10]));

    let job = db.store.batch(&all).chunk_size(5).resume_from(checkpoint.parse::<diesel_uow::query::Cursor>().unwrap());
    assert_eq!(
        job.for_each(|order: &mut Order| {
            order.lines[0].quantity += 1;
            Ok::<_, Error>(())
        })
        .unwrap(),
        15
    );
    assert!((1..=25).all(|number| db.get::<Order>(&id(number)).unwrap().lines[0].quantity == 2), "each exactly once");
}
