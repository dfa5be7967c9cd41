//! Observers, and the audit trail.

use std::collections::BTreeSet;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, UNIX_EPOCH};

use diesel_uow::history::{AuditEntry, ChangeKind};
use diesel_uow::serde_json::{self, json};
use diesel_uow::{Aggregate, ChangeSet, Error, Specification, Store};

use crate::shop::*;
use crate::support::{Db, Kind};
use crate::wallet::tables::{Wallet, raise, wallets};
use crate::wallet::{BANK, Event};

on_stores!(
    observers_hear_of_commits_and_of_nothing_else,
    observers_get_what_was_flushed_unless_it_was_undone,
    an_observer_can_use_a_store_of_one_connection,
    the_trail_has_who_did_what_and_outlasts_the_aggregate,
    bulk_calls_are_observed_and_audited,
    masked_values_are_nowhere,
    a_tenant_reads_only_its_own_trail,
);
on_stores!(sql: a_commit_that_cannot_be_audited_stores_nothing);

fn observed(store: &Store) -> (Store, Receiver<ChangeSet>) {
    let (sender, receiver) = mpsc::channel();
    (store.with_observer(move |changes| sender.send(changes.clone()).unwrap()), receiver)
}

fn audited<T: Aggregate>(store: &Store) -> Store {
    let store = store.with_audit();
    store.create_tables::<T>().unwrap();
    store
}

fn trail<T: Aggregate>(store: &Store, id: &T::Id) -> Vec<AuditEntry> {
    store.read_only(|session| session.repository::<T>().audit_trail(id)).unwrap()
}

fn observers_hear_of_commits_and_of_nothing_else(db: &Db) {
    shop(db, 2);
    let (first, heard) = observed(&db.store);
    let (store, heard_too) = observed(&first);
    let mut stale = store.begin().unwrap();
    pay(&mut stale, 1).unwrap();
    store.unit_of_work(|session| pay(session, 1)).unwrap();
    refused!(stale.commit(), Error::Conflict { .. });
    store.unit_of_work(|session| pay(session, 1)).unwrap();
    let mut dropped = store.begin().unwrap();
    pay(&mut dropped, 2).and_then(|()| dropped.flush()).unwrap();
    drop(dropped);

    let expected = json!([[{
        "aggregate_type": "Order", "aggregate_id": id(1).0.to_string(), "tenant": null, "version": 2, "kind": "changed",
        "fields": [{ "path": "status", "old": "open", "new": "paid" }],
    }]]);
    for heard in [heard, heard_too] {
        assert_eq!(serde_json::to_value(Vec::from_iter(heard.try_iter())).unwrap(), expected);
    }
}

fn observers_get_what_was_flushed_unless_it_was_undone(db: &Db) {
    shop(db, 3);
    let (store, heard) = observed(&db.store);
    let mut session = store.begin().unwrap();
    pay(&mut session, 3).unwrap();
    let failed = session.nested(|session| {
        pay(session, 2).and_then(|()| session.flush())?;
        session.repository::<Customer>().add_all([customer(ADA)])
    });
    refused!(failed, Error::Duplicate { .. });
    pay(&mut session, 1).unwrap();
    assert!(heard.try_recv().is_err());
    session.commit().unwrap();
    let ids = heard.try_recv().unwrap().aggregates().into_iter().map(|change| change.aggregate_id);
    assert_eq!(Vec::from_iter(ids), [3, 1].map(|number| id(number).0.to_string()));
}

fn an_observer_can_use_a_store_of_one_connection(db: &Db) {
    shop(db, 2);
    let one = db.one_connection();
    let store = one
        .clone()
        .with_observer(move |_| one.unit_of_work(|session| session.repository::<Order>().remove(&id(1))).unwrap());
    store.unit_of_work(|session| pay(session, 1)).unwrap();
    assert_eq!(db.get::<Order>(&id(1)), None);
}

fn the_trail_has_who_did_what_and_outlasts_the_aggregate(db: &Db) {
    shop(db, 0);
    let (mut store, time) = (audited::<Order>(&db.store), UNIX_EPOCH + Duration::from_secs(1_800_000_000));
    diesel_uow::testing::fixed_time(&mut store, time);
    store.unit_of_work(|session| session.repository::<Order>().add_all([order(1), order(2)])).unwrap();
    let mut session = store.with_actor("o'hara; --").begin().unwrap();
    let lines = &mut session.repository::<Order>().of_id(&id(1)).unwrap().unwrap().lines;
    (lines[0].price, _) = (i64::MAX, lines.pop());
    session.commit().unwrap();
    let mut undone = store.begin().unwrap();
    pay(&mut undone, 1).and_then(|()| undone.flush()).unwrap();
    drop(undone);
    store.unit_of_work(|session| session.repository::<Order>().remove(&id(1))).unwrap();

    let trail = trail::<Order>(&db.store, &id(1));
    let heads = trail.iter().map(|entry| (entry.change.kind, entry.change.version, entry.actor.as_deref(), entry.time));
    assert_eq!(
        Vec::from_iter(heads),
        [
            (ChangeKind::Added, 1, None, time),
            (ChangeKind::Changed, 2, Some("o'hara; --"), time),
            (ChangeKind::Removed, 3, None, time)
        ]
    );
    assert_eq!(
        serde_json::to_value(&trail[1].change.fields[..3]).unwrap(),
        json!([
            { "path": "lines[1].price", "old": 100, "new": "9223372036854775807" },
            { "path": "lines[2].number", "old": 2, "new": null },
            { "path": "lines[2].sku", "old": "B", "new": null },
        ])
    );
    assert!(trail[2].change.fields.iter().any(|field| field.path == "ship_to_city" && field.old == "Bristol"));
}

fn bulk_calls_are_observed_and_audited(db: &Db) {
    shop(db, 1002);
    let (store, heard) = observed(&audited::<Order>(&db.store));
    let mut session = store.begin().unwrap();
    pay(&mut session, 1).unwrap();
    assert_eq!(session.bulk_update(&open(), [Order::fields().note().set("late")]).unwrap(), 1001);
    assert_eq!(session.bulk_remove(&Order::fields().id().gt(id(1000))).unwrap(), 2);
    assert_eq!(session.repository::<Order>().view(&id(2)).unwrap().unwrap().note.as_deref(), Some("late"));
    session.commit().unwrap();
    assert_eq!(heard.try_recv().unwrap().len(), 1004);
    assert_eq!(db.get::<Order>(&id(2)), Some(Order { note: Some("late".to_owned()), ..order(2) }));
    let trail = trail::<Order>(&store, &id(1002));
    assert_eq!(
        (trail.len(), &trail[0].change.fields[0].new, trail[1].change.kind),
        (2, &json!("late"), ChangeKind::Removed)
    );
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "patients")]
struct Patient {
    #[uow(id)]
    id: i32,
    ward: String,
    #[uow(mask)]
    pin: Option<String>,
    #[uow(embedded, mask)]
    home: Address,
    #[uow(children, mask, table = "conditions", parent = "patient_id", column = "name")]
    conditions: BTreeSet<String>,
    #[uow(children, mask, table = "drugs", parent = "patient_id")]
    drugs: Vec<Drug>,
}

#[derive(Debug, Clone, PartialEq, diesel_uow::Embedded)]
struct Drug {
    #[uow(id)]
    name: String,
}

fn masked_values_are_nowhere(db: &Db) {
    let ((store, heard), secret) = (observed(&audited::<Patient>(&db.store)), || "secret".to_owned());
    let home = Address { street: secret(), city: secret() };
    let (conditions, drugs) = ([secret()].into(), vec![Drug { name: secret() }]);
    let patient = Patient { id: 1, ward: "west".to_owned(), pin: Some(secret()), home, conditions, drugs };
    store.unit_of_work(|session| session.repository::<Patient>().add_all([patient.clone()])).unwrap();
    assert_eq!(db.get::<Patient>(&1), Some(patient));
    store
        .unit_of_work(|session| {
            session.bulk_update(&Specification::everything(), [Patient::fields().pin().set("secret 2")])
        })
        .unwrap();
    store.unit_of_work(|session| session.repository::<Patient>().remove(&1)).unwrap();

    let trail = trail::<Patient>(&store, &1);
    let mut shown = format!("{trail:?}");
    shown.extend(heard.try_iter().map(|changes| format!("{changes} {changes:?} {}", json!(changes))));
    shown.extend((db.kind != Kind::Memory).then(|| db.rows("fields", "uow_audit").concat()));
    assert!(shown.contains("west") && !shown.contains("secret"), "{shown}");
    assert_eq!(json!(trail[1].change.fields), json!([{ "path": "pin", "old": null, "new": null, "masked": true }]));
}

fn a_tenant_reads_only_its_own_trail(db: &Db) {
    let ours = audited::<Wallet>(&wallets(db, 1));
    let theirs = ours.for_tenant("zenith");
    raise(&ours, 1, [Event::Booked(1)]);
    theirs.unit_of_work(|session| session.repository::<Wallet>().add_all([Wallet::open("zenith", 1)])).unwrap();
    let tenants =
        |store: &Store| Vec::from_iter(trail::<Wallet>(store, &1).into_iter().filter_map(|entry| entry.change.tenant));
    assert_eq!(
        [tenants(&ours), tenants(&theirs), tenants(&ours.across_tenants())],
        [vec![BANK], vec!["zenith"], vec![BANK, "zenith"]]
    );
    refused!(db.store.read_only(|session| session.repository::<Wallet>().audit_trail(&1)), Error::Tenant { .. });
}

fn a_commit_that_cannot_be_audited_stores_nothing(db: &Db) {
    shop(db, 2);
    let store = audited::<Order>(&db.store).with_actor("once");
    db.sql(&format!("CREATE UNIQUE INDEX once ON uow_audit (actor{})", db.pick("", "", "(9)")));
    store.unit_of_work(|session| pay(session, 1)).unwrap();
    refused!(store.unit_of_work(|session| pay(session, 2)), Error::Duplicate { .. });
    assert_eq!(db.get::<Order>(&id(2)), Some(order(2)));
}
