//! Many writers on few accounts. `UOW_TRANSFERS` sets how many transfers each test makes.

use std::ops::Range;
use std::sync::Mutex;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use diesel_uow::{Error, Store};

use crate::ledger::*;
use crate::support::{Cut, Db, Kind, Proxy};

on_stores!(sixteen_threads);
on_stores!(sql: four_processes);
on_stores!(servers: writers_are_killed_and_connections_are_cut);

fn transfers() -> i64 {
    std::env::var("UOW_TRANSFERS").map_or(320, |number| number.parse().unwrap())
}

fn sixteen_threads(db: &Db) {
    let builder = Store::builder(&db.url).pool_size(16).lock_timeout(PATIENCE);
    let store = if db.kind == Kind::Memory { db.store.clone() } else { builder.build().unwrap() };
    run_in_threads(db, &store);
}

pub fn run_in_threads(db: &Db, store: &Store) {
    run(db, BANK, 16, |numbers| BANK.make_transfers(store, numbers));
}

fn four_processes(db: &Db) {
    run(db, BANK, 4, |numbers| {
        let (mut teller, news) = Teller::start(BANK, &db.url, numbers);
        let acknowledged = news.map(News::stored).collect();
        assert!(teller.0.wait().unwrap().success());
        acknowledged
    });
}

/// Enough accounts that a long run spends its time on transfers, and not on running them again.
const LARGER_BANK: Bank = Bank { accounts: 100 };

fn writers_are_killed_and_connections_are_cut(db: &Db) {
    let round = |db: &Db| {
        let (tally, start) = (Mutex::<Tally>::default(), Instant::now());
        run(db, LARGER_BANK, 4, |numbers| {
            let mut acknowledged = Vec::new();
            let mut next = numbers.start;
            while next < numbers.end {
                acknowledged.extend(one_life(db, next..numbers.end, &tally));
                next = numbers.start + acknowledged.len() as i64;
            }
            acknowledged
        });
        let tally = tally.into_inner().unwrap();
        tally.print(start);
        tally.has_every_kind_of_fault()
    };
    // The faults fall at random, so a short round may miss a kind.
    assert!(round(db) || (0..20).any(|_| round(&Db::new(db.kind))), "the faults never hit a commit");
}

/// Runs a teller behind a proxy that cuts it off now and then, and kills it after a while. Gives the
/// transfers that it acknowledged.
fn one_life(db: &Db, numbers: Range<i64>, tally: &Mutex<Tally>) -> Vec<i64> {
    let proxy = Proxy::new(db);
    // The server itself never dies here, so it need not wait for its disk. The URL ends in `options`.
    let url = format!("{}{}", proxy.url, db.pick("", "%20-csynchronous_commit%3Doff", ""));
    let (mut teller, news) = Teller::start(LARGER_BANK, &url, numbers.clone());

    // A long run has about a thousand lives, since each costs a process and cold caches.
    let longest_life = (transfers() as usize / 500).max(40);
    let (death, mut next_cut) = (fastrand::usize(1..=longest_life), 1);
    let (mut acknowledged, mut cut_at, mut is_unknown) = (Vec::new(), None, false);
    let count_cut = |cut_at: Option<usize>| {
        tally.lock().unwrap().cuts += u64::from(cut_at.is_some_and(|at| proxy.take_round_trips() >= at));
    };
    for news in news {
        tally.lock().unwrap().note(news, is_unknown);
        let (News::Stored(number) | News::Found(number)) = news else {
            is_unknown |= news == News::OutcomeUnknown;
            continue;
        };
        is_unknown = false;
        acknowledged.push(number);
        if acknowledged.len() == death {
            thread::sleep(Duration::from_micros(fastrand::u64(..5000)));
            teller.0.kill().unwrap();
        } else if acknowledged.len() == next_cut {
            let at = fastrand::usize(1..=24);
            count_cut(cut_at.replace(at));
            proxy.cut(at, fastrand::choice([Cut::Before, Cut::During, Cut::After]).unwrap());
            next_cut += fastrand::usize(2..=longest_life / 4);
        }
    }
    count_cut(cut_at);
    match teller.0.wait().unwrap().code() {
        None if acknowledged.len() >= death => tally.lock().unwrap().kills += 1,
        Some(0) => assert_eq!(acknowledged, Vec::from_iter(numbers)),
        code => panic!("a teller failed with the exit code {code:?}"),
    }
    acknowledged
}

#[derive(Default)]
struct Tally {
    kills: u64,
    /// Transfers that a killed teller had stored and not yet acknowledged.
    found_after_kill: u64,
    cuts: u64,
    nothing_stored: u64,
    unknown: u64,
    found_after_unknown: u64,
    /// When each transfer was acknowledged.
    times: Vec<Instant>,
}

impl Tally {
    fn note(&mut self, news: News, follows_unknown: bool) {
        match news {
            News::Stored(_) => {}
            News::Found(_) if follows_unknown => self.found_after_unknown += 1,
            News::Found(_) => self.found_after_kill += 1,
            News::NothingStored => return self.nothing_stored += 1,
            News::OutcomeUnknown => return self.unknown += 1,
        }
        self.times.push(Instant::now());
    }

    fn has_every_kind_of_fault(&self) -> bool {
        self.kills > 0 && self.nothing_stored > 0 && (1..self.unknown).contains(&self.found_after_unknown)
    }

    fn print(&self, start: Instant) {
        let Self { kills, found_after_kill, cuts, nothing_stored, unknown, found_after_unknown, times } = self;
        let (last, tenth) = (times.len() - 1, times.len() / 10);
        let rate = |from: usize| tenth as f64 / (times[from + tenth] - times[from]).as_secs_f64();
        println!("{} transfers in {:.0?}, none lost and none doubled", times.len(), times[last] - start);
        println!("{kills} writers killed, {found_after_kill} of them with a transfer stored and not acknowledged");
        println!("{cuts} connections cut, {nothing_stored} errors that said nothing was stored");
        println!("{unknown} unknown outcomes, {found_after_unknown} of them found to be stored");
        println!("{:.0} transfers a second in the first tenth, {:.0} in the last", rate(0), rate(last - tenth));
    }
}

fn run(db: &Db, bank: Bank, writers: i64, write: impl Fn(Range<i64>) -> Vec<i64> + Sync) {
    let total = transfers();
    bank.open(db);
    let acknowledged: Vec<i64> = thread::scope(|scope| {
        let (write, share) = (&write, |nth| total * nth / writers);
        let writers: Vec<_> = (0..writers)
            .map(|nth| share(nth)..share(nth + 1))
            .map(|numbers| scope.spawn(move || write(numbers)))
            .collect();
        thread::scope(|readers| {
            for _ in 0..2 {
                readers.spawn(|| read_until(db, bank, || writers.iter().all(ScopedJoinHandle::is_finished)));
            }
        });
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    // A failure names one number, since a list of them may have a million.
    for (what, numbers) in [("acknowledged", acknowledged), ("stored", bank.audit(&db.store))] {
        let missing = (0..total).find(|&number| numbers.get(number as usize) != Some(&number));
        assert_eq!((missing, numbers.len() as i64), (None, total), "the transfers that were {what}");
    }
}

fn read_until(db: &Db, bank: Bank, is_over: impl Fn() -> bool) {
    while !is_over() {
        let (id, whole) = (fastrand::i32(0..bank.accounts), Account::assert_whole);
        let read = db.store.read_only(|session| -> Result<_, Error> {
            let accounts = session.repository::<Account>();
            whole(accounts.of_id(&id)?.unwrap());
            Ok(accounts.one_matching(&Account::fields().id().eq((id + 1) % bank.accounts))?.map(whole))
        });
        read.unwrap().unwrap();
        thread::sleep(Duration::from_millis(20));
    }
}
