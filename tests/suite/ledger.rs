//! Accounts with ledger entries, and a teller that can run as a process of its own.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::process::{Command, Stdio};

use diesel_uow::{Aggregate, Entity, Error, Isolation, Retry, Session, Specification, Store, Wait};

use crate::support::{Db, Kind, Process};

pub const ACCOUNTS: i32 = 10;
const OPENING: i64 = 1000;

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "accounts")]
pub struct Account {
    #[uow(id)]
    pub id: i32,
    balance: i64,
    #[uow(version)]
    version: u64,
    #[uow(children)]
    entries: Vec<Entry>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "entries", parent = "account_id")]
pub struct Entry {
    /// Not the transfer, so that one which is applied twice would be stored twice.
    #[uow(id)]
    number: i32,
    transfer: i64,
    amount: i64,
}

impl Account {
    fn book(&mut self, transfer: i64, amount: i64) {
        self.balance += amount;
        self.entries.push(Entry { number: self.entries.len() as i32, transfer, amount });
    }

    #[cfg(all(feature = "postgres", feature = "mariadb"))]
    pub fn having(transfer: i64) -> Specification<Self> {
        Self::fields().entries().any(Entry::fields().transfer().eq(transfer))
    }

    #[track_caller]
    pub fn assert_whole(&self) {
        assert_eq!(self.balance, OPENING + self.entries.iter().map(|entry| entry.amount).sum::<i64>());
        assert_eq!(self.version, 1 + self.entries.len() as u64);
    }
}

pub fn open_accounts(db: &Db) {
    db.create::<Account>().add((0..ACCOUNTS).map(|id| Account { id, balance: OPENING, version: 0, entries: vec![] }));
}

/// Its number decides the accounts and the amount. One in four takes locks first.
pub fn transfer(session: &mut Session, number: i64) -> Result<(), Error> {
    let mut random = fastrand::Rng::with_seed(number as u64);
    let (from, amount) = (random.i32(0..ACCOUNTS), random.i64(1..100));
    let to = (from + random.i32(1..ACCOUNTS)) % ACCOUNTS;
    let accounts = session.repository::<Account>();
    if number % 4 == 0 {
        accounts.of_id_for_update(&from.min(to), Wait::Yes)?;
        accounts.of_id_for_update(&from.max(to), Wait::Yes)?;
    }
    let [from, to] = accounts.of_ids_disjoint([&from, &to])?.map(Option::unwrap);
    from.book(number, -amount);
    to.book(number, amount);
    Ok(())
}

pub fn make_transfers(store: &Store, numbers: Range<i64>, mut acknowledge: impl FnMut(i64)) {
    let store = store.retrying(Retry::default().attempts(1000));
    for number in numbers {
        store.unit_of_work(|session| transfer(session, number)).unwrap();
        acknowledge(number);
    }
}

/// Checks that money is conserved and that each transfer has both its halves once, and gives them.
pub fn audit(store: &Store) -> Vec<i64> {
    let accounts: Vec<Account> = store
        .with_isolation(Isolation::RepeatableRead)
        .read_only(|session| session.repository::<Account>().find(&Specification::everything()).stream()?.collect())
        .unwrap();
    accounts.iter().for_each(Account::assert_whole);
    assert_eq!(accounts.iter().map(|account| account.balance).sum::<i64>(), OPENING * i64::from(ACCOUNTS));
    let mut halves: BTreeMap<i64, Vec<i64>> = BTreeMap::new();
    for entry in accounts.iter().flat_map(|account| &account.entries) {
        halves.entry(entry.transfer).or_default().push(entry.amount);
    }
    halves.iter().for_each(|(number, halves)| assert!(matches!(halves[..], [a, b] if a == -b), "{number}: {halves:?}"));
    halves.into_keys().collect()
}

/// Makes the transfers that `Teller::start` asks for, or else a few of its own.
#[test]
fn teller() {
    let Ok(job) = std::env::var("UOW_TELLER") else {
        let db = Db::new(Kind::Memory);
        open_accounts(&db);
        make_transfers(&db.store, 0..20, drop);
        return assert_eq!(audit(&db.store), Vec::from_iter(0..20));
    };
    let [start, end, url] = job.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!("UOW_TELLER is malformed") };
    let store = Store::builder(url).lock_timeout(PATIENCE).build().unwrap();
    make_transfers(&store, start.parse().unwrap()..end.parse().unwrap(), |number| println!("\nstored {number}"));
}

/// SQLite's lock is not fair, so one writer among many may wait for long.
pub const PATIENCE: std::time::Duration = std::time::Duration::from_secs(600);

/// This test program, run again as a writer.
pub struct Teller;

impl Teller {
    /// Also gives the transfers that it acknowledges, until it ends.
    pub fn start(db: &Db, numbers: Range<i64>) -> (Process, impl Iterator<Item = i64> + use<>) {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", "ledger::teller", "--nocapture"]).stdout(Stdio::piped());
        let mut teller = Process(
            command.env("UOW_TELLER", format!("{} {} {}", numbers.start, numbers.end, db.url)).spawn().unwrap(),
        );
        let lines = BufReader::new(teller.0.stdout.take().unwrap()).lines().map(Result::unwrap);
        (teller, lines.filter_map(|line| line.strip_prefix("stored ")?.parse().ok()))
    }
}
