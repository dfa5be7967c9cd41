//! One tenant never sees or changes another's aggregates.

use diesel_uow::{Aggregate, Entity, Error, Session, Specification, Store, Wait};

use crate::support::{Db, Kind};

on_stores!(
    no_call_reaches_another_tenant,
    both_own_one_id_and_each_changes_only_its_own,
    crossing_the_line_is_an_error,
    across_tenants_reaches_all,
    children_can_refer_to_an_id_that_all_tenants_share,
    odd_text_stays_data,
);
on_stores!(sql: tenants_are_exact_under_a_lenient_collation, a_schema_that_would_share_children_is_refused);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "invoices")]
struct Invoice {
    #[uow(id)]
    id: i64,
    #[uow(tenant)]
    company: String,
    total: i64,
    #[uow(children)]
    items: Vec<Item>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "items", parent = ["company", "invoice_id"])]
struct Item {
    #[uow(id)]
    name: String,
}

fn invoice(company: &str, id: i64) -> Invoice {
    Invoice { id, company: company.into(), total: 10, items: vec![Item { name: format!("of {company}") }] }
}

fn everything(store: &Store) -> Vec<Invoice> {
    let all = Specification::everything();
    store.read_only(|session| session.repository::<Invoice>().find(&all).stream()?.collect::<Result<_, _>>()).unwrap()
}

fn add(store: &Store, company: &str, ids: &[i64]) {
    let invoices = ids.iter().map(|&id| invoice(company, id));
    store.for_tenant(company).unit_of_work(|session| session.repository::<Invoice>().add_all(invoices)).unwrap();
}

/// Tries every call on id 2 and on all, as a tenant that has nothing.
fn assert_nothing_in_reach(session: &mut Session) -> Result<(), Error> {
    let (fields, all) = (Invoice::fields(), Specification::everything());
    let invoices = session.repository::<Invoice>();
    assert!(invoices.of_id(&2)?.is_none() && invoices.view(&2)?.is_none() && invoices.of_id_at(&2, 1)?.is_none());
    assert!(invoices.of_id_for_update(&2, Wait::No)?.is_none() && invoices.of_id_for_decision(&2)?.is_none());
    assert!(invoices.of_ids(&[1, 2])?.is_empty() && invoices.of_ids_disjoint([&1, &2])? == [None, None]);
    assert!(!invoices.contains(&2)? && invoices.version_of(&2)?.is_none() && invoices.is_empty()?);
    for wanted in
        [all.clone(), fields.company().eq("b").or(fields.id().eq(2)), !fields.items().none(Specification::everything())]
    {
        assert!(invoices.matching(&wanted)?.is_empty() && !invoices.exists(&wanted)?);
        assert_eq!((invoices.count(&wanted)?, invoices.sum(fields.total(), &wanted)?), (0, 0));
        assert_eq!((invoices.max(fields.total(), &wanted)?, invoices.find(&wanted).page(1, 1)?.total), (None, 0));
        assert!(invoices.find(&wanted).select(fields.total()).all()?.is_empty());
        assert!(invoices.find(&wanted).stream()?.next().is_none() && invoices.find(&wanted).claim(9)?.is_empty());
        assert_eq!(invoices.remove_matching(&wanted)?, 0);
    }
    invoices.remove(&2)?;
    assert_eq!((session.bulk_update(&all, [fields.total().set(0)])?, session.bulk_remove(&all)?), (0, 0));
    Ok(())
}

fn no_call_reaches_another_tenant(db: &Db) {
    add(&db.create::<Invoice>().store, "b", &[1, 2]);
    let mut session = db.store.for_tenant("a").begin().unwrap();
    assert_nothing_in_reach(&mut session).unwrap();
    if db.kind != Kind::Sqlite {
        let lock = |owner: &mut Session| owner.repository::<Invoice>().of_id_for_update(&2, Wait::No).map(drop);
        db.store.for_tenant("b").unit_of_work(lock).expect("nothing of b's is locked");
    }
    session.commit().unwrap();
    assert_eq!(everything(&db.store.for_tenant("b")), [invoice("b", 1), invoice("b", 2)]);
}

fn tenants_are_exact_under_a_lenient_collation(db: &Db) {
    if db.kind == Kind::Postgres {
        db.sql("CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level2', deterministic = false)");
    }
    let text = db.pick("TEXT COLLATE NOCASE", "TEXT COLLATE lenient", "VARCHAR(20) COLLATE utf8mb4_general_ci");
    db.sql(&format!(
        "CREATE TABLE invoices (company {text} NOT NULL, id INT NOT NULL, total INT, version INT, PRIMARY KEY (company, id));
         CREATE TABLE items (company {text} NOT NULL, invoice_id INT NOT NULL, name VARCHAR(20))"
    ));
    add(&db.store, "b", &[1, 2]);
    for alike in ["B", "b "] {
        db.store.for_tenant(alike).unit_of_work(assert_nothing_in_reach).unwrap();
    }
    assert_eq!(everything(&db.store.for_tenant("b")), [invoice("b", 1), invoice("b", 2)]);
}

fn both_own_one_id_and_each_changes_only_its_own(db: &Db) {
    for company in ["a", "b"] {
        add(&db.create::<Invoice>().store, company, &[1, 2, 3, 4]);
    }
    let (a, fields, all) = (db.store.for_tenant("a"), Invoice::fields(), Specification::everything());
    let cursor = a.unit_of_work(|session| {
        let invoices = session.repository::<Invoice>();
        assert_eq!(invoices.of_id(&1)?.cloned(), Some(invoice("a", 1)));
        assert_eq!(invoices.count(&fields.items().any(Item::fields().name().eq("of b")))?, 0);
        assert_eq!(invoices.next_identity()?, 5);
        let cursor = invoices.find(&all).after(None, 1)?.next;
        assert_eq!(invoices.find(&all).after(cursor.as_ref(), 1)?.items[0].id, 2);
        invoices.of_id(&1)?.unwrap().items.clear();
        invoices.remove(&2)?;
        session.bulk_remove(&fields.id().eq(3))?;
        session.bulk_update(&fields.id().eq(4), [fields.total().set(0)]).map(|_| cursor)
    });
    assert_eq!(everything(&a), [Invoice { items: vec![], ..invoice("a", 1) }, Invoice { total: 0, ..invoice("a", 4) }]);
    let b = db.store.for_tenant(String::from("b"));
    assert_eq!(everything(&b), [1, 2, 3, 4].map(|id| invoice("b", id)));
    let cursor = cursor.unwrap();
    refused!(
        b.read_only(|session| session.repository().find(&all).after(cursor.as_ref(), 1).map(drop)),
        Error::Cursor { .. }
    );
}

fn crossing_the_line_is_an_error(db: &Db) {
    add(&db.create::<Invoice>().store, "a", &[1]);
    type Work = fn(&mut Session) -> Result<(), Error>;
    let uses: [Work; 6] = [
        |session| session.repository::<Invoice>().of_id(&1).map(drop),
        |session| session.repository::<Invoice>().len().map(drop),
        |session| session.repository::<Invoice>().find(&Specification::everything()).first().map(drop),
        |session| session.repository::<Invoice>().add_all([invoice("a", 2)]),
        |session| session.repository::<Invoice>().remove(&1),
        |session| session.bulk_remove::<Invoice>(&Specification::everything()).map(drop),
    ];
    for work in uses {
        let message = refused!(db.store.unit_of_work(work), Error::Tenant { .. });
        assert_eq!(message, "Invoice belongs to a tenant, but no tenant is set. Use store.for_tenant(...)");
        assert!(
            refused!(db.store.for_tenant(7).unit_of_work(work), Error::Tenant { .. }).contains("for_tenant was given")
        );
    }
    let crossings: [Work; 4] = [
        |session| session.repository::<Invoice>().add_all([invoice("a", 2), invoice("b", 3)]),
        |session| session.repository::<Invoice>().of_id(&1).map(|found| found.unwrap().company = "b".into()),
        |session| session.repository::<Invoice>().add(invoice("a", 2)).map(|added| added.company = "b".into()),
        |session| session.bulk_update(&Specification::everything(), [Invoice::fields().company().set("b")]).map(drop),
    ];
    for work in crossings {
        refused!(db.store.for_tenant("a").unit_of_work(work), Error::Tenant { .. });
    }
    refused!(db.store.across_tenants().unit_of_work(crossings[1]), Error::Tenant { .. });
    assert_eq!(everything(&db.store.across_tenants()), [invoice("a", 1)]);
}

fn across_tenants_reaches_all(db: &Db) {
    let (store, all) = (db.create::<Invoice>().store.across_tenants(), Specification::everything());
    let mut session = store.begin().unwrap();
    session.repository::<Invoice>().add_all([invoice("a", 1), invoice("b", 1), invoice("b", 2)]).unwrap();
    for _ in 0..2 {
        let invoices = session.repository::<Invoice>();
        refused!(invoices.of_id(&1), Error::SeveralMatch { .. });
        assert_eq!(invoices.view_all(&[404, 2]).unwrap(), [&invoice("b", 2)]);
        assert!(!invoices.contains(&404).unwrap() && invoices.of_id_for_update(&404, Wait::No).unwrap().is_none());
        session.flush().unwrap();
    }
    session.commit().unwrap();
    let done = store.batch::<Invoice>(&all).chunk_size(2).for_each(|invoice| {
        invoice.total += 1;
        Ok::<_, Error>(())
    });
    assert_eq!(done.unwrap(), 3);
    assert_eq!(
        everything(&store),
        [("a", 1), ("b", 1), ("b", 2)].map(|(of, id)| Invoice { total: 11, ..invoice(of, id) })
    );
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "notes")]
struct Note {
    #[uow(id)]
    id: String,
    #[uow(tenant)]
    owner: String,
    text: String,
    #[uow(children, table = "tags", parent = "note_id", column = "tag")]
    tags: Vec<String>,
}

fn note(owner: &str, text: &str) -> Note {
    Note { id: text.into(), owner: owner.into(), text: text.into(), tags: vec![text.into()] }
}

fn children_can_refer_to_an_id_that_all_tenants_share(db: &Db) {
    let [a, b] = ["a", "b"].map(|owner| db.create::<Note>().store.for_tenant(owner));
    a.unit_of_work(|session| session.repository::<Note>().add_all([note("a", "x")])).unwrap();
    let other = b.unit_of_work(|session| {
        assert_eq!(session.repository::<Note>().of_id(&"x".into())?, None);
        session.repository::<Note>().add(note("b", "y"))?;
        session.bulk_remove::<Note>(&Specification::everything())
    });
    assert_eq!(other.unwrap(), 1);
    let same_id = b.unit_of_work(|session| session.repository::<Note>().add_all([note("b", "x")]));
    assert_eq!(matches!(same_id, Err(Error::Duplicate { .. })), db.kind != Kind::Memory);
    let found = a.read_only(|session| session.repository::<Note>().of_id(&"x".into()).map(|note| note.cloned()));
    assert_eq!(found.unwrap(), Some(note("a", "x")));
}

fn a_schema_that_would_share_children_is_refused(db: &Db) {
    db.sql(
        "CREATE TABLE notes (owner VARCHAR(9), id VARCHAR(9), text TEXT, version INT, PRIMARY KEY (owner, id));
         CREATE TABLE tags (note_id VARCHAR(9), tag TEXT)",
    );
    let used = db.store.for_tenant("a").read_only(|session| session.repository::<Note>().len());
    assert!(refused!(used, Error::Mapping { .. }).contains("would share their children"));

    #[derive(Aggregate)]
    #[uow(table = "notes")]
    struct Book {
        #[uow(tenant)]
        owner: String,
        #[uow(id)]
        id: String,
        #[uow(children)]
        pages: Vec<Page>,
    }
    #[derive(Entity)]
    #[uow(table = "pages", parent = ["owner", "book"])]
    struct Page {
        #[uow(id)]
        id: String,
        #[uow(children, table = "tags", parent = "note_id", column = "tag")]
        tags: Vec<String>,
    }
    db.sql("CREATE TABLE pages (owner VARCHAR(9), book VARCHAR(9), id VARCHAR(9), PRIMARY KEY (owner, book, id))");
    assert!(refused!(db.store.check::<Book>(), Error::Mapping { .. }).contains("Book.pages: two tenants"));
    db.sql("CREATE UNIQUE INDEX page_ids ON pages (id)").store.check::<Book>().unwrap();
}

#[test]
fn a_tenant_inside_the_id_is_refused() {
    #[derive(diesel_uow::Embedded)]
    struct Number {
        #[uow(tenant)]
        company: i64,
        number: i64,
    }
    #[derive(Aggregate)]
    #[uow(table = "bills")]
    struct Bill {
        #[uow(id, embedded)]
        number: Number,
    }
    assert!(refused!(Store::in_memory().check::<Bill>(), Error::Mapping { .. }).contains("cannot be a part of the id"));
}

fn odd_text_stays_data(db: &Db) {
    const ODD: [&str; 12] =
        ["it's", "\"q\"", "`b`", "a; b", "a -- b", "/* c */", "# d", "$1", "?", "back\\slash\\", "%_", "🦀 {a,\"b\"}"];
    let fields = Note::fields();
    for text in ODD {
        let (store, ids) = (db.create::<Note>().store.for_tenant(text), [text.to_owned(), format!("{text}{text}")]);
        store
            .unit_of_work(|session| session.repository::<Note>().add_all(ids.iter().map(|id| note(text, id))))
            .unwrap();
        let outcome = store.unit_of_work(|session| {
            let notes = session.repository::<Note>();
            assert_eq!(notes.of_id_for_update(&ids[0], Wait::Yes)?.cloned(), Some(note(text, text)));
            assert_eq!(notes.count(&fields.text().contains(text).and(fields.id().is_in(ids.clone())))?, 2);
            assert_eq!(notes.count(&fields.text().starts_with(&ids[1]))?, 1);
            notes.of_ids(&ids)?.into_iter().for_each(|note| note.tags.clear());
            session.bulk_update(&fields.text().ends_with(text), [fields.text().set(text)])?;
            session.bulk_remove(&fields.id().eq(ids[1].clone()))
        });
        assert_eq!(outcome.unwrap(), 1, "{text}");
    }
    let all = Specification::everything();
    let left =
        db.store.across_tenants().read_only(|session| session.repository::<Note>().find(&all).stream()?.collect());
    let mut expected = ODD.map(|text| Note { tags: vec![], ..note(text, text) });
    expected.sort_by(|a, b| a.id.cmp(&b.id));
    let left: Result<Vec<Note>, Error> = left;
    assert_eq!(left.unwrap(), expected);
}
