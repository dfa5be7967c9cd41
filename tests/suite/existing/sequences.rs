//! `sequence`: ids from a named sequence, one at a time or in blocks, and ids for children.

use diesel_uow::testing::Recorder;
use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Entity, Error, Scalar, Session, Store};

use crate::support::Db;

on_stores!(
    a_root_and_its_children_share_a_sequence,
    a_child_without_a_sequence_gets_an_id_above_all_in_its_table,
    a_copy_moves_the_sequence_past_its_ids,
);
on_stores!(servers: blocks_are_shared_as_hibernate_and_ef_core_share_them, a_missing_sequence_fails_the_check);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "books")]
struct Book {
    #[uow(id, sequence = "Shared seq")]
    id: i64,
    #[uow(children)]
    chapters: Vec<Chapter>,
    #[uow(children)]
    reviews: Vec<Review>,
}

#[derive(Debug, Clone, PartialEq, Scalar)]
pub struct ChapterId(i64);

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "chapters", parent = "book_id")]
pub struct Chapter {
    #[uow(id, sequence = "Shared seq")]
    id: ChapterId,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "reviews", parent = "book_id")]
struct Review {
    stars: i32,
    #[uow(id)]
    id: i32,
}

/// Gives the ids of the book and of its chapter.
fn write_a_book(store: &Store) -> [i64; 2] {
    let write = |session: &mut Session| {
        let (id, chapter) = (session.repository::<Book>().next_identity()?, session.next_identity_of::<Chapter>()?);
        let book = Book { id, chapters: vec![Chapter { id: chapter.clone() }], reviews: Vec::new() };
        session.repository::<Book>().add(book).map(|_| [id, chapter.0])
    };
    store.unit_of_work(write).unwrap()
}

fn a_root_and_its_children_share_a_sequence(db: &Db) {
    db.create::<Book>().create::<Book>().store.check::<Book>().unwrap();
    assert_eq!([write_a_book(&db.store), write_a_book(&db.store)], [[1, 2], [3, 4]]);
    let many = |session: &mut Session| {
        (0..600).map(|_| Ok(session.next_identity_of::<Chapter>()?.0)).collect::<Result<Vec<_>, Error>>()
    };
    assert_eq!(db.store.unit_of_work(many).unwrap(), Vec::from_iter(5..605));
}

fn a_child_without_a_sequence_gets_an_id_above_all_in_its_table(db: &Db) {
    db.create::<Book>().add([Book { id: 1, chapters: Vec::new(), reviews: vec![Review { stars: 99, id: 7 }] }]);
    assert_eq!([(); 2].map(|()| db.store.unit_of_work(Session::next_identity_of::<Review>).unwrap()), [8, 9]);
}

fn a_copy_moves_the_sequence_past_its_ids(db: &Db) {
    let (source, all) = (Store::in_memory(), Selection::new().all::<Book>());
    (0..3).for_each(|_| _ = write_a_book(&source));
    source.transfer_to(&db.create::<Book>().store, &all).copy().unwrap();
    let [book, chapter] = write_a_book(&db.store);
    assert!(book > 5 && chapter > 6, "{book} {chapter}");
}

macro_rules! tickets {
    ($($name:ident: $($optimizer:literal)?;)*) => {$(
        #[derive(Aggregate)]
        #[uow(table = "tickets")]
        struct $name {
            #[uow(id, sequence = "ticket_seq" $(, optimizer = $optimizer)?)]
            id: i64,
        }
    )*};
}

tickets! { Single: ; Pooled: "pooled"; PooledLo: "pooled-lo"; }

/// Takes 12 ids in as many sessions. After the third, another program draws a value.
fn beside_another<T: Aggregate<Id = i64>>(db: &Db) -> (Vec<i64>, i64, usize) {
    db.sql("DROP SEQUENCE IF EXISTS ticket_seq; CREATE SEQUENCE ticket_seq START WITH 1 INCREMENT BY 5");
    let (mut store, mut theirs) = (db.one_connection(), 0);
    let recorder = Recorder::attach(&mut store);
    let ours = Vec::from_iter((0..12).map(|nth| {
        if nth == 3 {
            let next = db.pick("", "nextval('ticket_seq')", "NEXTVAL(ticket_seq)");
            theirs = db.rows("drawn", &format!("(SELECT {next} AS drawn LIMIT 1) AS one"))[0].parse().unwrap();
        }
        store.unit_of_work(|session| session.repository::<T>().next_identity()).unwrap()
    }));
    (ours, theirs, recorder.take().sql().count())
}

fn blocks_are_shared_as_hibernate_and_ef_core_share_them(db: &Db) {
    db.create::<Single>();
    assert_eq!(beside_another::<Single>(db), (vec![1, 6, 11, 21, 26, 31, 36, 41, 46, 51, 56, 61], 16, 12));
    // Their 11 stands for 7 to 11.
    assert_eq!(beside_another::<Pooled>(db), (vec![1, 2, 3, 4, 5, 6, 12, 13, 14, 15, 16, 17], 11, 4));
    // Their 6 stands for 6 to 10.
    assert_eq!(beside_another::<PooledLo>(db), (vec![1, 2, 3, 4, 5, 11, 12, 13, 14, 15, 16, 17], 6, 3));
}

fn a_missing_sequence_fails_the_check(db: &Db) {
    db.create::<Single>().sql("DROP SEQUENCE ticket_seq");
    assert!(refused!(db.store.check::<Single>(), Error::Mapping { .. }).contains("no sequence \"ticket_seq\""));
}
