//! Finding, counting, paging and projecting, with the session's pending work in sight.

use std::collections::BTreeSet;

use diesel_uow::query::Cursor;
use diesel_uow::testing::sequential_ids;
use diesel_uow::{Aggregate, Embedded, Error, Probe, Repository, Specification};

use crate::shop::*;
use crate::support::Db;

on_stores!(
    pending_work_gives_the_same_answers_as_after_commit,
    a_filter_on_children_selects_roots_that_load_whole,
    one_matching_refuses_several,
    remove_matching_removes_what_the_session_sees,
    a_probe_asks_for_its_set_fields,
    variants_and_optional_values_guard_their_fields,
    a_cursor_that_is_damaged_or_foreign_is_refused,
    a_cursor_of_an_earlier_release_still_works,
    lists_of_any_length_work,
    nesting_past_the_limit_is_refused_and_long_runs_are_not,
    a_stream_gives_everything_once_and_tracks_nothing,
    read_models_see_pending_work,
    identities_can_be_made_to_count,
);

fn number(order: &Order) -> u32 {
    order.id.0.as_u128() as u32
}

fn numbers(orders: &mut Repository<Order>, specification: &Specification<Order>) -> Vec<u32> {
    orders.view_matching(specification).unwrap().into_iter().map(number).collect()
}

fn stored(db: &Db, specification: &Specification<Order>) -> Vec<u32> {
    numbers(db.store.begin().unwrap().repository(), specification)
}

fn pending_work_gives_the_same_answers_as_after_commit(db: &Db) {
    shop(db, 5);
    db.edit(&id(5), |order: &mut Order| order.status = Status::Paid);
    let ask = |orders: &mut Repository<Order>| {
        let page = orders.find(&open()).sort_by(Order::fields().id().desc()).page(1, 2).unwrap();
        let page = (page.items.iter().map(|order| number(order)).collect::<Vec<_>>(), page.total, page.pages());
        let has_next = [0, 1].map(|slice| orders.find(&open()).slice(slice, 2).unwrap().has_next);
        (numbers(orders, &open()), orders.count(&open()).unwrap(), orders.exists(&!open()).unwrap(), page, has_next)
    };
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    orders.add(order(0)).unwrap();
    orders.remove(&id(1)).unwrap();
    orders.of_id(&id(3)).unwrap().unwrap().status = Status::Paid;
    orders.of_id(&id(5)).unwrap().unwrap().status = Status::Open;
    let expected = (vec![0, 2, 4, 5], 4, true, (vec![2, 0], 4, 2), [true, false]);
    assert_eq!(ask(orders), expected);
    session.commit().unwrap();
    assert_eq!(ask(db.store.begin().unwrap().repository()), expected);
}

fn a_filter_on_children_selects_roots_that_load_whole(db: &Db) {
    shop(db, 2);
    db.add([
        Order { lines: vec![line(1, "B"), line(2, "C"), line(3, "CC")], ..order(3) },
        Order { lines: vec![], ..order(4) },
    ]);
    let (lines, sku) = (Order::fields().lines(), Line::fields().sku());
    let found = db.store.read_only(|session| {
        session.repository::<Order>().matching(&lines.any(sku.starts_with("C"))).map(|found| found[0].lines.len())
    });
    assert_eq!(found.unwrap(), 3);
    assert_eq!(stored(db, &lines.all(sku.ne("A"))), [3, 4]);
    assert_eq!(stored(db, &lines.none(sku.eq("B"))), [4]);
    assert_eq!(stored(db, &lines.len().lt(3).and(!lines.is_empty())), [1, 2]);
    assert_eq!(stored(db, &lines.count(sku.contains("C")).eq(2)), [3]);
}

fn one_matching_refuses_several(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    refused!(orders.one_matching(&open()), Error::SeveralMatch { ids, .. } if *ids == [1, 2].map(|number| id(number).0.to_string()));
    orders.one_matching(&Order::fields().id().eq(id(1))).unwrap().unwrap().status = Status::Paid;
    assert_eq!(orders.view_one_matching(&open()).unwrap().map(number), Some(2));
    assert!(orders.one_matching(&Specification::nothing()).unwrap().is_none());
}

fn remove_matching_removes_what_the_session_sees(db: &Db) {
    shop(db, 2);
    let mut session = db.store.begin().unwrap();
    let orders = session.repository::<Order>();
    orders.add(order(3)).unwrap();
    orders.of_id(&id(1)).unwrap().unwrap().status = Status::Paid;
    assert_eq!(orders.remove_matching(&open()).unwrap(), 2);
    session.commit().unwrap();
    assert_eq!(stored(db, &Specification::everything()), [1]);
}

fn a_probe_asks_for_its_set_fields(db: &Db) {
    #[derive(Default, Probe)]
    #[uow(of = Order)]
    struct Search<'a> {
        status: Option<Status>,
        #[uow(field = ship_to.city, starts_with)]
        city: Option<&'a str>,
        note: Option<Option<String>>,
        #[uow(field = id, is_in)]
        ids: Option<Vec<OrderId>>,
    }
    shop(db, 3);
    db.edit(&id(2), |order: &mut Order| (order.ship_to.city, order.note) = ("Bath".into(), Some("x".into())));
    let found = |search: Search<'_>| stored(db, &Specification::by_example(&search));
    assert_eq!(found(Search::default()), [1, 2, 3]);
    assert_eq!(found(Search { status: Some(Status::Open), city: Some("Ba"), ..Search::default() }), [2]);
    assert_eq!(found(Search { note: Some(None), ids: Some(vec![id(2), id(3)]), ..Search::default() }), [3]);
}

fn variants_and_optional_values_guard_their_fields(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Embedded)]
    struct Holder {
        title: Option<String>,
        name: String,
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "payments")]
    enum Payment {
        Card {
            #[uow(id)]
            id: i32,
            code: String,
            #[uow(embedded)]
            holder: Option<Holder>,
            #[uow(children, table = "flags", parent = "payment", column = "flag")]
            flags: BTreeSet<String>,
        },
        Voucher {
            code: String,
            #[uow(id)]
            id: i32,
        },
        Cash {
            #[uow(id)]
            id: i32,
        },
    }
    let card = |id, holder, flags: &[&str]| Payment::Card {
        id,
        code: "X".into(),
        holder,
        flags: flags.iter().map(|flag| flag.to_string()).collect(),
    };
    let all = [
        card(1, Some(Holder { title: None, name: "Ada".into() }), &["new"]),
        card(2, None, &[]),
        Payment::Voucher { id: 3, code: "X".into() },
        Payment::Cash { id: 4 },
    ];
    db.create::<Payment>().add(all.clone());
    let payment = Payment::fields();
    let flags = payment.card().flags();
    for (specification, expected) in [
        (payment.is_card(), &[1, 2][..]),
        (payment.card().code().eq("X"), &[1, 2]),
        (!payment.voucher().code().eq("X"), &[1, 2, 4]),
        (payment.voucher().code().ne("Y"), &[3]),
        (payment.card().holder().is_none(), &[2]),
        (payment.card().holder().title().is_none(), &[1]),
        (flags.is_empty(), &[2]),
        (flags.contains("new").and(flags.all(flags.element().ends_with("w"))), &[1]),
        (payment.id().gt(2), &[3, 4]),
    ] {
        let found = db
            .store
            .read_only(|session| session.repository::<Payment>().find(&specification).select(payment.id()).all());
        assert_eq!(found.unwrap(), expected);
        assert_eq!(
            (1..).zip(&all).filter(|(_, one)| specification.is_satisfied_by(one)).map(|(id, _)| id).collect::<Vec<_>>(),
            expected
        );
    }
    let mut session = db.store.begin().unwrap();
    let (payments, name) = (session.repository::<Payment>(), payment.card().holder().name());
    assert_eq!(payments.find(&payment.is_card()).select(name.optional()).all().unwrap(), [Some("Ada".into()), None]);
    refused!(payments.find(&payment.is_card()).select(name).all(), Error::Value { id: Some(id), .. } if id == "2");
}

fn a_cursor_that_is_damaged_or_foreign_is_refused(db: &Db) {
    shop(db, 3);
    let mut session = db.store.begin().unwrap();
    let (orders, city) = (session.repository::<Order>(), Order::fields().ship_to().city());
    let cursor = orders.find(&open()).sort_by(city.asc()).after(None, 1).unwrap().next.unwrap();
    let text = cursor.to_string();
    assert!(text.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    let flipped = (0..text.len())
        .map(|at| format!("{}{}{}", &text[..at], if &text[at..=at] == "0" { 1 } else { 0 }, &text[at + 1..]));
    for damaged in
        flipped.chain((0..text.len()).map(|at| text[..at].to_owned())).chain(["é".repeat(20), format!("{text}00")])
    {
        assert_eq!(
            refused!(damaged.parse::<Cursor>(), Error::Cursor { .. }),
            "the cursor cannot be used: it is damaged"
        );
    }
    refused!(orders.find(&open()).sort_by(city.desc()).after(Some(&cursor), 1), Error::Cursor { .. });
    refused!(
        orders.find(&Order::fields().status().eq(Status::Paid)).sort_by(city.asc()).after(Some(&cursor), 1),
        Error::Cursor { .. }
    );
    refused!(orders.find(&open()).after(None, 0), Error::Usage { .. });
    assert!(orders.find(&open()).page(u64::MAX, u32::MAX).is_ok_and(|page| page.items.is_empty() && page.total == 3));
}

fn a_cursor_of_an_earlier_release_still_works(db: &Db) {
    const FORMAT_1: &str = "01ba0b8ac1028dfb322d33363a30303030303030302d303030302d303030302d303030302d30303030303030303030303111fd501710cf5cf5";
    shop(db, 3);
    let order = Order::fields();
    let specification = open()
        .and(!order.lines().any(Line::fields().sku().is_in(["X", "Y"])))
        .or(order.note().contains("!").and(order.id().gt(id(1))));
    let mut session = db.store.begin().unwrap();
    let mut after = |cursor: Option<&Cursor>| {
        let page = session
            .repository::<Order>()
            .find(&specification)
            .sort_by(order.note().desc())
            .select(order.id())
            .after(cursor, 1)
            .unwrap();
        (page.items, page.next.unwrap().to_string())
    };
    assert_eq!(after(None).1, FORMAT_1);
    assert_eq!(after(Some(&FORMAT_1.parse().unwrap())).0, [id(2)]);
}

fn lists_of_any_length_work(db: &Db) {
    shop(db, 3);
    let (order, line) = (Order::fields(), Line::fields());
    assert_eq!(stored(db, &order.id().is_in(Vec::<OrderId>::new())), [0; 0]);
    assert_eq!(stored(db, &!order.id().is_in(Vec::<OrderId>::new())), [1, 2, 3]);
    for length in [17, 1024, 1025, 100_000] {
        assert_eq!(stored(db, &order.id().is_in((2..2 + length).map(id))), [2, 3]);
        assert_eq!(stored(db, &!order.id().is_in((2..2 + length).map(id))), [1]);
        let texts =
            (0..length).map(|n| format!("\"\\'\n💥{n}")).chain(["B".to_owned(), "a".to_owned(), "A ".to_owned()]);
        assert_eq!(
            stored(
                db,
                &order.lines().count(line.sku().is_in(texts).and(line.price().is_in(90..i64::from(length) + 90))).eq(1)
            ),
            [1, 2, 3]
        );
    }
}

fn nesting_past_the_limit_is_refused_and_long_runs_are_not(db: &Db) {
    shop(db, 2);
    let note = Order::fields().note();
    let nested = |levels| {
        (0..levels).fold(
            open(),
            |inner, level| if level % 2 == 0 { inner.or(note.is_some()) } else { inner.and(note.is_none()) },
        )
    };
    assert_eq!(stored(db, &nested(Specification::<Order>::MAX_DEPTH - 2)), [1, 2]);
    for deep in [nested(70), nested(1_000_000), !nested(70).or(Specification::everything())] {
        assert!(
            refused!(db.store.begin().unwrap().repository::<Order>().count(&deep), Error::Usage { .. })
                .contains("nests deeper than 64")
        );
        assert!(deep.check().is_err() && !deep.is_satisfied_by(&order(1)));
    }

    let ids = (2..100_000).map(|number| Order::fields().id().eq(id(number)));
    assert_eq!(stored(db, &ids.fold(Specification::nothing(), |run, one| one.or(run))), [2]);
    assert_eq!(stored(db, &Specification::all((0..3000).map(|n| !note.starts_with(n.to_string())))), [1, 2]);
    assert_eq!(stored(db, &(0..1_000_001).fold(open(), |inner, _| !inner)), [0; 0]);
}

fn a_stream_gives_everything_once_and_tracks_nothing(db: &Db) {
    shop(db, 0);
    // Random ids of version 4, which MariaDB's UUID type keeps in an order of its own.
    let mut rng = fastrand::Rng::with_seed(1);
    let mut ids: Vec<_> =
        (0..2001).map(|_| OrderId(uuid::Builder::from_random_bytes(rng.u128(..).to_be_bytes()).into_uuid())).collect();
    db.add(ids.iter().map(|&id| Order { id, ..order(0) }));
    ids.sort();
    let mut session = db.store.begin().unwrap();
    let streamed = |orders: &mut Repository<Order>| {
        orders.find(&open()).stream().unwrap().map(|order| order.unwrap().id).collect::<Vec<_>>()
    };
    let mut all = streamed(session.repository());
    all.sort();
    assert_eq!(all, ids);

    db.edit(&ids[0], |order: &mut Order| order.note = Some("since".into()));
    let orders = session.repository::<Order>();
    assert!(orders.view(&ids[0]).unwrap().unwrap().note.is_some(), "the stream left nothing in the session");
    orders.remove(&ids.remove(1500)).unwrap();
    ids.insert(0, orders.add(order(0)).unwrap().id);
    assert_eq!(streamed(orders), ids);
    let descending =
        orders.find(&open()).sort_by(Order::fields().id().desc()).select(Order::fields().id()).stream().unwrap();
    assert!(descending.map(Result::unwrap).eq(ids.into_iter().rev()));
}

fn read_models_see_pending_work(db: &Db) {
    #[derive(Debug, PartialEq)]
    struct Standing {
        name: String,
        points: i64,
    }
    shop(db, 0);
    let named = |number: u128, name: &str, points| Customer {
        name: name.into(),
        points,
        ..customer(uuid::Uuid::from_u128(number))
    };
    db.add([named(1, "Bo", i64::MAX), named(2, "Cy", 5), named(3, "Di", -9)]);
    let (customer, all) = (Customer::fields(), Specification::everything());
    let mut session = db.store.begin().unwrap();
    let customers = session.repository::<Customer>();
    assert_eq!(customers.sum(customer.points(), &all).unwrap(), i64::MAX - 4);
    refused!(customers.sum(customer.points(), &customer.points().gt(0)), Error::Value { field: "Customer.points", .. });
    assert_eq!(customers.sum(customer.points(), &Specification::nothing()).unwrap(), 0);
    assert_eq!(customers.max(customer.points(), &Specification::nothing()).unwrap(), None);

    customers.of_id(&ADA).unwrap().unwrap().points = 7;
    customers.remove(&uuid::Uuid::from_u128(1)).unwrap();
    customers.add(named(4, "Ed", 6)).unwrap();
    let best = customers
        .find(&all)
        .sort_by(customer.points().desc())
        .select_into((customer.name(), customer.points()), |(name, points)| Standing { name, points });
    assert_eq!(
        best.page(0, 3).unwrap().items,
        [("Ada", 7), ("Ed", 6), ("Cy", 5)].map(|(name, points)| Standing { name: name.into(), points })
    );
    assert_eq!(customers.sum(customer.points(), &all).unwrap(), 9);
    assert_eq!(
        [customers.min(customer.points(), &all).unwrap(), customers.max(customer.points(), &all).unwrap()],
        [Some(-9), Some(7)]
    );
}

fn identities_can_be_made_to_count(db: &Db) {
    let mut store = db.store.clone();
    sequential_ids(&mut store);
    let ids = [(); 2].map(|()| store.begin().unwrap().repository::<Order>().next_identity().unwrap().0.to_string());
    assert_eq!(ids, ["00000000-0000-7000-8000-000000000001", "00000000-0000-7000-8000-000000000002"]);
}
