//! Aggregates that are stored as one JSON value: what comes back, what is a change, what is found.

use std::collections::HashMap;

use diesel_uow::testing::Recorder;
use diesel_uow::{Aggregate, Dialect, Embedded, Error, Scalar, Specification};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::support::{Db, Kind, everything_in, seeds, verbs};

on_stores!(
    a_unique_field_is_kept_unique,
    it_comes_back_exactly_and_only_a_change_of_structure_is_written,
    a_decimal_keeps_every_digit,
    what_json_cannot_hold_is_refused,
    specifications_mean_what_they_mean_in_memory,
    a_bulk_update_sets_fields_inside_it,
    it_can_be_removed_logically_and_claimed,
    an_enum_can_be_a_document,
);
on_stores!(sql: an_indexed_field_is_asked_of_the_database, a_damaged_one_names_itself);

#[derive(Debug, Clone, Copy, PartialEq, Scalar, Serialize, Deserialize)]
pub enum State {
    Open,
    Ordered,
}

/// Only serde knows it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Delivery {
    Collect,
    Post { days: u8 },
}

#[derive(Debug, Clone, PartialEq, Embedded, Serialize, Deserialize)]
pub struct Item {
    sku: String,
    count: i32,
}

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(document, table = "carts", removed_at = "removed_at")]
#[serde(rename_all = "camelCase")]
pub struct Cart {
    #[uow(id)]
    pub id: i32,
    #[uow(index)]
    pub state: State,
    #[uow(index)]
    total_cents: Option<i64>,
    #[uow(unique)]
    code: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<String>,
    delivery: Delivery,
    #[uow(embedded)]
    gift: Option<Item>,
    #[uow(children)]
    items: Vec<Item>,
    #[uow(children, column = "tag")]
    tags: Vec<String>,
    points: u128,
    weight: f64,
    extras: HashMap<String, Vec<i128>>,
    #[serde(with = "as_text")]
    flag: Unknown,
    #[serde(skip)]
    cache: Unknown,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Unknown(pub bool);

mod as_text {
    pub fn serialize<S: serde::Serializer>(flag: &super::Unknown, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&flag.0)
    }

    pub fn deserialize<'d, D: serde::Deserializer<'d>>(deserializer: D) -> Result<super::Unknown, D::Error> {
        Ok(super::Unknown(<String as serde::Deserialize>::deserialize(deserializer)? == "true"))
    }
}

fn item(random: &mut Rng) -> Item {
    Item { sku: ["a", "b", "%é"][random.usize(..3)].to_owned(), count: random.i32(0..3) }
}

pub fn cart(id: i32) -> Cart {
    let random = &mut Rng::with_seed(id as u64);
    Cart {
        id,
        state: if random.bool() { State::Open } else { State::Ordered },
        total_cents: random.bool().then(|| random.i64(0..4)),
        code: format!("c{id}"),
        note: random.bool().then(|| item(random).sku),
        delivery: if random.bool() { Delivery::Collect } else { Delivery::Post { days: random.u8(..2) } },
        gift: random.bool().then(|| item(random)),
        items: (0..random.u8(..4)).map(|_| item(random)).collect(),
        tags: (0..random.u8(..3)).map(|_| item(random).sku).collect(),
        points: u128::MAX - random.u128(..3),
        weight: 0.1 + 0.2,
        extras: (0..20).map(|key| (key.to_string(), vec![i128::MIN + key])).collect(),
        flag: Unknown(true),
        cache: Unknown(false),
    }
}

fn it_comes_back_exactly_and_only_a_change_of_structure_is_written(db: &Db) {
    let items = vec![Item { sku: "z'; --\"😀".to_owned(), count: 1 }, Item { sku: "a".to_owned(), count: 2 }];
    db.create::<Cart>().round_trip(&1, Cart { items, ..cart(1) });
    assert_eq!(db.edit(&1, |cart: &mut Cart| cart.extras = cart.extras.drain().collect()), [""; 0]);
    assert_eq!(db.try_edit(&1, |cart: &mut Cart| cart.cache.0 = true).unwrap(), [""; 0]);
    let edits: [fn(&mut Cart); 5] = [
        |cart| cart.points -= 1,
        |cart| cart.items.reverse(),
        |cart| cart.extras.get_mut("7").unwrap()[0] += 1,
        |cart| cart.flag.0 = false,
        |cart| cart.weight = 1e300,
    ];
    edits.into_iter().for_each(|edit| assert_eq!(verbs(&db.edit(&1, edit)), ["UPDATE"]));
    assert_eq!(db.version::<Cart>(&1), Some(6));
    refused!(db.try_edit(&1, |cart: &mut Cart| cart.id = 2), Error::IdChanged { .. });
}

#[derive(Aggregate, Serialize, Deserialize)]
#[uow(document, table = "rates")]
struct Rate {
    #[uow(id)]
    id: i32,
    /// A bare number, as decimal types write with arbitrary precision.
    digits: Box<diesel_uow::serde_json::value::RawValue>,
}

fn a_decimal_keeps_every_digit(db: &Db) {
    let rate = |digits| Rate { id: 1, digits: diesel_uow::serde_json::from_str(digits).unwrap() };
    db.create::<Rate>().add([rate("0.12345678901234567890123456780")]);
    let last = |rate: &mut Rate| {
        assert_eq!(rate.digits.get(), "0.12345678901234567890123456780");
        rate.digits = diesel_uow::serde_json::from_str("0.12345678901234567890123456781").unwrap();
    };
    assert_eq!(verbs(&db.try_edit(&1, last).unwrap()), ["UPDATE"]);
}

fn what_json_cannot_hold_is_refused(db: &Db) {
    let message = refused!(db.create::<Cart>().try_add([Cart { weight: f64::NAN, ..cart(1) }]), Error::Value { .. });
    assert!(message.contains("Cart 1") && message.contains("NaN"), "{message}");
    assert_eq!(db.get::<Cart>(&1), None);
}

fn specification(random: &mut Rng, depth: u8) -> Specification<Cart> {
    let (cart, Item { sku, count }) = (Cart::fields(), item(random));
    match random.u8(..if depth == 0 { 11 } else { 17 }) {
        0 => cart.state().eq(State::Open),
        1 => cart.total_cents().ge(i64::from(count)),
        2 => cart.total_cents().is_none(),
        3 => cart.note().starts_with(sku),
        4 => cart.delivery().is_in([Delivery::Collect, Delivery::Post { days: count as u8 }]),
        5 => cart.gift().count().gt(count),
        6 => cart.items().any(Item::fields().sku().eq(sku)),
        7 => cart.items().len().ge(2),
        8 => cart.tags().contains(sku),
        9 => cart.points().lt(u128::MAX - 1),
        10 => cart.id().lt(random.i32(..30)),
        11 | 12 => !specification(random, depth - 1),
        13 | 14 => specification(random, depth - 1).and(specification(random, depth - 1)),
        _ => specification(random, depth - 1).or(specification(random, depth - 1)),
    }
}

fn specifications_mean_what_they_mean_in_memory(db: &Db) {
    let (mut model, fields) = (Vec::from_iter((0..24).map(cart)), Cart::fields());
    let mut session = db.create::<Cart>().add(model.clone()).store.begin().unwrap();
    let carts = session.repository::<Cart>();
    // Pending work of each kind.
    model.push(carts.add(cart(24)).unwrap().clone());
    model[3] = Cart { id: 3, code: "c3".to_owned(), ..cart(103) };
    *carts.of_id(&3).unwrap().unwrap() = model[3].clone();
    carts.remove(&model.remove(5).id).unwrap();

    for seed in seeds(60) {
        let spec = specification(&mut Rng::with_seed(seed), 2);
        let mut found: Vec<&Cart> = model.iter().filter(|cart| spec.is_satisfied_by(cart)).collect();
        assert_eq!(carts.view_matching(&spec).unwrap(), found, "seed {seed}");
        assert_eq!(
            (carts.count(&spec).unwrap(), carts.exists(&spec).unwrap()),
            (found.len() as u64, !found.is_empty())
        );
        assert_eq!(
            carts.sum(fields.total_cents(), &spec).unwrap(),
            found.iter().filter_map(|cart| cart.total_cents).sum::<i64>()
        );
        assert_eq!(carts.max(fields.points(), &spec).unwrap(), found.iter().map(|cart| cart.points).max());

        let sort = [fields.total_cents().desc(), fields.note().asc(), fields.id().asc()][seed as usize % 3];
        found.sort_by(|a, b| {
            [b.total_cents.cmp(&a.total_cents), a.note.cmp(&b.note), a.id.cmp(&b.id)][seed as usize % 3]
        });
        let ids = Vec::from_iter(found.iter().map(|cart| cart.id));
        let page = carts.find(&spec).sort_by(sort).select(fields.id()).page(1, 4).unwrap();
        assert_eq!(page.items, Vec::from_iter(ids.iter().copied().skip(4).take(4)), "seed {seed}");
        let (mut paged, mut cursor) = (Vec::new(), None);
        while paged.is_empty() || cursor.is_some() {
            let page = carts.find(&spec).sort_by(sort).view().after(cursor.as_ref(), 7).unwrap();
            paged.push(Vec::from_iter(page.items.iter().map(|cart| cart.id)));
            cursor = page.next;
        }
        assert_eq!(paged.concat(), ids, "seed {seed}");
    }
    refused!(carts.count(&fields.delivery().gt(Delivery::Collect)), Error::Unsupported { .. });
}

fn a_bulk_update_sets_fields_inside_it(db: &Db) {
    let (fields, mut model) = (Cart::fields(), Vec::from_iter((0..1300).map(cart)));
    let chosen = fields.points().ne(0).and(fields.id().ne(7));
    let values = [
        fields.state().set(State::Ordered),
        fields.delivery().set(Delivery::Post { days: 9 }),
        fields.note().set(None),
    ];
    let count =
        db.create::<Cart>().add(model.clone()).store.unit_of_work(|session| session.bulk_update(&chosen, values));
    assert_eq!(count.unwrap(), 1299);
    for cart in model.iter_mut().filter(|cart| cart.id != 7) {
        (cart.state, cart.delivery, cart.note) = (State::Ordered, Delivery::Post { days: 9 }, None);
    }
    let mut session = db.store.begin().unwrap();
    let carts = session.repository::<Cart>();
    assert!(carts.view_matching(&fields.points().ne(0)).unwrap().into_iter().eq(&model));
    assert_eq!(carts.count(&fields.state().eq(State::Open)).unwrap(), u64::from(model[7].state == State::Open));
    assert_eq!([carts.version_of(&6).unwrap(), carts.version_of(&7).unwrap()], [Some(2), Some(1)]);
}

fn it_can_be_removed_logically_and_claimed(db: &Db) {
    let mut session = db.create::<Cart>().add((1..=3).map(cart)).store.begin().unwrap();
    session.repository::<Cart>().remove(&1).and_then(|()| session.flush()).unwrap();
    let (carts, heavy) = (session.repository::<Cart>(), Cart::fields().weight().gt(0.0));
    assert_eq!(carts.find_removed(&heavy).all().unwrap(), [&cart(1)]);
    assert_eq!(carts.find(&heavy).claim(1).unwrap()[0].id, 2);
    carts.restore(&1).and(Ok(())).and_then(|()| carts.purge(&3)).unwrap();
    session.commit().unwrap();
    assert_eq!([1, 3].map(|id| db.get::<Cart>(&id)), [Some(cart(1)), None]);
}

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(document, table = "payments")]
#[serde(tag = "method")]
enum Payment {
    Card {
        #[uow(id)]
        id: uuid::Uuid,
        last_four: String,
        amount: i64,
    },
    Cash {
        #[uow(id)]
        id: uuid::Uuid,
        amount: i64,
    },
}

fn an_enum_can_be_a_document(db: &Db) {
    let (id, fields) = (uuid::Uuid::max(), Payment::fields());
    db.create::<Payment>().round_trip(&id, Payment::Card { id, last_four: "1234".to_owned(), amount: 1 });
    db.edit(&id, |payment| *payment = Payment::Cash { id, amount: 1 });
    db.store.unit_of_work(|session| session.bulk_update(&fields.is_cash(), [fields.amount().set(2)])).unwrap();
    assert_eq!(db.get::<Payment>(&id), Some(Payment::Cash { id, amount: 2 }));
}

fn an_indexed_field_is_asked_of_the_database(db: &Db) {
    let mut store = db.create::<Cart>().add((0..20).map(cart)).store.clone();
    let (recorder, fields) = (Recorder::attach(&mut store), Cart::fields());
    let open = fields.state().eq(State::Open);
    store
        .read_only(|session| {
            session.repository::<Cart>().find(&open).sort_by(fields.total_cents().asc()).page(0, 2).map(drop)
        })
        .unwrap();
    let sql: Vec<String> = recorder.take().sql().map(|sql| sql.replace(['"', '`'], "")).collect();
    assert!(
        sql[1].contains("t0.state = ") && sql[1].contains("ORDER BY t0.total_cents") && sql[1].ends_with("LIMIT 2"),
        "{sql:?}"
    );
    assert!(sql[3].starts_with("SELECT count(*)"), "{sql:?}");
    if db.kind == Kind::Postgres {
        assert_snapshot!("document_schema", Dialect::Postgres.schema_of::<Cart>().unwrap());
    }
}

fn a_unique_field_is_kept_unique(db: &Db) {
    db.create::<Cart>().add([cart(1), cart(2)]);
    refused!(db.try_add([Cart { id: 3, ..cart(1) }]), Error::Duplicate { columns, .. } if *columns == ["code"]);
    let mut session = db.store.begin().unwrap();
    let [Some(a), Some(b)] = session.repository::<Cart>().of_ids_disjoint([&1, &2]).unwrap() else { panic!() };
    std::mem::swap(&mut a.code, &mut b.code);
    session.commit().unwrap();
    let holder = |code: &str| {
        let (fields, mut session) = (Cart::fields(), db.store.begin().unwrap());
        session.repository::<Cart>().find(&fields.code().eq(code)).select(fields.id()).all().unwrap()
    };
    assert_eq!([holder("c2"), holder("c1")], [[1], [2]]);
}

fn a_damaged_one_names_itself(db: &Db) {
    db.create::<Cart>().add([cart(1)]).sql(r#"UPDATE carts SET document = '{"id": "secret"}'"#);
    let error = db.try_get::<Cart>(&1).unwrap_err();
    assert!(error.to_string().starts_with(r#"Cart.document of Cart 1 (table "carts", column "document")"#), "{error}");
    assert!(!everything_in(&error).contains("secret"));
}
