//! Adding what another session may be adding too.

use diesel_uow::{Aggregate, Error, Isolation, Retry, Session};

use super::race;
use crate::support::Db;
use crate::wallet::{BANK, Event, document, published, stream, tables};

on_stores!(
    racers_all_get_the_one_that_won,
    documents_and_streams_are_added_once,
    failed_nested_work_takes_it_back,
    only_the_id_counts,
    a_retry_can_cover_a_duplicate,
);
on_stores!(sql:
    what_cannot_be_inserted_yet_waits_for_the_commit,
    a_triggers_change_is_not_overwritten,
    a_pending_removal_does_not_cascade_to_it,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "tags", removed_at = "removed_at")]
struct Tag {
    #[uow(id)]
    id: i64,
    #[uow(unique)]
    code: i64,
    uses: i32,
}

fn tag(id: i64, code: i64) -> Tag {
    Tag { id, code, uses: 0 }
}

fn racers_all_get_the_one_that_won(db: &Db) {
    let store = &db.create::<Tag>().store;
    for id in 1..=10 {
        let add = |session: &mut Session, nth| {
            Ok::<_, Error>(session.repository::<Tag>().add_if_absent(tag(id, id * 10 + nth))?.code)
        };
        let codes = race(4, |nth| store.unit_of_work(|session| add(session, nth as i64)).unwrap());
        assert_eq!(codes, [db.get::<Tag>(&id).unwrap().code; 4]);
    }
    for (id, isolation) in (11..).zip([Isolation::ReadCommitted, Isolation::RepeatableRead, Isolation::Serializable]) {
        let store = store.with_isolation(isolation).retrying(Retry::default().attempts(50));
        let count = |session: &mut Session| {
            session.repository::<Tag>().add_if_absent(tag(id, id * 10)).map(|tag| tag.uses += 1)
        };
        race(4, |_| store.unit_of_work(count).unwrap());
        assert_eq!(db.get::<Tag>(&id).unwrap().uses, 4, "{isolation:?}");
    }
}

fn documents_and_streams_are_added_once(db: &Db) {
    macro_rules! check {
        ($($way:ident),*) => {$(
            let store = $way::wallets(db, 0).retrying(Retry::default().attempts(50));
            let book = |session: &mut Session| {
                session.repository::<$way::Wallet>().add_if_absent($way::Wallet::open(BANK, 1))?.raise(Event::Booked(1));
                Ok::<_, Error>(())
            };
            race(3, |_| store.unit_of_work(book).unwrap());
            assert_eq!($way::get(store.store(), 1).unwrap().balance, 3);
            assert_eq!(Vec::from_iter(published(store.store()).into_iter().map(|(_, version, _)| version)), [1, 1, 2, 3]);
        )*};
    }
    check!(tables, document, stream);
}

fn failed_nested_work_takes_it_back(db: &Db) {
    let work = |session: &mut Session| {
        let failed = session.nested(|session| {
            session.repository::<Tag>().add_if_absent(tag(1, 1))?;
            Err::<(), Box<dyn std::error::Error>>("no".into())
        });
        assert!(failed.is_err() && session.repository::<Tag>().of_id(&1)?.is_none());
        session.repository::<Tag>().add_if_absent(tag(1, 2)).map(|tag| tag.uses = 5)
    };
    db.create::<Tag>().store.unit_of_work(work).unwrap();
    assert_eq!((db.get(&1), db.version::<Tag>(&1)), (Some(Tag { uses: 5, ..tag(1, 2) }), Some(1)));
}

fn only_the_id_counts(db: &Db) {
    let store = &db.create::<Tag>().add([tag(1, 1), tag(2, 2)]).store;
    store.unit_of_work(|session| session.repository::<Tag>().remove(&2)).unwrap();
    let add = |new| store.unit_of_work(|session| session.repository::<Tag>().add_if_absent(new).map(|tag| tag.code));
    assert_eq!(add(tag(1, 7)).unwrap(), 1);
    refused!(add(tag(3, 1)), Error::Duplicate { .. });
    refused!(add(tag(2, 8)), Error::Duplicate { .. });
    assert_eq!([db.get::<Tag>(&2), db.get(&3)], [None, None]);
}

fn what_cannot_be_inserted_yet_waits_for_the_commit(db: &Db) {
    let work = |session: &mut Session| {
        session.repository::<Tag>().of_id(&1)?.unwrap().code = 9;
        session.repository::<Tag>().add_if_absent(tag(2, 1)).map(drop)
    };
    db.create::<Tag>().add([tag(1, 1)]).store.unit_of_work(work).unwrap();
    assert_eq!(db.rows("id, code", "tags"), ["1|9", "2|1"]);
}

fn a_retry_can_cover_a_duplicate(db: &Db) {
    db.create::<Tag>();
    let find_or_add = |retry, code: i64| {
        db.store.retrying(retry).unit_of_work(|session| {
            if let Some(found) = session.repository::<Tag>().one_matching(&Tag::fields().code().eq(code))? {
                return Ok(found.id);
            }
            db.add([tag(code, code)]);
            session.repository::<Tag>().add(tag(100, code)).map(|tag| tag.id)
        })
    };
    refused!(find_or_add(Retry::default(), 1), Error::Duplicate { .. });
    assert_eq!(find_or_add(Retry::default().on_duplicate(), 2).unwrap(), 2);
}

#[derive(Aggregate)]
#[uow(table = "labels")]
struct Label {
    #[uow(id)]
    id: i64,
    tag_id: i64,
}

fn labels(db: &Db) -> &Db {
    db.create::<Tag>().add([tag(1, 1), tag(2, 2)]).sql(
        "CREATE TABLE labels (id BIGINT PRIMARY KEY, tag_id BIGINT NOT NULL, version BIGINT NOT NULL,
            FOREIGN KEY (tag_id) REFERENCES tags (id) ON DELETE CASCADE)",
    )
}

fn a_triggers_change_is_not_overwritten(db: &Db) {
    labels(db).sql(&db.trigger("AFTER INSERT ON labels", "UPDATE tags SET uses = uses + 100 WHERE id = NEW.tag_id"));
    let label =
        |session: &mut Session, id| session.repository::<Label>().add_if_absent(Label { id, tag_id: id }).map(drop);
    let count = |session: &mut Session, id| session.repository::<Tag>().of_id(&id).map(|tag| tag.unwrap().uses += 1);
    db.store.unit_of_work(|session| count(session, 1).and(label(session, 1)).and(count(session, 1))).unwrap();
    db.store.unit_of_work(|session| label(session, 2).and(count(session, 2))).unwrap();
    assert_eq!(db.rows("id, uses", "tags"), ["1|102", "2|101"]);
}

fn a_pending_removal_does_not_cascade_to_it(db: &Db) {
    labels(db);
    let label = |tag_id, flushes: bool| {
        db.store.unit_of_work(|session| {
            session.repository::<Tag>().purge(&1)?;
            session.repository::<Label>().add_if_absent(Label { id: 1, tag_id })?;
            if flushes { session.flush() } else { Ok(()) }
        })
    };
    refused!(label(1, false), Error::Reference { .. });
    refused!(label(1, true), Error::Reference { .. });
    label(2, false).unwrap();
    assert_eq!([db.rows("id", "tags"), db.rows("tag_id", "labels")], [["2"], ["2"]]);
}
