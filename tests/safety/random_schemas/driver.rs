//! Runs a unit's steps through the library. No other file of this test calls a session.

use std::fmt::Debug;

use diesel_uow::{Error, Session, Store};

use super::aggregates::{self, Mapped, Owner};
use super::model::Layout;
use super::schema::Schema;
use super::work::{Ending, Step, Unit};

/// Why a unit of work did not commit.
#[derive(Debug)]
pub enum Stop {
    GaveUp,
    Refused(Error),
    /// The library gave an answer that the model rules out.
    Wrong(String),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

/// The calls for the type of order that a layout has.
pub struct Driver {
    pub check: fn(&Store) -> Result<(), Error>,
    pub run: fn(&Store, &Unit) -> Result<(), Stop>,
}

impl Driver {
    pub fn new(schema: &Schema) -> Self {
        match schema.layout {
            Layout::TextId if schema.is_guarded_by_values() => Self::of::<aggregates::text_id_by_values::Order>(),
            Layout::TenantInLink if schema.is_guarded_by_values() => {
                Self::of::<aggregates::tenant_in_link_by_values::Order>()
            }
            Layout::IntegerId if schema.traits.contains(&"adopted_children") => {
                Self::of::<aggregates::adopted_children::Order>()
            }
            Layout::IntegerId
                if schema.has_hidden_keys()
                    && ["items", "tags"].iter().any(|name| !schema.table(name).shows_foreign_keys()) =>
            {
                Self::of::<aggregates::named_keys::Order>()
            }
            Layout::IntegerId => Self::of::<aggregates::integer_id::Order>(),
            Layout::TextId => Self::of::<aggregates::text_id::Order>(),
            Layout::TenantInLink => Self::of::<aggregates::tenant_in_link::Order>(),
            Layout::TenantOnRoot => Self::of::<aggregates::tenant_on_root::Order>(),
        }
    }

    fn of<T: Mapped>() -> Self {
        Self { check: Store::check::<T>, run: run::<T> }
    }
}

fn run<T: Mapped>(store: &Store, unit: &Unit) -> Result<(), Stop> {
    let store = if unit.tenant.is_empty() { store.clone() } else { store.for_tenant(unit.tenant) };
    store.unit_of_work(|session| steps::<T>(session, &unit.steps, unit.ending))
}

fn steps<T: Mapped>(session: &mut Session, steps: &[Step], ending: Ending) -> Result<(), Stop> {
    steps.iter().try_for_each(|it| step::<T>(session, it))?;
    if ending == Ending::GivesUp { Err(Stop::GaveUp) } else { Ok(()) }
}

fn step<T: Mapped>(session: &mut Session, step: &Step) -> Result<(), Stop> {
    let (orders, owners) = session.repositories::<(T, Owner)>();
    match step {
        Step::Add(order) => drop(orders.add(order.into())?),
        Step::Edit { from, to } => {
            let order = orders.of_id(&T::key(&from.id))?;
            same("a look-up", order.as_deref().map(T::model).as_ref(), Some(from))?;
            *order.unwrap() = to.into();
        }
        Step::Remove(id) => orders.remove(&T::key(id))?,
        Step::LookUp(id, order) => same("a look-up", &orders.of_id(&T::key(id))?.as_deref().map(T::model), order)?,
        Step::Find(filter, expected) => {
            let (specification, mut expected) = (T::specification(filter), expected.clone());
            let mut found = Vec::from_iter(orders.view_matching(&specification)?.into_iter().map(T::model));
            // The order of text ids is that of the column's collation.
            [&mut found, &mut expected].into_iter().for_each(|list| list.sort_by(|a, b| a.id.cmp(&b.id)));
            same("a query", &found, &expected)?;
            same("a count", orders.count(&specification)?, expected.len() as u64)?;
        }
        Step::AddOwner(owner) => drop(owners.add(owner.into())?),
        Step::EditOwner { from, to } => {
            let owner = owners.of_id(&from.id)?;
            same("a look-up", owner.as_deref().map(Owner::model).as_ref(), Some(from))?;
            *owner.unwrap() = to.into();
        }
        Step::RemoveOwner(id) => owners.remove(id)?,
        Step::BulkUpdate { filter, title, count } => {
            same("bulk_update", session.bulk_update(&T::specification(filter), [T::set_title(title)])?, *count)?;
        }
        Step::BulkRemove { filter, count } => {
            same("bulk_remove", session.bulk_remove(&T::specification(filter))?, *count)?
        }
        Step::Flush => session.flush()?,
        Step::Nested(inner, ending) => {
            // An error from the flush before the nested work is one of the outer work.
            let mut entered = false;
            let outcome = session.nested(|session| {
                entered = true;
                steps::<T>(session, inner, *ending)
            });
            match (outcome, ending) {
                (Ok(()), Ending::Duplicate) => {
                    return Err(Stop::Wrong("nested work added an id that was taken".into()));
                }
                (Err(Stop::GaveUp), Ending::GivesUp) => (),
                (Err(Stop::Refused(Error::Duplicate { .. })), Ending::Duplicate) if entered => (),
                (outcome, _) => outcome?,
            }
        }
    }
    Ok(())
}

fn same<T: PartialEq + Debug>(call: &str, found: T, expected: T) -> Result<(), Stop> {
    if found == expected {
        return Ok(());
    }
    Err(Stop::Wrong(format!("{call} gave a wrong answer\n   found {found:?}\nexpected {expected:?}")))
}
