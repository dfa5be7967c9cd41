//! Integer ids from `next_identity`.

use std::collections::BTreeSet;

use diesel_uow::{Aggregate, Error, Store};

use crate::support::{Db, Kind};

on_stores!(
    ids_start_above_the_stored_and_the_pending_ones,
    stores_that_share_nothing_but_the_database_never_give_one_id_twice,
    a_narrow_id_runs_out_with_an_error
);
on_stores!(sql: an_id_can_be_taken_inside_a_transaction, the_databases_own_numbering_does_not_collide);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "tickets")]
struct Ticket {
    #[uow(id)]
    id: i64,
}

fn take(store: &Store, count: usize) -> Vec<i64> {
    let work = |session: &mut diesel_uow::Session| {
        let tickets = session.repository::<Ticket>();
        (0..count).map(|_| tickets.next_identity().and_then(|id| Ok(tickets.add(Ticket { id })?.id))).collect()
    };
    store.unit_of_work::<_, Error>(work).unwrap()
}

fn ids_start_above_the_stored_and_the_pending_ones(db: &Db) {
    db.create::<Ticket>().add([Ticket { id: 40 }]);
    assert_eq!([take(&db.store, 1), take(&db.store, 3)], [vec![41], vec![42, 43, 44]]);
    let mut session = db.store.begin().unwrap();
    session.repository::<Ticket>().add(Ticket { id: 45 }).unwrap();
    assert_eq!(session.repository::<Ticket>().next_identity().unwrap(), 46);
    session.rollback();
    assert!(take(&db.store, 1)[0] > 46, "an id that was handed out is not handed out again");
}

fn stores_that_share_nothing_but_the_database_never_give_one_id_twice(db: &Db) {
    db.create::<Ticket>();
    let worker = || {
        let store = if db.kind == Kind::Memory { db.store.clone() } else { Store::open(&db.url).unwrap() };
        (0..20).flat_map(|round| take(&store, 1 + round % 5)).collect::<Vec<_>>()
    };
    let ids: BTreeSet<_> =
        std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(worker)).map(|worker| worker.join().unwrap()))
            .into_iter()
            .flatten()
            .collect();
    assert_eq!(ids.len(), 4 * 60);
}

fn a_narrow_id_runs_out_with_an_error(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "few")]
    struct Few {
        #[uow(id)]
        id: u8,
    }
    db.create::<Few>().add([Few { id: 255 }]);
    let message =
        refused!(db.store.unit_of_work(|session| session.repository::<Few>().next_identity()), Error::Value { .. });
    assert!(message.ends_with("out of range for u8"));
}

fn an_id_can_be_taken_inside_a_transaction(db: &Db) {
    let mut session = db.create::<Ticket>().store.begin().unwrap();
    session.repository::<Ticket>().add(Ticket { id: 7 }).unwrap();
    session.flush().unwrap();
    assert_eq!(session.repository::<Ticket>().next_identity().unwrap(), 8);
    session.rollback();
    assert_eq!((db.get::<Ticket>(&7), take(&db.store, 1).len()), (None, 1));
}

fn the_databases_own_numbering_does_not_collide(db: &Db) {
    db.sql("CREATE TABLE tickets (id {serial}, version INT NOT NULL)");
    for _ in 0..3 {
        db.sql("INSERT INTO tickets (version) VALUES (1)");
        take(&db.store, 1);
    }
    assert_eq!(db.rows("id", "tickets"), ["1", "2", "3", "4", "5", "6"]);
}
