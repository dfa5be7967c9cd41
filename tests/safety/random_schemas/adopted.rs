//! Random work on one model that has every option for existing tables, over schemas that differ in their keys and triggers.

mod model;
mod tables;

use diesel_uow::{Error, Session, Specification};
use fastrand::Rng;

use self::model::{Clerk, Mapped, Shop, Takings, Visit, World, by_values, by_version};
use crate::support::{Db, seeds};

on_stores!(sql: every_option_for_existing_tables_stores_what_was_meant);

const UNITS_PER_SEED: usize = 6;

fn every_option_for_existing_tables_stores_what_was_meant(db: &Db) {
    for seed in seeds(db.pick(40, 16, 16)) {
        let (db, mut rng) = (Db::new(db.kind), Rng::with_seed(seed));
        let script = tables::script(&db, &mut rng);
        db.sql(&script);
        let run = if rng.bool() { run::<by_values::Shop> } else { run::<by_version::Shop> };
        if let Err(fault) = run(&db, &mut rng) {
            panic!("{fault}\n\n{script}\n\nRepeat it with UOW_SEED={seed}.");
        }
    }
}

type Fault = Box<dyn std::error::Error>;

#[derive(Debug, thiserror::Error)]
#[error("the work gave up")]
struct GaveUp;

fn run<S: Mapped>(db: &Db, rng: &mut Rng) -> Result<(), Fault> {
    db.store.check::<S>()?;
    let mut world = World::default();
    for _ in 0..UNITS_PER_SEED {
        let (mut next, ids) = (world.clone(), tables::shelf_ids(db));
        match db.store.unit_of_work(|session| work::<S>(session, &mut next, rng, 2)) {
            Ok(()) => world = next,
            Err(error) if error.is::<GaveUp>() => {}
            Err(error) => return Err(error),
        }
        let (stored, meant) = (tables::dump(db), world.lines());
        if stored != meant {
            return Err(format!("stored {stored:#?}\nmeant {meant:#?}").into());
        }
        if let Some(shelf) =
            tables::shelf_ids(db).iter().find(|(label, id)| ids.get(*label).is_some_and(|old| old != *id))
        {
            return Err(format!("the shelf {shelf:?} has another id").into());
        }
    }
    let mut session = db.store.begin()?;
    let loaded = session.repository::<S>().matching(&Specification::everything())?.into_iter().map(|shop| shop.plain());
    let loaded = Vec::from_iter(loaded.filter(|shop| shop.id != tables::LENDER));
    let is_generated = |shop: &Shop| shop.gross == shop.net * 2 && shop.shelves.iter().all(|shelf| shelf.id.is_some());
    if !loaded.iter().all(is_generated) || (World { shops: loaded, ..world.clone() }).lines() != world.lines() {
        return Err("the shops that load are not those that are stored".into());
    }
    if session.changes()?.is_empty() { Ok(()) } else { Err("lending has changed something".into()) }
}

fn work<S: Mapped>(session: &mut Session, world: &mut World, rng: &mut Rng, depth: u8) -> Result<(), Fault> {
    for _ in 0..rng.usize(1..=6) {
        let chosen = rng.choice(0..world.shops.len()).zip(rng.choice(0..world.shops.len()));
        match (rng.u8(..12), chosen) {
            (0 | 1, _) | (_, None) => open::<S>(session, world, rng)?,
            (2, Some((at, _))) => {
                let shop = world.shops.remove(at);
                session.repository::<S>().remove(&shop.id)?;
                session.repository::<Clerk>().remove(&shop.manager)?;
            }
            (3 | 4, Some((from, to))) if from != to => move_shelf::<S>(session, world, [from, to])?,
            (5, _) => {
                session.flush()?;
                let takings = session.repository::<Takings>().view(&1)?.map(|takings| takings.net);
                assert_eq!(takings, Some(world.shops.iter().map(|shop| i64::from(shop.net)).sum()));
            }
            (6, _) => {
                world.visits.push(session.add_numbered::<Visit>(Visit { id: 0, notes: vec![rng.i32(..)] })?.clone())
            }
            (7, _) if depth > 0 => {
                let mut inner = world.clone();
                match session.nested(|session| work::<S>(session, &mut inner, rng, depth - 1)) {
                    Ok(()) => *world = inner,
                    Err(error) if error.is::<GaveUp>() => {}
                    Err(error) => return Err(error),
                }
            }
            (_, Some((at, _))) => {
                let (seed, id) = (rng.u64(..), world.shops[at].id);
                // A default takes the place of whatever a new shop has.
                let is_stored = session.repository::<S>().version_of(&id)?.is_some();
                world.shops[at].edit(seed, is_stored);
                edit::<S, _>(session, id, |shop| shop.edit(seed, is_stored))?;
            }
        }
    }
    if rng.u8(..6) == 0 { Err(GaveUp.into()) } else { Ok(()) }
}

/// A shop and its manager require each other.
fn open<S: Mapped>(session: &mut Session, world: &mut World, rng: &mut Rng) -> Result<(), Error> {
    let shop = Shop::random(session.repository::<Clerk>().next_identity()?, rng);
    session.repository::<Clerk>().add(Clerk { id: shop.manager, shop: shop.id })?;
    session.repository::<S>().add(S::of(Shop { status: "ignored".to_owned(), ..shop.clone() }))?;
    world.shops.push(shop);
    Ok(())
}

fn move_shelf<S: Mapped>(session: &mut Session, world: &mut World, [from, to]: [usize; 2]) -> Result<(), Error> {
    let Some(shelf) = world.shops[from].take_shelf() else { return Ok(()) };
    world.shops[to].shelves.push(shelf);
    let shelf = edit::<S, _>(session, world.shops[from].id, Shop::take_shelf)?;
    edit::<S, _>(session, world.shops[to].id, |shop| shop.shelves.extend(shelf))
}

fn edit<S: Mapped, T>(session: &mut Session, id: i32, change: impl FnOnce(&mut Shop) -> T) -> Result<T, Error> {
    let lent = session.repository::<S>().of_id(&id)?.expect("the model has the shop");
    let mut shop = lent.plain();
    let outcome = change(&mut shop);
    *lent = S::of(shop);
    Ok(outcome)
}
