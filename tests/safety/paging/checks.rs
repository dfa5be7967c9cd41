//! What must hold for one type of field on one column: each row once and in order, and filters that agree.

use std::cmp::Ordering;
use std::collections::HashSet;

use diesel_uow::Error;

use super::fields::{Column, Condition, Form, Key, Loaded, Row};
use super::pairings::Order;
use super::table::{self, STRIDE};
use crate::support::Db;

const COLUMNS: [Column; 2] = [Column::Optional, Column::Required];
const FORMS: [Form; 3] = [Form::Roots, Form::WithChildren, Form::Selected];

pub struct Checks<'a> {
    loaded: &'a dyn Loaded,
    rows: Vec<Row>,
    order: Order,
    /// For each column and row, how many rows the database takes to be less. `None` for NULL.
    ranks: Option<[Vec<Option<usize>>; 2]>,
    /// Decides which form goes with which order and size. Twelve in a row have every combination.
    turn: usize,
}

impl<'a> Checks<'a> {
    pub fn new(db: &Db, loaded: &'a dyn Loaded, order: Order, turn: usize) -> Self {
        let ranks = matches!(order, Order::Collation | Order::Converted)
            .then(|| ["optional", "required"].map(|name| table::ranks(db, name, order)));
        Self { loaded, rows: loaded.rows(), order, ranks, turn }
    }

    fn compare(&self, column: Column, left: usize, right: usize) -> Option<Ordering> {
        match &self.ranks {
            Some(ranks) => Some(ranks[column as usize][left].cmp(&ranks[column as usize][right])),
            None => self.loaded.compare(column, left, right),
        }
    }

    fn value(&self, column: Column, row: usize) -> String {
        let value = &self.rows[row].1[column as usize];
        let letters = value.chars().count();
        if letters > 60 { format!("…{}", String::from_iter(value.chars().skip(letters - 6))) } else { value.clone() }
    }

    fn keys() -> [Key; 4] {
        [0, 1, 2, 3].map(|nth| Key { column: COLUMNS[nth / 2], descending: nth % 2 == 1 })
    }

    pub fn pages(&self) -> Result<(), String> {
        let keys = Self::keys();
        if matches!(self.order, Order::Refused | Order::EqualityOnly) {
            return match self.loaded.page(FORMS[self.turn % 3], &keys[..1], None, 2) {
                Err(Error::Unsupported { .. }) => Ok(()),
                other => Err(format!("sorting should be Unsupported, and gave {:?}", other.map(|page| page.rows))),
            };
        }
        // With a size of 1, every value is in a cursor.
        for (nth, key) in keys.into_iter().enumerate() {
            self.walk(FORMS[(self.turn + nth) % 3], &[key], 1)?;
            self.walk(FORMS[(self.turn + nth + 1) % 3], &[key], [2, 5][(self.turn + nth / 2 + nth) % 2])?;
        }
        let (first, second) = (keys[self.turn % 4], keys[(self.turn + 2) % 4]);
        self.walk(FORMS[self.turn % 3], &[first, Key { descending: self.turn.is_multiple_of(3), ..second }], 2)
    }

    fn walk(&self, form: Form, keys: &[Key], size: u32) -> Result<(), String> {
        let place = |what: String| format!("pages of {size}, {form:?}, {}: {what}", describe(keys));
        let (mut seen, mut cursor) = (Vec::new(), None);
        // Paging that would never end stops at the first row too many.
        while seen.len() <= self.rows.len() {
            let page =
                self.loaded.page(form, keys, cursor.as_deref(), size).map_err(|error| place(error.to_string()))?;
            if page.rows.len() > size as usize || (page.next.is_some() && page.rows.len() < size as usize) {
                return Err(place(format!("a page has {} rows", page.rows.len())));
            }
            seen.extend(page.rows);
            cursor = page.next;
            if cursor.is_none() {
                break;
            }
        }
        self.each_once_in_order(&seen, self.rows.len(), keys[0]).map_err(place)
    }

    /// The table now has `total` rows, all copies of those that were loaded.
    pub fn stream(&self, total: usize) -> Result<(), String> {
        let (form, key) = (FORMS[self.turn % 3], Self::keys()[self.turn % 4]);
        let place = |what: String| format!("a stream, {form:?}, {}: {what}", describe(&[key]));
        let seen = self.loaded.stream(form, &[key], total + 1).map_err(|error| place(error.to_string()))?;
        self.each_once_in_order(&seen, total, key).map_err(place)
    }

    /// Rows that tie may come in any order, so only the first key is checked.
    fn each_once_in_order(&self, seen: &[Row], total: usize, Key { column, descending }: Key) -> Result<(), String> {
        let (mut ids, mut last) = (HashSet::new(), None);
        for (id, values) in seen {
            let row = (id % STRIDE) as usize;
            if !ids.insert(id) {
                return Err(format!("a row with {} comes twice", self.value(column, row)));
            }
            if *values != self.rows[row].1 {
                return Err(format!("{} comes as another value", self.value(column, row)));
            }
            let wrong = Some(if descending { Ordering::Less } else { Ordering::Greater });
            if let Some(last) = last.filter(|&last| self.compare(column, last, row) == wrong) {
                return Err(format!("{} comes before {}", self.value(column, last), self.value(column, row)));
            }
            // A NaN has no place in the order.
            last = self.compare(column, row, row).map(|_| row).or(last);
        }
        if seen.len() == total { Ok(()) } else { Err(format!("{} of {total} rows come", seen.len())) }
    }

    pub fn filters(&self) -> Result<(), String> {
        use Condition::*;
        let count = match self.order {
            Order::Refused => return Ok(()),
            Order::EqualityOnly => 3,
            Order::Rust | Order::Collation | Order::Converted => 7,
        };
        // Each value gets each condition, on one of the two columns.
        let mut asked = HashSet::new();
        for (row, column) in (0..self.rows.len()).flat_map(|row| COLUMNS.map(|column| (row, column))) {
            let value = &self.rows[row].1[column as usize];
            let first = self.rows.iter().position(|(_, values)| values[1] == *value);
            if first.is_some_and(|first| COLUMNS[(first + self.turn) % 2] != column) || !asked.insert(value) {
                continue;
            }
            for &condition in &[Eq, Ne, IsIn((row + 1) % self.rows.len()), Lt, Le, Gt, Ge][..count] {
                self.filter(column, condition, row)
                    .map_err(|what| format!("{column:?} {condition:?} {}: {what}", self.value(column, row)))?;
            }
        }
        Ok(())
    }

    fn filter(&self, column: Column, condition: Condition, with: usize) -> Result<(), String> {
        let is_none = |row: usize| self.rows[row].1[column as usize] == "None";
        let equals = |row, with| self.compare(column, row, with) == Some(Ordering::Equal);
        let holds = |row: usize| {
            // `None` is neither less nor greater than anything.
            let order = self.compare(column, row, with).filter(|_| !is_none(row) && !is_none(with));
            match condition {
                Condition::Eq => equals(row, with),
                Condition::Ne => !equals(row, with),
                Condition::IsIn(other) => equals(row, with) || equals(row, other),
                Condition::Lt => order.is_some_and(Ordering::is_lt),
                Condition::Le => order.is_some_and(Ordering::is_le),
                Condition::Gt => order.is_some_and(Ordering::is_gt),
                Condition::Ge => order.is_some_and(Ordering::is_ge),
            }
        };
        let found = self.loaded.filter(column, condition, with).map_err(|error| error.to_string())?;
        let times = |row: usize| found.iter().filter(|&&id| id == row as i64).count();
        (0..self.rows.len()).find(|&row| times(row) != usize::from(holds(row))).map_or(Ok(()), |row| {
            Err(format!(
                "it {} a row with {}",
                if times(row) == 0 { "misses" } else { "finds" },
                self.value(column, row)
            ))
        })
    }
}

fn describe(keys: &[Key]) -> String {
    let key = |key: &Key| format!("{:?} {}", key.column, if key.descending { "down" } else { "up" });
    Vec::from_iter(keys.iter().map(key)).join(" and ")
}
