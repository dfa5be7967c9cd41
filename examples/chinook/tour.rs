//! Loads all of Chinook, edits it, and compares what happens with what is known of the data.

use diesel_uow::{Aggregate, Error, Session, Store};

use super::{Album, Customer, Employee, Invoice, Playlist};
use crate::{Outcome, expect};

pub fn run(store: &Store) -> Outcome {
    figures(store)?;
    change_one_line(store)?;
    shorten_the_largest_playlist(store)?;
    move_a_track(store)
}

/// Chinook numbers its rows from 1, without gaps.
fn all<T: Aggregate<Id = i32>>(session: &mut Session) -> Result<Vec<&mut T>, Error> {
    let repository = session.repository::<T>();
    let ids: Vec<i32> = (1..).take(repository.len()? as usize).collect();
    repository.of_ids(&ids)
}

fn figures(store: &Store) -> Outcome {
    println!("# Lend everything as &mut");
    let mut session = store.begin()?;
    let invoices = all::<Invoice>(&mut session)?;
    let sum_of_lines =
        |invoice: &Invoice| invoice.lines.iter().map(|line| line.unit_price.0 * line.quantity).sum::<i64>();
    let total: i64 = invoices.iter().map(|invoice| invoice.total.0).sum();
    expect("invoices", invoices.len(), 412)?;
    expect("invoice lines", invoices.iter().map(|invoice| invoice.lines.len()).sum(), 2240)?;
    expect("sum of totals", format!("{}.{:02}", total / 100, total % 100).as_str(), "2328.60")?;
    expect(
        "totals that equal their lines",
        invoices.iter().filter(|invoice| invoice.total.0 == sum_of_lines(invoice)).count(),
        412,
    )?;
    expect(
        "billed to Germany",
        invoices.iter().filter(|invoice| invoice.billing.country.as_deref() == Some("Germany")).count(),
        28,
    )?;

    let sizes: Vec<usize> = all::<Playlist>(&mut session)?.iter().map(|playlist| playlist.tracks.len()).collect();
    expect("playlists", sizes.len(), 18)?;
    expect("playlist entries", sizes.iter().sum(), 8715)?;
    expect("entries of the largest", sizes.into_iter().max().unwrap_or(0), 3290)?;

    let albums = all::<Album>(&mut session)?;
    let tracks = albums.iter().flat_map(|album| &album.tracks);
    expect("tracks without a composer", tracks.filter(|track| track.composer.is_none()).count(), 977)?;
    expect("customers", all::<Customer>(&mut session)?.len(), 59)?;
    let employees = all::<Employee>(&mut session)?;
    expect("employees", employees.len(), 8)?;
    expect("of them with a manager", employees.iter().filter(|employee| employee.reports_to.is_some()).count(), 7)?;
    commit(session, &[])
}

fn change_one_line(store: &Store) -> Outcome {
    println!("\n# Two writers each change a line of invoice 1, and its total");
    let writer = |line: usize| -> Outcome<Session> {
        let mut session = store.begin()?;
        let invoice = session.repository::<Invoice>().of_id(&1)?.ok_or("invoice 1 is missing")?;
        invoice.lines[line].quantity += 1;
        invoice.total.0 += invoice.lines[line].unit_price.0;
        Ok(session)
    };
    let (first, second) = (writer(0)?, writer(1)?);
    commit(first, &["UPDATE", "UPDATE"])?;
    match second.commit() {
        Err(error @ Error::Conflict { .. }) => println!("the second writer gets Conflict: {error}"),
        other => return Err(format!("the second writer should get Conflict, and got {other:?}").into()),
    }
    Ok(())
}

fn shorten_the_largest_playlist(store: &Store) -> Outcome {
    println!("\n# Remove one of the 3,290 entries of playlist 1");
    let mut session = store.begin()?;
    session.repository::<Playlist>().of_id(&1)?.ok_or("playlist 1 is missing")?.tracks.remove(&1000);
    commit(session, &["UPDATE", "DELETE"])
}

fn move_a_track(store: &Store) -> Outcome {
    println!("\n# Move a track, to which invoices and playlists refer, to another album");
    let mut session = store.begin()?;
    let [Some(from), Some(to)] = session.repository::<Album>().of_ids_disjoint([&1, &2])? else {
        return Err("album 1 or 2 is missing".into());
    };
    to.tracks.push(from.tracks.remove(0));
    commit(session, &["UPDATE", "UPDATE"])
}

fn commit(mut session: Session, verbs: &[&str]) -> Outcome {
    let statements = session.preview()?;
    statements.to_string().lines().for_each(|statement| println!("    {statement}"));
    let sent: Vec<_> = statements.sql().filter_map(|sql| sql.split(' ').next()).collect();
    expect("the commit sends", &sent[..], verbs)?;
    Ok(session.commit()?)
}
