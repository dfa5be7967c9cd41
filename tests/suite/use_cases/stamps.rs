//! The fields that say when and by whom an aggregate was created and updated.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Entity, Error, Session, Specification, Store, testing};
use serde::{Deserialize, Serialize};

use crate::support::{Db, Kind, exported};

on_stores!(
    they_move_only_on_a_real_change,
    a_bulk_update_moves_them,
    a_document_has_them_too,
    an_import_keeps_them,
    the_actor_must_fit_its_field,
    a_query_sees_the_stamps_that_the_flush_will_set,
);
on_stores!(servers: the_time_is_cut_to_its_column);

#[derive(Debug, Clone, PartialEq, Entity, Serialize, Deserialize)]
#[uow(table = "remarks", parent = "note_id")]
struct Remark {
    #[uow(id)]
    number: i32,
}

macro_rules! note {
    ($name:ident: $($option:tt)*) => {
        #[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
        #[uow($($option)*)]
        struct $name {
            #[uow(id)]
            id: i64,
            stars: i32,
            #[uow(children)]
            remarks: Vec<Remark>,
            #[uow(created_at)]
            created: SystemTime,
            #[uow(created_by)]
            author: String,
            #[uow(updated_at)]
            updated: SystemTime,
            #[uow(updated_by)]
            editor: Option<String>,
        }

        impl $name {
            fn new(id: i64) -> Self {
                Self { id, stars: 0, remarks: vec![], created: day(0), author: String::new(), updated: day(0), editor: None }
            }

            /// With the stamps that `on` gives on these days.
            fn stamped(self, created: u64, updated: u64) -> Self {
                let (author, editor) = (format!("user{created}"), Some(format!("user{updated}")));
                Self { created: day(created), author, updated: day(updated), editor, ..self }
            }
        }
    };
}

note!(Note: table = "notes");
note!(Memo: document, table = "memos");

fn day(number: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(86_400 * number)
}

/// The store on that day, with an actor of the day's own.
fn on(db: &Db, number: u64) -> Store {
    let mut store = db.store.with_actor(format!("user{number}"));
    testing::fixed_time(&mut store, day(number));
    store
}

fn add<T: Aggregate>(store: &Store, aggregates: impl IntoIterator<Item = T>) -> Result<(), Error> {
    store.unit_of_work(|session| session.repository::<T>().add_all(aggregates))
}

/// Gives what is stored afterwards, and checks that the session had the same after its flush.
fn edit<T: Aggregate<Id = i64> + Clone + PartialEq>(db: &Db, day: u64, edit: impl FnOnce(&mut T)) -> T {
    let flushed = on(db, day).unit_of_work(|session| {
        edit(session.repository::<T>().of_id(&1)?.unwrap());
        assert!(!session.changes()?.to_string().contains("editor"));
        session.flush()?;
        Ok::<_, Error>(session.repository::<T>().of_id(&1)?.cloned())
    });
    let stored = db.get::<T>(&1);
    assert!(flushed.unwrap() == stored);
    stored.unwrap()
}

fn they_move_only_on_a_real_change(db: &Db) {
    add(&on(db.create::<Note>(), 1), [Note::new(1)]).unwrap();
    assert_eq!(edit::<Note>(db, 2, |_| ()), Note::new(1).stamped(1, 1));
    let starred = Note { stars: 1, ..Note::new(1) };
    assert_eq!(edit(db, 3, |note| *note = starred.clone()), starred.clone().stamped(1, 3));
    let remarked = Note { remarks: vec![Remark { number: 1 }], ..starred }.stamped(1, 4);
    assert_eq!(edit::<Note>(db, 4, |note| note.remarks.push(Remark { number: 1 })), remarked);
    on(db, 5)
        .unit_of_work(|session| session.repository::<Note>().of_id(&1).map(|note| note.unwrap().created = day(9)))
        .unwrap();
    assert_eq!((db.get(&1), db.version::<Note>(&1)), (Some(remarked), Some(3)));
}

fn a_bulk_update_moves_them(db: &Db) {
    add(&on(db.create::<Note>(), 1), [1, 2].map(Note::new)).unwrap();
    let note = Note::fields();
    on(db, 2).unit_of_work(|session| session.bulk_update(&note.id().eq(1), [note.stars().set(5)])).unwrap();
    assert_eq!(db.get(&1), Some(Note { stars: 5, ..Note::new(1) }.stamped(1, 2)));
    assert_eq!(db.get(&2), Some(Note::new(2).stamped(1, 1)));

    let update =
        |assignment| on(db, 3).unit_of_work(|session| session.bulk_update(&Specification::everything(), [assignment]));
    assert!(refused!(update(note.author().set("eve")), Error::Usage { .. }).contains("Note.author is a stamp"));
    assert_eq!(update(note.stars().set(5)).unwrap(), 2);
    assert_eq!([1, 2].map(|id| db.get::<Note>(&id).unwrap().updated), [day(2), day(3)]);
}

fn a_document_has_them_too(db: &Db) {
    add(&on(db.create::<Memo>(), 1), [Memo::new(1)]).unwrap();
    assert_eq!(edit::<Memo>(db, 2, |_| ()), Memo::new(1).stamped(1, 1));
    assert_eq!(edit::<Memo>(db, 3, |memo| memo.stars = 1), Memo { stars: 1, ..Memo::new(1) }.stamped(1, 3));
    let assignments = [Memo::fields().stars().set(2)];
    on(db, 4).unit_of_work(|session| session.bulk_update(&Specification::everything(), assignments)).unwrap();
    assert_eq!(db.get(&1), Some(Memo { stars: 2, ..Memo::new(1) }.stamped(1, 4)));
}

fn an_import_keeps_them(db: &Db) {
    let (source, notes) = (Db::new(Kind::Memory), Selection::new().all::<Note>());
    add(&on(&source, 1), [Note::new(1)]).unwrap();
    on(db.create::<Note>(), 2).import(&notes).read(exported(&source.store, &notes).as_bytes()).unwrap();
    assert_eq!(db.get(&1), Some(Note::new(1).stamped(1, 1)));
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "visits")]
struct Visit {
    #[uow(id)]
    id: i64,
    #[uow(created_at)]
    began: SystemTime,
    #[uow(created_by)]
    user_id: i32,
}

const VISIT: Visit = Visit { id: 1, began: UNIX_EPOCH, user_id: 0 };

fn the_actor_must_fit_its_field(db: &Db) {
    let store = &db.create::<Visit>().store;
    assert!(refused!(add(store, [VISIT]), Error::Usage { .. }).contains("with_actor"));
    assert!(refused!(add(&store.with_actor("ada"), [VISIT]), Error::Usage { .. }).contains("no integer"));
    refused!(add(&store.with_actor("4294967296"), [VISIT]), Error::Value { .. });
    add(&store.with_actor("7"), [VISIT]).unwrap();
    assert_eq!(db.get::<Visit>(&1).unwrap().user_id, 7);
}

fn the_time_is_cut_to_its_column(db: &Db) {
    let time = db.pick("", "TIMESTAMPTZ(1)", "DATETIME(1)");
    db.sql(&format!("CREATE TABLE visits (id BIGINT PRIMARY KEY, began {time} NOT NULL, user_id INT NOT NULL, version BIGINT NOT NULL)"));
    let mut store = db.store.with_actor("7");
    testing::fixed_time(&mut store, day(1) + Duration::from_millis(999));
    add(&store, [VISIT]).unwrap();
    assert_eq!(db.get::<Visit>(&1).unwrap().began, day(1) + Duration::from_millis(900));
}

fn a_query_sees_the_stamps_that_the_flush_will_set(db: &Db) {
    add(&on(db.create::<Note>(), 1), [1, 2, 3].map(Note::new)).unwrap();
    let note = Note::fields();
    let work = |session: &mut Session| {
        let notes = session.repository::<Note>();
        notes.add(Note::new(4))?;
        notes.of_id(&1)?.unwrap().remarks.push(Remark { number: 1 });
        notes.of_id(&2)?.unwrap().created = day(0);
        for _ in 0..2 {
            let notes = session.repository::<Note>();
            assert_eq!(notes.count(&note.author().eq("user5"))?, 1);
            assert_eq!(notes.remove_matching(&note.created().lt(day(1)))?, 0);
            let by_time = notes.find(&Specification::everything()).sort_by(note.updated().asc());
            assert_eq!(
                by_time.select((note.id(), note.updated())).all()?,
                [(2, day(1)), (3, day(1)), (1, day(5)), (4, day(5))]
            );
            session.flush()?;
        }
        session.repository::<Note>().of_id(&3)?.unwrap().stars = 1;
        session.repository::<Note>().remove_matching(&note.updated().lt(day(5)))
    };
    assert_eq!(on(db, 5).unit_of_work(work).unwrap(), 1);
    assert_eq!([1, 2, 3, 4].map(|id| db.get::<Note>(&id).is_some()), [true, false, true, true]);
}
