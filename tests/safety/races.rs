//! Bulk calls, claims and moves that race with writers, who flush and hold their locks before they commit.

mod calls;
mod carts;
mod director;
mod moves;
mod serial;

use self::carts::{Document, Marked, Tables};
use crate::support::Db;

/// Creates the tables, and opens a connection for each racer, so that none starts late for want of one.
fn prepare(db: &Db) {
    db.create::<Tables>().create::<Marked>().create::<Document>().store.migrate_library().unwrap();
    let sessions = [(); 5].map(|()| {
        let mut session = db.store.begin().unwrap();
        assert!(session.repository::<Tables>().is_empty().unwrap());
        session
    });
    drop(sessions);
}

/// No id is used twice, since a version cannot tell an aggregate from an earlier one of its id.
fn first_id(seed: u64) -> i64 {
    seed as i64 * 10
}

#[derive(Default)]
struct Findings {
    races: usize,
    /// The races in which a call that committed ran while another held flushed work.
    overlaps: usize,
    /// The bulk calls, claims and moves that committed a change.
    effective: usize,
    /// The calls that lost a race.
    lost: usize,
    breaches: Vec<String>,
}

impl Findings {
    fn conclude(self) {
        let Self { races, overlaps, effective, lost, breaches } = self;
        let summary = format!("{races} races: {overlaps} overlaps, {effective} effective calls, {lost} lost");
        println!("{summary}");
        assert!(breaches.is_empty(), "{} broken promises in {summary}\n{}", breaches.len(), breaches.join("\n"));
        // Calls that take turns, or that all fail, would keep every promise. A few seeds may be like that by chance.
        assert!(races < 30 || (overlaps > 0 && effective >= races / 10), "too little happened in {summary}");
    }
}
