//! A shop, with a hidden key, owned rows, numbered shelves, shared notes, generated values and a NULL tag.

use std::collections::BTreeSet;

use diesel_uow::{Aggregate, Embedded, Entity};
use fastrand::Rng;

pub trait Mapped: Aggregate<Id = i32> {
    fn of(shop: Shop) -> Self;
    fn plain(&self) -> Shop;
}

macro_rules! shop {
    ($module:ident, $guard:tt) => {
        pub mod $module {
            use super::*;

            #[derive(Debug, Clone, Aggregate)]
            #[uow(table = "shops", guard = $guard)]
            pub struct Shop {
                #[uow(id)]
                pub id: i32,
                pub manager: i32,
                #[uow(embedded)]
                pub grade: Grade,
                pub net: i32,
                #[uow(generated)]
                pub gross: i32,
                #[uow(generated = "insert")]
                pub status: String,
                #[uow(child, via = "seat_id")]
                pub seat: Address,
                #[uow(child, via = "depot_id")]
                pub depot: Option<Address>,
                #[uow(children)]
                pub shelves: Vec<Shelf>,
                #[uow(
                    children,
                    table = "notes",
                    parent = "owner_id",
                    parent_key = "number",
                    column = "note",
                    only(owner_type = "Shop")
                )]
                pub notes: BTreeSet<i32>,
            }

            impl Mapped for Shop {
                fn of(shop: super::Shop) -> Self {
                    let super::Shop { id, manager, grade, net, gross, status, seat, depot, shelves, notes } = shop;
                    Self { id, manager, grade, net, gross, status, seat, depot, shelves, notes }
                }

                fn plain(&self) -> super::Shop {
                    let Self { id, manager, grade, net, gross, status, seat, depot, shelves, notes } = self.clone();
                    super::Shop { id, manager, grade, net, gross, status, seat, depot, shelves, notes }
                }
            }
        }
    };
}

shop!(by_version, "version");
shop!(by_values, "values");

pub type Shop = by_version::Shop;

#[derive(Debug, Clone, Embedded)]
pub enum Grade {
    #[uow(null_tag)]
    Plain,
    Starred,
}

#[derive(Debug, Clone, Entity)]
#[uow(table = "addresses")]
pub struct Address {
    #[uow(id, generated)]
    id: Option<i32>,
    zip: i32,
    spot: Vec<u8>,
}

#[derive(Debug, Clone, Entity)]
#[uow(table = "shelves", parent = "shop", parent_key = "number", version = "revision")]
pub struct Shelf {
    #[uow(id, generated)]
    pub id: Option<i32>,
    /// No two have the same.
    label: i32,
    #[uow(children, table = "boxes", parent = "shelf", column = "sku")]
    boxes: BTreeSet<i32>,
}

#[derive(Aggregate)]
#[uow(table = "clerks")]
pub struct Clerk {
    #[uow(id, sequence = "clerk_ids", optimizer = "pooled-lo")]
    pub id: i32,
    pub shop: i32,
}

#[derive(Debug, Clone, Aggregate)]
#[uow(table = "visits")]
pub struct Visit {
    #[uow(id)]
    pub id: i32,
    #[uow(children, table = "notes", parent = "owner_id", column = "note", only(owner_type = "Visit"))]
    pub notes: Vec<i32>,
}

#[derive(Aggregate)]
#[uow(table = "takings", read_only)]
pub struct Takings {
    #[uow(id)]
    id: i32,
    pub net: i64,
}

/// What the tables should hold.
#[derive(Clone, Default)]
pub struct World {
    pub shops: Vec<Shop>,
    pub visits: Vec<Visit>,
}

fn number(rng: &mut Rng) -> i32 {
    rng.i32(1_000..1_000_000_000)
}

fn few(rng: &mut Rng) -> BTreeSet<i32> {
    (1..=3).filter(|_| rng.bool()).collect()
}

fn address(rng: &mut Rng) -> Address {
    // A point as MariaDB stores it.
    let spot = [&[0, 0, 0, 0, 1, 1, 0, 0, 0][..], &rng.f64().to_le_bytes(), &rng.f64().to_le_bytes()].concat();
    Address { id: None, zip: rng.i32(1..=3), spot }
}

fn shelf(rng: &mut Rng) -> Shelf {
    Shelf { id: None, label: number(rng), boxes: few(rng) }
}

impl Shop {
    pub fn random(manager: i32, rng: &mut Rng) -> Self {
        Self {
            id: number(rng),
            manager,
            grade: if rng.bool() { Grade::Plain } else { Grade::Starred },
            net: rng.i32(0..100),
            gross: 0,
            status: "new".to_owned(),
            seat: address(rng),
            depot: rng.bool().then(|| address(rng)),
            shelves: (0..rng.usize(..3)).map(|_| shelf(rng)).collect(),
            notes: few(rng),
        }
    }

    /// The same seed makes the same change, whatever ids the database has given.
    pub fn edit(&mut self, seed: u64, is_stored: bool) {
        let rng = &mut Rng::with_seed(seed);
        for _ in 0..rng.usize(1..=3) {
            match rng.u8(..10) {
                0 => (self.grade, self.net) = (if rng.bool() { Grade::Plain } else { Grade::Starred }, rng.i32(0..100)),
                1 if is_stored => self.status = rng.alphabetic().to_string(),
                2 => self.seat = address(rng),
                3 => self.seat.zip += 1,
                4 => self.depot = rng.bool().then(|| address(rng)),
                5 => self.depot.iter_mut().for_each(|depot| std::mem::swap(depot, &mut self.seat)),
                6 => self.shelves.push(shelf(rng)),
                7 => drop(self.take_shelf()),
                8 => self
                    .shelves
                    .iter_mut()
                    .min_by_key(|shelf| shelf.label)
                    .into_iter()
                    .for_each(|shelf| shelf.boxes = few(rng)),
                _ => self.notes = few(rng),
            }
        }
    }

    pub fn take_shelf(&mut self) -> Option<Shelf> {
        self.shelves.sort_by_key(|shelf| shelf.label);
        self.shelves.pop()
    }
}

impl World {
    /// As `tables::dump` gives them.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for Shop { id, manager, grade, net, status, seat, depot, shelves, notes, .. } in &self.shops {
            let grade = if matches!(grade, Grade::Plain) { "NULL" } else { "starred" };
            lines.extend([format!("shop|{id}|{manager}|{grade}|{net}|{status}"), format!("clerk|{manager}|{id}")]);
            lines.push(format!("address|{id}|NULL|{}", seat.zip));
            lines.extend(depot.iter().map(|depot| format!("address|NULL|{id}|{}", depot.zip)));
            for Shelf { label, boxes, .. } in shelves {
                lines.push(format!("shelf|{id}|{label}"));
                lines.extend(boxes.iter().map(|sku| format!("box|{label}|{sku}")));
            }
            lines.extend(notes.iter().map(|note| format!("note|{id}|NULL|{note}")));
        }
        lines.extend(self.visits.iter().map(|Visit { id, notes }| format!("note|NULL|{id}|{}", notes[0])));
        lines.sort();
        lines
    }
}
