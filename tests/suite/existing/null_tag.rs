//! `null_tag`: the variant whose tag is NULL, as Rails stores the base class of a hierarchy.

use diesel_uow::{Aggregate, Embedded, Error, Specification, Store};

use crate::support::{Db, Kind};

on_stores!(each_variant_is_stored_found_and_turned_into_another);
on_stores!(sql: what_another_variant_has_left_in_a_column_is_overwritten);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "users", tag = "type")]
enum User {
    #[uow(rename = "Admin")]
    Admin {
        #[uow(id)]
        id: i32,
        level: i32,
    },
    #[uow(null_tag)]
    Plain {
        #[uow(id)]
        id: i32,
        nickname: Option<String>,
        #[uow(embedded)]
        plan: Plan,
    },
    Guest {
        #[uow(id)]
        id: i32,
    },
}

#[derive(Debug, Clone, PartialEq, Embedded)]
enum Plan {
    #[uow(null_tag)]
    Free,
    Paid {
        seats: i32,
    },
}

fn plain(id: i32, plan: Plan) -> User {
    User::Plain { id, nickname: None, plan }
}

fn each_variant_is_stored_found_and_turned_into_another(db: &Db) {
    let users = [
        User::Admin { id: 1, level: 9 },
        plain(2, Plan::Free),
        plain(3, Plan::Paid { seats: 4 }),
        User::Guest { id: 4 },
    ];
    db.create::<User>();
    users.iter().zip(1..).for_each(|(user, id)| db.round_trip(&id, user.clone()));
    if db.kind != Kind::Memory {
        assert_eq!(db.rows("id, type, plan", "users"), ["1|Admin|NULL", "2|NULL|NULL", "3|NULL|paid", "4|guest|NULL"]);
    }
    let user = User::fields();
    let ids = |specification: Specification<User>| {
        db.store.read_only(|session| session.repository::<User>().find(&specification).select(user.id()).all()).unwrap()
    };
    assert_eq!([ids(user.is_plain()), ids(!user.is_plain())], [[2, 3], [1, 4]]);
    assert_eq!([ids(!user.is_admin()), ids(!user.plain().plan().is_free())], [[2, 3, 4], [1, 3, 4]]);

    db.edit::<User>(&1, |user| *user = plain(1, Plan::Free));
    db.edit::<User>(&3, |user| *user = User::Admin { id: 3, level: 1 });
    assert_eq!(ids(user.plain().plan().is_free()), [1, 2]);
}

fn what_another_variant_has_left_in_a_column_is_overwritten(db: &Db) {
    db.create::<User>()
        .add([User::Guest { id: 1 }])
        .sql("UPDATE users SET nickname = 'stale', plan = 'paid', plan_seats = 3");
    db.edit::<User>(&1, |user| *user = plain(1, Plan::Free));
}

#[test]
fn an_option_around_it_needs_a_column_of_its_own() {
    #[derive(Aggregate)]
    #[uow(table = "teams")]
    struct Team {
        #[uow(id)]
        id: i32,
        #[uow(embedded)]
        plan: Option<Plan>,
    }
    assert!(refused!(Store::in_memory().check::<Team>(), Error::Mapping { .. }).contains("present"));
}
