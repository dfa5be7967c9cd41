//! From one random valid state to the next, under a thicket of foreign and unique keys.

use std::collections::BTreeMap;

use diesel_uow::{Aggregate, Entity, Error};
use fastrand::Rng;

use crate::support::{Db, seeds};

on_stores!(any_valid_state_commits_from_any_other);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "clubs")]
struct Club {
    #[uow(id)]
    id: i32,
    /// Unique.
    name: String,
    /// A club. Unique.
    rival: Option<i32>,
    /// A team of any club.
    pride: Option<i32>,
    #[uow(children)]
    teams: Vec<Team>,
}

/// Its id is its own, so it can change clubs.
#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "teams", parent = "club", position = "place")]
struct Team {
    #[uow(id)]
    id: i32,
    /// A town. Required.
    town: i32,
    #[uow(children)]
    shirts: Vec<Shirt>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "shirts", parent = "team")]
struct Shirt {
    #[uow(id)]
    number: i32,
    /// A town. Required, and unique in the team.
    sponsor: i32,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "towns")]
struct Town {
    #[uow(id)]
    id: i32,
    /// Unique and positive.
    code: i32,
    /// A town.
    twin: Option<i32>,
}

fn schema(db: &Db) {
    let pride = "FOREIGN KEY (pride) REFERENCES teams (id)";
    db.sql(&format!(
        "CREATE TABLE towns (id INT PRIMARY KEY, code INT NOT NULL UNIQUE CHECK (code > 0), twin INT, version INT, FOREIGN KEY (twin) REFERENCES towns (id));
        CREATE TABLE clubs (id INT PRIMARY KEY, name VARCHAR(12) NOT NULL UNIQUE, rival INT UNIQUE, pride INT, version INT,
            FOREIGN KEY (rival) REFERENCES clubs (id) {});
        CREATE TABLE teams (id INT PRIMARY KEY, club INT NOT NULL, place INT NOT NULL, town INT NOT NULL, UNIQUE (club, place),
            FOREIGN KEY (club) REFERENCES clubs (id) ON DELETE CASCADE, FOREIGN KEY (town) REFERENCES towns (id));
        CREATE TABLE shirts (row_id {{serial}}, team INT NOT NULL, number INT NOT NULL, sponsor INT NOT NULL, UNIQUE (team, number), UNIQUE (team, sponsor),
            FOREIGN KEY (team) REFERENCES teams (id), FOREIGN KEY (sponsor) REFERENCES towns (id));
        {}",
        db.pick(format!(", {pride}"), String::new(), String::new()),
        db.pick("SELECT 1".to_owned(), format!("ALTER TABLE clubs ADD {pride}"), format!("ALTER TABLE clubs ADD {pride}")),
    ));
}

const IDS: std::ops::RangeInclusive<i32> = 1..=5;

fn shuffled<T>(items: impl IntoIterator<Item = T>, rng: &mut Rng) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().collect();
    rng.shuffle(&mut items);
    items
}

fn random_state(rng: &mut Rng) -> (Vec<Town>, Vec<Club>) {
    let mut some = |ids: std::ops::RangeInclusive<i32>| {
        let mut ids = shuffled(ids, rng);
        ids.truncate(ids.len() - rng.usize(..3));
        ids
    };
    let (town_ids, club_ids, team_ids) = (some(IDS), some(IDS), some(1..=9));
    let maybe = |ids: &[i32], rng: &mut Rng| rng.choice(ids).copied().filter(|_| rng.u8(..4) > 0);
    let towns = town_ids
        .iter()
        .zip(shuffled(IDS, rng))
        .map(|(&id, code)| Town { id, code, twin: maybe(&town_ids, rng) })
        .collect();

    let (names, rivals) = (shuffled(["a", "b", "c", "d", "e"], rng), shuffled(club_ids.clone(), rng));
    let clubs = club_ids.iter().zip(names).zip(rivals).map(|((&id, name), rival)| Club {
        id,
        name: name.into(),
        rival: maybe(&[rival], rng),
        pride: maybe(&team_ids, rng),
        teams: vec![],
    });
    let mut clubs: Vec<Club> = clubs.collect();
    for id in team_ids {
        let shirts = (1..)
            .zip(shuffled(town_ids.clone(), rng))
            .filter(|_| rng.u8(..4) > 0)
            .map(|(number, sponsor)| Shirt { number, sponsor })
            .collect();
        let team = Team { id, town: *rng.choice(&town_ids).unwrap(), shirts };
        let club = rng.usize(..clubs.len());
        clubs[club].teams.push(team);
    }
    (towns, clubs)
}

fn become_state<T: Aggregate<Id = i32> + Clone>(
    session: &mut diesel_uow::Session,
    state: &BTreeMap<i32, T>,
) -> Result<(), Error> {
    let repository = session.repository::<T>();
    IDS.into_iter().try_for_each(|id| match (repository.of_id(&id)?, state.get(&id).cloned()) {
        (Some(stored), Some(next)) => {
            *stored = next;
            Ok(())
        }
        (None, Some(next)) => repository.add_all([next]),
        (_, None) => repository.remove(&id),
    })
}

fn stored<T: Aggregate<Id = i32> + Clone>(db: &Db) -> BTreeMap<i32, T> {
    IDS.filter_map(|id| Some((id, db.get(&id)?))).collect()
}

fn any_valid_state_commits_from_any_other(db: &Db) {
    schema(db);
    for seed in seeds(8) {
        println!("UOW_SEED={seed}");
        let mut rng = Rng::with_seed(seed);
        for round in 0..=12 {
            let (towns, clubs) = if round < 12 { random_state(&mut rng) } else { (vec![], vec![]) };
            let towns = towns.into_iter().map(|town| (town.id, town)).collect();
            let clubs = clubs.into_iter().map(|club| (club.id, club)).collect();
            let mut session = db.store.begin().unwrap();
            become_state(&mut session, &towns).and_then(|()| become_state(&mut session, &clubs)).unwrap();
            let (changes, preview) = (session.changes().unwrap(), session.preview());
            let outcome = preview.and_then(|preview| {
                assert_eq!(session.preview()?, preview, "planning is repeatable");
                session.commit()
            });
            outcome.unwrap_or_else(|error| panic!("{error}\nround {round}:\n{changes}"));
            assert_eq!((stored::<Town>(db), stored::<Club>(db)), (towns, clubs));
        }
    }
}
