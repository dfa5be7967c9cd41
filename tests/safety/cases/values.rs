//! A value comes back as it went in or is refused, and an id is not given twice.

use diesel_uow::serde_json::{Value, json};
use serde::{Deserialize, Serialize};

use super::*;

on_stores!(sql: a_long_number_in_json_is_not_rounded_by_a_write, a_long_number_in_a_document_is_not_rounded_by_a_write, the_id_of_a_removed_row_is_not_given_again);
only_on!(mariadb: a_set_takes_only_the_spelling_that_comes_back, a_row_that_is_too_long_for_a_packet_is_refused, ids_in_latin1_work_for_many_as_for_one);
only_on!(postgres: a_bulk_update_is_not_rounded);
only_on!(sqlite: text_in_a_utf16_file_is_searched_and_compared_as_in_rust);

const LONG: &str = "123456789012345678901234";

fn a_long_number_in_json_is_not_rounded_by_a_write(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "forms")]
    struct Form {
        #[uow(id)]
        id: i32,
        count: i32,
        data: Value,
    }
    db.create::<Form>().sql(&format!(r#"INSERT INTO forms VALUES (1, 0, '{{"n": {LONG}}}', 1)"#));
    let message = refused!(db.try_edit(&1, |form: &mut Form| form.data["more"] = json!(true)), Error::Value { .. });
    assert!(message.contains("more digits") && !message.contains("1234"), "{message}");
    db.edit(&1, |form: &mut Form| form.count = 1);
    assert!(db.rows("data", "forms")[0].contains(LONG));
    db.edit(&1, |form: &mut Form| form.data["n"] = json!(LONG));
}

fn a_long_number_in_a_document_is_not_rounded_by_a_write(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
    #[uow(table = "forms", document)]
    struct Form {
        #[uow(id)]
        id: i32,
        count: i32,
        data: Value,
    }
    db.create::<Form>().add([Form { id: 1, count: 0, data: json!([777]) }]);
    db.sql(&format!(
        "UPDATE forms SET document = replace(CAST(document AS {}), '777', '{LONG}'){}",
        db.pick("TEXT", "TEXT", "CHAR"),
        db.pick("", "::jsonb", "")
    ));
    let unseen = Form::fields().count().eq(0);
    refused!(db.try_edit(&1, |form: &mut Form| form.count = 1), Error::Value { .. });
    refused!(
        db.store.unit_of_work(|session| session.repository::<Form>().matching(&unseen).map(|mut all| all[0].count = 1)),
        Error::Value { .. }
    );
    refused!(
        db.store.unit_of_work(|session| session.bulk_update(&unseen, [Form::fields().count().set(1)])),
        Error::Value { .. }
    );
    assert!(db.rows("document", "forms")[0].contains(LONG));
}

fn the_id_of_a_removed_row_is_not_given_again(db: &Db) {
    let id = db.pick("INTEGER PRIMARY KEY AUTOINCREMENT", "SERIAL PRIMARY KEY", "INT AUTO_INCREMENT PRIMARY KEY");
    db.sql(&CARTS.replace("INT PRIMARY KEY", id)).sql(ITEMS);
    db.sql("INSERT INTO carts (total, version) VALUES (0, 1), (0, 1), (0, 1); DELETE FROM carts WHERE id = 3");
    assert!(db.store.unit_of_work(|session| session.repository::<Cart>().next_identity()).unwrap() >= 4);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "pages")]
struct Page {
    #[uow(id)]
    url: String,
    head: String,
    body: String,
}

fn page(url: &str, head: &str) -> Page {
    Page { url: url.into(), head: head.into(), body: String::new() }
}

/// With these types for the id and the head.
fn pages<'a>(db: &'a Db, url: &str, head: &str) -> &'a Db {
    let body = db.pick("TEXT", "TEXT", "LONGTEXT");
    db.sql(&format!("CREATE TABLE pages (url {url} PRIMARY KEY, head {head} NOT NULL, body {body} NOT NULL, version BIGINT NOT NULL)"))
}

fn set_heads(db: &Db, head: &str) -> Result<u64, Error> {
    db.store
        .unit_of_work(|session| session.bulk_update(&Specification::everything(), [Page::fields().head().set(head)]))
}

fn a_set_takes_only_the_spelling_that_comes_back(db: &Db) {
    pages(db, "VARCHAR(9)", "SET('red', 'green', 'it''s')");
    for kept in ["", "green", "red,it's"] {
        assert_eq!(db.add([page(kept, kept)]).get(&kept.into()), Some(page(kept, kept)));
    }
    for changed in ["green,red", "RED", "red,red", "red,", "red ", "3"] {
        refused!(db.try_add([page("new", changed)]), Error::Value { column: "head", .. });
        refused!(set_heads(db, changed), Error::Value { .. });
    }
}

fn a_row_that_is_too_long_for_a_packet_is_refused(db: &Db) {
    let packet: usize = pages(db, "VARCHAR(9)", "LONGTEXT").rows("@@max_allowed_packet", "DUAL")[0].parse().unwrap();
    let half = "x".repeat(packet / 16 * 9);
    refused!(db.try_add([Page { body: half.clone(), ..page("a", &half) }]), Error::Value { .. });
    db.add([page("a", &half), page("b", &half)]);
    let both = [Page::fields().head().set(&*half), Page::fields().body().set(&*half)];
    refused!(
        db.store.unit_of_work(|session| session.bulk_update(&Specification::everything(), both)),
        Error::Value { .. }
    );
}

fn ids_in_latin1_work_for_many_as_for_one(db: &Db) {
    pages(db, "VARCHAR(9) CHARACTER SET latin1", "TEXT CHARACTER SET latin1");
    for count in [2, 40, 1500] {
        let ids = Vec::from_iter((0..count).map(|number| format!("kö-{number}")));
        let mut session = db.add(ids.iter().map(|id| page(id, ""))).store.begin().unwrap();
        session.repository::<Page>().of_ids(&ids).unwrap().into_iter().for_each(|page| page.head = "süß".into());
        session.flush().unwrap();
        assert_eq!(
            session.bulk_update(&Page::fields().head().eq("süß"), [Page::fields().body().set("€")]).unwrap(),
            count
        );
        session.repository::<Page>().remove_all(&ids).and_then(|()| session.commit()).unwrap();
        assert_eq!(db.rows("url", "pages"), [""; 0]);
    }
}

fn a_bulk_update_is_not_rounded(db: &Db) {
    pages(db, "TEXT", "interval(0)").add([page("a", "00:00:01")]);
    refused!(set_heads(db, "00:00:02.5"), Error::Value { .. });
    assert_eq!(set_heads(db, "00:00:02").unwrap(), 1);
}

fn text_in_a_utf16_file_is_searched_and_compared_as_in_rust(db: &Db) {
    let path = format!("{}-16", db.url);
    with_connection!(db.kind, C => {
        let mut connection = <C as diesel::Connection>::establish(&path).unwrap();
        connection.batch_execute("PRAGMA encoding = 'UTF-16le'; CREATE TABLE first (id INT)").unwrap();
    });
    let (store, url) = (Store::open(&path).unwrap(), || Page::fields().url());
    store.create_tables::<Page>().unwrap();
    let mut session = store.begin().unwrap();
    session
        .repository::<Page>()
        .add_all(["http://a", "https://b", "https://Ā", "Āb"].map(|url| page(url, "")))
        .unwrap();
    assert_eq!(session.bulk_update(&url().lt("i"), [Page::fields().head().set("low")]).unwrap(), 3);
    assert_eq!(session.repository::<Page>().count(&url().ends_with("b")).unwrap(), 2);
    assert_eq!(session.bulk_remove(&!url().starts_with("https:")).unwrap(), 2);
    assert_eq!(
        session.repository::<Page>().find(&Specification::everything()).select(url()).all().unwrap(),
        ["https://b", "https://Ā"]
    );
}
