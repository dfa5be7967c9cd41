//! An application service that does not know how its aggregate is stored.

use diesel_uow::history::ChangeKind;
use diesel_uow::testing::Recorder;
use diesel_uow::{Error, Retry, Session, Specification, Store, Wait};

use super::way::{Wallet, get, raise, wallets};
use crate::shop;
use crate::support::{Db, Kind};
use crate::wallet::Event::{Booked, Closed, Named, Opened};
use crate::wallet::{BANK, published};

on_stores!(
    a_transfer_changes_two_wallets_or_none,
    a_stale_writer_stores_nothing,
    concurrent_transfers_lose_nothing,
    events_with_a_change_without_one_and_before_removal_are_stored,
    a_flush_hands_each_event_over_once_and_a_rollback_takes_it_back,
    failed_nested_work_takes_its_events_with_it,
    the_repository_is_a_set,
    a_tenant_reaches_only_its_own,
    it_can_be_locked_and_decided_on,
    it_shares_a_transaction_with_tables,
    the_preview_is_what_is_sent,
    its_changes_are_shown_and_audited_alike,
    many_load_and_go_together,
);

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("no such wallet")]
    Unknown,
    #[error("not enough money")]
    Overdrawn,
    #[error(transparent)]
    Store(#[from] Error),
}

fn transfer(store: &Store, from: i64, to: i64, amount: i64) -> Result<(), Refusal> {
    store.retrying(Retry::default().attempts(200)).unit_of_work(|session| {
        let [Some(from), Some(to)] = session.repository::<Wallet>().of_ids_disjoint([&from, &to])? else {
            return Err(Refusal::Unknown);
        };
        to.raise(Booked(amount));
        if from.raise(Booked(-amount)).balance < 0 { Err(Refusal::Overdrawn) } else { Ok(()) }
    })
}

fn close(store: &Store, id: i64) -> Result<(), Refusal> {
    store.unit_of_work(|session| {
        let wallets = session.repository::<Wallet>();
        wallets.of_id(&id)?.ok_or(Refusal::Unknown)?.raise(Closed);
        Ok(wallets.remove(&id)?)
    })
}

fn book(session: &mut Session, id: i64, amount: i64) -> Result<(), Error> {
    session.repository::<Wallet>().of_id(&id).map(|wallet| _ = wallet.unwrap().raise(Booked(amount)))
}

fn state(store: &Store, id: i64) -> (i64, usize, u64) {
    get(store, id).map(|wallet| (wallet.balance, wallet.bookings.len(), wallet.version)).unwrap()
}

fn a_transfer_changes_two_wallets_or_none(db: &Db) {
    let store = wallets(db, 2);
    raise(&store, 1, [Booked(100)]);
    transfer(&store, 1, 2, 30).unwrap();
    refused!(transfer(&store, 1, 2, 71), Refusal::Overdrawn);
    refused!(transfer(&store, 1, 3, 1), Refusal::Unknown);
    assert_eq!([state(&store, 1), state(&store, 2)], [(70, 2, 3), (30, 1, 2)]);
    assert_eq!(published(&store), [(1, 2, Booked(100)), (1, 3, Booked(-30)), (2, 2, Booked(30))]);
    assert_eq!(get(&store, 1).unwrap().events, []);
}

fn a_stale_writer_stores_nothing(db: &Db) {
    let store = wallets(db, 2);
    for both in [false, true] {
        let mut slow = store.begin().unwrap();
        book(&mut slow, 2, 7).unwrap();
        if both {
            book(&mut slow, 1, 7).unwrap();
        }
        raise(&store, 2, [Booked(1)]);
        refused!(slow.commit(), Error::Conflict { id, .. } if id == "('acme', 2)");
    }
    assert_eq!([state(&store, 1), state(&store, 2)], [(0, 0, 1), (2, 2, 3)]);
    assert_eq!(published(&store), [(2, 2, Booked(1)), (2, 3, Booked(1))]);
}

fn concurrent_transfers_lose_nothing(db: &Db) {
    let store = &wallets(db, 3);
    (1..=3).for_each(|id| raise(store, id, [Booked(100)]));
    std::thread::scope(|threads| {
        for from in 1..=3 {
            threads.spawn(move || (0..12).for_each(|_| transfer(store, from, from % 3 + 1, 5).unwrap()));
        }
    });
    let events = published(store);
    for id in 1..=3 {
        assert_eq!(state(store, id), (100, 25, 26));
        assert!(events.iter().filter(|event| event.0 == id).map(|event| event.1).eq(2..=26));
    }
}

fn events_with_a_change_without_one_and_before_removal_are_stored(db: &Db) {
    let store = wallets(db, 1);
    raise(&store, 1, [Booked(5), Booked(6)]);
    raise(&store, 1, [Named(String::new())]);
    raise(&store, 1, []);
    assert_eq!(state(&store, 1), (11, 2, 3));
    close(&store, 1).unwrap();
    assert_eq!(get(&store, 1), None);
    assert_eq!(published(&store), [(1, 2, Booked(5)), (1, 2, Booked(6)), (1, 3, Named(String::new())), (1, 4, Closed)]);
}

fn a_flush_hands_each_event_over_once_and_a_rollback_takes_it_back(db: &Db) {
    let store = wallets(db, 1);
    for commit in [false, true] {
        let mut session = store.begin().unwrap();
        for amount in 1..=7 {
            book(&mut session, 1, amount).unwrap();
            session.preview().unwrap();
            assert_eq!(session.repository::<Wallet>().view(&1).unwrap().unwrap().events.len(), 1);
            session.flush().unwrap();
        }
        if commit { session.commit().unwrap() } else { session.rollback() }
    }
    assert_eq!(state(&store, 1), (28, 7, 2));
    assert_eq!(published(&store), Vec::from_iter((1..=7).map(|amount| (1, 2, Booked(amount)))));
}

fn failed_nested_work_takes_its_events_with_it(db: &Db) {
    let store = wallets(db, 2);
    let mut session = store.begin().unwrap();
    book(&mut session, 1, 1).unwrap();
    let failed = session.nested(|session| {
        book(session, 1, 20)?;
        session.flush()?;
        let wallets = session.repository::<Wallet>();
        wallets.of_id(&2)?.unwrap().raise(Closed);
        wallets.of_id(&1)?.unwrap().raise(Closed);
        wallets.remove(&1)?;
        Err::<(), _>(Refusal::Overdrawn)
    });
    refused!(failed, Refusal::Overdrawn);
    refused!(session.nested(|session| session.repository::<Wallet>().of_id(&1)?.map_or(Ok(()), |wallet| {
        wallet.raise(Closed);
        Err(Refusal::Unknown)
    })), Refusal::Unknown);
    session.nested(|session| book(session, 1, 300)).unwrap();
    session.commit().unwrap();
    assert_eq!([state(&store, 1), state(&store, 2)], [(301, 2, 2), (0, 0, 1)]);
    assert_eq!(published(&store), [(1, 2, Booked(1)), (1, 2, Booked(300))]);
}

fn the_repository_is_a_set(db: &Db) {
    let store = wallets(db, 2);
    let again = store.unit_of_work(|session| session.repository::<Wallet>().add_all([Wallet::open(BANK, 1)]));
    refused!(again, Error::Duplicate { id: Some(id), columns, .. } if id == "('acme', 1)" && *columns == ["bank", "id"]);

    let mut session = store.begin().unwrap();
    let wallets = session.repository::<Wallet>();
    assert_eq!(wallets.next_identity().unwrap(), 3);
    wallets.add_all([Wallet::open(BANK, 3), Wallet::open(BANK, 3), Wallet::open(BANK, 4)]).unwrap();
    wallets.remove_all(&[2, 4, 9]).unwrap();
    assert_eq!((wallets.len().unwrap(), wallets.contains(&1).unwrap(), wallets.contains(&2).unwrap()), (2, true, false));
    session.commit().unwrap();
    assert_eq!([1, 2, 3, 4].map(|id| get(&store, id).is_some()), [true, false, true, false]);
    assert_eq!(published(&store), [3, 4].map(|id| (id, 1, Opened { bank: BANK.to_owned(), id })));
}

fn a_tenant_reaches_only_its_own(db: &Db) {
    let (ours, theirs) = (wallets(db, 2), db.store.for_tenant("zenith"));
    theirs.unit_of_work(|session| session.repository::<Wallet>().add_all([Wallet::open("zenith", 1)])).unwrap();
    raise(&theirs, 1, [Booked(9)]);
    refused!(close(&theirs, 2), Refusal::Unknown);
    refused!(close(&db.store, 1), Refusal::Store(Error::Tenant { .. }));
    assert_eq!(db.store.across_tenants().read_only(|session| session.repository::<Wallet>().len()).unwrap(), 3);
    assert_eq!(get(&db.store.across_tenants(), 2).unwrap().bank, BANK);
    assert_eq!(theirs.unit_of_work(|session| session.bulk_remove::<Wallet>(&Specification::everything())).unwrap(), 1);
    assert_eq!((get(&theirs, 1), state(&ours, 1)), (None, (0, 0, 1)));
    assert_eq!((published(&ours).len(), published(&theirs).len()), (0, 2));
}

fn it_can_be_locked_and_decided_on(db: &Db) {
    let store = wallets(db, 2);
    let mut deciding = store.begin().unwrap();
    deciding.repository::<Wallet>().of_id_for_decision(&1).unwrap();
    book(&mut deciding, 2, 1).unwrap();

    let mut locking = store.begin().unwrap();
    locking.repository::<Wallet>().of_id_for_update(&1, Wait::Yes).unwrap().unwrap().raise(Booked(1));
    refused!(store.begin().unwrap().repository::<Wallet>().of_id_for_update(&1, Wait::No), Error::LockTimeout { .. });
    locking.commit().unwrap();
    refused!(deciding.commit(), Error::Conflict { version: 1, .. });
    refused!(store.begin().unwrap().repository::<Wallet>().of_id_at(&1, 1), error @ Error::Conflict { found: Some(2..), .. } if !error.is_retryable());
}

fn it_shares_a_transaction_with_tables(db: &Db) {
    shop::shop(db, 1);
    let store = wallets(db, 1);
    let pay = |customer| {
        store.unit_of_work(|session| {
            book(session, 1, -5).and_then(|()| shop::pay(session, 1))?;
            session.repository::<shop::Customer>().add_all([shop::customer(customer)])
        })
    };
    refused!(pay(shop::ADA), Error::Duplicate { .. });
    assert_eq!((state(&store, 1), db.version::<shop::Order>(&shop::id(1))), ((0, 0, 1), Some(1)));
    pay(uuid::Uuid::nil()).unwrap();
    assert_eq!((state(&store, 1), db.version::<shop::Order>(&shop::id(1))), ((-5, 1, 2), Some(2)));
    assert_eq!(published(&store), [(1, 2, Booked(-5))]);
}

fn the_preview_is_what_is_sent(db: &Db) {
    let mut store = wallets(db, 1).with_audit();
    store.create_tables::<Wallet>().unwrap();
    let recorder = Recorder::attach(&mut store);
    let mut session = store.begin().unwrap();
    book(&mut session, 1, 5).unwrap();
    let preview = session.preview().unwrap();
    assert!(["wallet", "uow_outbox", "uow_audit", "Booked"].iter().all(|word| preview.to_string().contains(word)));
    recorder.take();
    session.commit().unwrap();
    assert_eq!(recorder.take(), if db.kind == Kind::Memory { Default::default() } else { preview });
}

fn its_changes_are_shown_and_audited_alike(db: &Db) {
    let store = wallets(db, 1).with_audit();
    store.create_tables::<Wallet>().unwrap();
    let mut session = store.begin().unwrap();
    session.repository::<Wallet>().of_id(&1).unwrap().unwrap().raise(Booked(5)).raise(Named("Ada".to_owned()));
    assert_eq!(
        session.changes().unwrap().to_string().split_once(" (").unwrap().1,
        "'acme', 1), version 1 -> 2: owner *** -> ***, balance 0 -> 5\n  + bookings 1: amount 5\n  \
         ! Booked: {\"Booked\":5}\n  ! Named: {\"Named\":\"Ada\"}"
    );
    session.commit().unwrap();
    close(&store, 1).unwrap();

    let trail = store.read_only(|session| session.repository::<Wallet>().audit_trail(&1)).unwrap();
    let kinds: Vec<_> = trail.iter().map(|entry| (entry.change.kind, entry.change.version)).collect();
    assert_eq!(kinds, [(ChangeKind::Changed, 2), (ChangeKind::Removed, 3)]);
    let fields = trail[0].change.fields.iter().map(|field| format!("{} {} {}", field.path, field.old, field.new));
    assert_eq!(Vec::from_iter(fields), ["owner null null", "balance 0 5", "bookings[1].number null 1", "bookings[1].amount null 5"]);
}

fn many_load_and_go_together(db: &Db) {
    let (store, ids) = (wallets(db, 1100), Vec::from_iter(1..=1100));
    let mut session = store.begin().unwrap();
    for wallet in session.repository::<Wallet>().of_ids(&ids).unwrap() {
        wallet.raise(Booked(wallet.id));
    }
    session.commit().unwrap();
    let total = store.read_only(|session| {
        let wallets = session.repository::<Wallet>().find(&Specification::everything()).stream()?;
        wallets.map(|wallet| Ok(wallet?.balance)).sum::<Result<i64, Error>>()
    });
    assert_eq!(total.unwrap(), ids.iter().sum::<i64>());
    assert_eq!(store.unit_of_work(|session| session.bulk_remove::<Wallet>(&Specification::everything())).unwrap(), 1100);
    assert!(store.read_only(|session| session.repository::<Wallet>().is_empty()).unwrap());
}
