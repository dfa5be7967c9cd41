//! Export and import.

use std::io::{Read, Write};

use diesel_uow::query::Cursor;
use diesel_uow::transfer::{Existing, Selection};
use diesel_uow::{Error, Specification, Store};
use fastrand::Rng;

use crate::firm::*;
use crate::shop::{self, Customer, Order};
use crate::support::{Db, Kind, everything_in, exported, seeds};

on_stores!(
    new_ids_follow_the_chunks_of_an_import_that_stopped,
    everything_comes_back_from_a_file,
    an_export_is_one_committed_state,
    an_import_is_all_or_nothing_unless_it_goes_in_chunks,
    an_id_that_exists_fails_is_skipped_or_is_replaced,
    lines_may_come_before_those_that_they_refer_to,
);
on_stores!(sql: what_the_database_refuses_is_named_by_its_line);

fn everything_comes_back_from_a_file(db: &Db) {
    let (source, target, all) = (one_of_everything(&Db::new(Kind::Memory)), tables_for_everything(db), everything());
    let file = exported(&source, &all);
    assert_eq!(target.import(&all).read(file.as_bytes()).unwrap().added, file.lines().count() as u64 - 1);
    assert_eq!(exported(&target, &all), file);
    if db.kind != Kind::Memory {
        assert_eq!(db.rows("snapshot_count", "wallet_streams WHERE id = 1"), ["8", "8"]);
        assert_eq!(db.rows("code", "carts WHERE index_stamp IS NOT NULL"), ["c1", "c2", "c3"]);
    }
}

fn an_export_is_one_committed_state(db: &Db) {
    /// Changes the store whenever the export hands over a part of the file.
    struct Meddling<'a>(&'a Db, Vec<u8>);
    impl Write for Meddling<'_> {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0
                .add([Team { id: self.1.len() as i32 + 2 }])
                .edit(&1500, |last: &mut Employee| last.name = self.1.len().to_string());
            self.1.write(bytes)
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    let (before, mut file) = (exported(&firm(db, 1500).store, &staff()), Meddling(db, Vec::new()));
    db.store.export(&staff(), &mut file).unwrap();
    assert!(file.1 == before.as_bytes() && exported(&db.store, &staff()) != before);
}

fn staff_file(employees: impl IntoIterator<Item = Employee>) -> String {
    let source = Db::new(Kind::Memory);
    exported(&source.add([Team { id: 1 }]).add(employees).store, &Selection::new().all::<Team>().all::<Employee>())
}

fn count(store: &Store) -> u64 {
    store.read_only(|session| session.repository::<Employee>().len()).unwrap()
}

fn an_import_is_all_or_nothing_unless_it_goes_in_chunks(db: &Db) {
    let (whole, selection) = (staff_file((1..=2500).map(|id| employee(id, None))), staff());
    let (broken, import) = (whole.replace(r#""no. 2400""#, "7"), || db.store.import(&selection));
    firm_tables(db);
    refused!(import().read(broken.as_bytes()), Error::Import { line: 2402, .. });
    assert_eq!(count(&db.store), 0);
    refused!(import().in_chunks(1001).read(broken.as_bytes()), Error::Import { line: 2402, .. });
    assert_eq!(count(&db.store), 2001);
    let report = import().in_chunks(1001).existing(Existing::Skip).read(whole.as_bytes()).unwrap();
    assert_eq!((report.added, report.skipped, count(&db.store)), (499, 2002, 2500));
    assert_eq!(db.store.unit_of_work(|session| session.repository::<Team>().next_identity()).unwrap(), 2);
}

fn an_id_that_exists_fails_is_skipped_or_is_replaced(db: &Db) {
    let (file, selection) = (staff_file([employee(1, None), employee(2, None), employee(3, None)]), staff());
    let theirs = Employee { name: "theirs".to_owned(), ..employee(2, None) };
    let import = |existing| db.store.import(&selection).existing(existing).read(file.as_bytes());
    firm_tables(db).add([Team { id: 2 }]).add([Employee { team: 2, ..theirs }]);
    let message = refused!(import(Existing::Fail), Error::Import { .. });
    assert_eq!(
        (&*message, count(&db.store)),
        ("line 4, field id: cannot store Employee 2: the unique key (id) is taken", 1)
    );
    assert_eq!((import(Existing::Skip).unwrap().skipped, db.get::<Employee>(&2).unwrap().team), (1, 2));
    assert_eq!((import(Existing::Replace).unwrap().replaced, db.get(&2)), (1, Some(employee(2, None))));

    let (store, some) = (Store::in_memory(), Selection::new().all::<Team>().matching(&Employee::fields().id().gt(1)));
    assert_eq!((store.import(&some).read(file.as_bytes()).unwrap().skipped, count(&store)), (1, 2));
}

fn lines_may_come_before_those_that_they_refer_to(db: &Db) {
    let (source, selection) = (Db::new(Kind::Memory), staff());
    let file = exported(&firm(&source, 1200).store, &selection);
    firm_tables(db).store.import(&selection).in_chunks(7).read(file.as_bytes()).unwrap();
    assert_eq!(exported(&db.store, &selection), file);
}

fn what_the_database_refuses_is_named_by_its_line(db: &Db) {
    let (file, selection) = (staff_file((1..=40).map(|id| employee(id, None))), staff());
    firm_tables(db);
    for (wrong, expected) in [
        (r#""no. 3","boss":null"#, "line 19, field name: cannot store Employee"),
        (r#""secret, and far too long","boss":null"#, "line 19, field name: Employee.name of Employee 17"),
        (r#""no. 17","boss":99"#, "line 19, field boss: cannot store Employee"),
    ] {
        let error =
            db.store.import(&selection).read(file.replace(r#""no. 17","boss":null"#, wrong).as_bytes()).unwrap_err();
        assert!(error.to_string().starts_with(expected) && !everything_in(&error).contains("secret"), "{error}");
        assert_eq!(count(&db.store), 0);
    }
}

fn shop_selection() -> Selection {
    Selection::new().all::<Customer>().all::<Order>()
}

fn shop_file() -> String {
    let db = Db::new(Kind::Memory);
    shop::shop(&db, 2);
    db.edit(&shop::id(2), |order: &mut Order| order.note = Some("é 😀".repeat(3000)));
    exported(&db.store, &shop_selection())
}

/// The file as it is exported again.
fn read(file: impl Read) -> Result<String, Error> {
    let store = Store::in_memory();
    store.import(&shop_selection()).read(file).map(|_| exported(&store, &shop_selection()))
}

#[test]
fn a_file_is_read_however_it_was_saved() {
    let file = shop_file();
    let sorted: String = file
        .lines()
        .map(|line| {
            format!(" {:#}\t\n", line.parse::<diesel_uow::serde_json::Value>().unwrap()).replacen('\n', "", 999) + "\n"
        })
        .collect();
    let texts = [
        file.replace('\n', "\r\n"),
        file.replace('\n', "\r"),
        format!("\n \n{}", file.replace('\n', "\n\n")),
        file.trim_end().to_owned(),
        sorted,
    ];
    for text in texts.into_iter().flat_map(|text| [format!("\u{feff}{text}"), text]) {
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(read(&bytes[..]).unwrap(), file);
            // A reader may hand over as little as it likes.
            assert_eq!(read(bytes[..1].chain(&bytes[1..77]).chain(&bytes[77..])).unwrap(), file);
        }
    }
    let respelled = file
        .replace(r#""price":100"#, r#""price":1e2"#)
        .replace(r#""quantity":1"#, r#""quantity":"1""#)
        .replace(r#""remark":null,"#, "");
    assert_eq!(read(respelled.as_bytes()).unwrap(), file);
}

#[test]
fn what_is_ambiguous_unknown_or_cut_short_names_its_line_and_field() {
    let file = shop_file();
    let (lines, deep) = (Vec::from_iter(file.split_inclusive('\n')), "[".repeat(100_000));
    let changed = |from: &str, to: &str| file.replacen(from, to, 1).into_bytes();
    let cases = [
        Vec::new(),
        lines[1..].concat().into_bytes(),
        changed(r#""version":1"#, r#""version":2"#),
        lines[..3].concat().into_bytes(),
        file.as_bytes()[..lines[..2].concat().len() + 90].to_vec(),
        file.repeat(2).into_bytes(),
        (file.clone() + lines[1]).into_bytes(),
        changed("Customer", "Client"),
        changed(r#""name":"#, r#""nmae":"#),
        changed(r#""name":"Ada""#, r#""name":"Ada","name":"Bo""#),
        changed(r#""name":"Ada","#, ""),
        changed(r#""Ada""#, "null"),
        changed(r#""Ada""#, "7"),
        changed(r#""Ada""#, r#""\ud83d""#),
        changed(r#""Ada""#, "'Ada'"),
        changed(r#""Ada""#, &deep),
        changed(r#""open""#, r#""Open""#),
        changed(r#""quantity":1"#, r#""quantity":1.5"#),
        changed(r#""quantity":1"#, r#""quantity":2147483648"#),
        changed(r#""price":100"#, r#""price":1e17"#),
        changed(r#""price":100"#, r#""price":"1,000""#),
        changed(r#""number":2"#, r#""number":1"#),
        changed(r#""lines":["#, r#""lines":[7,"#),
        changed("}}\n", "}} {}\n"),
        file.replace('😀', "").chars().map(|letter| letter as u8).collect(),
        file.chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect(),
        file.encode_utf16().filter(|&unit| unit != 0xde00).flat_map(u16::to_le_bytes).collect(),
    ];
    let messages = cases.map(|bytes| refused!(read(&bytes[..]), Error::Import { .. }));
    assert_snapshot!("what_is_ambiguous_unknown_or_cut_short_names_its_line_and_field", messages.join("\n"));
}

#[test]
fn an_endless_line_is_refused_at_the_limit() {
    let file = shop_file();
    let endless = file.as_bytes().chain(std::io::repeat(b' '));
    let message = refused!(
        Store::in_memory().import(&shop_selection()).line_limit(1 << 16).read(endless),
        Error::Import { line: 5, .. }
    );
    assert!(message.contains("longer than 65536 bytes"));
}

#[test]
fn a_document_or_a_stream_must_agree_with_its_line() {
    let (file, all) = (exported(&one_of_everything(&Db::new(Kind::Memory)), &everything()), everything());
    for (from, to, reason) in [
        (
            r#""document":{"balance":0,"bank":"acme""#,
            r#""document":{"balance":0,"bank":"other""#,
            "another id or tenant",
        ),
        (r#""schema_version":1"#, r#""schema_version":2"#, "only knows those up to 1"),
        (r#""event_number":2"#, r#""event_number":3"#, "event 2 of its stream is missing"),
        (
            r#"{"Booked":1}"#,
            r#"{"Booked":1,"Booked":2}"#,
            "events[1].event_data: an object in its JSON has one name twice",
        ),
        (r#"Z","version":2}"#, r#"Z","version":9}"#, "events[1].version"),
        (r#"Z","version":2}"#, r#"","version":2}"#, "events[1].event_time: it is not a time with its zone"),
    ] {
        let outcome = Store::in_memory().across_tenants().import(&all).read(file.replacen(from, to, 1).as_bytes());
        let message = refused!(outcome, Error::Import { .. });
        assert!(message.contains(reason), "{message}");
    }
    refused!(Store::in_memory().for_tenant("acme").import(&all).read(file.as_bytes()), Error::Import { line: 4, .. });
}

#[test]
fn the_memory_store_persists_to_a_file_whole_or_not_at_all() {
    let (db, folder, all) = (Db::new(Kind::Memory), tempfile::tempdir().unwrap(), everything());
    let (store, path) = (one_of_everything(&db), folder.path().join("store.jsonl"));
    refused!(Store::in_memory_from(&path, &all), Error::Io { .. });
    db.store.persist(&path, &all).unwrap();
    let (before, mut reader) = (exported(&store, &all), std::fs::File::open(&path).unwrap());

    #[derive(diesel_uow::Aggregate)]
    #[uow(table = "eras")]
    struct Era {
        #[uow(id)]
        start: std::time::SystemTime,
    }
    db.add([Era { start: std::time::UNIX_EPOCH + std::time::Duration::from_secs(1 << 40) }]);
    assert!(refused!(db.store.persist(&path, &all), Error::Usage { .. }).contains("holds Era"));
    refused!(db.store.persist(&path, &all.clone().all::<Era>()), Error::Value { .. });
    refused!(db.store.for_tenant("acme").persist(&path, &all), Error::Usage { .. });
    assert_eq!(exported(&Store::in_memory_from(&path, &all).unwrap().across_tenants(), &all), before);
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);

    // The old file is replaced, and not written over.
    Store::in_memory().persist(&path, &all).unwrap();
    assert_eq!(
        (std::io::read_to_string(&mut reader).unwrap(), std::fs::read_to_string(path).unwrap().lines().count()),
        (before, 1)
    );
}

fn mutated(original: &[u8], random: &mut Rng) -> Vec<u8> {
    const PIECES: [&str; 12] =
        ["null", "[]", "{}", "-", "e999", "0", "\"", "\\u0000", ",", "\n", "9223372036854775807", ":"];
    let mut bytes = original.to_vec();
    for _ in 0..random.u8(1..3) {
        let start = random.usize(..bytes.len());
        let (end, from) = (bytes.len().min(start + random.usize(..6)), random.usize(..original.len() - 8));
        let piece = if random.bool() {
            PIECES[random.usize(..PIECES.len())].as_bytes()
        } else {
            &original[from..from + random.usize(..8)]
        };
        bytes.splice(start..end, piece.iter().copied());
    }
    bytes
}

#[test]
fn a_damaged_file_is_refused_or_read_as_something_that_exports_again() {
    let (file, all) = (include_bytes!("../fixtures/1/export.jsonl"), crate::formats::selection());
    for seed in seeds(3000) {
        let store = Store::in_memory().across_tenants();
        match store.import(&all).read(&mutated(file, &mut Rng::with_seed(seed))[..]) {
            Ok(_) => {
                _ = Store::in_memory().across_tenants().import(&all).read(exported(&store, &all).as_bytes()).unwrap()
            }
            Err(error) => assert!(
                matches!(error, Error::Import { .. }) && exported(&store, &all).lines().count() == 1,
                "seed {seed}: {error}"
            ),
        }
    }
}

#[test]
fn a_forged_cursor_is_refused_or_finds_a_page() {
    let db = Db::new(Kind::Memory);
    let (mut session, all) = (firm(&db, 9).store.begin().unwrap(), Specification::everything());
    let mut page = |cursor: Option<&Cursor>| {
        session
            .repository::<Employee>()
            .find(&all)
            .sort_by(Employee::fields().name().desc())
            .after(cursor, 2)
            .map(|page| page.next)
    };
    let text = page(None).unwrap().unwrap().to_string();
    let body =
        Vec::from_iter((0..text.len() - 16).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()));
    let outcomes = seeds(3000).map(|seed| {
        let forged = mutated(&body, &mut Rng::with_seed(seed));
        let checksum = forged
            .iter()
            .fold(0xcbf2_9ce4_8422_2325_u64, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
        let text: String = forged.iter().chain(&checksum.to_be_bytes()).map(|byte| format!("{byte:02x}")).collect();
        text.parse().and_then(|cursor| page(Some(&cursor)))
    });
    outcomes.for_each(|outcome| assert!(matches!(outcome, Ok(_) | Err(Error::Cursor { .. }))));
}

#[test]
fn what_was_persisted_is_not_replaced_by_an_older_state() {
    let (file, teams) = (tempfile::NamedTempFile::new().unwrap(), Selection::new().all::<Team>());
    for _ in 0..10 {
        let db = Db::new(Kind::Memory);
        let store = &db.add((10..300).map(|id| Team { id })).store;
        let persist = |id| {
            store.unit_of_work(|session| session.repository::<Team>().add_all([Team { id }])).unwrap();
            store.persist(file.path(), &teams).unwrap();
        };
        std::thread::scope(|threads| (0..6).for_each(|id| _ = threads.spawn(move || persist(id))));
        assert_eq!(std::fs::read_to_string(file.path()).unwrap(), exported(store, &teams));
    }
}

fn new_ids_follow_the_chunks_of_an_import_that_stopped(db: &Db) {
    let line = |id| format!(r#"{{"type":"Team","version":"9007199254740993","data":{{"id":{id}}}}}"#);
    let file = [r#"{"format":"diesel-uow","version":1}"#.to_owned(), line(1), line(2), "oops".to_owned()].join("\n");
    let teams = Selection::new().all::<Team>();
    db.sql("CREATE TABLE teams (id {serial}, version BIGINT NOT NULL)");
    refused!(db.store.import(&teams).in_chunks(1).read(file.as_bytes()), Error::Import { line: 4, .. });
    assert_eq!(db.store.unit_of_work(|session| session.repository::<Team>().next_identity()).unwrap(), 3);
    assert!(exported(&db.store, &teams).contains(&line(2)));
}

#[test]
fn two_children_with_one_key_are_named_by_their_line_where_references_are_followed() {
    let (db, file) = (Db::new(Kind::Sqlite), shop_file().replacen(r#""number":2"#, r#""number":1"#, 1));
    crate::shop::shop(&db, 0);
    refused!(
        db.store.import(&shop_selection()).existing(Existing::Skip).read(file.as_bytes()),
        Error::Import { line: 3, .. }
    );
}
