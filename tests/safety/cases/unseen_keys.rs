//! Keys that the catalog hides, and constraints that prove nothing.

use super::*;

on_stores!(sql: a_tenant_that_looks_alike_reaches_nothing);
only_on!(mariadb: a_swap_spares_the_rows_of_a_table_that_the_user_cannot_see, a_null_in_between_is_not_risked_on_an_unseen_cascade);
only_on!(postgres:
    a_swap_spares_the_rows_that_refer_to_a_partition,
    keys_on_single_partitions_order_the_writes,
    an_index_that_failed_to_build_keeps_no_tenants_apart,
    nulls_under_a_not_null_that_proves_nothing_are_found,
);
only_on!(sqlite: children_without_ids_are_not_rewritten_under_a_cascade);

/// No other value than the two fits.
const TIGHT: &str = "cart_id INT NOT NULL, id INT NOT NULL, slot INT NOT NULL CHECK (slot IN (1, 2))";

fn swap(store: &Store) -> Result<(), Error> {
    store.unit_of_work(|session| {
        let cart = session.repository::<Cart>().of_id(&1)?.unwrap();
        cart.items.iter_mut().for_each(|item| item.slot = 3 - item.slot);
        Ok(())
    })
}

fn a_swap_spares_the_rows_of_a_table_that_the_user_cannot_see(db: &Db) {
    // The user does not see the check, so the type must leave no room for a stand-in either.
    let columns = TIGHT.replace("slot INT", "slot TINYINT");
    db.sql(CARTS).sql(&format!("CREATE TABLE items ({columns}, PRIMARY KEY (id), UNIQUE (cart_id, slot))"));
    db.add([cart(1)]);
    db.sql(
        "CREATE TABLE notes (item_id INT REFERENCES items (id) ON DELETE CASCADE); INSERT INTO notes VALUES (10), (11)",
    );
    let user = User::new(db, &["ALL ON carts", "ALL ON items"]);
    refused!(swap(&user.store()), Error::NoWriteOrder { .. });
    assert_eq!((db.get(&1), db.rows("item_id", "notes").len()), (Some(cart(1)), 2));

    user.grant("REFERENCES ON *.*");
    refused!(swap(&user.store()), Error::NoWriteOrder { .. });
    db.sql("DROP TABLE notes");
    swap(&user.store()).unwrap();
    assert_eq!(db.rows("id, slot", "items"), ["10|2", "11|1"]);
}

fn a_null_in_between_is_not_risked_on_an_unseen_cascade(db: &Db) {
    db.sql(CARTS).sql("CREATE TABLE items (cart_id INT NOT NULL, id INT PRIMARY KEY, slot INT UNIQUE)").add([cart(1)]);
    db.sql("CREATE TABLE notes (item INT, slot INT REFERENCES items (slot) ON UPDATE CASCADE)");
    db.sql("INSERT INTO notes VALUES (10, 1), (11, 2)");
    swap(&User::new(db, &["ALL ON carts", "ALL ON items"]).store()).unwrap();
    assert_eq!(db.rows("item, slot", "notes"), ["10|2", "11|1"]);
}

fn a_swap_spares_the_rows_that_refer_to_a_partition(db: &Db) {
    db.sql(CARTS).sql(&format!(
        "CREATE TABLE items ({TIGHT}, PRIMARY KEY (cart_id, id), UNIQUE (cart_id, slot)) PARTITION BY LIST (cart_id)"
    ));
    db.sql("CREATE TABLE first_items PARTITION OF items FOR VALUES IN (1)").add([cart(1)]);
    swap(&db.store).unwrap();
    db.sql(
        "CREATE TABLE notes (cart_id INT, id INT, FOREIGN KEY (cart_id, id) REFERENCES first_items ON DELETE CASCADE)",
    );
    db.sql("INSERT INTO notes VALUES (1, 10), (1, 11)");
    refused!(swap(&db.store), Error::NoWriteOrder { .. });
    assert_eq!(db.rows("id", "notes"), ["10", "11"]);
}

fn keys_on_single_partitions_order_the_writes(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "bills")]
    struct Bill {
        #[uow(id)]
        id: i32,
        cart_id: i32,
    }
    carts(db).sql(
        "CREATE TABLE bills (id INT PRIMARY KEY, cart_id INT NOT NULL, version BIGINT NOT NULL) PARTITION BY HASH (id)",
    );
    db.sql("CREATE TABLE all_bills PARTITION OF bills (UNIQUE (cart_id), FOREIGN KEY (cart_id) REFERENCES carts) FOR VALUES WITH (MODULUS 1, REMAINDER 0)");
    let mut session = db.add([Bill { id: 1, cart_id: 1 }]).store.begin().unwrap();
    session.repository::<Bill>().add(Bill { id: 2, cart_id: 1 }).unwrap();
    session.repository::<Bill>().of_id(&1).unwrap().unwrap().cart_id = 3;
    session.repository::<Cart>().add(cart(3)).unwrap();
    // A commit of one statement would have its foreign keys checked at the end.
    session.flush().and_then(|()| session.commit()).unwrap();
    assert_eq!(db.rows("id, cart_id", "bills"), ["1|3", "2|1"]);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "desks")]
struct Desk {
    #[uow(tenant)]
    firm: String,
    #[uow(id)]
    id: i32,
    floor: Option<i32>,
}

fn an_index_that_failed_to_build_keeps_no_tenants_apart(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "desks")]
    struct Shared {
        #[uow(tenant)]
        firm: String,
        #[uow(id)]
        id: i32,
        #[uow(children, table = "drawers", parent = "desk_id", column = "drawer")]
        drawers: Vec<i32>,
    }
    db.create::<Desk>().sql("CREATE TABLE drawers (desk_id INT NOT NULL, drawer INT NOT NULL)");
    db.sql("INSERT INTO desks VALUES ('acme', 1, 0, 1), ('zenith', 1, 0, 1)");
    with_connection!(db.kind, C => {
        let mut connection = <C as diesel::Connection>::establish(&db.url).unwrap();
        connection.batch_execute("CREATE UNIQUE INDEX CONCURRENTLY ON desks (id)").unwrap_err();
    });
    assert!(refused!(db.store.check::<Shared>(), Error::Mapping { .. }).contains("share their children"));
}

fn a_tenant_that_looks_alike_reaches_nothing(db: &Db) {
    db.create::<Desk>().store.for_tenant("acme").unit_of_work(|session| session.repository::<Desk>().len()).unwrap();
    // The store is not told of this, so its catalog says that the column is exact.
    let lenient = db.pick("TEXT COLLATE NOCASE", "CHAR(8)", "VARCHAR(8) COLLATE utf8mb4_general_ci");
    db.sql(&format!("DROP TABLE desks; CREATE TABLE desks (firm {lenient}, id INT, floor INT, version BIGINT NOT NULL, PRIMARY KEY (firm, id))"));
    db.sql("INSERT INTO desks VALUES ('acme', 1, 0, 1)");
    for (store, tenant) in
        [&db.store, &db.one_connection()].into_iter().flat_map(|store| [(store, "acme "), (store, "ACME")])
    {
        let reached = store.for_tenant(tenant).unit_of_work(|session| -> Result<_, Error> {
            let (all, desks) = (Specification::<Desk>::everything(), session.repository::<Desk>());
            let seen = desks.len()? + desks.matching(&all)?.len() as u64 + u64::from(desks.contains(&1)?);
            let locked = u64::from(desks.of_id_for_update(&1, diesel_uow::Wait::No)?.is_some());
            Ok(seen
                + locked
                + session.bulk_update(&all, [Desk::fields().floor().set(9)])?
                + session.bulk_remove(&all)?)
        });
        assert_eq!(reached.unwrap(), 0, "{tenant:?}");
    }
    assert_eq!(
        db.one_connection().for_tenant("acme").unit_of_work(|session| session.repository::<Desk>().len()).unwrap(),
        1
    );
    assert_eq!(db.rows("floor, version", "desks"), ["0|1"]);
}

fn nulls_under_a_not_null_that_proves_nothing_are_found(db: &Db) {
    db.create::<Desk>().sql("INSERT INTO desks VALUES ('acme', 1, 7, 1), ('acme', 2, 8, 1)");
    if db.rows("current_setting('server_version_num')::int >= 180000", "(SELECT) AS one") == ["true"] {
        db.sql("INSERT INTO desks VALUES ('acme', 3, NULL, 1); ALTER TABLE desks ADD NOT NULL floor NOT VALID");
    } else {
        db.sql("ALTER TABLE desks ALTER floor SET NOT NULL; CREATE TABLE old_desks () INHERITS (desks)");
        db.sql("ALTER TABLE old_desks ALTER floor DROP NOT NULL; INSERT INTO old_desks VALUES ('acme', 3, NULL, 1)");
    }
    let mut session = db.store.for_tenant("acme").begin().unwrap();
    let (desks, floor) = (session.repository::<Desk>(), || Desk::fields().floor());
    assert_eq!(desks.count(&floor().ne(7)).unwrap(), 2);
    for (sort, expected) in [(floor().asc(), [3, 1, 2]), (floor().desc(), [2, 1, 3])] {
        let mut cursor = None;
        let ids = expected.map(|_| {
            let page = desks.find(&Specification::everything()).sort_by(sort).after(cursor.as_ref(), 1).unwrap();
            cursor = page.next;
            page.items[0].id
        });
        assert_eq!(ids, expected);
    }
}

fn children_without_ids_are_not_rewritten_under_a_cascade(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "carts")]
    struct Weighed {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "weights", parent = "cart_id", column = "weight")]
        weights: Vec<f64>,
    }
    carts(db).sql("CREATE TABLE weights (id INTEGER PRIMARY KEY, cart_id INT NOT NULL, weight REAL NOT NULL)");
    db.sql("CREATE TABLE notes (weight_id INT REFERENCES weights ON DELETE CASCADE)");
    db.sql("INSERT INTO weights VALUES (1, 1, 0.5), (2, 1, 1.5); INSERT INTO notes VALUES (1)");
    assert!(
        refused!(db.try_edit(&1, |cart: &mut Weighed| cart.weights.truncate(1)), Error::Mapping { .. })
            .contains("an id")
    );
    db.edit(&1, |cart: &mut Weighed| cart.weights.push(2.5));
    assert_eq!(db.rows("weight_id", "notes"), ["1"]);
}
