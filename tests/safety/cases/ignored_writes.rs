//! Triggers, rules, policies, heirs and views that take a statement and do something else.

use std::time::Duration;

use super::*;

on_stores!(a_bulk_call_leaves_one_that_left_its_filter_while_it_waited);
on_stores!(sql: a_write_that_a_trigger_undoes_is_an_error, a_trigger_may_stamp_a_row);
only_on!(postgres:
    a_write_that_a_policy_denies_is_an_error,
    an_insert_that_a_rule_redirects_is_stored_under_its_id_or_refused,
    an_id_that_an_heir_has_is_a_duplicate,
    a_routed_insert_commits_even_if_its_trigger_is_new,
    a_writer_through_an_instead_of_trigger_cannot_undo_another,
);
only_on!(mariadb: a_view_that_may_not_roll_back_is_refused);
only_on!(sqlite: a_view_with_instead_of_triggers_can_be_written);

fn a_bulk_call_leaves_one_that_left_its_filter_while_it_waited(db: &Db) {
    db.create::<Cart>();
    type BulkCall = fn(&mut Session, &Specification<Cart>) -> Result<u64, Error>;
    let calls: [BulkCall; 2] = [
        |session, empty| session.bulk_remove(empty),
        |session, empty| session.bulk_update(empty, [Cart::fields().total().set(9)]),
    ];
    for (id, call) in (1..).zip(calls) {
        let mut filler = db.add([Cart { items: vec![], ..cart(id) }]).store.begin().unwrap();
        filler.repository::<Cart>().of_id(&id).unwrap().unwrap().items = cart(id).items;
        filler.flush().unwrap();
        std::thread::scope(|scope| {
            let bulk =
                scope.spawn(|| db.store.unit_of_work(|session| call(session, &Cart::fields().items().is_empty())));
            std::thread::sleep(Duration::from_millis(300));
            filler.commit().unwrap();
            assert_eq!(bulk.join().unwrap().unwrap(), 0);
        });
        assert_eq!(db.get(&id), Some(cart(id)));
    }
}

fn a_write_that_a_trigger_undoes_is_an_error(db: &Db) {
    type Work = fn(&mut Session) -> Result<(), Error>;
    let add: Work = |session| session.repository::<Cart>().add_all([Cart { items: vec![], ..cart(3) }]);
    let add_item: Work = |session| session.repository::<Cart>().add_all([cart(3)]);
    let (edit, remove): (Work, Work) = (|session| pay(session, 1), |session| session.repository::<Cart>().remove(&1));
    let drop_item: Work = |session| session.repository::<Cart>().of_id(&1).map(|cart| _ = cart.unwrap().items.pop());
    let edit_all: Work =
        |session| session.bulk_update(&Specification::everything(), [Cart::fields().total().set(9)]).map(drop);
    let purge: Work = |session| remove_all(session).map(drop);

    let renumber = |table| {
        db.pick(
            format!("UPDATE {table} SET id = id + 100 WHERE id = NEW.id"),
            "NEW.id = NEW.id + 100; RETURN NEW".into(),
            "SET NEW.id = NEW.id + 100".into(),
        )
    };
    let keep = db.pick(
        "UPDATE carts SET total = OLD.total WHERE id = NEW.id",
        "NEW.total = OLD.total; RETURN NEW",
        "SET NEW.total = OLD.total",
    );
    let mut cases = vec![
        ("INSERT", "carts", "AFTER", renumber("carts"), vec![add]),
        ("INSERT", "items", "AFTER", renumber("items"), vec![add_item]),
        ("UPDATE", "carts", "AFTER", keep.to_owned(), vec![edit, edit_all]),
    ];
    // MariaDB's triggers cannot skip a row.
    if db.kind != Kind::Mariadb {
        let skip = || db.pick("SELECT RAISE(IGNORE)", "RETURN NULL", "").to_owned();
        cases.extend([
            ("INSERT", "items", "BEFORE", skip(), vec![add_item]),
            ("UPDATE", "carts", "BEFORE", skip(), vec![edit, edit_all]),
            ("DELETE", "carts", "BEFORE", skip(), vec![remove, purge]),
            ("DELETE", "items", "BEFORE", skip(), vec![drop_item, remove, purge]),
        ]);
    }
    let state = || [db.rows("id, total, version", "carts"), db.rows("cart_id, id", "items")];
    let before = (carts(db), state()).1;
    for (verb, table, when, body, works) in cases {
        trigger(db, verb, table, when, &body);
        for work in works {
            let message = refused!(db.one_connection().unit_of_work(work), Error::Database { .. });
            assert!(message.contains(&format!("\"{table}\" did not take a write")), "{verb} {table}: {message}");
            assert_eq!(state(), before, "{verb} {table}");
        }
        db.sql(&format!("DROP TRIGGER meddle {}", db.pick(String::new(), format!("ON {table}"), String::new())));
    }
}

fn a_trigger_may_stamp_a_row(db: &Db) {
    let body =
        db.pick("UPDATE carts SET total = 77 WHERE id = NEW.id", "NEW.total = 77; RETURN NEW", "SET NEW.total = 77");
    trigger(carts(db), "UPDATE", "carts", "AFTER", body);
    let mut session = db.store.begin().unwrap();
    pay(&mut session, 1).and_then(|()| session.flush()).unwrap();
    assert_eq!(session.repository::<Cart>().view(&1).unwrap().unwrap().total, 77);
    session.commit().unwrap();
    assert_eq!(db.rows("total, version", "carts WHERE id = 1"), ["77|2"]);
}

fn a_write_that_a_policy_denies_is_an_error(db: &Db) {
    carts(db).sql("ALTER TABLE carts ENABLE ROW LEVEL SECURITY; CREATE POLICY reads ON carts FOR SELECT USING (true)");
    db.sql("CREATE POLICY edits ON carts FOR UPDATE USING (id = 1)");
    let user = User::new(db, &["ALL ON carts, items"]);
    let (store, first) = (user.store(), Cart::fields().id().eq(1));
    refused!(store.unit_of_work(|session| session.bulk_remove(&first)), Error::Database { .. });
    refused!(store.unit_of_work(|session| session.repository::<Cart>().remove(&1)), Error::Database { .. });
    refused!(store.unit_of_work(|session| pay(session, 2)), Error::Database { .. });
    for store in [store.clone(), store.with_observer(|_| ())] {
        let all = store
            .unit_of_work(|session| session.bulk_update(&Specification::everything(), [Cart::fields().total().set(9)]));
        assert!(refused!(all, Error::Database { .. }).contains("Cart 2"));
    }
    assert_eq!([db.get(&1), db.get(&2)], [Some(cart(1)), Some(cart(2))]);
    store.unit_of_work(|session| pay(session, 1)).unwrap();
}

fn an_insert_that_a_rule_redirects_is_stored_under_its_id_or_refused(db: &Db) {
    carts(db).sql("CREATE TABLE old_carts () INHERITS (carts)");
    db.sql("CREATE RULE renumber AS ON INSERT TO carts WHERE NEW.total = 1 DO INSTEAD INSERT INTO old_carts VALUES (NEW.id + 100, 1, 1)");
    db.sql(
        "CREATE RULE route AS ON INSERT TO carts WHERE NEW.total = 2 DO INSTEAD INSERT INTO old_carts VALUES (NEW.*)",
    );
    let empty = |total| Cart { id: 3, total, items: vec![] };
    refused!(db.try_add([empty(1)]), Error::Database { .. });
    assert_eq!(db.rows("id", "carts"), ["1", "2"]);
    assert_eq!((db.add([empty(2)]).get(&3), db.rows("id", "old_carts")), (Some(empty(2)), vec!["3".to_owned()]));
}

fn an_id_that_an_heir_has_is_a_duplicate(db: &Db) {
    carts(db).sql("CREATE TABLE old_carts () INHERITS (carts); INSERT INTO old_carts VALUES (3, 0, 1)");
    refused!(db.try_add([cart(3)]), Error::Duplicate { .. });
    assert_eq!(db.add([cart(4)]).rows("id", "carts"), ["1", "2", "3", "4"]);
    db.sql("INSERT INTO old_carts VALUES (4, 0, 1)");
    assert!(refused!(db.try_get::<Cart>(&4), Error::Invalid { .. }).contains("two rows"));
}

fn a_routed_insert_commits_even_if_its_trigger_is_new(db: &Db) {
    carts(db).sql("CREATE TABLE old_carts () INHERITS (carts)");
    let empty = |id| Cart { items: vec![], ..cart(id) };
    db.sql("ALTER TABLE old_carts NO INHERIT carts");
    let stores = [(); 2].map(|()| db.one_connection());
    stores.iter().for_each(|store| store.check::<Cart>().unwrap());
    db.sql("ALTER TABLE old_carts INHERIT carts");
    trigger(db, "INSERT", "carts", "", "INSERT INTO old_carts VALUES (NEW.*); RETURN NULL");
    for (store, ids) in stores.iter().zip([3..4, 4..6]) {
        store.unit_of_work(|session| session.repository::<Cart>().add_all(ids.map(empty))).unwrap();
    }
    assert_eq!(db.rows("id", "old_carts"), ["3", "4", "5"]);
}

const BEHIND_A_VIEW: &str = "ALTER TABLE carts RENAME TO baskets; CREATE VIEW carts AS SELECT * FROM baskets";
const PASS_ON: &str = "UPDATE baskets SET total = NEW.total, version = NEW.version WHERE id = OLD.id";

fn a_writer_through_an_instead_of_trigger_cannot_undo_another(db: &Db) {
    carts(db).sql(BEHIND_A_VIEW).sql(&format!(
        "CREATE FUNCTION pass_on() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {PASS_ON}; RETURN NEW; END $$;
         CREATE TRIGGER pass_on INSTEAD OF UPDATE ON carts FOR EACH ROW EXECUTE FUNCTION pass_on()"
    ));
    let [mut first, mut second] = [(); 2].map(|()| db.store.begin().unwrap());
    pay(&mut second, 1).and_then(|()| pay(&mut first, 1)).and_then(|()| first.flush()).unwrap();
    let waiting = std::thread::spawn(move || second.commit());
    std::thread::sleep(Duration::from_millis(300));
    first.commit().unwrap();
    refused!(waiting.join().unwrap(), Error::Conflict { .. });

    db.sql("CREATE OR REPLACE VIEW carts AS SELECT * FROM baskets WHERE id = 1 UNION ALL SELECT * FROM baskets WHERE id > 1");
    assert!(
        refused!(db.one_connection().unit_of_work(|session| pay(session, 1)), Error::Mapping { .. })
            .contains("cannot be locked")
    );
}

fn a_view_with_instead_of_triggers_can_be_written(db: &Db) {
    carts(db)
        .sql(BEHIND_A_VIEW)
        .sql(&format!("CREATE TRIGGER pass_on INSTEAD OF UPDATE ON carts WHEN OLD.id = 1 BEGIN {PASS_ON}; END"));
    db.edit(&1, |cart: &mut Cart| cart.total = 5);
    refused!(db.store.unit_of_work(|session| pay(session, 2)), Error::Database { .. });
    let stale =
        db.try_edit(&1, |cart: &mut Cart| cart.total = db.edit(&1, |cart: &mut Cart| cart.total = 6).len() as i32);
    refused!(stale, Error::Conflict { .. });
}

fn a_view_that_may_not_roll_back_is_refused(db: &Db) {
    carts(db).sql(BEHIND_A_VIEW);
    let user = User::new(db, &["SELECT, INSERT, UPDATE, DELETE ON carts", "ALL ON items"]);
    assert!(refused!(user.store().check::<Cart>(), Error::Mapping { .. }).contains("SHOW VIEW"));
    refused!(user.store().unit_of_work(|session| pay(session, 1)), Error::Mapping { .. });
    assert_eq!(user.store().read_only(|session| session.repository::<Cart>().len()).unwrap(), 2);
    ["SHOW VIEW ON carts", "REFERENCES ON baskets"].into_iter().for_each(|grant| user.grant(grant));
    user.store().unit_of_work(|session| pay(session, 1)).unwrap();

    db.sql("CREATE TABLE bags ENGINE = MyISAM AS SELECT * FROM baskets; CREATE VIEW inner_bags AS SELECT * FROM bags");
    db.sql("CREATE OR REPLACE VIEW carts AS SELECT * FROM inner_bags");
    let message = refused!(db.one_connection().unit_of_work(|session| pay(session, 2)), Error::Mapping { .. });
    assert!(message.contains(r#""bags" behind the view "carts" cannot roll back"#), "{message}");
}
