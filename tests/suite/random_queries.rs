//! Random specifications, sorts, pages and pending changes, against a filter over plain structs.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use diesel_uow::query::Sort;
use diesel_uow::{Aggregate, Embedded, Entity, Repository, Scalar, Specification};
use fastrand::Rng;

use crate::support::{Db, seeds};

on_stores!(random_queries_agree_with_a_plain_filter);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Scalar)]
pub enum Size {
    Small,
    Medium,
    Large,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "crates")]
pub struct Crate {
    #[uow(id)]
    pub id: i32,
    size: Size,
    weight: Option<i32>,
    label: Option<String>,
    #[uow(embedded)]
    spot: Option<Spot>,
    #[uow(children)]
    parts: Vec<Part>,
}

#[derive(Debug, Clone, PartialEq, Embedded)]
struct Spot {
    note: Option<String>,
    aisle: i32,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "parts", parent = "crate_id")]
pub struct Part {
    #[uow(id)]
    number: i32,
    count: Option<i32>,
}

fn text(rng: &mut Rng) -> String {
    (0..rng.usize(..3)).map(|_| ['a', 'A', '%', '_', ' ', '💥'][rng.usize(..6)]).collect()
}

fn maybe<T>(rng: &mut Rng, value: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    (rng.u8(..4) > 0).then(|| value(rng))
}

fn small(rng: &mut Rng) -> i32 {
    rng.i32(-1..3)
}

fn size(rng: &mut Rng) -> Size {
    [Size::Small, Size::Medium, Size::Large][rng.usize(..3)]
}

pub fn random_crate(id: i32, rng: &mut Rng) -> Crate {
    let spot = maybe(rng, |rng| Spot { note: maybe(rng, text), aisle: small(rng) });
    let parts = (0..rng.i32(0..4)).map(|number| Part { number, count: maybe(rng, small) }).collect();
    Crate { id, size: size(rng), weight: maybe(rng, small), label: maybe(rng, text), spot, parts }
}

/// A specification, and the same in plain Rust.
pub type Rule<T> = (Specification<T>, Box<dyn Fn(&T) -> bool>);

pub fn combined<T: 'static>(rng: &mut Rng, depth: u8, leaf: fn(&mut Rng) -> Rule<T>) -> Rule<T> {
    if depth == 0 || rng.u8(..4) == 0 {
        return leaf(rng);
    }
    let ((a, x), (b, y)) = (combined(rng, depth - 1, leaf), combined(rng, depth - 1, leaf));
    match rng.u8(..3) {
        0 => (a.and(b), Box::new(move |one| x(one) && y(one))),
        1 => (a.or(b), Box::new(move |one| x(one) || y(one))),
        _ => (!a, Box::new(move |one| !x(one))),
    }
}

fn part_rule(rng: &mut Rng) -> Rule<Part> {
    let (count, n) = (Part::fields().count(), small(rng));
    match rng.u8(..3) {
        0 => (count.ge(n), Box::new(move |part| part.count.is_some_and(|count| count >= n))),
        1 => (count.ne(n), Box::new(move |part| part.count != Some(n))),
        _ => (count.is_none(), Box::new(|part| part.count.is_none())),
    }
}

pub fn crate_rule(rng: &mut Rng) -> Rule<Crate> {
    let (f, n, s, t) = (Crate::fields(), small(rng), size(rng), text(rng));
    let list: Vec<_> = (0..rng.usize(..4)).map(|_| maybe(rng, small)).collect();
    let (parts, part) = combined(rng, 1, part_rule);
    match rng.u8(..16) {
        0 => (f.size().eq(s), Box::new(move |one| one.size == s)),
        1 => (f.size().lt(s), Box::new(move |one| one.size < s)),
        2 => (
            f.weight().within(n..=n + 1),
            Box::new(move |one| one.weight.is_some_and(|weight| (n..=n + 1).contains(&weight))),
        ),
        3 => (f.weight().is_in(list.clone()), Box::new(move |one| list.contains(&one.weight))),
        4 => (f.label().ne(&t), Box::new(move |one| one.label.as_ref() != Some(&t))),
        5 => (f.label().gt(&t), Box::new(move |one| one.label.as_ref().is_some_and(|label| *label > t))),
        6 => (
            f.label().starts_with(&t),
            Box::new(move |one| one.label.as_ref().is_some_and(|label| label.starts_with(&t))),
        ),
        7 => {
            (f.label().ends_with(&t), Box::new(move |one| one.label.as_ref().is_some_and(|label| label.ends_with(&t))))
        }
        8 => (f.label().contains(&t), Box::new(move |one| one.label.as_ref().is_some_and(|label| label.contains(&t)))),
        9 => (f.spot().is_none(), Box::new(|one| one.spot.is_none())),
        10 => (f.spot().note().is_none(), Box::new(|one| one.spot.as_ref().is_some_and(|spot| spot.note.is_none()))),
        11 => (f.spot().aisle().ne(n), Box::new(move |one| one.spot.as_ref().is_some_and(|spot| spot.aisle != n))),
        12 => (f.parts().any(parts), Box::new(move |one| one.parts.iter().any(&part))),
        13 => (f.parts().all(parts), Box::new(move |one| one.parts.iter().all(&part))),
        14 => (f.parts().none(parts), Box::new(move |one| !one.parts.iter().any(&part))),
        _ => (
            f.parts().len().gt(n.unsigned_abs().into()),
            Box::new(move |one| one.parts.len() > n.unsigned_abs() as usize),
        ),
    }
}

type Order = (Sort<Crate>, fn(&Crate, &Crate) -> Ordering, bool);

fn random_order(rng: &mut Rng) -> Order {
    let (f, descending) = (Crate::fields(), rng.bool());
    macro_rules! by {
        ($field:expr, |$one:ident| $key:expr) => {
            (
                if descending { $field.desc() } else { $field.asc() },
                |a, b| [a, b].map(|$one| $key).windows(2).map(|keys| keys[0].cmp(&keys[1])).next().unwrap(),
                descending,
            )
        };
    }
    match rng.u8(..5) {
        0 => by!(f.size(), |one| one.size),
        1 => by!(f.weight(), |one| one.weight),
        2 => by!(f.label(), |one| &one.label),
        3 => by!(f.spot().aisle(), |one| one.spot.as_ref().map(|spot| spot.aisle)),
        _ => by!(f.id(), |one| one.id),
    }
}

fn change(crates: &mut Repository<Crate>, model: &mut BTreeMap<i32, Crate>, rng: &mut Rng) {
    let id = rng.i32(0..24);
    let other = random_crate(id, rng);
    let (Some(real), Some(plain)) = (crates.of_id(&id).unwrap(), model.get_mut(&id)) else {
        model.insert(id, other.clone());
        return crates.add_all([other]).unwrap();
    };
    match rng.u8(..6) {
        0 => plain.size = other.size,
        1 => plain.weight = other.weight,
        2 => (plain.label, plain.spot) = (other.label, other.spot),
        3 => plain.parts = other.parts,
        4 => plain.parts.iter_mut().for_each(|part| part.count = other.weight),
        _ => {
            model.remove(&id);
            return crates.remove(&id).unwrap();
        }
    }
    *real = plain.clone();
}

fn compare(crates: &mut Repository<Crate>, model: &BTreeMap<i32, Crate>, rng: &mut Rng) {
    let (specification, rule) = combined(rng, 3, crate_rule);
    let orders: Vec<_> = (0..rng.usize(..3)).map(|_| random_order(rng)).collect();
    let mut expected: Vec<&Crate> = model.values().filter(|one| rule(one)).collect();
    assert!(model.values().all(|one| specification.is_satisfied_by(one) == rule(one)));
    assert_eq!(crates.view_matching(&specification).unwrap(), expected);
    assert_eq!(
        (crates.count(&specification).unwrap(), crates.exists(&specification).unwrap()),
        (expected.len() as u64, !expected.is_empty())
    );
    let (weight, weights) = (Crate::fields().weight(), || expected.iter().filter_map(|one| one.weight));
    assert_eq!(crates.sum(weight.clone(), &specification).unwrap(), weights().map(i64::from).sum::<i64>());
    assert_eq!(crates.min(weight.clone(), &specification).unwrap().flatten(), weights().min());

    expected.sort_by(|a, b| {
        orders
            .iter()
            .map(|(_, order, descending)| if *descending { order(b, a) } else { order(a, b) })
            .fold(Ordering::Equal, Ordering::then)
    });
    macro_rules! sorted {
        () => {
            orders.iter().fold(crates.find(&specification), |finder, (sort, ..)| finder.sort_by(*sort))
        };
    }
    let (size, mut cursor) = ([1, 2, 2, 5][rng.usize(..4)], None);
    let pages: Vec<_> = expected.chunks(size as usize).collect();
    for (number, expected_page) in pages.iter().enumerate() {
        let page = sorted!().view().after(cursor.as_ref(), size).unwrap();
        assert_eq!((&page.items[..], page.next.is_some()), (*expected_page, number + 1 < pages.len()));
        cursor = page.next;
    }
    for number in [rng.usize(..=pages.len()), rng.usize(..=pages.len())] {
        let page = sorted!().select((Crate::fields().id(), weight.clone())).page(number as u64, size).unwrap();
        let rows: Vec<_> =
            pages.get(number).into_iter().flat_map(|page| *page).map(|one| (one.id, one.weight)).collect();
        assert_eq!((page.items, page.total), (rows, expected.len() as u64));
        assert_eq!(
            sorted!().view().slice(number as u64, size).unwrap().items,
            pages.get(number).copied().unwrap_or_default()
        );
    }
}

fn random_queries_agree_with_a_plain_filter(db: &Db) {
    db.create::<Crate>();
    for seed in seeds(4) {
        println!("UOW_SEED={seed}");
        let mut rng = Rng::with_seed(seed);
        let mut model: BTreeMap<_, _> = (0..20).map(|id| (id, random_crate(id, &mut rng))).collect();
        db.store.unit_of_work(|session| session.bulk_remove(&Specification::<Crate>::everything())).unwrap();
        db.add(model.values().cloned());
        for _ in 0..4 {
            let mut session = db.store.begin().unwrap();
            for _ in 0..10 {
                compare(session.repository(), &model, &mut rng);
                (0..rng.usize(..5)).for_each(|_| change(session.repository(), &mut model, &mut rng));
                if rng.u8(..10) == 0 {
                    session.flush().unwrap();
                }
            }
            session.commit().unwrap();
        }
    }
}
