//! A store requires a manager, and the manager requires the store. No key can be deferred.

use diesel_uow::testing::Recorder;
use diesel_uow::{Aggregate, Error, Session, Store};

use super::trigger;
use crate::support::{Db, Kind};

on_stores!(sql:
    they_come_and_go_together,
    the_first_and_the_last_need_no_row_to_borrow_except_on_mariadb,
    the_other_keys_still_hold,
    a_trigger_never_sees_a_borrowed_reference,
    a_root_may_require_its_own_child,
    the_preview_is_what_is_sent,
    a_root_with_a_made_key_may_require_a_child_that_cascades,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "shops")]
struct Shop {
    #[uow(id)]
    id: i32,
    manager: i32,
    #[uow(children, table = "aisles", parent = "shop", column = "number")]
    aisles: Vec<i32>,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "staff", guard = "values")]
struct Clerk {
    #[uow(id)]
    id: i32,
    shop: i32,
    town: i32,
}

/// With the shop 1 if `is_filled`. A manager has the id of the shop, times ten.
fn tables<'d>(db: &'d Db, on_delete: &str, is_filled: bool) -> &'d Db {
    let key = format!("FOREIGN KEY (manager) REFERENCES staff (id) ON DELETE {on_delete}");
    db.sql(&format!(
        "CREATE TABLE towns (id INT PRIMARY KEY);
         INSERT INTO towns VALUES (1);
         CREATE TABLE shops (id INT PRIMARY KEY, manager INT NOT NULL UNIQUE, version INT NOT NULL{});
         CREATE TABLE aisles (shop INT NOT NULL REFERENCES shops (id), number INT NOT NULL);
         CREATE TABLE staff (
             id INT PRIMARY KEY, shop INT NOT NULL REFERENCES shops (id) ON DELETE {on_delete}, town INT NOT NULL REFERENCES towns (id))",
        if db.kind == Kind::Sqlite { format!(", {key}") } else { String::new() }
    ));
    let rows = if is_filled { "INSERT INTO shops VALUES (1, 10, 1); INSERT INTO staff VALUES (10, 1, 1);" } else { "" };
    db.sql(&match db.kind {
        Kind::Sqlite => format!("BEGIN; PRAGMA defer_foreign_keys = ON; {rows} COMMIT"),
        _ => format!("{rows} ALTER TABLE shops ADD {key}"),
    })
}

fn open(session: &mut Session, id: i32) -> Result<(), Error> {
    session.repository::<Shop>().add(Shop { id, manager: id * 10, aisles: vec![1, 2] })?;
    session.repository::<Clerk>().add_all([0, 1].map(|nth| Clerk { id: id * 10 + nth, shop: id, town: 1 }))
}

fn close(session: &mut Session, id: i32) -> Result<(), Error> {
    session.repository::<Shop>().remove(&id)?;
    [0, 1].iter().try_for_each(|nth| session.repository::<Clerk>().remove(&(id * 10 + nth)))
}

fn each(
    store: &Store,
    work: fn(&mut Session, i32) -> Result<(), Error>,
    ids: impl IntoIterator<Item = i32>,
) -> Result<(), Error> {
    store.unit_of_work(|session| ids.into_iter().try_for_each(|id| work(session, id)))
}

fn they_come_and_go_together(db: &Db) {
    for on_delete in ["NO ACTION", "RESTRICT", "CASCADE"] {
        let db = Db::new(db.kind);
        each(&tables(&db, on_delete, true).store, open, 2..=200).unwrap();
        assert_eq!(db.rows("count(*)", "shops JOIN staff ON staff.id = manager AND shop = shops.id"), ["200"]);
        assert_eq!(db.rows("count(*)", "staff WHERE shop = 1"), ["1"]);
        db.store
            .unit_of_work(|session| (3..=200).try_for_each(|id| close(session, id)).and(open(session, 7000)))
            .unwrap();
        assert_eq!(db.rows("id, manager, version", "shops"), ["1|10|1", "2|20|1", "7000|70000|1"]);
        assert_eq!(db.rows("id, shop", "staff"), ["10|1", "20|2", "21|2", "70000|7000", "70001|7000"]);
    }
}

fn the_first_and_the_last_need_no_row_to_borrow_except_on_mariadb(db: &Db) {
    let opened = each(&tables(db, "RESTRICT", false).store, open, [1]);
    if db.kind == Kind::Mariadb {
        refused!(opened, Error::NoWriteOrder { rows, .. } if rows.len() == 2);
    } else {
        opened.and_then(|()| each(&db.store, close, [1])).unwrap();
    }
    assert!(db.rows("id", "staff").is_empty());
}

fn the_other_keys_still_hold(db: &Db) {
    let store = tables(db, "RESTRICT", true).one_connection();
    let with_clerk = |town| {
        store.unit_of_work(|session| {
            open(session, 2).and(session.repository::<Clerk>().of_id(&20)).map(|clerk| clerk.unwrap().town = town)?;
            session.flush()
        })
    };
    refused!(with_clerk(9), Error::Reference { .. });
    with_clerk(1).unwrap();
    db.sql("INSERT INTO staff VALUES (25, 2, 1)");
    refused!(each(&store, close, [2]), Error::Reference { .. });
    assert_eq!(db.rows("id, shop", "staff"), ["10|1", "20|2", "21|2", "25|2"]);

    let mut next = store.begin().unwrap();
    next.repository::<Clerk>().add(Clerk { id: 3, shop: 1, town: 9 }).unwrap();
    refused!(next.flush(), Error::Reference { .. });
}

fn a_trigger_never_sees_a_borrowed_reference(db: &Db) {
    tables(db, "RESTRICT", true).sql("CREATE TABLE log (shop INT)");
    trigger(db, "AFTER INSERT ON staff", "INSERT INTO log VALUES (NEW.shop)");
    trigger(db, "AFTER DELETE ON staff", "INSERT INTO log VALUES (OLD.shop)");
    let outcome = each(&db.store, open, [2]).and_then(|()| each(&db.store, close, [2]));
    assert!(matches!((outcome, db.kind == Kind::Mariadb), (Ok(()), false) | (Err(Error::NoWriteOrder { .. }), true)));
    assert_eq!(db.rows("shop", "log"), ["2"].repeat(db.pick(4, 4, 0)));
}

fn a_root_may_require_its_own_child(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "albums")]
    struct Album {
        #[uow(id)]
        id: i32,
        cover: i32,
        #[uow(children, table = "photos", parent = "album", column = "id")]
        photos: std::collections::BTreeSet<i32>,
    }
    let key = "FOREIGN KEY (cover) REFERENCES photos (id)";
    let (early, late) = if db.kind == Kind::Sqlite {
        (format!(", {key}"), "COMMIT".to_owned())
    } else {
        (String::new(), format!("ALTER TABLE albums ADD {key}"))
    };
    db.sql(&format!(
        "CREATE TABLE albums (id INT PRIMARY KEY, cover INT NOT NULL, version INT NOT NULL{early});
         CREATE TABLE photos (id INT PRIMARY KEY, album INT NOT NULL REFERENCES albums (id));
         {} INSERT INTO albums VALUES (1, 1, 1); INSERT INTO photos VALUES (1, 1); {late}",
        db.pick("BEGIN; PRAGMA defer_foreign_keys = ON;", "", "")
    ));
    db.round_trip(&2, Album { id: 2, cover: 6, photos: [5, 6].into() });
    db.store.unit_of_work(|session| session.repository::<Album>().remove(&2)).unwrap();
    assert_eq!(db.rows("albums.id, cover, photos.id", "albums, photos"), ["1|1|1"]);
}

fn the_preview_is_what_is_sent(db: &Db) {
    let mut store = tables(db, "RESTRICT", true).store.clone();
    let (recorder, mut session) = (Recorder::attach(&mut store), store.begin().unwrap());
    let preview = open(&mut session, 2).and_then(|()| session.preview()).unwrap().to_string();
    session.commit().unwrap();
    assert_eq!(recorder.take().to_string(), preview);
    assert_snapshot!(format!("{:?}", db.kind).to_lowercase(), preview);
}

fn a_root_with_a_made_key_may_require_a_child_that_cascades(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "albums")]
    struct Album {
        #[uow(id)]
        title: i32,
        cover: i32,
        #[uow(children, table = "photos", parent = "album", column = "id")]
        photos: Vec<i32>,
    }
    for on_delete in ["NO ACTION", "CASCADE"] {
        let (db, key) = (Db::new(db.kind), format!("FOREIGN KEY (cover) REFERENCES photos (id) ON DELETE {on_delete}"));
        let (early, late) = match db.kind {
            Kind::Sqlite => (format!(", {key}"), "COMMIT".to_owned()),
            _ => (String::new(), format!("ALTER TABLE albums ADD {key}")),
        };
        db.sql(&format!(
        "CREATE TABLE albums (id {{serial}}, title INT NOT NULL UNIQUE, cover INT NOT NULL, version INT NOT NULL{early});
         CREATE TABLE photos (id INT PRIMARY KEY, album INT NOT NULL REFERENCES albums (id) ON DELETE CASCADE);
         {} INSERT INTO albums (title, cover, version) VALUES (10, 1, 1); INSERT INTO photos VALUES (1, 1); {late}",
        db.pick("BEGIN; PRAGMA defer_foreign_keys = ON;", "", "")
    ));
        db.round_trip(&20, Album { title: 20, cover: 5, photos: vec![5, 6] });
        db.store.unit_of_work(|session| session.repository::<Album>().remove(&20)).unwrap();
        assert_eq!(db.rows("title, cover, photos.id", "albums, photos"), ["10|1|1"]);
    }
}
