//! Pages, streams and filters over every pairing of field and column, on rows that other tools wrote.
//! Filter, sort and cursor must agree with the values that load, also where those are rounded.

mod checks;
mod fields;
mod ids;
mod pairings;
mod table;

use diesel_uow::Store;

use self::checks::Checks;
use self::pairings::{CALENDAR, FRACTIONS, Group, INTEGERS, OTHERS, Order, TEXTS};
use crate::support::{Db, seeds};

on_stores!(sql:
    integers_page_and_filter_as_they_load,
    floats_and_decimals_page_and_filter_as_they_load,
    texts_page_and_filter_as_they_load,
    dates_and_times_page_and_filter_as_they_load,
    uuids_bytes_and_text_forms_page_and_filter_as_they_load,
);

fn integers_page_and_filter_as_they_load(db: &Db) {
    check(db, INTEGERS);
}

fn floats_and_decimals_page_and_filter_as_they_load(db: &Db) {
    check(db, FRACTIONS);
}

fn texts_page_and_filter_as_they_load(db: &Db) {
    check(db, TEXTS);
}

fn dates_and_times_page_and_filter_as_they_load(db: &Db) {
    check(db, CALENDAR);
}

fn uuids_bytes_and_text_forms_page_and_filter_as_they_load(db: &Db) {
    check(db, OTHERS);
}

#[test]
#[cfg(feature = "sqlite-system")]
fn sqlite_files_in_utf16_page_and_filter_as_they_load() {
    for encoding in ["UTF-16le", "UTF-16be"] {
        let db = Db::new(crate::support::Kind::Sqlite);
        // A file has no encoding until it has a table, and a connection keeps the one that it first saw.
        db.sql(&format!("PRAGMA encoding = '{encoding}'; CREATE TABLE first (id INT)"));
        assert_eq!(db.rows("encoding", "pragma_encoding"), [encoding]);
        let has_text = |group: &&Group| group.values.contains('\'');
        let groups = [INTEGERS, FRACTIONS, TEXTS, CALENDAR, OTHERS].into_iter().flatten().filter(has_text);
        // The byte order matters only to how text sorts.
        let groups = if encoding == "UTF-16le" { Vec::from_iter(groups) } else { Vec::from_iter(TEXTS) };
        check(&db, groups);
    }
}

fn check<'g>(db: &Db, groups: impl IntoIterator<Item = &'g Group>) {
    table::prepare(db);
    let columns = |group: &'g Group| {
        let [sqlite, postgres, mariadb] = group.columns;
        table::split(db.pick(sqlite, postgres, mariadb)).map(move |declared| (group, declared))
    };
    let tables = Vec::from_iter(groups.into_iter().flat_map(columns));
    let (mut pairings, mut failures) = (0, Vec::new());
    for seed in seeds(1) {
        for (nth, &(group, declared)) in tables.iter().enumerate() {
            let turn = seed as usize + nth;
            let fields = group.fields.iter().filter(|alike| !alike.is_empty()).map(|alike| &alike[turn % alike.len()]);
            let fields = Vec::from_iter(fields);
            let random = &mut fastrand::Rng::with_seed(seed * 1000 + nth as u64);
            let rows = table::create(db, declared, group.values, random);
            // A new store knows nothing of the table that had this name before.
            let store = Store::open(&db.url).unwrap();
            let loaded = Vec::from_iter(fields.iter().map(|field| (field.load)(&store)));
            let checks = loaded.iter().zip(turn..).map(|(loaded, turn)| match loaded {
                Ok(loaded) if loaded.rows().len() == rows => Ok(Checks::new(db, &**loaded, group.order, turn)),
                Ok(loaded) => Err(format!("{} of {rows} rows load", loaded.rows().len())),
                Err(error) => Err(format!("it does not load: {error}")),
            });
            let checks = Vec::from_iter(checks);
            let mut found = Vec::from_iter(checks.iter().map(|checks| match checks {
                Ok(checks) => Vec::from_iter([checks.pages(), checks.filters()].into_iter().filter_map(Result::err)),
                Err(failure) => vec![failure.clone()],
            }));
            if matches!(group.order, Order::Rust | Order::Collation | Order::Converted) {
                let total = table::multiply(db, rows, random);
                for (checks, found) in checks.iter().zip(&mut found) {
                    found.extend(checks.iter().filter_map(|checks| checks.stream(total).err()));
                }
            }
            pairings += fields.len();
            for (field, found) in fields.iter().zip(found).filter(|(_, found)| !found.is_empty()) {
                let example = table::split(group.values).next().unwrap();
                let found = found.join("\n    ");
                failures
                    .push(format!("seed {seed}, {} on {declared}, with {example} and so on:\n    {found}", field.name));
            }
        }
    }
    println!("{pairings} pairings");
    assert!(pairings > 0);
    assert!(failures.is_empty(), "{} of {pairings} pairings fail:\n{}", failures.len(), failures.join("\n"));
}
