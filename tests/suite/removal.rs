//! Logical removal, and removal that is forbidden.

use diesel_uow::{Aggregate, Error, Session, Specification, Wait};

use crate::support::{Db, Kind};

on_stores!(
    a_removed_aggregate_is_skipped_listed_restored_and_purged,
    removal_is_a_change_under_the_version_guard,
    bulk_calls_mark_skip_and_purge,
    a_unique_value_is_free_again_after_removal,
    a_declared_unique_value_has_one_holder_at_commit,
    a_flag_works_under_a_tenant,
    removal_can_be_forbidden,
);
on_stores!(sql: a_plain_unique_key_still_counts_removed_rows);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "members", removed_at = "left_at")]
struct Member {
    #[uow(id)]
    id: i64,
    #[uow(unique)]
    email: String,
    points: i64,
    #[uow(children, table = "roles", parent = "member_id", column = "name")]
    roles: Vec<String>,
}

fn member(id: i64, email: &str) -> Member {
    Member { id, email: email.into(), points: 1, roles: vec!["reader".into()] }
}

fn all<T: Aggregate>() -> Specification<T> {
    Specification::everything()
}

fn remove(db: &Db, id: i64) {
    db.store.unit_of_work(|session| session.repository::<Member>().remove(&id)).unwrap();
}

fn removed(session: &mut Session) -> Vec<i64> {
    session.repository::<Member>().find_removed(&all()).select(Member::fields().id()).all().unwrap()
}

fn assert_only_2_is_a_member(session: &mut Session) -> Result<(), Error> {
    let members = session.repository::<Member>();
    for _ in 0..2 {
        assert!(!members.contains(&1)? && members.version_of(&1)?.is_none() && members.contains(&2)?);
        assert!(members.of_id(&1)?.is_none() && members.of_id_for_update(&1, Wait::No)?.is_none());
        assert_eq!((members.len()?, members.sum(Member::fields().points(), &all())?), (1, 1));
        assert_eq!(members.view_matching(&all())?, [&member(2, "b")]);
        assert_eq!(members.find(&all()).claim(5)?.len(), 1);
        // From here on the session holds the removed one.
        assert_eq!(members.find_removed(&all()).all()?, [&Member { points: 7, ..member(1, "a") }]);
    }
    refused!(members.add(member(1, "c")), Error::Duplicate { .. });
    Ok(())
}

fn a_removed_aggregate_is_skipped_listed_restored_and_purged(db: &Db) {
    let mut session = db.create::<Member>().add([member(1, "a"), member(2, "b")]).store.begin().unwrap();
    session.repository::<Member>().of_id(&1).unwrap().unwrap().points = 7;
    session.repository::<Member>().remove(&1).unwrap();
    assert_only_2_is_a_member(&mut session).and_then(|()| session.flush()).unwrap();
    assert_only_2_is_a_member(&mut session).and_then(|()| session.commit()).unwrap();
    db.store.unit_of_work(assert_only_2_is_a_member).unwrap();
    refused!(db.try_add([member(1, "c")]), Error::Duplicate { .. });
    if db.kind != Kind::Memory {
        assert_eq!(db.rows("id, version", "members WHERE left_at > '2026-01-01'"), ["1|2"]);
    }

    let mut session = db.store.begin().unwrap();
    assert_eq!(session.repository::<Member>().restore(&404).unwrap(), None);
    session.repository::<Member>().restore(&1).unwrap().unwrap().points = 1;
    assert_eq!((removed(&mut session), session.repository::<Member>().len().unwrap()), (vec![], 2));
    session.commit().unwrap();
    assert_eq!((db.get(&1), db.version::<Member>(&1)), (Some(member(1, "a")), Some(3)));

    remove(db, 1);
    db.store
        .unit_of_work(|session| [1, 2, 404].iter().try_for_each(|id| session.repository::<Member>().purge(id)))
        .unwrap();
    assert_eq!(removed(&mut db.store.begin().unwrap()), [0; 0]);
    db.round_trip(&1, member(1, "a"));
    db.round_trip(&2, member(2, "b"));
}

fn removal_is_a_change_under_the_version_guard(db: &Db) {
    let mut stale = db.create::<Member>().add([member(1, "a"), member(2, "b")]).store.begin().unwrap();
    stale.repository::<Member>().of_id(&1).unwrap().unwrap().roles.clear();
    remove(db, 1);
    refused!(stale.commit(), Error::Conflict { .. });

    let mut session = db.store.begin().unwrap();
    let members = session.repository::<Member>();
    members.remove(&2).and_then(|()| members.restore(&2).map(drop)).and_then(|()| members.remove(&1)).unwrap();
    members.find_removed(&all()).all().unwrap();
    members.add_all([member(3, "c")]).and_then(|()| members.remove(&3)).unwrap();
    assert!(session.changes().unwrap().is_empty());
    let undone = session.nested(|session| {
        let members = session.repository::<Member>();
        members.restore(&1).map(drop).and_then(|()| members.remove(&2)).and_then(|()| session.flush())?;
        session.repository::<Member>().add_all([member(2, "taken")])
    });
    refused!(undone, Error::Duplicate { .. });
    assert_eq!((removed(&mut session), session.repository::<Member>().contains(&2).unwrap()), (vec![1], true));
}

fn bulk_calls_mark_skip_and_purge(db: &Db) {
    let mut session =
        db.create::<Member>().add([member(1, "a"), member(2, "b"), member(3, "c")]).store.begin().unwrap();
    let fields = Member::fields();
    session.repository::<Member>().of_id(&1).unwrap();
    assert_eq!([(); 2].map(|()| session.bulk_remove(&fields.id().le(2)).unwrap()), [2, 0]);
    assert_eq!(session.bulk_update(&all(), [fields.points().set(9)]).unwrap(), 1);
    assert_eq!((removed(&mut session), session.repository::<Member>().contains(&1).unwrap()), (vec![1, 2], false));
    assert_eq!(session.bulk_purge(&fields.id().ge(2)).unwrap(), 1);
    assert_eq!(session.repository::<Member>().restore(&1).unwrap().cloned(), Some(member(1, "a")));
    session.commit().unwrap();
    assert_eq!([1, 2, 3].map(|id| db.version::<Member>(&id)), [Some(3), None, Some(2)]);
}

fn a_unique_value_is_free_again_after_removal(db: &Db) {
    remove(db.create::<Member>().add([member(5, "a")]), 5);
    db.add([member(4, "a")]);
    type Work = fn(&mut diesel_uow::Repository<Member>) -> Result<(), Error>;
    let swaps: [Work; 3] = [
        |members| members.add_all([member(3, "a")]).and_then(|()| members.remove(&4)),
        |members| members.restore(&5).map(drop).and_then(|()| members.remove(&3)),
        |members| members.restore(&3).map(drop).and_then(|()| members.remove(&5)),
    ];
    swaps.iter().for_each(|swap| db.store.unit_of_work(|session| swap(session.repository())).unwrap());
    assert_eq!(removed(&mut db.store.begin().unwrap()), [4, 5]);
    let restored = db.store.unit_of_work(|session| session.repository::<Member>().restore(&4).map(drop));
    refused!(restored, Error::Duplicate { columns, .. } if columns == &["email"]);
    let bulk = db
        .add([member(6, "b")])
        .store
        .unit_of_work(|session| session.bulk_update(&all(), [Member::fields().email().set("c")]));
    refused!(bulk, Error::Duplicate { columns, .. } if columns == &["email"]);
}

fn a_plain_unique_key_still_counts_removed_rows(db: &Db) {
    db.sql(
        "CREATE TABLE members (id INT PRIMARY KEY, email VARCHAR(9) UNIQUE, points INT, left_at TIMESTAMP NULL, version INT);
         CREATE TABLE roles (member_id INT, name VARCHAR(9))",
    );
    remove(db.add([member(1, "a")]), 1);
    refused!(db.try_add([member(2, "a")]), Error::Duplicate { columns, .. } if columns == &["email"]);
}

fn a_flag_works_under_a_tenant(db: &Db) {
    #[derive(Debug, PartialEq, Aggregate)]
    #[uow(table = "labels", removed_flag = "deleted")]
    struct Label {
        #[uow(tenant)]
        team: i32,
        #[uow(id)]
        id: i32,
        #[uow(unique)]
        name: String,
    }
    for team in [1, 2] {
        let store = db.create::<Label>().store.for_tenant(team);
        for id in [1, 2] {
            let replace = |session: &mut Session| {
                let labels = session.repository::<Label>();
                labels.remove(&1).and_then(|()| labels.add_all([Label { team, id, name: "bug".into() }]))
            };
            store.unit_of_work(replace).unwrap();
        }
    }
    assert_eq!(db.store.for_tenant(1).unit_of_work(|session| session.bulk_purge::<Label>(&all())).unwrap(), 1);
    for (team, expected) in [(1, 0), (2, 1)] {
        let mut session = db.store.for_tenant(team).begin().unwrap();
        let labels = session.repository::<Label>();
        assert_eq!((labels.len().unwrap(), labels.find_removed(&all()).all().unwrap().len()), (1, expected));
        assert_eq!(labels.restore(&1).unwrap().is_some(), expected == 1);
    }
    let mut session = db.store.across_tenants().begin().unwrap();
    let labels = session.repository::<Label>();
    labels.add(Label { team: 3, id: 1, name: "bug".into() }).unwrap();
    assert_eq!(labels.view(&1).unwrap().unwrap().team, 3);
    refused!(labels.purge(&1), Error::SeveralMatch { .. });
}

fn removal_can_be_forbidden(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "receipts", forbid_removal)]
    struct Receipt {
        #[uow(id)]
        id: i64,
    }
    #[derive(Aggregate)]
    #[uow(table = "contracts", removed_flag = "void", forbid_removal)]
    struct Contract {
        #[uow(id)]
        id: i64,
    }
    let mut session = db
        .create::<Receipt>()
        .create::<Contract>()
        .add([Receipt { id: 1 }])
        .add([Contract { id: 1 }])
        .store
        .begin()
        .unwrap();
    let (receipts, contracts) = session.repositories::<(Receipt, Contract)>();
    assert_eq!(refused!(receipts.remove(&1), Error::RemovalForbidden { .. }), "Receipt forbids removal");
    refused!(receipts.remove_matching(&all()), Error::RemovalForbidden { .. });
    assert!(refused!(receipts.purge(&1), Error::Usage { .. }).starts_with("Receipt is not removed logically"));
    refused!(receipts.find_removed(&all()).all(), Error::Usage { .. });
    contracts.remove(&1).unwrap();
    refused!(contracts.purge(&1), Error::RemovalForbidden { .. });
    refused!(session.bulk_remove::<Receipt>(&all()), Error::RemovalForbidden { .. });
    refused!(session.bulk_purge::<Contract>(&all()), Error::RemovalForbidden { .. });
    session.commit().unwrap();
    assert_eq!((db.get(&1), db.version::<Contract>(&1)), (Some(Receipt { id: 1 }), None));
}

fn a_declared_unique_value_has_one_holder_at_commit(db: &Db) {
    let add = |members: Vec<Member>| db.store.unit_of_work(|session| session.repository::<Member>().add_all(members));
    db.create::<Member>().add([member(1, "a"), member(2, "b")]);
    refused!(add(vec![member(3, "a")]), Error::Duplicate { columns, .. } if columns[0] == "email");
    refused!(add(vec![member(3, "c"), member(4, "c")]), Error::Duplicate { .. });

    let mut session = db.store.begin().unwrap();
    let [first, second] = session.repository::<Member>().of_ids_disjoint([&1, &2]).unwrap().map(Option::unwrap);
    (first.email, second.email) = ("b".to_owned(), "c".to_owned());
    session.commit().unwrap();
    refused!(add(vec![member(3, "b")]), Error::Duplicate { .. });

    let rivals = std::thread::scope(|threads| {
        let racing = [3, 4, 5, 6].map(|id| threads.spawn(move || add(vec![member(id, "a")])));
        racing.map(|rival| rival.join().unwrap())
    });
    assert_eq!(rivals.iter().flatten().count(), 1);
}
