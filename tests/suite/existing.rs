//! Schemas that were made for other programs, and that the mapping may not change.

mod child_versions;
mod circles;
mod generated;
#[cfg(feature = "mariadb")]
mod mariadb;
mod moves;
mod null_tag;
mod partitioned;
mod read_only;
mod sequences;
mod shared_children;
mod values_guard;
mod version_triggers;

use crate::support::{Db, Kind};

/// A row trigger. `when` is such as `BEFORE UPDATE ON orders`.
fn trigger(db: &Db, when: &str, body: &str) {
    let name = when.to_lowercase().replace(' ', "_");
    let head = format!("CREATE TRIGGER {name} {when} FOR EACH ROW");
    db.sql(&match db.kind {
        Kind::Postgres => format!(
            "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN coalesce(NEW, OLD); END $$;
             {head} EXECUTE FUNCTION {name}()"
        ),
        _ => format!("{head} BEGIN {body}; END"),
    });
}
