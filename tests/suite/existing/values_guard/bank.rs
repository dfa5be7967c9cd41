//! Sessions and a program of plain SQL move money among the same few accounts.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use diesel_uow::{Aggregate, Entity, Error, Retry, Session, Specification};
use fastrand::Rng;

use crate::support::{Db, Kind, seeds};

on_stores!(money_is_conserved_beside_a_writer_of_plain_sql);

const ACCOUNTS: i32 = 4;
const OPENING: i64 = 1000;

/// Its money is in its cash and its pots.
#[derive(Aggregate)]
#[uow(table = "accounts", guard = "values")]
struct Account {
    #[uow(id)]
    id: i32,
    cash: i64,
    /// How many transfers of sessions it has paid.
    payments: i64,
    #[uow(children)]
    pots: Vec<Pot>,
}

#[derive(Entity)]
#[uow(table = "pots", parent = "account_id")]
struct Pot {
    #[uow(id)]
    id: i32,
    amount: i64,
}

/// It writes absolute values, and pours all pots into one, so that whatever it overlooks is lost.
fn transfer(session: &mut Session, [from, to]: [i32; 2], amount: i64) -> Result<(), Error> {
    let [Some(from), Some(to)] = session.repository::<Account>().of_ids_disjoint([&from, &to])? else { unreachable!() };
    (from.cash, from.payments) = (from.cash - amount, from.payments + 1);
    let poured: i64 = to.pots.drain(1..).map(|pot| pot.amount).sum();
    to.pots[0].amount += amount + poured;
    Ok(())
}

/// Changes a root, changes a child or adds one. It takes no lock but those of its statements.
fn plain_transfer(random: &mut Rng, pot: i32) -> String {
    let ([from, to], amount) = ([(); 2].map(|()| random.i32(0..ACCOUNTS)), random.i64(1..50));
    let credit = match random.u8(..3) {
        0 => format!("UPDATE accounts SET cash = cash + {amount} WHERE id = {to}"),
        1 => format!("UPDATE pots SET amount = amount + {amount} WHERE account_id = {to} AND id = 0"),
        _ => format!("INSERT INTO pots VALUES ({to}, {pot}, {amount})"),
    };
    format!("{credit}; UPDATE pots SET amount = amount - {amount} WHERE account_id = {from} AND id = 0")
}

fn money_is_conserved_beside_a_writer_of_plain_sql(db: &Db) {
    const WRITERS: u64 = 6;
    let each = std::env::var("UOW_TRANSFERS").map_or(180, |number| number.parse().unwrap()) / WRITERS;
    let account = |id| Account { id, cash: OPENING, payments: 0, pots: vec![Pot { id: 0, amount: 0 }] };
    db.create::<Account>().add((0..ACCOUNTS).map(account));
    let (seed, is_over) = (seeds(1).start, AtomicBool::new(false));
    let write = |writer| {
        let (mut random, store) = (Rng::with_seed(seed * 100 + writer), &db.store);
        for _ in 0..each {
            let (from, amount) = (random.i32(0..ACCOUNTS), random.i64(1..50));
            let pair = [from, (from + random.i32(1..ACCOUNTS)) % ACCOUNTS];
            let attempt = || store.retrying(Retry::default()).unit_of_work(|session| transfer(session, pair, amount));
            while let Err(error) = attempt() {
                assert!(error.is_retryable() || matches!(error, Error::LockTimeout { .. }), "{error}");
            }
        }
    };
    let write_plain_sql = || {
        let (mut random, mut stored) = (Rng::with_seed(seed), 0);
        db.sql(db.pick("PRAGMA busy_timeout = 10000", "SET deadlock_timeout = '20ms'", "DO 0"));
        while !is_over.load(Ordering::Relaxed) || stored == 0 {
            let begin = db.pick("BEGIN IMMEDIATE", "BEGIN", "BEGIN");
            // It may lose a deadlock.
            match db.try_sql(&format!("{begin}; {}; COMMIT", plain_transfer(&mut random, stored + 1))) {
                Ok(()) => stored += 1,
                Err(_) => drop(db.try_sql("ROLLBACK")),
            }
            thread::sleep(Duration::from_millis(3));
        }
    };
    thread::scope(|scope| {
        let writers = Vec::from_iter((0..WRITERS).map(|writer| scope.spawn(move || write(writer))));
        let _plain = (db.kind != Kind::Memory).then(|| scope.spawn(write_plain_sql));
        let outcomes = Vec::from_iter(writers.into_iter().map(|writer| writer.join()));
        is_over.store(true, Ordering::Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });

    let totals = db.store.read_only(|session| {
        let accounts = session.repository::<Account>().matching(&Specification::everything())?;
        let money = |account: &&Account| account.cash + account.pots.iter().map(|pot| pot.amount).sum::<i64>();
        Ok::<_, Error>([accounts.iter().map(money).sum::<i64>(), accounts.iter().map(|account| account.payments).sum()])
    });
    assert_eq!(totals.unwrap(), [OPENING * i64::from(ACCOUNTS), (each * WRITERS) as i64]);
}
