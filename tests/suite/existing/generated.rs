//! `generated`: serial ids of children, computed columns, stamps and defaults.

use diesel_uow::testing::Recorder;
use diesel_uow::transfer::{Existing, Selection};
use diesel_uow::{Aggregate, Dialect, Embedded, Entity, Error, Session, Specification, Store};

use super::trigger;
use crate::support::{Db, exported, verbs};

on_stores!(
    new_children_get_their_ids_at_the_flush,
    a_generated_field_is_never_written,
    a_child_keeps_its_id_when_it_moves,
    a_child_that_has_an_id_is_never_given_another,
    an_id_is_added_again_only_after_a_flush,
    a_generated_schema_numbers_children,
);
on_stores!(sql:
    what_the_database_makes_is_read_back_after_a_flush_and_not_at_a_commit,
    a_transfer_keeps_the_values_that_were_generated,
    a_new_child_that_a_trigger_takes_away_is_an_error,
    a_column_that_nothing_generates_is_refused,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "bills")]
struct Bill {
    #[uow(id)]
    id: i32,
    net: i32,
    #[uow(generated)]
    gross: i32,
    #[uow(generated = "insert")]
    status: String,
    #[uow(generated)]
    edits: i32,
    #[uow(children)]
    lines: Vec<Line>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "bill_lines", parent = "bill_id")]
struct Line {
    #[uow(id, generated)]
    id: Option<i64>,
    sku: String,
}

fn line(sku: &str) -> Line {
    Line { id: None, sku: sku.to_owned() }
}

fn bill(id: i32) -> Bill {
    Bill { id, net: 10, gross: 0, status: String::new(), edits: 0, lines: ["tea", "tea", "jam"].map(line).into() }
}

fn tables(db: &Db) -> &Db {
    db.sql(
        "CREATE TABLE bills (
             id INT PRIMARY KEY, net INT NOT NULL, gross INT GENERATED ALWAYS AS (net * 2) STORED,
             status VARCHAR(9) NOT NULL DEFAULT 'draft', edits INT NOT NULL DEFAULT 0, version INT NOT NULL);
         CREATE TABLE bill_lines (id {serial}, bill_id INT NOT NULL REFERENCES bills (id), sku VARCHAR(9) NOT NULL)",
    );
    let (when, body) = db.pick(
        ("AFTER", "UPDATE bills SET edits = edits + 1 WHERE id = NEW.id"),
        ("BEFORE", "NEW.edits := OLD.edits + 1"),
        ("BEFORE", "SET NEW.edits = OLD.edits + 1"),
    );
    trigger(db, &format!("{when} UPDATE ON bills"), body);
    db.store.check::<Bill>().unwrap();
    db
}

fn lend(session: &mut Session, id: i32) -> &mut Bill {
    session.repository::<Bill>().of_id(&id).unwrap().unwrap()
}

fn lines(bill: &Bill) -> Vec<String> {
    bill.lines.iter().map(|line| format!("{} {}", line.id.unwrap(), line.sku)).collect()
}

fn new_children_get_their_ids_at_the_flush(db: &Db) {
    let mut session = tables(db).store.begin().unwrap();
    session.repository::<Bill>().add_all([bill(1), bill(2)]).unwrap();
    assert!(session.changes().unwrap().to_string().starts_with("+ Bill 1, version 1: net 10\n  + lines: sku 'tea'\n"));
    assert_eq!(verbs(&crate::support::writes(&mut session).unwrap()), ["INSERT"; 2]);
    session.flush().unwrap();
    assert_eq!(lines(lend(&mut session, 2)), ["4 tea", "5 tea", "6 jam"]);

    let first = &mut lend(&mut session, 1).lines;
    first.remove(0);
    first[0].sku = "mint".to_owned();
    first.insert(0, line("ham"));
    session.flush().unwrap();
    let failed = session.nested(|session| {
        lend(session, 1).lines.push(line("lost"));
        session.flush().and(session.repository::<Bill>().add(bill(2)).map(drop))
    });
    refused!(failed, Error::Duplicate { .. });
    let seen = lend(&mut session, 1).clone();
    session.commit().unwrap();
    assert_eq!(lines(&seen), ["2 mint", "3 jam", "7 ham"]);
    assert_eq!(db.get(&1), Some(seen));
}

fn a_generated_field_is_never_written(db: &Db) {
    let stored = tables(db).add([bill(1)]).get::<Bill>(&1).unwrap();
    assert_eq!(db.try_edit(&1, |bill: &mut Bill| (bill.gross, bill.edits) = (77, 77)).unwrap(), [""; 0]);
    db.try_edit(&1, |bill: &mut Bill| (bill.gross, bill.status) = (77, "sent".to_owned())).unwrap();
    let now = db.get::<Bill>(&1).unwrap();
    assert_eq!((now.gross, &*now.status, now.lines), (stored.gross, "sent", stored.lines));
    let set =
        |session: &mut Session| session.bulk_update(&Specification::everything(), [Bill::fields().gross().set(1)]);
    refused!(db.store.unit_of_work(set), Error::Usage { .. });
}

fn a_child_keeps_its_id_when_it_moves(db: &Db) {
    let mut session = tables(db).add([bill(1), bill(2)]).store.begin().unwrap();
    let moved = lend(&mut session, 1).lines.remove(0);
    lend(&mut session, 2).lines.push(moved);
    session.commit().unwrap();
    assert_eq!(lines(&db.get(&2).unwrap()), ["1 tea", "4 tea", "5 tea", "6 jam"]);
    refused!(db.try_edit(&2, |bill: &mut Bill| bill.lines.push(bill.lines[0].clone())), Error::Invalid { .. });
}

fn a_child_that_has_an_id_is_never_given_another(db: &Db) {
    let stored = tables(db).add([bill(1), bill(2)]).get::<Bill>(&1).unwrap();
    let copied = db.try_edit(&2, |bill: &mut Bill| bill.lines.push(stored.lines[0].clone()));
    assert!(refused!(copied, Error::Invalid { .. }).contains("set its id to None"));

    let mut session = db.store.begin().unwrap();
    let moved = lend(&mut session, 1).lines.remove(0);
    session.flush().unwrap();
    lend(&mut session, 2).lines.push(moved);
    refused!(session.commit(), Error::Invalid { .. });
    assert_eq!(db.get(&1), Some(stored));
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "bills", guard = "values")]
struct Plain {
    #[uow(id)]
    id: i32,
    #[uow(children)]
    lines: Vec<Line>,
}

fn a_generated_schema_numbers_children(db: &Db) {
    db.create::<Plain>().add([Plain { id: 1, lines: vec![line("tea"), line("jam")] }]);
    assert_eq!(Vec::from_iter(db.get::<Plain>(&1).unwrap().lines.into_iter().map(|line| line.id)), [Some(1), Some(2)]);
    assert!(refused!(Dialect::Sqlite.schema_of::<Bill>(), Error::Unsupported { .. }).contains("Bill.gross"));
}

fn what_the_database_makes_is_read_back_after_a_flush_and_not_at_a_commit(db: &Db) {
    let mut store = tables(db).store.clone();
    let (recorder, made) = (Recorder::attach(&mut store), |bill: &Bill| (bill.gross, bill.status.clone(), bill.edits));
    let sent = || Vec::from_iter(recorder.take().sql().map(|sql| sql.split(' ').next().unwrap().to_owned()));
    let mut session = store.begin().unwrap();
    session.repository::<Bill>().add_all([bill(1), bill(2)]).unwrap();
    session.flush().unwrap();
    assert_eq!([1, 2].map(|id| made(lend(&mut session, id))), [(); 2].map(|()| (20, "draft".to_owned(), 0)));
    assert_eq!(sent(), ["INSERT", "INSERT", "SELECT"]);

    lend(&mut session, 1).net = 15;
    session.flush().unwrap();
    assert_eq!(made(lend(&mut session, 1)), (30, "draft".to_owned(), 1));
    assert_eq!(session.repository::<Bill>().count(&Bill::fields().gross().eq(30)).unwrap(), 1);
    lend(&mut session, 1).net = 16;
    sent();
    session.commit().unwrap();
    assert_eq!(sent(), ["UPDATE"]);
}

fn a_transfer_keeps_the_values_that_were_generated(db: &Db) {
    tables(db).add([bill(1), bill(2)]).try_edit(&1, |bill: &mut Bill| bill.lines.truncate(1)).unwrap();
    let (target, all) = (Db::new(db.kind), Selection::new().all::<Bill>());
    let file = exported(&db.store, &all);
    assert_eq!(db.store.transfer_to(&tables(&target).store, &all).move_over().unwrap().removed, 2);
    assert_eq!(exported(&target.store, &all), file);
    target.try_edit(&2, |bill: &mut Bill| (bill.net, bill.lines) = (1, vec![line("ham")])).unwrap();
    assert!(target.get::<Bill>(&2).unwrap().lines[0].id > Some(1));

    target.store.import(&all).existing(Existing::Replace).read(file.as_bytes()).unwrap();
    let replaced = target.get::<Bill>(&2).unwrap();
    assert_eq!((replaced.gross, lines(&replaced)), (20, ["4 tea", "5 tea", "6 jam"].map(String::from).into()));
}

fn a_new_child_that_a_trigger_takes_away_is_an_error(db: &Db) {
    tables(db).add([bill(1), bill(2)]);
    let (when, body) = db.pick(
        ("AFTER", "DELETE FROM bill_lines WHERE sku = 'ham'"),
        ("AFTER", "DELETE FROM bill_lines WHERE sku = 'ham'"),
        ("BEFORE", "SET NEW.bill_id = IF(NEW.sku = 'ham', 2, NEW.bill_id)"),
    );
    trigger(db, &format!("{when} INSERT ON bill_lines"), body);
    db.store.check::<Bill>().unwrap();
    db.try_edit(&2, |bill: &mut Bill| bill.lines[2] = line("egg")).unwrap();
    refused!(db.try_edit(&1, |bill: &mut Bill| bill.lines.push(line("ham"))), Error::Database { .. });
    assert_eq!(db.rows("count(*), min(sku)", "bill_lines"), ["6|egg"]);
}

fn a_column_that_nothing_generates_is_refused(db: &Db) {
    db.sql("CREATE TABLE bills (id INT PRIMARY KEY); CREATE TABLE bill_lines (id BIGINT, bill_id INT, sku TEXT)");
    let added = db.try_add([Plain { id: 1, lines: vec![line("tea")] }]);
    assert!(refused!(added, Error::Mapping { .. }).contains("has no default and no trigger"));
    assert!(db.rows("id", "bills").is_empty());
}

#[test]
fn a_generated_id_cannot_be_the_key_of_a_map() {
    #[derive(Aggregate)]
    #[uow(table = "bills")]
    struct Keyed {
        #[uow(id)]
        id: i32,
        #[uow(children)]
        lines: std::collections::BTreeMap<i64, Line>,
    }
    assert!(refused!(Store::in_memory().check::<Keyed>(), Error::Mapping { .. }).contains("no id to be the map's key"));
}

fn an_id_is_added_again_only_after_a_flush(db: &Db) {
    let first = tables(db).add([bill(1)]).get::<Bill>(&1).unwrap();
    db.try_edit(&1, |bill: &mut Bill| bill.status = "sent".to_owned()).unwrap();
    let mut session = db.store.begin().unwrap();
    session.repository::<Bill>().remove(&1).unwrap();
    refused!(session.repository::<Bill>().add(bill(1)), Error::Usage { .. });
    session.flush().unwrap();
    session.repository::<Bill>().add(bill(1)).unwrap();
    session.commit().unwrap();
    assert_eq!(db.get::<Bill>(&1).unwrap().status, first.status);
}

#[test]
fn a_default_cannot_go_where_its_row_or_its_field_comes_and_goes() {
    #[derive(Embedded)]
    struct Approval {
        by: String,
        #[uow(generated = "insert")]
        day: i32,
    }
    #[derive(Embedded)]
    enum Stage {
        Draft,
        Approved {
            #[uow(generated = "insert")]
            day: i32,
        },
    }
    #[derive(Aggregate)]
    #[uow(table = "bills")]
    struct Approved {
        #[uow(id)]
        id: i32,
        #[uow(embedded)]
        first: Option<Approval>,
        #[uow(embedded)]
        stage: Stage,
        #[uow(children, table = "approvals", parent = "bill_id", position = "number")]
        later: Vec<Approval>,
    }
    let message = refused!(Store::in_memory().check::<Approved>(), Error::Mapping { .. });
    assert_eq!(
        (message.matches("Move it out of there").count(), message.matches("needs an id.").count()),
        (2, 1),
        "{message}"
    );
}

#[test]
#[cfg(feature = "postgres")]
fn a_rule_may_send_numbered_children_to_a_table_that_inherits() {
    let db = Db::new(crate::support::Kind::Postgres);
    db.sql(
        "CREATE TABLE bills (id INT PRIMARY KEY);
         CREATE TABLE bill_lines (id SERIAL PRIMARY KEY, bill_id INT NOT NULL REFERENCES bills, sku TEXT NOT NULL);
         CREATE TABLE teas () INHERITS (bill_lines);
         CREATE RULE route AS ON INSERT TO bill_lines WHERE NEW.sku = 'tea' DO INSTEAD INSERT INTO teas VALUES (DEFAULT, NEW.bill_id, NEW.sku)",
    );
    db.add([Plain { id: 1, lines: vec![line("tea"), line("jam")] }]);
    db.try_edit(&1, |bill: &mut Plain| bill.lines = vec![line("tea"), line("ham"), line("tea")]).unwrap();
    assert_eq!([db.rows("sku", "ONLY bill_lines"), db.rows("sku", "teas")].concat(), ["ham", "tea", "tea"]);
}
