//! Partitions change what a query reads, and never what it answers.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use diesel_uow::testing::Recorder;
use diesel_uow::{Aggregate, Error, Specification};
use fastrand::Rng;

use crate::documents::{Cart, State, cart};
use crate::random_queries::{Crate, combined, crate_rule, random_crate};
use crate::shop::*;
use crate::support::{Db, Kind, seeds};

on_stores!(
    membership_follows_each_commit,
    random_partitions_change_no_answer,
    values_of_every_kind_stay_data,
    a_document_is_partitioned_by_its_indexed_fields,
);
on_stores!(sql: an_unknown_variant_is_not_hidden_and_a_name_that_is_taken_is_refused, a_special_case_is_answered_from_the_index, what_cannot_be_indexed_is_refused);

fn count<T: Aggregate>(db: &Db, specification: &Specification<T>) -> u64 {
    db.store.read_only(|session| session.repository::<T>().count(specification)).unwrap()
}

fn membership_follows_each_commit(db: &Db) {
    shop(db, 3);
    (0..2).for_each(|_| db.store.add_partition("open", &open()).unwrap());
    refused!(db.store.add_partition("open", &!open()), Error::Unsupported { .. });
    let mut session = db.store.begin().unwrap();
    pay(&mut session, 1).and_then(|()| session.repository::<Order>().add_all([order(4), order(5)])).unwrap();
    session.repository::<Order>().remove(&id(2)).and_then(|()| session.flush()).unwrap();
    let ids = session.repository::<Order>().find(&open()).select(Order::fields().id()).all().unwrap();
    assert_eq!(ids, [3, 4, 5].map(id));
    drop(session);
    assert_eq!(count(db, &open()), 3);
    db.store
        .unit_of_work(|session| pay(session, 1).and_then(|()| session.repository::<Order>().remove(&id(2))))
        .unwrap();
    assert_eq!(count(db, &open()), 1);
    db.store
        .unit_of_work(|session| session.bulk_update(&!open(), [Order::fields().status().set(Status::Open)]))
        .unwrap();
    assert_eq!(count(db.add([order(6)]), &open()), 3);
}

fn random_partitions_change_no_answer(db: &Db) {
    let (random, mut partitions) = (&mut Rng::with_seed(1), Vec::new());
    let mut model: Vec<Crate> = (0..30).map(|id| random_crate(id, random)).collect();
    db.create::<Crate>().add(model.clone());
    for seed in seeds(40) {
        let random = &mut Rng::with_seed(seed);
        let rule = combined(random, 1, crate_rule);
        match db.store.add_partition(&format!("p{}", seed % 1000), &rule.0) {
            Err(Error::Unsupported { .. }) if db.kind != Kind::Memory => {}
            added => added.unwrap(),
        }
        partitions.push(rule);
        let changed = random_crate(random.i32(0..30), random);
        db.edit(&changed.id, |one| *one = changed.clone());
        model[changed.id as usize] = changed.clone();

        let ((outer, in_outer), (inner, in_inner)) =
            (&partitions[random.usize(..partitions.len())], combined(random, 1, crate_rule));
        let found = db.store.read_only(|session| {
            session
                .repository::<Crate>()
                .matching(&outer.clone().and(inner))
                .map(|found| Vec::from_iter(found.iter().map(|one| one.id)))
        });
        assert!(
            model.iter().filter(|one| in_outer(one) && in_inner(one)).map(|one| one.id).eq(found.unwrap()),
            "seed {seed}"
        );
    }
}

#[derive(Debug, Clone, Aggregate)]
#[uow(table = "samples", removed_at = "removed_at")]
struct Sample {
    #[uow(tenant)]
    lab: i32,
    #[uow(id)]
    id: i32,
    text: String,
    number: i32,
    ratio: f32,
    flag: bool,
    bytes: Vec<u8>,
    key: uuid::Uuid,
    at: SystemTime,
}

fn values_of_every_kind_stay_data(db: &Db) {
    const TEXT: &str = "'); DROP TABLE samples; -- \\' $1 ? t0.\"x\" 😀";
    let (at, key, fields) = (UNIX_EPOCH + Duration::from_micros(1), uuid::Uuid::max(), Sample::fields());
    let odd = Sample {
        lab: 1,
        id: 1,
        text: TEXT.to_owned(),
        number: -7,
        ratio: 0.1,
        flag: true,
        bytes: vec![0, 39, 92],
        key,
        at,
    };
    let plain = Sample {
        id: 2,
        text: String::new(),
        number: 0,
        ratio: 2.0,
        flag: false,
        bytes: vec![],
        key: uuid::Uuid::nil(),
        at: UNIX_EPOCH,
        ..odd.clone()
    };
    let store = db.create::<Sample>().store.for_tenant(1);
    let specifications = [
        fields.text().eq(TEXT),
        fields.text().is_in([TEXT, "\""]),
        fields.text().starts_with(&TEXT[..26]),
        fields.number().is_in([-7, i32::MAX]),
        fields.ratio().le(0.1),
        fields.ratio().is_in([0.1, 0.5]),
        fields.flag().eq(true),
        fields.bytes().is_in([odd.bytes.clone(), vec![1]]),
        fields.key().is_in([key, uuid::Uuid::from_u128(1)]),
        fields.at().gt(UNIX_EPOCH),
    ];
    for (nth, specification) in specifications.iter().enumerate() {
        match store.add_partition(&format!("the \"{nth}\""), specification) {
            Err(Error::Unsupported { .. }) if db.kind == Kind::Sqlite && nth == 9 => {}
            added => added.unwrap(),
        }
    }
    store.unit_of_work(|session| session.repository::<Sample>().add_all([odd, plain])).unwrap();
    for specification in &specifications {
        assert_eq!(
            store
                .read_only(|session| session.repository::<Sample>().find(specification).select(fields.id()).all())
                .unwrap(),
            [1]
        );
    }
}

fn a_document_is_partitioned_by_its_indexed_fields(db: &Db) {
    let (fields, carts) = (Cart::fields(), Vec::from_iter((0..20).map(cart)));
    let open = fields.state().eq(State::Open);
    db.create::<Cart>().store.add_partition("open", &open).unwrap();
    let wanted = open.and(fields.note().is_some());
    assert_eq!(
        count(db.add(carts.clone()), &wanted),
        carts.iter().filter(|cart| wanted.is_satisfied_by(cart)).count() as u64
    );
    assert!(refused!(db.store.add_partition("noted", &wanted), Error::Unsupported { .. }).contains("#[uow(index)]"));
}

fn a_special_case_is_answered_from_the_index(db: &Db) {
    shop(db, 0);
    db.add((1..=2000).map(|number| Order {
        status: if number % 100 == 0 { Status::Open } else { Status::Paid },
        lines: vec![],
        ..order(number)
    }));
    let sql = db.store.partition_sql("open", &open()).unwrap();
    assert_eq!(
        sql.trim_end(),
        db.pick(
            r#"CREATE INDEX IF NOT EXISTS "orders_open" ON "orders" ("id") WHERE "status" = 'open';"#,
            r#"CREATE INDEX IF NOT EXISTS "orders_open" ON "orders" ("id") WHERE "status" = 'open';"#,
            "CREATE INDEX IF NOT EXISTS `orders_open` ON `orders` (`status`(191));"
        )
    );
    let mut store = db.sql(&sql).sql(db.pick("ANALYZE", "ANALYZE orders", "SELECT 1")).store.clone();
    store.add_partition("open", &open()).unwrap();
    let recorder = Recorder::attach(&mut store);
    for (specification, is_special) in
        [(open().and(Order::fields().note().is_none()), true), (Order::fields().status().eq(Status::SentBack), false)]
    {
        store.read_only(|session| session.repository::<Order>().count(&specification)).unwrap();
        let sent = recorder.take().sql().next().unwrap().to_owned();
        // The plan must not depend on what is bound.
        let plan = match db.kind {
            Kind::Sqlite => db.plan(&format!("EXPLAIN QUERY PLAN {}", sent.replace('?', "lower(random())"))),
            Kind::Postgres => db.plan(&format!("EXPLAIN {}", sent.replace("$1", "(SELECT 'open')"))),
            _ if is_special => db.plan(&format!("EXPLAIN FORMAT=JSON {}", sent.replace('?', "'open'"))),
            _ => continue,
        };
        assert_eq!(plan.contains("orders_open"), is_special, "{sent}: {plan}");
    }
}

fn what_cannot_be_indexed_is_refused(db: &Db) {
    shop(db, 0);
    let fields = Order::fields();
    let message = refused!(db.store.add_partition("empty", &fields.lines().is_empty()), Error::Unsupported { .. });
    assert!(message.starts_with(r#"Order cannot have the partition "empty": an index cannot look at children"#));
    refused!(db.store.partition_sql("all", &Specification::<Order>::everything()), Error::Unsupported { .. });
    refused!(db.store.partition_sql(&"long".repeat(20), &open()), Error::Unsupported { .. });
    match db.store.add_partition("either", &open().or(fields.note().is_some())) {
        either if db.kind == Kind::Mariadb => {
            assert!(refused!(either, Error::Unsupported { .. }).contains("no partial index"))
        }
        either => either.unwrap(),
    }
}

fn an_unknown_variant_is_not_hidden_and_a_name_that_is_taken_is_refused(db: &Db) {
    #[derive(diesel_uow::Scalar)]
    enum Stage {
        Open,
        Paid,
    }
    #[derive(Aggregate)]
    #[uow(table = "bills")]
    struct Bill {
        #[uow(id)]
        id: i32,
        stage: Stage,
    }
    let stage = Bill::fields().stage();
    db.create::<Bill>().sql("INSERT INTO bills (id, stage, version) VALUES (1, 'paid', 1), (2, 'refunded', 1)");
    let before = count(db, &stage.ne(Stage::Open));
    db.store.add_partition("paid", &stage.eq(Stage::Paid)).unwrap();
    assert_eq!([before, count(db, &stage.ne(Stage::Open))], [2, 2]);

    // MariaDB names an index within its table.
    db.sql("CREATE TABLE others (id INT); CREATE INDEX bills_open ON others (id)");
    assert_eq!(
        db.store.add_partition("open", &stage.eq(Stage::Open)).is_ok(),
        db.kind == crate::support::Kind::Mariadb
    );
}
