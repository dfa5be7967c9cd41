//! Every sort ends with the id, so an id's own column must page too.

use std::fmt::Debug;

use diesel_uow::query::Cursor;
use diesel_uow::{Aggregate, Error, Specification, Store};

use super::table::{literal, split};
use crate::support::Db;

on_stores!(sql: ids_of_each_type_break_ties_in_the_order_in_which_they_load);

/// A failure, if there is one, for a store whose table `keyed` has so many rows.
type Check = fn(&Store, usize) -> Result<(), String>;

macro_rules! keyed_by {
    ($id:ty) => {{
        #[derive(Aggregate)]
        #[uow(table = "keyed")]
        struct Keyed {
            #[uow(id)]
            id: $id,
            tie: i32,
        }
        let check: Check = |store, rows| {
            each_once_in_order(rows, |is_sorted, cursor, size| {
                store.read_only(|session| {
                    let all = session.repository::<Keyed>().find(&Specification::everything());
                    let all = if is_sorted { all.sort_by(Keyed::fields().tie().desc()) } else { all };
                    let page = all.after(cursor, size)?;
                    Ok((page.items.into_iter().map(|keyed| keyed.id.to_owned()).collect(), page.next))
                })
            })
        };
        (stringify!($id), check)
    }};
}

fn each_once_in_order<T: Ord + Debug>(
    rows: usize,
    page: impl Fn(bool, Option<&Cursor>, u32) -> Result<(Vec<T>, Option<Cursor>), Error>,
) -> Result<(), String> {
    for (is_sorted, size) in [(false, 1), (false, 2), (true, 1), (true, 2)] {
        let (mut ids, mut cursor) = (Vec::new(), None);
        // Paging that would never end stops at the first page too many.
        for _ in 0..=rows {
            let (more, next) = page(is_sorted, cursor.as_ref(), size).map_err(|error| error.to_string())?;
            ids.extend(more);
            cursor = next.map(|cursor| cursor.to_string().parse::<Cursor>().unwrap());
            if cursor.is_none() {
                break;
            }
        }
        if ids.len() != rows || !ids.is_sorted_by(|left, right| left < right) {
            let ids = format!("{ids:?}").replace(&"a".repeat(260), "…");
            return Err(format!("pages of {size}, {}, give {ids}", if is_sorted { "with ties" } else { "unsorted" }));
        }
    }
    Ok(())
}

fn ids_of_each_type_break_ties_in_the_order_in_which_they_load(db: &Db) {
    let (text, uuid, wide) = (keyed_by!(String), keyed_by!(uuid::Uuid), keyed_by!(u64));
    let exact = ["TEXT", r#"TEXT COLLATE "C"; CHAR(300) COLLATE "C""#, "VARCHAR(300) COLLATE utf8mb4_nopad_bin"];
    let pairings = [
        (text, exact, "'a'; 'A'; 'ab'; 'é'; 'ｚ'; '😀'; '10'; '9'"),
        (text, exact, "'{260}b'; '{260}c'; '{260}'; '{260}a'; '{260}B'"),
        (uuid, ["TEXT; UUID", "UUID; TEXT", "UUID; CHAR(36)"], super::pairings::UUIDS),
        (
            uuid,
            ["TEXT; UUID", "TEXT", "VARCHAR(36); VARCHAR(36) COLLATE utf8mb4_bin"],
            "'b0000000-0000-4000-8000-00000000000b'; 'C0000000-0000-4000-8000-00000000000B';
            'b000000000004000800000000000000a'; 'a0000000-0000-4000-8000-00000000000c';
            'B000000000004000800000000000000C'",
        ),
        (
            wide,
            ["TEXT; (none)", "NUMERIC(20); TEXT", "BIGINT UNSIGNED; VARCHAR(20)"],
            "'10'; '9'; '18446744073709551615'; '9007199254740993'; '9007199254740992'; '18446744073709551614'",
        ),
        (
            keyed_by!(std::time::SystemTime),
            ["DATETIME; TEXT", "TIMESTAMP; TIMESTAMPTZ; TEXT", "DATETIME(6)"],
            "'2024-03-01T09:30:00'; '2024-03-01 10:00:00'; '2024-03-01 09:30:00.000001'; '2024-03-01T09:45:00.5'",
        ),
    ];
    let mut failures = Vec::new();
    for ((name, check), [sqlite, postgres, mariadb], ids) in pairings {
        let rows = Vec::from_iter(split(ids).map(|id| format!("({}, 0, 1)", literal(db, id))));
        for declared in split(db.pick(sqlite, postgres, mariadb)) {
            db.sql(&format!(
                "DROP TABLE IF EXISTS keyed;
                CREATE TABLE keyed (id {} NOT NULL PRIMARY KEY, tie INT NOT NULL, version BIGINT NOT NULL);
                INSERT INTO keyed VALUES {}",
                declared.replace("(none)", ""),
                rows.join(", "),
            ));
            let failure = check(&Store::open(&db.url).unwrap(), rows.len()).err();
            failures.extend(failure.map(|failure| format!("{name} on {declared}: {failure}")));
        }
    }
    assert!(failures.is_empty(), "{} pairings fail:\n{}", failures.len(), failures.join("\n"));
}
