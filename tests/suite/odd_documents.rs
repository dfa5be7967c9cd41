//! Documents in which serde and the mapping see different things.

use std::collections::HashMap;

use diesel_uow::{Aggregate, Embedded, Error, Specification};
use serde::{Deserialize, Serialize};

use crate::documents::{Cart, Unknown};
use crate::support::Db;

on_stores!(what_would_not_come_back_is_refused, a_mask_inside_a_plain_field_hides_it_whole);
on_stores!(sql: one_whose_json_names_another_tenant_cannot_reach_it);

/// The fields come through a macro, which must not part the derive's variables from each other.
macro_rules! document {
    ($name:ident { $($fields:tt)* }) => {
        #[derive(Debug, Clone, Default, PartialEq, Aggregate, Serialize, Deserialize)]
        #[uow(document, table = "forms")]
        struct $name { $($fields)* }
    };
}

document!(Form {
    #[uow(tenant)] owner: String,
    #[uow(id)] id: i32,
    #[uow(embedded)] place: Place,
    cards: HashMap<String, Vec<Card>>,
    maybe: Option<diesel_uow::serde_json::Value>,
    #[serde(flatten)] more: HashMap<String, String>,
    #[uow(events)] #[serde(skip)] events: Vec<u8>,
});

#[derive(Debug, Clone, Default, PartialEq, Embedded, Serialize, Deserialize)]
struct Place {
    city: String,
    #[uow(skip)]
    notes: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Embedded, Serialize, Deserialize)]
struct Card {
    #[uow(mask)]
    number: String,
}

fn add_form(db: &Db, form: Form) -> Result<diesel_uow::ChangeSet, Error> {
    db.create::<Form>().store.for_tenant(form.owner.clone()).unit_of_work(|session| {
        session.repository::<Form>().add(form)?;
        session.changes()
    })
}

fn what_would_not_come_back_is_refused(db: &Db) {
    let twice = Form { more: [("owner".to_owned(), "another".to_owned())].into(), ..Form::default() };
    assert!(refused!(add_form(db, twice), Error::Value { .. }).contains("one name twice"));
    refused!(
        add_form(db, Form { maybe: Some(().into()), ..Form::default() }),
        Error::Value { field: "Form.maybe", .. }
    );

    add_form(db, Form { place: Place { city: String::new(), notes: vec!["kept".to_owned()] }, ..Form::default() })
        .unwrap();
    let moved = [Form::fields().place().city().set("Bath")];
    refused!(
        db.store.for_tenant("").unit_of_work(|session| session.bulk_update(&Specification::everything(), moved)),
        Error::Invalid { .. }
    );
    let flag = Cart::fields().flag().eq(Unknown(false));
    refused!(db.create::<Cart>().store.unit_of_work(|session| session.bulk_remove(&flag)), Error::Unsupported { .. });
}

fn a_mask_inside_a_plain_field_hides_it_whole(db: &Db) {
    let cards = [("main".to_owned(), vec![Card { number: "secret".to_owned() }])].into();
    let shown = add_form(db, Form { cards, ..Form::default() }).unwrap().to_string();
    assert!(shown.contains("cards ***") && !shown.contains("secret"), "{shown}");
}

fn one_whose_json_names_another_tenant_cannot_reach_it(db: &Db) {
    ["a", "b"]
        .into_iter()
        .for_each(|owner| drop(add_form(db, Form { owner: owner.to_owned(), ..Form::default() }).unwrap()));
    let theirs = diesel_uow::serde_json::json!(Form { owner: "b".to_owned(), ..Form::default() });
    let ours = db.sql(&format!("UPDATE forms SET document = '{theirs}'")).store.for_tenant("a");
    refused!(ours.unit_of_work(|session| session.repository::<Form>().remove(&0)), Error::Invalid { .. });
    refused!(
        ours.unit_of_work(|session| session.bulk_remove::<Form>(&Specification::everything())),
        Error::Invalid { .. }
    );
    assert_eq!(db.rows("owner", "forms"), ["a", "b"]);
}
