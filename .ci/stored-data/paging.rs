//! Keyset queries with each operator and each kind of sort value. A cursor holds a hash of its query,
//! so a change in how any of them is described would make stored cursors foreign.

use std::fmt::Debug;

use diesel_uow::query::{Cursor, Sort};
use diesel_uow::{Aggregate, Error, Specification, Store};

use crate::Notes;
use crate::model::*;

/// Notes the cursor after each page, or takes the noted one, and checks that the pages add up.
fn page<T>(store: &Store, notes: &mut Notes, name: &str, filter: &Specification<T>, sorts: &[Sort<T>])
where
    T: Aggregate + Clone + PartialEq + Debug,
{
    let after = |cursor: Option<&Cursor>, size| {
        let page = store.read_only(|session| {
            let finder = session.repository::<T>().find(filter);
            let page = sorts.iter().fold(finder, |finder, sort| finder.sort_by(*sort)).after(cursor, size)?;
            Ok::<_, Error>((Vec::from_iter(page.items.into_iter().cloned()), page.next))
        });
        page.unwrap_or_else(|error| panic!("{name}: {error}"))
    };
    let (all, _) = after(None, 1000);
    assert!(all.len() > 3, "{name} has only one page");
    notes.same(name, format!("{all:?}"));

    let mut cursor = None;
    for (number, expected) in all.chunks(3).enumerate() {
        let (items, next) = after(cursor.as_ref(), 3);
        assert_eq!(items, expected, "page {number} of {name}");
        cursor = next.map(|next| notes.kept(&format!("cursor {number} of {name}"), || next));
    }
    assert_eq!(cursor, None, "{name} goes on past its end");
}

pub fn check(store: &Store, notes: &mut Notes) {
    macro_rules! filters {
        ($($filter:expr),* $(,)?) => { $(page(store, notes, &name(stringify!($filter)), &$filter, &[]);)* };
    }
    let (fields, pivot) = (Sample::fields(), sample(2));
    macro_rules! kinds {
        ($($field:ident)*) => {$(
            let (field, name) = (fields.$field(), stringify!($field));
            page(store, notes, &format!("{name} up"), &Specification::everything(), &[field.asc()]);
            page(store, notes, &format!("{name} down"), &field.ne(pivot.clone().$field), &[field.desc()]);
        )*};
    }
    kinds! {
        id flag tiny small medium unsigned huge positive single double words letter maybe status bytes digest uuid
        system_time chrono_date chrono_time chrono_local chrono_instant time_date time_time time_local time_instant
        jiff_date jiff_time jiff_local jiff_instant price big
    }
    page(store, notes, "two sorts", &Specification::everything(), &[fields.status().desc(), fields.maybe().asc()]);

    let (order, line, cart, payment) = (Order::fields(), Line::fields(), Cart::fields(), Payment::fields());
    filters! {
        fields.flag().eq(true),
        fields.medium().ne(0),
        fields.medium().lt(1),
        fields.medium().le(1),
        fields.medium().gt(-1),
        fields.medium().ge(-1),
        fields.medium().within(-2..2),
        fields.medium().within(-2..=2),
        fields.medium().is_in([3, -1, 0, 3]),
        fields.status().gt(Status::Open),
        fields.status().is_in([Status::Closed, Status::Open]),
        fields.maybe().is_none(),
        fields.maybe().is_some(),
        fields.maybe().is_in([None, Some(4)]),
        fields.words().starts_with("tea"),
        fields.words().ends_with("ea"),
        fields.words().contains("ea"),
        !fields.words().contains("%_"),
        fields.flag().eq(true).and(fields.medium().gt(-3)).and(fields.id().gt(1)),
        fields.flag().eq(true).or(fields.medium().gt(0)).or(Specification::nothing()),
        !(fields.flag().eq(true).and(fields.medium().lt(0).or(fields.maybe().is_none()))),
        Specification::all([fields.id().gt(2), fields.id().lt(20)]),
        Specification::any([fields.id().lt(4), fields.id().gt(20)]),
        Specification::by_example(&Search { flag: Some(true), id: Some(3) }),
        order.ship_to().is_none(),
        order.ship_to().is_some(),
        order.ship_to().city().eq("Cork"),
        order.discount().is_voucher(),
        order.discount().voucher().cents().gt(4),
        order.lines().any(line.quantity().gt(1)),
        order.lines().all(line.quantity().lt(3)),
        order.lines().none(line.quantity().eq(3)),
        order.lines().any(line.parcels().len().eq(2)),
        order.lines().is_empty(),
        order.lines().len().ge(2),
        order.lines().len().lt(2),
        order.lines().count(line.quantity().gt(1)).within(1..3),
        order.tags().contains("gift"),
        order.tags().any(order.tags().element().starts_with("ru")),
        payment.is_card(),
        cart.customer().eq("ada"),
        cart.points().lt(u128::MAX),
        cart.addresses().any(Address::fields().city().eq("Cork")),
        Specification::<Meter>::everything(),
    }
    page(store, notes, "documents by a column", &Specification::everything(), &[cart.customer().desc()]);
    page(store, notes, "documents by a member", &Specification::everything(), &[cart.points().asc()]);
}

fn name(expression: &str) -> String {
    expression.split_whitespace().collect()
}

#[derive(diesel_uow::Probe)]
#[uow(of = Sample)]
struct Search {
    flag: Option<bool>,
    #[uow(gt)]
    id: Option<i64>,
}
