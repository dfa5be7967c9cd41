//! The aggregates of a user of the release, and the values that the user stores.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use diesel_uow::serde_json::{Value, json};
use diesel_uow::{Aggregate, Embedded, Entity, EventSourced, Scalar};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

/// How many there are of each type, with ids from 1.
pub const COUNT: i64 = 24;

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
pub enum Status {
    Open,
    SentBack,
    #[uow(rename = "done")]
    Closed,
}

/// A column of each kind.
#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "samples")]
pub struct Sample {
    #[uow(id)]
    pub id: i64,
    pub flag: bool,
    pub tiny: i8,
    pub small: i16,
    pub medium: i32,
    pub unsigned: u64,
    pub huge: i128,
    pub positive: NonZeroU32,
    pub single: f32,
    pub double: f64,
    #[uow(index)]
    pub words: String,
    pub letter: char,
    pub maybe: Option<i32>,
    pub status: Status,
    pub bytes: Vec<u8>,
    pub digest: [u8; 4],
    pub uuid: Uuid,
    pub system_time: SystemTime,
    pub chrono_date: chrono::NaiveDate,
    pub chrono_time: chrono::NaiveTime,
    pub chrono_local: chrono::NaiveDateTime,
    pub chrono_instant: chrono::DateTime<chrono::Utc>,
    pub time_date: time::Date,
    pub time_time: time::Time,
    pub time_local: time::PrimitiveDateTime,
    pub time_instant: time::OffsetDateTime,
    pub jiff_date: jiff::civil::Date,
    pub jiff_time: jiff::civil::Time,
    pub jiff_local: jiff::civil::DateTime,
    pub jiff_instant: jiff::Timestamp,
    pub price: rust_decimal::Decimal,
    pub big: bigdecimal::BigDecimal,
    pub value: Value,
    #[uow(json)]
    pub json: Option<Vec<u128>>,
}

/// Values repeat, so that every sort has ties.
pub fn sample(id: i64) -> Sample {
    let n = id * 5 % 7;
    let micros = 1_797_724_800_000_001 + (n - 5) * 400_000_000_123_457;
    let chrono = chrono::DateTime::from_timestamp_micros(micros).unwrap();
    let time = time::OffsetDateTime::from_unix_timestamp_nanos(i128::from(micros) * 1000).unwrap();
    let jiff = jiff::Timestamp::from_microsecond(micros).unwrap();
    let jiff_local = jiff::tz::Offset::UTC.to_datetime(jiff);
    Sample {
        id,
        flag: n % 2 == 0,
        tiny: i8::MIN + n as i8,
        small: i16::MAX - n as i16,
        medium: n as i32 - 3,
        unsigned: u64::MAX >> (n * 9),
        huge: i128::MIN >> (n * 20),
        positive: NonZeroU32::MIN.saturating_add(n as u32),
        single: n as f32 * 0.25,
        double: (n - 3) as f64 * 1e-7,
        words: ["", "tea", "Tea", "tea ", "50%_off\\", "zénith \"😀\"", "teapot's"][n as usize].to_owned(),
        letter: ['a', 'é', '😀'][n as usize % 3],
        maybe: (n > 2).then_some(n as i32),
        status: [Status::Open, Status::SentBack, Status::Closed][n as usize % 3],
        bytes: vec![255 - n as u8; n as usize],
        digest: [0, n as u8, 255, 0],
        uuid: Uuid::from_u128(u128::MAX / 7 * n as u128),
        system_time: UNIX_EPOCH + Duration::from_micros(micros.unsigned_abs()),
        chrono_date: chrono.date_naive(),
        chrono_time: chrono.time(),
        chrono_local: chrono.naive_utc(),
        chrono_instant: chrono,
        time_date: time.date(),
        time_time: time.time(),
        time_local: time::PrimitiveDateTime::new(time.date(), time.time()),
        time_instant: time,
        jiff_date: jiff_local.date(),
        jiff_time: jiff_local.time(),
        jiff_local,
        jiff_instant: jiff,
        price: rust_decimal::Decimal::new((n - 2) * 475, 2),
        big: format!("{}1234567890123456789.0625", n * 3).parse().unwrap(),
        value: json!({ "n": n, "list": [null, 0.5, "é"] }),
        json: (n > 0).then(|| vec![u128::MAX - n as u128]),
    }
}

/// Only PostgreSQL has arrays.
#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "series")]
pub struct Series {
    #[uow(id)]
    pub id: i64,
    pub numbers: Vec<i32>,
    pub names: Vec<String>,
}

pub fn series(id: i64) -> Series {
    Series { id, numbers: (0..id as i32 % 4).collect(), names: vec![sample(id).words, "NULL".to_owned()] }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Begun { id: i64 },
    Counted(u128),
}

/// Each shape of embedded value and child, with a tenant, a removal marker and events.
#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "orders", removed_at = "removed_at")]
pub struct Order {
    #[uow(tenant)]
    pub shop: String,
    #[uow(id)]
    pub id: i64,
    #[uow(unique)]
    pub reference: String,
    #[uow(index)]
    pub reminders: i32,
    #[uow(mask)]
    pub phone: String,
    #[uow(embedded)]
    pub ship_to: Option<Address>,
    #[uow(embedded)]
    pub discount: Discount,
    #[uow(children)]
    pub lines: Vec<Line>,
    #[uow(children, table = "order_tags", parent = ["shop", "order_id"], column = "tag")]
    pub tags: BTreeSet<String>,
    #[uow(children, table = "order_fees", parent = ["shop", "order_id"], key = "name", column = "cents")]
    pub fees: BTreeMap<String, i32>,
    #[uow(child, table = "order_bills", parent = ["shop", "order_id"])]
    pub bill_to: Option<Address>,
    #[uow(events)]
    pub events: Vec<Event>,
}

#[derive(Debug, Clone, PartialEq, Embedded, Serialize, Deserialize)]
pub struct Address {
    pub street: String,
    pub city: String,
}

#[derive(Debug, Clone, PartialEq, Embedded)]
pub enum Discount {
    None,
    Voucher { cents: i32 },
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "order_lines", parent = ["shop", "order_id"], position = "place")]
pub struct Line {
    #[uow(id)]
    pub sku: String,
    pub quantity: i32,
    #[uow(children)]
    pub parcels: Vec<Parcel>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "parcels", parent = ["shop", "order_id", "sku"])]
pub struct Parcel {
    #[uow(id)]
    pub number: i32,
}

pub const SHOP: &str = "zénith, \\ sons";

fn address(id: i64) -> Address {
    Address { street: format!("{id} Quay Street"), city: ["Bristol", "Cork"][id as usize % 2].to_owned() }
}

pub fn order(id: i64) -> Order {
    let line = |n: i32| Line {
        sku: format!("SKU-{}", 9 - n),
        quantity: n + 1,
        parcels: (0..n).map(|number| Parcel { number }).collect(),
    };
    Order {
        shop: SHOP.to_owned(),
        id,
        reference: format!("R-{id}"),
        reminders: 0,
        phone: format!("555-{id:04}"),
        ship_to: (id % 3 > 0).then(|| address(id)),
        discount: if id % 2 == 0 { Discount::None } else { Discount::Voucher { cents: id as i32 } },
        lines: (0..id as i32 % 4).map(line).collect(),
        tags: ["gift", "rush"].into_iter().take(id as usize % 3).map(str::to_owned).collect(),
        fees: BTreeMap::from([("post".to_owned(), id as i32)]),
        bill_to: (id % 2 == 0).then(|| address(id + 1)),
        events: Vec::new(),
    }
}

/// A hierarchy with an id of two parts.
#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "payments", tag = "method", removed_flag = "removed")]
pub enum Payment {
    Card {
        #[uow(id)]
        till: String,
        #[uow(id)]
        number: i64,
        last_four: String,
    },
    Cash {
        #[uow(id)]
        till: String,
        #[uow(id)]
        number: i64,
    },
}

pub fn payment(number: i64) -> Payment {
    let till = "a,b\\".to_owned();
    match number % 2 {
        0 => Payment::Cash { till, number },
        _ => Payment::Card { till, number, last_four: format!("{number:04}") },
    }
}

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(document, table = "carts")]
pub struct Cart {
    #[uow(id)]
    pub id: i64,
    #[uow(index)]
    pub customer: String,
    #[uow(unique)]
    pub token: Uuid,
    pub points: u128,
    #[uow(children)]
    pub addresses: Vec<Address>,
}

pub fn cart(id: i64) -> Cart {
    Cart {
        id,
        customer: ["ada", "bo", "é"][id as usize % 3].to_owned(),
        token: Uuid::from_u128(id as u128),
        points: u128::MAX - id as u128 % 5,
        addresses: (0..id % 4).map(address).collect(),
    }
}

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(stream, outbox, table = "meters", snapshot_every = 3)]
pub struct Meter {
    #[uow(id)]
    pub id: i64,
    pub total: u128,
    #[uow(events)]
    #[serde(skip)]
    pub events: Vec<Event>,
}

impl Meter {
    pub fn count(&mut self, count: u128) {
        self.apply(&Event::Counted(count));
        self.events.push(Event::Counted(count));
    }
}

impl EventSourced for Meter {
    type Event = Event;

    fn start(event: &Event) -> Option<Self> {
        let Event::Begun { id } = *event else { return None };
        Some(Self { id, total: 0, events: Vec::new() })
    }

    fn apply(&mut self, event: &Event) {
        if let Event::Counted(count) = event {
            self.total += count;
        }
    }
}

/// With the events that lead to it. Some have enough for a snapshot, and some do not.
pub fn meter(id: i64) -> Meter {
    let mut meter = Meter { id, total: 0, events: vec![Event::Begun { id }] };
    (0..id % 4).for_each(|n| meter.count(1 << (60 + n * 20)));
    meter
}
