//! The things that a caller does in a unit of work, and the rows that each of them changes.

use std::time::Duration;

use diesel::RunQueryDsl;
use diesel_uow::{Error, Session, Specification, Wait};

use super::tables::{Account, Entry, Gauge, Parcel, ParcelEvent, Slot, Ticket};
use crate::support::Db;

/// No two change the same rows, and one that fails has changed no object.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    Flush,
    /// The caller goes on if this fails.
    Nested(&'static [Step]),
    Debit,
    Open,
    /// Two children exchange a unique value.
    Swap,
    AddSlot,
    /// It gives `Error::Value`, which the caller handles.
    Project,
    /// Two new accounts, of which one has an id that is taken. The flush finds out which.
    AddTaken,
    /// Two edits, of which one is stale. The flush finds out which.
    EditStale,
    NextFromCounter,
    LockWithTimeout,
    ReadForDecision,
    Claim,
    BulkUpdate,
    BulkRemove,
    Diesel,
    /// The closure of `session.diesel` drops the error of its statement.
    DieselUnchecked,
    /// An insert under a new id, an update and a delete on the table with triggers, and an event.
    ShipParcels,
}

impl Step {
    /// The lines that a dump loses and gains. Only a store with an audit trail writes `uow_audit`.
    pub fn effect(self) -> (&'static [&'static str], &'static [&'static str]) {
        match self {
            Self::Debit => (&["accounts 1 10 1"], &["accounts 1 7 2", "entries 1 2 -3", "uow_audit Account 1"]),
            Self::Open => (&[], &["accounts 9 3 1", "entries 9 1 3", "uow_audit Account 9"]),
            Self::Swap => (
                &["accounts 2 20 1", "entries 2 1 5", "entries 2 2 15"],
                &["accounts 2 20 2", "entries 2 1 15", "entries 2 2 5"],
            ),
            Self::AddSlot => (&[], &["slots 1 01:30:00 1"]),
            Self::NextFromCounter => (&[], &["tickets new"]),
            Self::LockWithTimeout => (&["accounts 3 30 1"], &["accounts 3 31 2"]),
            Self::Claim => (&["accounts 4 40 1"], &["accounts 4 41 2"]),
            Self::BulkUpdate => (&["accounts 5 50 1"], &["accounts 5 51 2", "uow_audit Account 5"]),
            Self::BulkRemove => (&["accounts 6 60 1", "entries 6 1 60"], &["uow_audit Account 6"]),
            Self::Diesel => (&[], &["journal checked"]),
            Self::DieselUnchecked => (&[], &["journal unchecked"]),
            Self::ShipParcels => (
                &["parcels depot 1", "parcels lost 1"],
                &[
                    "parcels van 2",
                    "parcels counter 1",
                    "journal INSERT counter",
                    "journal UPDATE van",
                    "journal DELETE lost",
                    "uow_outbox Parcel 2",
                ],
            ),
            // These cannot be stored, so no dump is right after a commit that includes one.
            Self::AddTaken | Self::EditStale => (&[], &["what the database must refuse"]),
            Self::Flush | Self::Nested(_) | Self::Project | Self::ReadForDecision => (&[], &[]),
        }
    }

    /// `false` if it kept an error of the database from the session.
    pub fn take(self, session: &mut Session, db: &Db) -> Result<bool, Error> {
        const THERE: &str = "a stored aggregate is found";
        let (account, accounts) = (Account::fields(), session.repository::<Account>());
        let new = |id| Account { id, balance: 3, entries: vec![Entry { number: 1, amount: 3 }] };
        match self {
            Self::Nested(_) => unreachable!("the caller takes its steps"),
            Self::Flush => session.flush()?,
            Self::Debit => {
                let account = accounts.of_id(&1)?.expect(THERE);
                account.balance -= 3;
                account.entries.push(Entry { number: 2, amount: -3 });
            }
            Self::Open => accounts.add_all([new(9)])?,
            Self::Swap => {
                let entries = &mut accounts.of_id(&2)?.expect(THERE).entries;
                (entries[0].amount, entries[1].amount) = (15, 5);
            }
            Self::AddSlot => session.repository::<Slot>().add_all([Slot { id: 1, length: "01:30:00".into() }])?,
            Self::Project => {
                let all = session.repository::<Gauge>().find(&Specification::everything());
                match all.select(Gauge::fields().serial()).all() {
                    Ok(serials) => panic!("the serial is no UUID, and was read as {serials:?}"),
                    Err(Error::Value { .. }) => {}
                    Err(error) => return Err(error),
                }
            }
            Self::AddTaken => accounts.add_all([new(0), new(8)])?,
            Self::EditStale => {
                let tickets = session.repository::<Ticket>().of_ids([&1, &2])?;
                assert_eq!(tickets.into_iter().map(|ticket| ticket.title.push('!')).count(), 2);
                db.sql("UPDATE tickets SET version = version + 1 WHERE id = 2");
            }
            Self::NextFromCounter => {
                let tickets = session.repository::<Ticket>();
                let id = tickets.next_identity()?;
                assert!(id > 2, "the id {id} is taken");
                tickets.add_all([Ticket { id, title: "new".into() }])?;
            }
            Self::LockWithTimeout => {
                accounts.of_id_for_update(&3, Wait::AtMost(Duration::from_secs(30)))?.expect(THERE).balance += 1;
            }
            Self::ReadForDecision => assert_eq!(accounts.of_id_for_decision(&7)?.expect(THERE).balance, 70),
            Self::Claim => accounts.find(&account.balance().eq(40)).claim(1)?.pop().expect(THERE).balance += 1,
            Self::BulkUpdate => {
                assert_eq!(session.bulk_update(&account.balance().eq(50), [account.balance().set(51)])?, 1);
            }
            Self::BulkRemove => {
                assert_eq!(session.bulk_remove(&account.entries().any(Entry::fields().amount().eq(60)))?, 1);
            }
            Self::Diesel => {
                let insert = diesel::sql_query("INSERT INTO journal VALUES ('checked')");
                with_connection!(db.kind, C => session.diesel::<C, _>(|connection| insert.execute(connection)))?;
            }
            Self::DieselUnchecked => {
                let insert = diesel::sql_query("INSERT INTO journal VALUES ('unchecked')");
                return with_connection!(db.kind, C => {
                    session.diesel::<C, _>(|connection| Ok(insert.execute(connection).is_ok()))
                });
            }
            Self::ShipParcels => {
                let parcels = session.repository::<Parcel>();
                let id = parcels.next_identity()?;
                assert_eq!(parcels.of_ids([&-1, &-2])?.len(), 2);
                parcels.add_all([Parcel { id, place: "counter".into(), events: Vec::new() }])?;
                parcels.remove(&-2)?;
                let parcel = parcels.of_id(&-1)?.expect(THERE);
                (parcel.place, parcel.events) = ("van".into(), vec![ParcelEvent::Sent]);
            }
        }
        Ok(true)
    }
}
