//! A move deletes nothing that another row refers to, and refuses where it cannot tell.

use diesel_uow::EventSourced;
use diesel_uow::transfer::{Report, Selection};
use serde::{Deserialize, Serialize};

use super::*;

on_stores!(sql: a_stream_stays_while_a_row_refers_to_one_of_its_events);
only_on!(mariadb: a_user_that_may_not_see_every_referrer_cannot_move);
only_on!(postgres: a_policy_that_may_hide_a_referrer_stops_a_move, a_referrer_on_a_partition_keeps_its_aggregate);

fn move_all<T: Aggregate>(source: &Store) -> Result<Report, Error> {
    source.transfer_to(&Store::in_memory(), &Selection::new().all::<T>()).move_over()
}

fn a_stream_stays_while_a_row_refers_to_one_of_its_events(db: &Db) {
    #[derive(Debug, Clone, Serialize, Deserialize)]
    enum Event {
        Started(i32),
    }
    #[derive(Debug, Clone, Aggregate, Serialize, Deserialize)]
    #[uow(table = "runs", stream)]
    struct Run {
        #[uow(id)]
        id: i32,
        #[uow(events)]
        #[serde(skip)]
        events: Vec<Event>,
    }
    impl EventSourced for Run {
        type Event = Event;

        fn start(&Event::Started(id): &Event) -> Option<Self> {
            Some(Self { id, events: vec![] })
        }

        fn apply(&mut self, _: &Event) {}
    }
    db.create::<Run>();
    // Purging a stream deletes its events, which an audit of inserts must not mistake for new ones.
    trigger(db, "INSERT", "runs_events", "AFTER", db.pick("SELECT 1", "RETURN NEW", "DO 0"));
    db.add([1, 2].map(|id| Run { id, events: vec![Event::Started(id)] }));
    db.sql("CREATE TABLE notes (run INT, number BIGINT, FOREIGN KEY (run, number) REFERENCES runs_events (id, event_number) ON DELETE CASCADE)");
    let report = move_all::<Run>(&db.sql("INSERT INTO notes VALUES (2, 1)").store).unwrap();
    assert_eq!((report.removed, report.left), (1, 1));
    assert_eq!([db.rows("id", "runs"), db.rows("run", "notes")], [["2"], ["2"]]);
}

const NOTES: &str =
    "CREATE TABLE notes (cart_id INT REFERENCES carts (id) ON DELETE CASCADE); INSERT INTO notes VALUES (2)";

fn a_user_that_may_not_see_every_referrer_cannot_move(db: &Db) {
    let user = User::new(carts(db).sql(NOTES), &["ALL ON carts", "ALL ON items"]);
    assert!(refused!(move_all::<Cart>(&user.store()), Error::Unsupported { .. }).contains("REFERENCES ON *.*"));
    user.grant("SELECT ON *.*");
    assert_eq!(move_all::<Cart>(&user.store()).unwrap().left, 1);
    assert_eq!(db.rows("cart_id", "notes"), ["2"]);
}

fn a_policy_that_may_hide_a_referrer_stops_a_move(db: &Db) {
    let user = User::new(
        carts(db).sql(NOTES).sql("ALTER TABLE notes ENABLE ROW LEVEL SECURITY"),
        &["ALL ON carts, items, notes"],
    );
    refused!(move_all::<Cart>(&user.store()), Error::Unsupported { .. });
    assert_eq!(db.rows("cart_id", "notes"), ["2"]);
}

fn a_referrer_on_a_partition_keeps_its_aggregate(db: &Db) {
    carts(db).sql("CREATE TABLE notes (cart_id INT) PARTITION BY LIST (cart_id)");
    db.sql(
        "CREATE TABLE some_notes PARTITION OF notes (FOREIGN KEY (cart_id) REFERENCES carts ON DELETE CASCADE) DEFAULT",
    );
    assert_eq!(move_all::<Cart>(&db.sql("INSERT INTO notes VALUES (2)").store).unwrap().left, 1);
    assert_eq!([db.rows("id", "carts"), db.rows("cart_id", "notes")], [["2"], ["2"]]);
}
