//! A lending library, and some data for it.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Entity, Error, Scalar, Store};

#[derive(Aggregate)]
#[uow(table = "members")]
struct Member {
    #[uow(id)]
    id: i64,
    name: String,
    sponsor: Option<i64>,
    joined: SystemTime,
}

#[derive(Scalar)]
enum Condition {
    Good,
    Worn,
}

#[derive(Aggregate)]
#[uow(table = "books", removed_at = "removed_at")]
struct Book {
    #[uow(id)]
    id: i64,
    title: String,
    rating: f64,
    #[uow(children, table = "subjects", parent = "book_id", column = "subject")]
    subjects: BTreeSet<String>,
    #[uow(children)]
    copies: Vec<Copy>,
}

#[derive(Entity)]
#[uow(table = "copies", parent = "book_id")]
struct Copy {
    #[uow(id)]
    number: i32,
    condition: Condition,
    lent_to: Option<i64>,
}

pub fn selection() -> Selection {
    Selection::new().all::<Member>().all::<Book>()
}

pub fn sqlite() -> Result<Store, Error> {
    let store = Store::open(":memory:")?;
    store.create_tables::<Member>().and_then(|()| store.create_tables::<Book>()).map(|()| store)
}

/// That many members and books. The last book is removed.
pub fn sample(size: i64) -> Result<Store, Error> {
    let (mut store, day) =
        (Store::in_memory(), |day: i64| UNIX_EPOCH + Duration::from_secs(86_400 * (20_000 + day.unsigned_abs())));
    diesel_uow::testing::fixed_time(&mut store, day(400));
    let member =
        |id| Member {
            id, name: format!("Café № {id}"), sponsor: Some(id / 2).filter(|&id| id > 0), joined: day(id)
        };
    let book = |id: i64| Book {
        id,
        title: format!("\"Tides\", volume {id}"),
        rating: 3.5 + (id % 4) as f64 / 4.0,
        subjects: ["sea".to_owned(), "moon 🌙".to_owned()].into(),
        copies: vec![
            Copy { number: 1, condition: Condition::Good, lent_to: None },
            Copy { number: 2, condition: Condition::Worn, lent_to: Some(id) },
        ],
    };
    store.unit_of_work(|session| {
        session.repository::<Member>().add_all((1..=size).map(member))?;
        session.repository::<Book>().add_all((1..=size).map(book))
    })?;
    store.unit_of_work(|session| session.repository::<Book>().remove(&size)).map(|()| store)
}
