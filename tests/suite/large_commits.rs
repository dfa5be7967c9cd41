//! Past a few rows, values travel as arrays or as JSON, and PostgreSQL gets one statement.

use diesel_uow::{Aggregate, Error};

use crate::shop::*;
use crate::support::{Db, Kind, seeds};

on_stores!(sql: a_large_update_keeps_its_values_exactly, random_edits_of_many_are_stored_whole_or_not_at_all, editing_one_of_two_twins_is_refused);

fn edit(order: &mut Order, (kinds, random): (u32, &mut fastrand::Rng)) {
    let (nth, number) = (random.usize(..order.lines.len()), random.i32(10..1_000_000_000));
    match random.u32(..kinds) {
        0 => order.lines[nth].quantity = number,
        1 => order.note = Some(number.to_string()),
        2 => order.lines.push(line(number, &number.to_string())),
        3 => order.lines[nth].sku = format!(" {number} "),
        4 if order.lines.len() > 1 => _ = order.lines.remove(nth),
        _ => order.lines[nth].number = number,
    }
    order.lines.sort_by_key(|line| line.number);
}

fn random_edits_of_many_are_stored_whole_or_not_at_all(db: &Db) {
    shop(db, 150);
    let mut expected = Vec::from_iter((1..=150).map(order));
    let (ids, mut fused, mut packed) = (Vec::from_iter((1..=150).map(id)), 0, 0);
    for seed in seeds(12) {
        let (mut random, mut session) = (fastrand::Rng::with_seed(seed), db.store.begin().unwrap());
        let mut orders = session.repository::<Order>().of_ids(&ids).unwrap();
        let count = random.usize(1..=150);
        orders[..count].iter_mut().for_each(|order| edit(order, (seed as u32 % 6 + 1, &mut random)));
        let edited: Vec<Order> = orders.into_iter().map(|order| order.clone()).collect();
        let preview = session.preview().unwrap().to_string().to_lowercase();
        fused += usize::from(preview.starts_with("with"));
        packed += usize::from(preview.contains(db.pick("json_each", "unnest", "json_table")));
        if seed % 4 == 3 {
            let nth = random.usize(..count);
            expected[nth].ship_to.city = seed.to_string();
            db.edit(&ids[nth], |order: &mut Order| order.clone_from(&expected[nth]));
            refused!(session.commit(), Error::Conflict { id, .. } if *id == ids[nth].0.to_string());
        } else {
            session.commit().unwrap();
            expected = edited;
        }
        let mut reader = db.store.begin().unwrap();
        assert_eq!(reader.repository::<Order>().view_all(&ids).unwrap(), Vec::from_iter(&expected), "seed {seed}");
    }
    assert!(seeds(12).count() == 1 || (packed > 0 && (fused > 0) == (db.kind == Kind::Postgres)));
}

/// Only the children that differ are compared, which must not hide that an id is there twice.
fn editing_one_of_two_twins_is_refused(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "baskets")]
    struct Basket {
        #[uow(id)]
        id: i32,
        #[uow(children)]
        lines: Vec<Line>,
    }
    db.sql(
        "CREATE TABLE baskets (id INT PRIMARY KEY, version INT);
         CREATE TABLE order_lines (order_id INT, number INT, sku TEXT, quantity INT, price INT);
         INSERT INTO baskets VALUES (1, 1);
         INSERT INTO order_lines VALUES (1, 1, 'A', 1, 1), (1, 1, 'B', 1, 1)",
    );
    for nth in [0, 1] {
        refused!(db.try_edit(&1, |basket: &mut Basket| basket.lines[nth].price = 2), Error::Invalid { .. });
    }
}

fn a_large_update_keeps_its_values_exactly(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "cells")]
    struct Cell {
        #[uow(id)]
        id: String,
        text: String,
        bytes: Vec<u8>,
        number: i64,
    }
    let nul = db.pick("a\0b", "", "a\0b");
    let texts = [
        "",
        " ",
        "a ",
        " a",
        "A",
        "null",
        "NULL",
        "1e3",
        "[1]",
        "\"\\",
        "\\u0041",
        "🦀",
        "\n\t\u{7f}\u{2028}",
        "'",
        nul,
    ];
    let cell = |nth: usize, round: usize| {
        let text = texts[(nth + round) % texts.len()];
        let number = [i64::MIN, i64::MAX, 0, -999_999_999_999_999_999][(nth + round) % 4];
        let bytes = [text.as_bytes(), &[0, 255, 32][..(nth + round) % 4]].concat();
        Cell { id: format!("{nth:03}{}", texts[nth % texts.len()]), text: text.into(), bytes, number }
    };
    let cells = |round| Vec::from_iter((0..100).map(|nth| cell(nth, round)));
    let ids: Vec<_> = cells(0).into_iter().map(|cell| cell.id).collect();
    let mut session = db.create::<Cell>().add(cells(0)).store.begin().unwrap();
    session.repository::<Cell>().of_ids(&ids).unwrap().into_iter().zip(cells(2)).for_each(|(old, new)| *old = new);
    assert_eq!(session.preview().unwrap().len(), 1);
    session.commit().unwrap();
    assert_eq!(Vec::from_iter(ids.iter().filter_map(|id| db.get::<Cell>(id))), cells(2));
}
