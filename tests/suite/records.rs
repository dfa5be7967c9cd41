//! A domain that knows nothing of the library, and validation hooks.

use diesel_uow::{Aggregate, Entity, Error};

use crate::support::Db;

on_stores!(a_foreign_domain_is_mapped_through_a_record, a_hook_refuses_a_commit_by_the_aggregates_name);
on_stores!(sql: what_a_record_or_a_hook_refuses_does_not_load);

/// Stands for another crate: no derives, private fields, and a rule.
mod domain {
    #[derive(Debug, PartialEq)]
    pub struct Account {
        number: AccountNumber,
        entries: Vec<i64>,
    }

    #[derive(Debug, Clone, Copy, PartialEq)]
    pub struct AccountNumber(pub u32);

    #[derive(Debug, thiserror::Error)]
    #[error("the account is overdrawn")]
    pub struct Overdrawn;

    impl Account {
        pub fn restore(number: AccountNumber, entries: Vec<i64>) -> Result<Self, Overdrawn> {
            if entries.iter().sum::<i64>() < 0 { Err(Overdrawn) } else { Ok(Self { number, entries }) }
        }

        pub fn parts(&self) -> (AccountNumber, &[i64]) {
            (self.number, &self.entries)
        }

        pub fn post(&mut self, amount: i64) {
            self.entries.push(amount);
        }
    }
}

use domain::{Account, AccountNumber, Overdrawn};

mod number {
    pub fn to_stored(number: &super::AccountNumber) -> u32 {
        number.0
    }

    pub fn from_stored(number: u32) -> Result<super::AccountNumber, std::convert::Infallible> {
        Ok(super::AccountNumber(number))
    }
}

#[derive(Aggregate)]
#[uow(table = "accounts", domain = Account)]
struct AccountRecord {
    #[uow(id, with = number)]
    number: AccountNumber,
    #[uow(children)]
    entries: Vec<EntryRecord>,
}

#[derive(Entity)]
#[uow(table = "entries", parent = "account", position = "place")]
struct EntryRecord {
    amount: i64,
}

impl From<&Account> for AccountRecord {
    fn from(account: &Account) -> Self {
        let (number, entries) = account.parts();
        Self { number, entries: entries.iter().map(|&amount| EntryRecord { amount }).collect() }
    }
}

impl TryFrom<AccountRecord> for Account {
    type Error = Overdrawn;

    fn try_from(record: AccountRecord) -> Result<Self, Overdrawn> {
        Self::restore(record.number, record.entries.iter().map(|entry| entry.amount).collect())
    }
}

fn open_account(db: &Db) -> AccountNumber {
    db.store.create_tables::<AccountRecord>().unwrap();
    let open = |session: &mut diesel_uow::Session| {
        let accounts = session.repository::<AccountRecord>();
        let number = accounts.next_identity()?;
        accounts.add(Account::restore(number, vec![10]).unwrap()).map(|_| number)
    };
    db.store.unit_of_work(open).unwrap()
}

fn post(db: &Db, number: AccountNumber, amount: i64) -> Result<(), Error> {
    db.store.unit_of_work(|session| {
        session.repository::<AccountRecord>().of_id(&number).map(|account| account.unwrap().post(amount))
    })
}

fn a_foreign_domain_is_mapped_through_a_record(db: &Db) {
    let number = open_account(db);
    post(db, number, -3).unwrap();
    refused!(post(db, number, -8), Error::Invalid { aggregate: "Account", reason, .. } if reason.is::<Overdrawn>());
    let entries = db.store.read_only(|session| {
        session.repository::<AccountRecord>().view(&number).map(|account| account.unwrap().parts().1.to_vec())
    });
    assert_eq!(entries.unwrap(), [10, -3]);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "stays", validate = Self::check)]
struct Stay {
    #[uow(id)]
    id: i32,
    first_day: i32,
    last_day: i32,
}

impl Stay {
    fn check(&self) -> Result<(), String> {
        if self.first_day <= self.last_day { Ok(()) } else { Err("it ends before it starts".to_owned()) }
    }
}

fn a_hook_refuses_a_commit_by_the_aggregates_name(db: &Db) {
    let stay = |id, last_day| Stay { id, first_day: 1, last_day };
    db.create::<Stay>().add([stay(1, 2)]);
    assert_eq!(
        refused!(db.try_add([stay(2, 2), stay(3, 0)]), Error::Invalid { .. }),
        "Stay 3 is invalid: it ends before it starts"
    );

    // The error is not the database's, so the session can put it right.
    let mut session = db.store.begin().unwrap();
    session.repository::<Stay>().of_id(&1).unwrap().unwrap().first_day = 5;
    refused!(session.flush(), Error::Invalid { .. });
    session.repository::<Stay>().of_id(&1).unwrap().unwrap().last_day = 6;
    session.commit().unwrap();
    assert_eq!([1, 2].map(|id| db.get(&id)), [Some(Stay { id: 1, first_day: 5, last_day: 6 }), None]);
}

fn what_a_record_or_a_hook_refuses_does_not_load(db: &Db) {
    let number = open_account(db);
    db.create::<Stay>().sql("UPDATE entries SET amount = -1; INSERT INTO stays VALUES (4, 2, 1, 1)");
    assert_eq!(refused!(post(db, number, 5), Error::Invalid { .. }), "Account 1 is invalid: the account is overdrawn");
    assert_eq!(refused!(db.try_get::<Stay>(&4), Error::Invalid { .. }), "Stay 4 is invalid: it ends before it starts");
}
