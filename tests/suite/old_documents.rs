//! Documents that an earlier or a later program wrote. Two types share a table, so these need a database.

use diesel_uow::serde_json::{Value, json};
use diesel_uow::{Aggregate, Error, Specification};
use serde::{Deserialize, Serialize};

use crate::support::{Db, verbs};

on_stores!(sql:
    an_old_one_is_upgraded_on_read_and_stored_at_the_next_change,
    queries_find_old_ones_by_their_upgraded_fields,
    a_newer_one_is_refused_and_left_alone,
    a_step_that_fails_names_the_document,
    a_program_without_the_index_outdates_it,
);

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(document, table = "profiles")]
struct First {
    #[uow(id)]
    id: i32,
    nick: String,
    euros: i64,
    serial: u128,
}

#[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
#[uow(document, table = "profiles", upgrades = [to_cents, Self::add_roles])]
struct Third {
    #[uow(id)]
    id: i32,
    #[serde(alias = "nick")]
    name: String,
    #[uow(index)]
    cents: i64,
    serial: u128,
    roles: Vec<String>,
}

fn to_cents(profile: &mut Value) -> Result<(), &'static str> {
    profile["cents"] =
        profile["euros"].take().as_i64().and_then(|euros| euros.checked_mul(100)).ok_or("too rich")?.into();
    Ok(())
}

impl Third {
    fn add_roles(profile: &mut Value) {
        profile["roles"] = json!(["member"]);
    }
}

fn third(id: i32, cents: i64) -> Third {
    Third { id, name: "ada".to_owned(), cents, serial: u128::MAX, roles: vec!["member".to_owned()] }
}

/// The first program's documents, and then the migration that the third needs for its index.
fn profiles(db: &Db, euros: &[i64]) {
    let first = |(&euros, id)| First { id, nick: "ada".to_owned(), euros, serial: u128::MAX };
    db.create::<First>().add(euros.iter().zip(1..).map(first));
    db.sql("ALTER TABLE profiles ADD COLUMN cents BIGINT");
}

fn an_old_one_is_upgraded_on_read_and_stored_at_the_next_change(db: &Db) {
    profiles(db, &[3]);
    assert_eq!(db.get::<Third>(&1), Some(third(1, 300)));
    assert_eq!(db.edit(&1, |_: &mut Third| ()), [""; 0]);
    assert_eq!(db.rows("schema_version, cents, version", "profiles"), ["1|NULL|1"]);
    assert_eq!(verbs(&db.edit(&1, |profile: &mut Third| profile.roles.clear())), ["UPDATE"]);
    assert_eq!(db.rows("schema_version, cents, version", "profiles"), ["3|300|2"]);
    assert_eq!(
        db.rows("document", "profiles")[0].matches(['"']).count(),
        2 * ["id", "name", "ada", "cents", "serial", "roles"].len()
    );
}

fn queries_find_old_ones_by_their_upgraded_fields(db: &Db) {
    profiles(db, &[5, 1, 3]);
    db.add([third(4, 400), third(5, 100)]);
    let fields = Third::fields();
    let rich = || {
        let rich = fields.cents().gt(200);
        db.store.read_only(|session| {
            let profiles = session.repository::<Third>();
            Ok::<_, Error>((
                profiles.find(&rich).sort_by(fields.cents().desc()).select(fields.id()).all()?,
                profiles.count(&!rich)?,
            ))
        })
    };
    assert_eq!(rich().unwrap(), (vec![1, 4, 3], 2));
    db.store.unit_of_work(|session| session.bulk_update::<Third>(&Specification::everything(), [])).unwrap();
    assert_eq!(db.rows("cents", "profiles WHERE schema_version = 3"), ["100", "100", "300", "400", "500"]);
    assert_eq!(rich().unwrap(), (vec![1, 4, 3], 2));
}

fn a_newer_one_is_refused_and_left_alone(db: &Db) {
    profiles(db, &[1]);
    let mut early = db.store.begin().unwrap();
    early.repository::<First>().of_id(&1).unwrap().unwrap().euros = 9;
    db.edit(&1, |profile: &mut Third| profile.cents += 1);
    refused!(early.commit(), Error::Conflict { .. });

    let mut session = db.store.begin().unwrap();
    let message = refused!(session.repository::<First>().of_id(&1), Error::NewerSchema { found: 3, known: 1, .. });
    assert_eq!(message, "First 1 has schema version 3, and this program only knows those up to 1");
    refused!(session.repository::<First>().remove(&1), Error::NewerSchema { .. });
    refused!(session.bulk_remove::<First>(&Specification::everything()), Error::NewerSchema { .. });
    drop(session);
    refused!(db.try_add([First { id: 1, nick: String::new(), euros: 0, serial: 0 }]), Error::Duplicate { .. });
    assert_eq!(db.get::<Third>(&1), Some(third(1, 101)));
}

fn a_step_that_fails_names_the_document(db: &Db) {
    profiles(db, &[i64::MAX]);
    let message = refused!(db.try_get::<Third>(&1), Error::Invalid { .. });
    assert_eq!(message, "Third 1 is invalid: the upgrade from schema version 1 failed: too rich");
}

#[derive(Aggregate, Serialize, Deserialize)]
#[uow(document, table = "profiles", upgrades = [to_cents, Third::add_roles])]
struct Unindexed {
    #[uow(id)]
    id: i32,
    name: String,
    cents: i64,
    #[serde(flatten)]
    rest: std::collections::BTreeMap<String, Value>,
}

fn a_program_without_the_index_outdates_it(db: &Db) {
    db.create::<Third>().add([Third { serial: 1, ..third(1, 100) }]);
    db.try_edit(&1, |profile: &mut Unindexed| profile.cents = 200).unwrap();
    let count = |cents: i64| {
        db.store.read_only(|session| session.repository::<Third>().count(&Third::fields().cents().eq(cents)))
    };
    assert_eq!([count(100).unwrap(), count(200).unwrap()], [0, 1]);
}

#[test]
fn an_upgrade_leaves_alone_what_looks_like_its_own_stand_in() {
    let json = r#"{"$$uow:number":{"$uow:number":"5"},"wide":1.00000000000000000000001}"#;
    assert_eq!(diesel_uow::__private::json::upgrade(json, 1, &[|_| Ok(())]).unwrap(), json);
}
