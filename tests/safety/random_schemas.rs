//! Random work on random schemas. After `Ok` exactly the intended rows differ, and after an error none do.
//!
//! Besides `UOW_SEED` and `UOW_SEEDS`, `UOW_KEEP_GOING=1` lists every failing seed in a line, and
//! `UOW_WITHOUT=logging,partitions` leaves traits out, to find those that a failure needs.

mod adopted;
mod aggregates;
mod driver;
mod model;
mod oracle;
mod schema;
mod site;
mod table;
mod traits;
mod work;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use diesel_uow::Error;
use diesel_uow::testing::Recorder;

use self::driver::{Driver, Stop};
use self::schema::{Schema, Statement};
use self::site::Site;
use self::table::Action;
use self::traits::{Refusals, TRAITS};
use self::work::{Ending, Unit};
use crate::support::{Db, Kind, seeds};

on_stores!(sql: work_is_stored_whole_or_not_at_all_on_any_schema);

const UNITS_PER_SEED: usize = 10;

/// What became of the valid units of work that write.
#[derive(Debug, Default)]
struct Counts {
    committed: u32,
    refused: BTreeMap<String, u32>,
}

impl Counts {
    fn total(&self) -> u32 {
        self.committed + self.refused.values().sum::<u32>()
    }
}

#[derive(Debug, Default)]
struct Tally {
    benign: Counts,
    /// On schemas where the library may refuse anything.
    hostile: Counts,
    failed_as_planned: u32,
    traits: BTreeMap<&'static str, u32>,
}

fn work_is_stored_whole_or_not_at_all_on_any_schema(db: &Db) {
    let keep_going = std::env::var_os("UOW_KEEP_GOING").is_some();
    let without = Vec::from_iter(std::env::var("UOW_WITHOUT").iter().flat_map(|it| it.split(',')).map(String::from));
    without.iter().for_each(|name| assert!(TRAITS.iter().any(|it| it.name == name), "no trait is called {name}"));
    let mut server_version = 0;
    if db.kind == Kind::Postgres {
        db.sql("SELECT pg_advisory_xact_lock(1); CREATE EXTENSION IF NOT EXISTS citext SCHEMA public");
        server_version =
            db.rows("setting::int / 10000", "pg_settings WHERE name = 'server_version_num'")[0].parse().unwrap();
    }

    let (seeds, mut tally, mut failures) = (seeds(db.pick(200, 80, 80)), Tally::default(), 0);
    for seed in seeds.clone() {
        let (schema, mut units) = (Schema::random(db.kind, server_version, seed, &without), Vec::new());
        schema.traits.iter().for_each(|name| *tally.traits.entry(name).or_default() += 1);
        let outcome = catch_unwind(AssertUnwindSafe(|| try_schema(&schema, &mut units, &mut tally)));
        let Err(fault) = outcome.unwrap_or_else(|_| Err("a panic, whose message is above".into())) else { continue };
        let (kind, layout, traits) = (db.kind, schema.layout, schema.traits.join(","));
        let line = format!("{kind:?} seed {seed}: {} [{layout:?} {traits}]", fault.lines().next().unwrap());
        assert!(keep_going, "{line}\n\n{}\n{fault}\n\nRepeat it with UOW_SEED={seed}.", describe(&schema, &units));
        println!("{line}");
        failures += 1;
    }

    println!("{:?}, seeds {seeds:?}: {tally:?}", db.kind);
    assert_eq!(failures, 0, "seeds failed");
    // A few seeds may all have schemas that must be refused.
    if seeds.count() >= 50 {
        for (counts, percent) in [(&tally.benign, 85), (&tally.hostile, 30)] {
            assert!(counts.committed * 100 > counts.total() * percent, "under {percent}% committed: {counts:?}");
        }
    }
}

/// Runs units of work until one shows a fault. `units` gets those that were begun.
fn try_schema(schema: &Schema, units: &mut Vec<Unit>, tally: &mut Tally) -> Result<(), String> {
    let (site, driver) = (Site::new(schema), Driver::new(schema));
    let mut store = site.store().map_err(|error| format!("the store did not open: {error}"))?;
    let recorder = Recorder::attach(&mut store);
    let (mut state, mut values, mut before) = (schema.start.clone(), schema.values.clone(), site.dump());
    oracle::all_is_stored(schema, std::slice::from_ref(&state), &before, &before)
        .expect("the first rows are the model's");

    let mut was_denied = false;
    for number in 0..UNITS_PER_SEED + schema.tenants().len() {
        let reader = number.checked_sub(UNITS_PER_SEED).map(|index| schema.tenants()[index]);
        let unit =
            reader.map_or_else(|| Unit::random(schema, &state, &mut values), |it| Unit::reading(schema, &state, it));
        let unit = units.push_mut(unit);
        let outcome = (driver.run)(&store, unit);
        unit.sent = recorder.take().to_string();
        let after = site.dump();
        match &outcome {
            Err(Stop::Wrong(fault)) => return Err(fault.clone()),
            Ok(()) if unit.ending == Ending::Duplicate => return Err("an id that was taken was added".into()),
            Ok(()) => oracle::all_is_stored(schema, &unit.states, &before, &after)?,
            Err(stop) => oracle::nothing_changed(&before, &after).map_err(|fault| format!("{fault}\n{stop:?}"))?,
        }

        let counts = if schema.refusals < Refusals::Any { &mut tally.benign } else { &mut tally.hostile };
        let counted = u32::from(unit.ending == Ending::Succeeds && unit.states.iter().any(|it| *it != state));
        match outcome {
            Ok(()) => {
                counts.committed += counted;
                state = unit.states.last().unwrap().clone();
            }
            Err(Stop::Refused(error))
                if !(unit.ending == Ending::Duplicate && matches!(error, Error::Duplicate { .. })) =>
            {
                // A store learns of this rule of MariaDB's from one failure.
                let is_first_denial =
                    error.to_string().contains("SELECT command denied") && !std::mem::replace(&mut was_denied, true);
                if !is_first_denial && !may_refuse(schema, unit, &error) {
                    return Err(format!("valid work was refused with {}: {error}\n{error:?}", variant(&error)));
                }
                *counts.refused.entry(variant(&error)).or_default() += counted;
            }
            Err(_) => tally.failed_as_planned += 1,
        }
        before = after;
    }

    // This comes last, so that the work above meets a store that has not read its catalog yet.
    match (schema.refusals, (driver.check)(&store)) {
        (Refusals::Mapping, Err(Error::Mapping { .. }))
        | (Refusals::Any, _)
        | (Refusals::None | Refusals::Swaps, Ok(())) => Ok(()),
        (_, outcome) => Err(format!("checking the mapping gave {outcome:?}")),
    }
}

fn may_refuse(schema: &Schema, unit: &Unit, error: &Error) -> bool {
    match error {
        _ if schema.refusals >= Refusals::Any => true,
        Error::NoWriteOrder { .. } => schema.refusals == Refusals::Swaps && unit.swaps,
        // Which rows share a partition's own unique key is left to the database.
        Error::Duplicate { .. } => {
            schema.refusals == Refusals::Swaps && unit.swaps && schema.traits.contains(&"partitions")
        }
        // The values of an order do not tell a cascade from another writer.
        Error::Conflict { aggregate: "Order", .. } => {
            schema.is_guarded_by_values() && schema.on_removing_an_owner() == Action::SetNull && unit.removes_an_owner()
        }
        Error::Value { .. } | Error::Tenant { .. } => schema.pads_tenants && unit.tenant.ends_with(' '),
        _ => false,
    }
}

fn variant(error: &Error) -> String {
    format!("{error:?}").chars().take_while(char::is_ascii_alphabetic).collect()
}

fn describe(schema: &Schema, units: &[Unit]) -> String {
    let mut text = String::new();
    for statement in schema.statements() {
        text += &match statement {
            Statement::Succeeds(sql) => format!("{sql};\n"),
            Statement::Fails(sql) => format!("{sql}; -- fails\n"),
        };
    }
    text += &format!("{:?}\n", schema.access);
    for (number, unit) in units.iter().enumerate() {
        text += &format!("\nUnit {number}, of tenant {:?}, {:?}:\n", unit.tenant, unit.ending);
        text.extend(unit.steps.iter().map(|step| format!("  {step:?}\n")));
    }
    text + "\nThe last one sent:\n" + units.last().map_or("", |unit| &unit.sent)
}
