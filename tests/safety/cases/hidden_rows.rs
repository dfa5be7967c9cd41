//! Rows and rules that a statement does not meet as the mapping expects.

use super::*;

on_stores!(servers: a_child_that_its_roots_change_hides_is_not_taken_for_deleted);
only_on!(postgres:
    a_deferred_key_lets_no_tenant_reach_anothers_children,
    a_policy_counts_although_the_catalog_was_read_by_a_user_above_it,
    a_row_that_a_trigger_deletes_under_a_policy_is_missed,
);
only_on!(sqlite: a_conflict_clause_behind_a_view_replaces_no_row, a_trigger_that_comes_later_is_noticed_within_a_minute);
only_on!(mariadb: a_setting_that_a_borrower_changes_cuts_no_aggregate_short, odd_keys_are_still_keys);

fn a_child_that_its_roots_change_hides_is_not_taken_for_deleted(db: &Db) {
    carts(db).sql(
        "ALTER TABLE items RENAME TO all_items;
        CREATE VIEW items AS SELECT * FROM all_items WHERE cart_id IN (SELECT id FROM carts WHERE total = 0)",
    );
    if db.kind == Kind::Postgres {
        trigger(db, "DELETE", "all_items", "", "RETURN OLD");
    }
    let outcome = db.try_edit(&1, |cart: &mut Cart| (cart.total, _) = (5, cart.items.pop()));
    refused!(outcome, Error::Database { .. });
    assert_eq!(db.get(&1), Some(cart(1)));
    db.edit(&1, |cart: &mut Cart| _ = cart.items.pop());
}

fn a_deferred_key_lets_no_tenant_reach_anothers_children(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "desks")]
    struct Desk {
        #[uow(tenant)]
        firm: String,
        #[uow(id)]
        id: i32,
        #[uow(children, table = "drawers", parent = "desk_id", column = "drawer")]
        drawers: Vec<i32>,
    }
    db.sql(
        "CREATE TABLE desks (firm TEXT, id INT PRIMARY KEY DEFERRABLE INITIALLY DEFERRED, version BIGINT NOT NULL);
        CREATE TABLE drawers (desk_id INT NOT NULL, drawer INT NOT NULL);
        INSERT INTO desks VALUES ('acme', 1, 1); INSERT INTO drawers VALUES (1, 7)",
    );
    let add_and_remove = |id| {
        db.store.for_tenant("zenith").unit_of_work(|session| {
            session.repository::<Desk>().add(Desk { firm: "zenith".into(), id, drawers: vec![] })?;
            session.bulk_remove(&Specification::<Desk>::everything())
        })
    };
    refused!(add_and_remove(1), Error::Duplicate { .. });
    assert_eq!((add_and_remove(2).unwrap(), db.rows("drawer", "drawers")), (1, vec!["7".to_owned()]));
}

fn a_policy_counts_although_the_catalog_was_read_by_a_user_above_it(db: &Db) {
    carts(db).sql(
        "ALTER TABLE items DROP CONSTRAINT items_cart_id_fkey, ENABLE ROW LEVEL SECURITY;
        CREATE POLICY reading ON items FOR SELECT USING (true)",
    );
    let _user = User::new(db, &["ALL ON carts, items"]);
    db.store.check::<Cart>().unwrap();
    let outcome = db.store.unit_of_work(|session| {
        raw(db, session, &format!("SET LOCAL ROLE {}", db.name)).and_then(|()| remove_all(session))
    });
    refused!(outcome, Error::Database { .. });
    assert_eq!(db.get(&1), Some(cart(1)));
}

fn a_row_that_a_trigger_deletes_under_a_policy_is_missed(db: &Db) {
    db.sql(CARTS).sql(ITEMS).sql(
        "INSERT INTO carts VALUES (1, 0, 1);
        ALTER TABLE carts ENABLE ROW LEVEL SECURITY; CREATE POLICY everyone ON carts USING (true);
        CREATE FUNCTION sweep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM carts; RETURN NULL; END $$;
        CREATE TRIGGER sweep AFTER UPDATE ON carts FOR EACH ROW EXECUTE FUNCTION sweep()",
    );
    let user = User::new(db, &["ALL ON carts, items"]);
    refused!(user.store().unit_of_work(|session| pay(session, 1)), Error::Database { .. });
    assert_eq!(db.rows("id", "carts"), ["1"]);
}

fn a_conflict_clause_behind_a_view_replaces_no_row(db: &Db) {
    db.sql(
        "CREATE TABLE base (id INT PRIMARY KEY, total INT NOT NULL UNIQUE ON CONFLICT REPLACE, version BIGINT NOT NULL);
        CREATE VIEW carts AS SELECT * FROM base;
        CREATE TRIGGER adding INSTEAD OF INSERT ON carts BEGIN INSERT INTO base VALUES (NEW.id, NEW.total, NEW.version); END;
        CREATE TABLE items (cart_id INT NOT NULL, id INT PRIMARY KEY, slot INT NOT NULL)",
    );
    refused!(db.add([cart(1)]).try_add([cart(2)]), Error::Duplicate { .. });
    assert_eq!(db.get(&1), Some(cart(1)));
}

fn a_trigger_that_comes_later_is_noticed_within_a_minute(db: &Db) {
    carts(db).store.check::<Cart>().unwrap();
    trigger(db, "UPDATE", "carts", "AFTER", "UPDATE carts SET total = OLD.total WHERE id = NEW.id");
    std::thread::sleep(std::time::Duration::from_secs(61));
    refused!(db.store.unit_of_work(|session| pay(session, 1)), Error::Database { .. });
}

fn a_setting_that_a_borrower_changes_cuts_no_aggregate_short(db: &Db) {
    for store in [carts(db).one_connection(), on_a_pool(db, "DO 0"), on_a_pool(db, "SET lc_messages = 'de_DE'")] {
        for is_first in [true, false] {
            let mut session = store.begin().unwrap();
            if is_first {
                raw(db, &mut session, "SET sql_select_limit = 2").unwrap();
            }
            assert_eq!(session.repository::<Cart>().view(&1).unwrap(), Some(&cart(1)));
        }
    }
}

fn odd_keys_are_still_keys(db: &Db) {
    db.sql(
        "CREATE TABLE carts (id INT PRIMARY KEY, total INT NOT NULL, version BIGINT NOT NULL,
            since TIMESTAMP(6) AS ROW START, until TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME (since, until)
        ) WITH SYSTEM VERSIONING;
        CREATE TABLE items (cart_id INT NOT NULL, id INT NOT NULL, slot INT NOT NULL, row_id SERIAL PRIMARY KEY, UNIQUE (id) IGNORED)",
    );
    db.add([cart(1)]).edit(&1, |cart: &mut Cart| cart.items.iter_mut().for_each(|item| item.slot += 5));
}
