//! Loads all of Chinook, edits it, and compares what happens with what is known of the data.

use diesel_uow::{Aggregate, Error, ReadSession, Session, Specification, Store};

use super::{Album, Customer, Employee, Invoice, Playlist, Track};
use crate::{Outcome, expect};

pub fn run(store: &Store) -> Outcome {
    store.read_only(figures_by_specification)?;
    figures(store)?;
    change_one_line(store)?;
    shorten_the_largest_playlist(store)?;
    move_a_track(store)
}

fn all<T: Aggregate>(session: &mut Session) -> Result<Vec<&mut T>, Error> {
    session.repository::<T>().matching(&Specification::everything())
}

fn figures_by_specification(session: &mut ReadSession) -> Outcome {
    println!("# Ask the database");
    let (invoices, invoice) = (session.repository::<Invoice>(), Invoice::fields());
    let totals = invoices.find(&Specification::everything()).select(invoice.total()).all()?;
    expect("sum of totals, in cents", totals.iter().map(|total| total.0).sum(), 232_860)?;
    expect("invoices", invoices.count(&!invoice.lines().is_empty())?, 412)?;
    expect("billed to Germany", invoices.count(&invoice.billing().country().eq("Germany"))?, 28)?;
    // An invoice with n lines has at least one, at least two, and so on up to n.
    let lines: Result<u64, _> = (1..=20).map(|size| invoices.count(&invoice.lines().len().ge(size))).sum();
    expect("invoice lines", lines?, 2240)?;

    let (playlists, entries) = (session.repository::<Playlist>(), Playlist::fields().tracks());
    expect("playlists", playlists.count(&entries.len().le(3290))?, 18)?;
    expect("one has 3,290 entries", playlists.exists(&entries.len().eq(3290))?, true)?;
    expect(
        "playlist entries",
        playlists.matching(&!entries.is_empty())?.iter().map(|list| list.tracks.len()).sum(),
        8715,
    )?;

    let anonymous = Track::fields().composer().is_none();
    let albums = session.repository::<Album>().matching(&Album::fields().tracks().any(anonymous))?;
    expect(
        "tracks without a composer",
        albums.iter().flat_map(|album| &album.tracks).filter(|track| track.composer.is_none()).count(),
        977,
    )?;
    expect(
        "employees with a manager",
        session.repository::<Employee>().count(&Employee::fields().reports_to().is_some())?,
        7,
    )
}

fn figures(store: &Store) -> Outcome {
    println!("\n# Lend everything as &mut");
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
    commit(session, &["DELETE"])
}

fn move_a_track(store: &Store) -> Outcome {
    println!("\n# Move a track, to which invoices and playlists refer, to another album");
    let mut session = store.begin()?;
    let [Some(from), Some(to)] = session.repository::<Album>().of_ids_disjoint([&1, &2])? else {
        return Err("album 1 or 2 is missing".into());
    };
    to.tracks.push(from.tracks.remove(0));
    commit(session, &["UPDATE"])
}

fn commit(mut session: Session, verbs: &[&str]) -> Outcome {
    let statements = session.preview()?;
    statements.to_string().lines().for_each(|statement| println!("    {statement}"));
    // On PostgreSQL the writes may be the parts of one statement.
    let words = statements.sql().flat_map(|sql| sql.split(" AS (")).filter_map(|part| part.split(' ').next());
    let sent: Vec<_> = words.filter(|word| ["INSERT", "UPDATE", "DELETE"].contains(word)).collect();
    expect("the commit sends", &sent[..], verbs)?;
    Ok(session.commit()?)
}
