//! Schemas that were made for other programs, and that the mapping may not change.

mod child_versions;
mod circles;
mod generated;
mod hidden_keys;
#[cfg(feature = "mariadb")]
mod mariadb;
mod moves;
mod null_tag;
mod numbered;
mod owned_rows;
mod partitioned;
mod read_only;
mod sequences;
mod shared_children;
mod values_guard;
mod version_triggers;

use diesel_uow::testing::Recorder;
use diesel_uow::{Aggregate, Error, Session, Specification};

use crate::support::Db;

fn lend<'s, T: Aggregate>(session: &'s mut Session, id: &T::Id) -> &'s mut T {
    session.repository::<T>().of_id(id).unwrap().unwrap()
}

fn all<T: Aggregate + Clone>(db: &Db, specification: &Specification<T>) -> Result<Vec<T>, Error> {
    db.store
        .read_only(|session| Ok(session.repository::<T>().view_matching(specification)?.into_iter().cloned().collect()))
}

/// The first word of each statement that some work and a flush send.
fn sent(db: &Db, work: impl FnOnce(&mut Session)) -> Vec<String> {
    let mut store = db.store.clone();
    let (recorder, mut session) = (Recorder::attach(&mut store), store.begin().unwrap());
    work(&mut session);
    recorder.take();
    session.flush().unwrap();
    session.commit().unwrap();
    recorder.take().sql().map(|sql| sql.split(' ').next().unwrap().to_owned()).collect()
}

fn trigger(db: &Db, when: &str, body: &str) {
    db.sql(&db.trigger(when, body));
}

fn every<T: Aggregate + Clone>(db: &Db) -> Vec<T> {
    all(db, &Specification::everything()).unwrap()
}
