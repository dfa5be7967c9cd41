//! A bank whose transfers cost the same however many came before, and a teller that can run as a
//! process of its own.

use std::io::{BufRead, BufReader, Write};
use std::ops::Range;
use std::process::{Command, Stdio};

use diesel_uow::{Aggregate, Entity, Error, Isolation, Retry, Session, Specification, Store, Wait, serde_json};
use uuid::Uuid;

use crate::support::{Db, Kind, Process};

const OPENING: i64 = 1000;
/// How many of its latest entries an account keeps.
const SLOTS: u64 = 4;

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "accounts")]
pub struct Account {
    #[uow(id)]
    pub id: i32,
    balance: i64,
    /// The balance before the oldest entry that it keeps.
    brought_forward: i64,
    #[uow(version)]
    version: u64,
    #[uow(children)]
    entries: Vec<Entry>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "entries", parent = "account_id")]
struct Entry {
    /// A new entry overwrites the oldest, since deleted rows would slow the loads until a vacuum.
    #[uow(id)]
    slot: i32,
    /// The version of the account that it was booked on.
    booked_on: i64,
    amount: i64,
}

/// The lasting record of a transfer, which is stored in the same unit of work.
#[derive(Debug, Aggregate)]
#[uow(table = "receipts")]
struct Receipt {
    /// Not the transfer, so that one which is applied twice would be stored twice.
    #[uow(id)]
    id: Uuid,
    #[uow(index)]
    transfer: i64,
}

impl Account {
    fn book(&mut self, amount: i64) {
        let slot = (self.version - 1) % SLOTS;
        let entry = Entry { slot: slot as i32, booked_on: self.version as i64, amount };
        self.balance += amount;
        match self.entries.get_mut(slot as usize) {
            Some(oldest) => self.brought_forward += std::mem::replace(oldest, entry).amount,
            None => self.entries.push(entry),
        }
    }

    /// Checks that the root and its entries are from one state.
    #[track_caller]
    pub fn assert_whole(&self) {
        assert_eq!(self.balance, self.brought_forward + self.entries.iter().map(|entry| entry.amount).sum::<i64>());
        let mut booked_on = Vec::from_iter(self.entries.iter().map(|entry| entry.booked_on as u64));
        booked_on.sort_unstable();
        assert_eq!(booked_on, Vec::from_iter(self.version.saturating_sub(SLOTS).max(1)..self.version));
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Bank {
    pub accounts: i32,
}

/// So few accounts that writers meet all the time.
pub const BANK: Bank = Bank { accounts: 10 };

impl Bank {
    pub fn open(self, db: &Db) {
        let account = |id| Account { id, balance: OPENING, brought_forward: OPENING, version: 0, entries: vec![] };
        db.create::<Account>().create::<Receipt>().add((0..self.accounts).map(account));
    }

    /// A transfer's number decides the account that pays, the one that is paid, and the amount.
    fn terms(self, number: i64) -> (i32, i32, i64) {
        let mut random = fastrand::Rng::with_seed(number as u64);
        let from = random.i32(0..self.accounts);
        (from, (from + random.i32(1..self.accounts)) % self.accounts, random.i64(1..100))
    }

    /// Makes a transfer, unless it is in doubt and turns out to be stored. One in four takes locks first.
    fn transfer(self, session: &mut Session, number: i64, is_in_doubt: bool) -> Result<News, Error> {
        let (from, to, amount) = self.terms(number);
        let (accounts, receipts) = session.repositories::<(Account, Receipt)>();
        if number % 4 == 0 {
            accounts.of_id_for_update(&from.min(to), Wait::Yes)?;
            accounts.of_id_for_update(&from.max(to), Wait::Yes)?;
        }
        let [from, to] = accounts.of_ids_disjoint([&from, &to])?.map(Option::unwrap);
        from.assert_whole();
        to.assert_whole();
        // The server may still be at work on the attempt that is in doubt. Looking after the load is
        // safe, since a commit that comes later still must change the versions that were loaded.
        if is_in_doubt && receipts.exists(&Receipt::fields().transfer().eq(number))? {
            return Ok(News::Found(number));
        }
        from.book(-amount);
        to.book(amount);
        let id = receipts.next_identity()?;
        receipts.add(Receipt { id, transfer: number })?;
        Ok(News::Stored(number))
    }

    /// As `transfer`, in a unit of work that runs again while it loses races.
    pub fn try_transfer(self, store: &Store, number: i64, is_in_doubt: bool) -> Result<News, Error> {
        let store = store.retrying(Retry::default().attempts(1000));
        store.unit_of_work(|session| self.transfer(session, number, is_in_doubt))
    }

    pub fn make_transfers(self, store: &Store, numbers: Range<i64>) -> Vec<i64> {
        numbers.map(|number| self.try_transfer(store, number, false).unwrap().stored()).collect()
    }

    /// Checks that money is conserved, that no transfer is stored twice, and that the accounts hold
    /// exactly the transfers that have a receipt. Gives those, in order.
    pub fn audit(self, store: &Store) -> Vec<i64> {
        let read = store.with_isolation(Isolation::RepeatableRead).read_only(|session| -> Result<_, Error> {
            let accounts = session.repository::<Account>().find(&Specification::everything()).stream()?;
            let accounts: Vec<Account> = accounts.collect::<Result<_, _>>()?;
            let receipts = session.repository::<Receipt>().find(&Specification::everything());
            Ok((accounts, receipts.select(Receipt::fields().transfer()).all()?))
        });
        let (accounts, mut numbers) = read.unwrap();
        accounts.iter().for_each(Account::assert_whole);
        assert_eq!(accounts.iter().map(|account| account.balance).sum::<i64>(), OPENING * i64::from(self.accounts));
        numbers.sort_unstable();
        numbers.windows(2).for_each(|pair| assert_ne!(pair[0], pair[1], "a transfer is stored twice"));

        let mut expected = vec![(OPENING, 1); self.accounts as usize];
        for (from, to, amount) in numbers.iter().map(|&number| self.terms(number)) {
            for (account, amount) in [(from, -amount), (to, amount)] {
                let (balance, version) = &mut expected[account as usize];
                *balance += amount;
                *version += 1;
            }
        }
        let found = Vec::from_iter(accounts.iter().map(|account| (account.balance, account.version)));
        assert_eq!(found, expected, "the accounts differ from the receipts");
        numbers
    }
}

/// What a teller has to say.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum News {
    Stored(i64),
    /// This transfer was in doubt, and an earlier attempt had stored it.
    Found(i64),
    /// The connection failed, and the error said that nothing was stored.
    NothingStored,
    OutcomeUnknown,
}

impl News {
    /// The transfer's number, where nothing should have gone wrong.
    #[track_caller]
    pub fn stored(self) -> i64 {
        let Self::Stored(number) = self else { panic!("expected a stored transfer, got {self:?}") };
        number
    }

    #[track_caller]
    pub fn of_failure(error: &Error) -> Self {
        match error {
            Error::OutcomeUnknown { .. } => Self::OutcomeUnknown,
            Error::ConnectionLost { .. } | Error::Connect { .. } => Self::NothingStored,
            _ => panic!("expected a failed connection, got {error:?}"),
        }
    }
}

/// Makes the transfers that `Teller::start` asks for, or else a few of its own.
#[test]
fn teller() {
    let Ok(job) = std::env::var("UOW_TELLER") else {
        let db = Db::new(Kind::Memory);
        BANK.open(&db);
        assert_eq!(BANK.make_transfers(&db.store, 0..40), Vec::from_iter(0..40));
        assert_eq!(BANK.try_transfer(&db.store, 7, true).unwrap(), News::Found(7));
        return assert_eq!(BANK.audit(&db.store), Vec::from_iter(0..40));
    };
    let (accounts, numbers, url): (i32, Range<i64>, String) = serde_json::from_str(&job).unwrap();
    let store = Store::builder(url).pool_size(1).lock_timeout(PATIENCE).build().unwrap();
    // One write, so that a kill leaves no part of a line.
    let tell = |news| std::io::stdout().write_all(format!("\nnews {}\n", serde_json::json!(news)).as_bytes()).unwrap();
    for number in numbers.clone() {
        // The teller before this one may have died between its commit and its word.
        let mut is_in_doubt = number == numbers.start;
        let mut failures = 0;
        loop {
            match (Bank { accounts }).try_transfer(&store, number, is_in_doubt) {
                Ok(news) => break tell(news),
                Err(error) => {
                    // Only `OutcomeUnknown` is looked into, so any other error that hid a commit would show as a double.
                    let news = News::of_failure(&error);
                    is_in_doubt |= news == News::OutcomeUnknown;
                    tell(news);
                    failures += 1;
                    assert!(failures < 100, "{error}");
                }
            }
        }
    }
}

#[test]
#[should_panic = "a transfer is stored twice"]
fn the_audit_finds_a_transfer_that_was_applied_twice() {
    let db = Db::new(Kind::Memory);
    BANK.open(&db);
    BANK.make_transfers(&db.store, 0..40);
    BANK.make_transfers(&db.store, 7..8);
    BANK.audit(&db.store);
}

#[test]
#[should_panic = "the accounts differ from the receipts"]
fn the_audit_finds_a_transfer_that_was_stored_in_part() {
    let db = Db::new(Kind::Memory);
    BANK.open(&db);
    BANK.make_transfers(&db.store, 0..40);
    db.add([Receipt { id: Uuid::now_v7(), transfer: 40 }]);
    BANK.audit(&db.store);
}

/// SQLite's lock is not fair, so one writer among many may wait for long.
pub const PATIENCE: std::time::Duration = std::time::Duration::from_secs(600);

/// This test program, run again as a writer.
pub struct Teller;

impl Teller {
    /// Also gives what it says, until it ends.
    pub fn start(bank: Bank, url: &str, numbers: Range<i64>) -> (Process, impl Iterator<Item = News> + use<>) {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command
            .args(["--exact", &crate::support::test_name(module_path!(), "teller"), "--nocapture"])
            .stdout(Stdio::piped());
        command.env("UOW_TELLER", serde_json::json!([bank.accounts, numbers, url]).to_string());
        let mut teller = Process(command.spawn().unwrap());
        let lines = BufReader::new(teller.0.stdout.take().unwrap()).lines().map(Result::unwrap);
        (teller, lines.filter_map(|line| Some(serde_json::from_str(line.strip_prefix("news ")?).unwrap())))
    }
}
