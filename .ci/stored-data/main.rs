//! What a release stored must open with the present library. `.ci/compatibility` builds this program
//! twice: `write URL NOTES` runs on the release, and then `read URL NOTES` on the present library.

mod model;
mod paging;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Debug, Display};
use std::str::FromStr;

use diesel::{QueryableByName, RunQueryDsl};
use diesel_uow::outbox::Message;
use diesel_uow::query::Cursor;
use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Dialect, Error, Position, Retry, Specification, Store, serde_json};

use crate::model::*;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// The order that is logically removed, and the one whose first message is parked.
const REMOVED: i64 = COUNT;
const PARKED: i64 = 2;
/// How many orders the batch job gets through before it is stopped.
const REMINDED: i64 = 10;

fn main() -> Outcome {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [mode, url, path] = &arguments[..] else { return Err("usage: write|read URL NOTES".into()) };
    let store = Store::open(url)?.for_tenant(SHOP).with_audit().with_actor("front desk");
    match mode.as_str() {
        "write" => {
            let mut notes = Notes { is_writing: true, texts: BTreeMap::new() };
            write(&store, &mut notes)?;
            look(&store, &mut notes)?;
            std::fs::write(path, serde_json::to_string_pretty(&notes.texts)?)?;
        }
        "read" => {
            let mut notes = Notes { is_writing: false, texts: serde_json::from_slice(&std::fs::read(path)?)? };
            let count = notes.texts.len();
            look(&store, &mut notes)?;
            // This comes before `create_tables`, since a program that runs no new migration must keep working.
            go_on(&store, &mut notes)?;
            creating_tables_again_adds_no_index(&store)?;
            assert!(notes.texts.is_empty(), "never compared: {:?}", notes.texts.keys());
            println!(
                "{:?}: the data opens and goes on, and {count} answers and cursors hold",
                store.dialect().unwrap()
            );
        }
        _ => return Err("the mode is write or read".into()),
    }
    Ok(())
}

/// What the release leaves for the present library, beside the database.
struct Notes {
    is_writing: bool,
    texts: BTreeMap<String, String>,
}

impl Notes {
    fn put(&mut self, name: &str, value: impl Display) {
        assert!(self.texts.insert(name.to_owned(), value.to_string()).is_none(), "{name} is noted twice");
    }

    fn take<T: FromStr<Err: Debug>>(&mut self, name: &str) -> T {
        let text = self.texts.remove(name).unwrap_or_else(|| panic!("the release left no {name}"));
        text.parse().unwrap_or_else(|error| panic!("{name}: {error:?}"))
    }

    /// The value that the release made.
    fn kept<T: Display + FromStr<Err: Debug>>(&mut self, name: &str, make: impl FnOnce() -> T) -> T {
        if !self.is_writing {
            return self.take(name);
        }
        let value = make();
        self.put(name, &value);
        value
    }

    /// Checks that an answer is the one that the release gave.
    fn same(&mut self, name: &str, answer: String) {
        assert_eq!(answer, self.kept(name, || answer.clone()), "{name} differs from the release's");
    }
}

fn has_arrays(store: &Store) -> bool {
    store.dialect() == Some(Dialect::Postgres)
}

fn create_tables(store: &Store) -> Result<(), Error> {
    store.create_tables::<Sample>()?;
    store.create_tables::<Order>()?;
    store.create_tables::<Payment>()?;
    store.create_tables::<Cart>()?;
    store.create_tables::<Meter>()?;
    if has_arrays(store) {
        store.create_tables::<Series>()?;
    }
    store.migrate_library()
}

fn everything() -> Selection {
    Selection::new().all::<Sample>().all::<Order>().all::<Payment>().all::<Cart>().all::<Meter>().outbox().audit_trail()
}

fn all<T: Aggregate + Clone>(store: &Store) -> Result<Vec<T>, Error> {
    store.read_only(|session| session.repository::<T>().find(&Specification::everything()).stream()?.collect())
}

fn each<T>(make: impl Fn(i64) -> T) -> Vec<T> {
    (1..=COUNT).map(make).collect()
}

/// Raises an event on the order that is parked and on a meter.
fn count(store: &Store, count: u128) -> Result<(), Error> {
    store.unit_of_work(|session| {
        session.repository::<Order>().of_id(&PARKED)?.unwrap().events.push(Event::Counted(count));
        session.repository::<Meter>().of_id(&3)?.unwrap().count(count);
        Ok(())
    })
}

fn write(store: &Store, notes: &mut Notes) -> Outcome {
    create_tables(store)?;
    store.unit_of_work(|session| {
        session.repository::<Sample>().add_all(each(sample))?;
        session.repository::<Order>().add_all(each(|id| Order { events: vec![Event::Begun { id }], ..order(id) }))?;
        session.repository::<Payment>().add_all(each(payment))?;
        session.repository::<Cart>().add_all(each(cart))?;
        session.repository::<Meter>().add_all(each(meter))
    })?;
    if has_arrays(store) {
        store.unit_of_work(|session| session.repository::<Series>().add_all(each(series)))?;
    }
    let neighbour = Order { shop: "acme".to_owned(), ..order(1) };
    store.for_tenant("acme").unit_of_work(|session| session.repository::<Order>().add_all([neighbour]))?;
    store.unit_of_work(|session| {
        session.repository::<Order>().remove(&REMOVED)?;
        session.repository::<Meter>().remove(&REMOVED)
    })?;

    // The outbox is left with messages that are delivered, one that is parked, and two that wait.
    let publish = |message: &Message| match (&*message.aggregate_type, message.aggregate_id.parse()) {
        ("Order", Ok(PARKED)) => Err("away"),
        _ => Ok(()),
    };
    store.across_tenants().outbox().relay(publish).retrying(Retry::default().attempts(1)).drain()?;
    count(store, 1)?;

    let mut cursor = None;
    let stopped = store
        .batch(&Order::fields().id().gt(0))
        .chunk_size(5)
        .on_progress(|progress| cursor = Some(progress.cursor.clone()))
        .for_each(|order| -> Outcome {
            order.reminders += 1;
            if order.id > REMINDED { Err("stopped".into()) } else { Ok(()) }
        });
    assert_eq!(stopped.unwrap_err().to_string(), "stopped");
    notes.put("batch cursor", cursor.unwrap());
    notes.put("reserved id", store.unit_of_work(|session| session.repository::<Sample>().next_identity())?);
    notes.put("position", store.position()?);
    Ok(())
}

/// Reads all that `write` stored, and changes nothing.
fn look(store: &Store, notes: &mut Notes) -> Outcome {
    assert_values(store)?;
    if has_arrays(store) {
        assert_eq!(all::<Series>(store)?, each(series));
    }
    paging::check(store, notes);
    notes.same("history", history(store)?);

    let (source, selection) = (store.across_tenants(), everything());
    let backlog = source.outbox().backlog()?;
    notes.same("backlog", format!("{} {} {} {:?}", backlog.pending, backlog.failing, backlog.parked, backlog.oldest));
    let [parked] = &source.outbox().parked(9)?[..] else { return Err("one message is parked".into()) };
    let Message { id, tenant, version, event_type, event_schema, data, time, attempts, last_error, .. } = parked;
    let parked = (id, tenant, version, event_type, event_schema, data, time, attempts, last_error);
    notes.same("parked message", format!("{parked:?}"));

    let mut file = Vec::new();
    source.export(&selection, &mut file)?;
    let exported = String::from_utf8(file)?;
    let file = notes.kept("export file", || exported.clone());
    for target in [Store::in_memory(), Store::open(":memory:")?] {
        create_tables(&target)?;
        target.across_tenants().import(&selection).read(file.as_bytes())?;
        assert_values(&target.for_tenant(SHOP))?;
        assert_eq!(history(&target.for_tenant(SHOP))?, history(store)?);
        assert!(source.transfer_to(&target.across_tenants(), &selection).verify()?.is_complete());
    }
    exported.lines().zip(file.lines()).for_each(|(now, then)| assert_eq!(now, then, "a line of the export differs"));

    let (mut stops, empty) = (Vec::new(), || Store::in_memory().across_tenants());
    let total = source
        .transfer_to(&empty(), &selection)
        .chunk_size(20)
        .on_progress(|progress| stops.push((progress.done, progress.cursor.clone())))
        .copy()?
        .added;
    for (done, cursor) in stops {
        let cursor = notes.kept(&format!("transfer cursor after {done}"), || cursor);
        assert_eq!(source.transfer_to(&empty(), &selection).resume_from(cursor).copy()?.added, total - done);
    }
    Ok(())
}

/// Compares with the values in this program, so that no mistake of the release can pass for right.
fn assert_values(store: &Store) -> Outcome {
    assert_eq!(all::<Sample>(store)?, each(sample));
    assert_eq!(all::<Payment>(store)?, each(payment));
    assert_eq!(all::<Cart>(store)?, each(cart));
    let orders = (1..REMOVED).map(|id| Order { reminders: i32::from(id <= REMINDED), ..order(id) });
    assert_eq!(all::<Order>(store)?, Vec::from_iter(orders));
    assert_eq!(all::<Order>(&store.for_tenant("acme"))?, [Order { shop: "acme".to_owned(), ..order(1) }]);
    let meters = (1..REMOVED).map(|id| Meter { id, total: meter(id).total + u128::from(id == 3), events: Vec::new() });
    assert_eq!(all::<Meter>(store)?, Vec::from_iter(meters));
    Ok(())
}

/// The versions, audit trails and events of the orders and the meters, as text.
fn history(store: &Store) -> Result<String, Error> {
    store.read_only(|session| {
        let mut lines = Vec::new();
        for id in 1..=COUNT {
            let orders = session.repository::<Order>();
            lines.push(format!("{:?}", orders.version_of(&id)?));
            for entry in orders.audit_trail(&id)? {
                let (change, fields) = (&entry.change, entry.change.fields.iter());
                let fields = Vec::from_iter(fields.map(|field| (&field.path, &field.old, &field.new, field.masked)));
                lines.push(format!("{:?}", (entry.time, &entry.actor, change.kind, change.version, fields)));
            }
            let meters = session.repository::<Meter>();
            lines.push(format!("{:?} {:?}", meters.version_of(&id)?, meters.as_of(&id, 1)?));
            for event in meters.history(&id, ..)? {
                lines.push(format!("{:?}", (event.number, event.version, event.id, event.time, event.event)));
            }
        }
        Ok(lines.join("\n"))
    })
}

/// Goes on with each piece of work that the release began.
fn go_on(store: &Store, notes: &mut Notes) -> Outcome {
    let position: Position = notes.take("position");
    assert!(position <= store.position()?);
    assert_eq!(all::<Cart>(&store.caught_up_to(position))?, each(cart));

    // A value that the present library would store in another form would show as a change.
    store.unit_of_work(|session| {
        session.repository::<Sample>().matching(&Specification::everything())?;
        session.repository::<Order>().matching(&Specification::everything())?;
        session.repository::<Payment>().matching(&Specification::everything())?;
        session.repository::<Cart>().matching(&Specification::everything())?;
        session.repository::<Meter>().matching(&Specification::everything())?;
        session.changes().map(|changes| assert!(changes.is_empty(), "{changes}"))
    })?;

    let cursor: Cursor = notes.take("batch cursor");
    store.batch(&Order::fields().id().gt(0)).resume_from(cursor).for_each(|order| {
        order.reminders += 1;
        Ok::<_, Error>(())
    })?;
    assert_eq!(all::<Order>(store)?, Vec::from_iter((1..REMOVED).map(|id| Order { reminders: 1, ..order(id) })));

    let id = store.unit_of_work(|session| {
        let id = session.repository::<Sample>().next_identity()?;
        session.repository::<Sample>().of_id(&1)?.unwrap().clone_from(&Sample { id: 1, ..sample(2) });
        session.repository::<Sample>().add(sample(id))?;
        session.repository::<Order>().restore(&REMOVED)?.unwrap().lines = order(3).lines;
        session.repository::<Order>().purge(&7)?;
        session.repository::<Cart>().of_id(&1)?.unwrap().customer = "ada".to_owned();
        Ok::<_, Error>(id)
    })?;
    assert!(id > notes.take("reserved id"));
    let taken = store.unit_of_work(|session| session.repository::<Cart>().add_all([Cart { id, ..cart(2) }]));
    assert!(matches!(taken, Err(Error::Duplicate { .. })), "{taken:?}");
    count(store, 2)?;

    store.read_only(|session| {
        let samples = session.repository::<Sample>();
        assert_eq!(samples.view_all([&1, &id])?, [&Sample { id: 1, ..sample(2) }, &sample(id)]);
        let orders = session.repository::<Order>();
        assert_eq!(orders.view_all([&7, &REMOVED])?, [&Order { lines: order(3).lines, ..order(REMOVED) }]);
        let versions = Vec::from_iter(orders.audit_trail(&PARKED)?.iter().map(|entry| entry.change.version));
        assert_eq!(versions, [1, 2, 3, 4]);
        assert_eq!(session.repository::<Cart>().count(&Cart::fields().customer().eq("ada"))?, COUNT as u64 / 3 + 1);
        let meters = session.repository::<Meter>();
        assert_eq!(meters.view(&3)?.unwrap().total, meter(3).total + 3);
        let events = Vec::from_iter(meters.history(&3, ..)?.iter().map(|event| (event.number, event.version)));
        assert_eq!(events, [(1, 1), (2, 1), (3, 1), (4, 1), (5, 2), (6, 3)]);
        Ok::<_, Error>(())
    })?;

    // The old parked message holds up the new one of its aggregate, and none that was delivered comes again.
    let outbox = store.across_tenants().outbox();
    let deliver = || -> Result<Vec<Event>, Error> {
        let mut events = Vec::new();
        outbox.relay(|message: &Message| message.event().map(|event| events.push(event))).drain()?;
        Ok(events)
    };
    assert_eq!(deliver()?, [Event::Counted(1), Event::Counted(2)]);
    outbox.retry_all()?;
    assert_eq!(deliver()?, [Event::Begun { id: PARKED }, Event::Counted(1), Event::Counted(2)]);
    Ok(())
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, QueryableByName)]
struct Index {
    #[diesel(sql_type = diesel::sql_types::Text)]
    owner: String,
    #[diesel(sql_type = diesel::sql_types::Text)]
    name: String,
}

fn indexes(store: &Store) -> Outcome<BTreeSet<Index>> {
    let indexes = store.unit_of_work(|session| match store.dialect() {
        Some(Dialect::Postgres) => session.diesel(|connection: &mut diesel::PgConnection| {
            let sql = "SELECT tablename::text AS owner, indexname::text AS name FROM pg_indexes \
                       WHERE schemaname = current_schema()";
            diesel::sql_query(sql).load(connection)
        }),
        Some(Dialect::Mariadb) => session.diesel(|connection: &mut diesel::mariadb::MariadbConnection| {
            let sql = "SELECT table_name AS owner, index_name AS name FROM information_schema.statistics \
                       WHERE table_schema = DATABASE()";
            diesel::sql_query(sql).load(connection)
        }),
        _ => session.diesel(|connection: &mut diesel::SqliteConnection| {
            diesel::sql_query("SELECT tbl_name AS owner, name FROM sqlite_schema WHERE type = 'index'").load(connection)
        }),
    })?;
    Ok(BTreeSet::from_iter(indexes))
}

fn creating_tables_again_adds_no_index(store: &Store) -> Outcome {
    let before = indexes(store)?;
    assert!(before.iter().any(|index| index.owner == "carts"));
    create_tables(store)?;
    // A new feature may bring a table of its own.
    let mut after = indexes(store)?;
    after.retain(|index| before.iter().any(|old| old.owner == index.owner));
    assert_eq!(after, before);
    Ok(())
}
