//! Many more tasks than connections, on few accounts.

use std::time::Duration;

use diesel_uow::{Aggregate, AsyncSession, AsyncStore, Entity, Error, Retry, Specification, Wait};
use tokio::task::{JoinSet, yield_now};

use super::run;
use crate::support::{Db, Kind, seeds};

on_stores!(awaiting: a_thousand_tasks_on_eight_connections_conserve_the_money);

const ACCOUNTS: i64 = 20;
const TASKS: i64 = 1000;

#[derive(Aggregate)]
#[uow(table = "accounts")]
struct Account {
    #[uow(id)]
    id: i64,
    balance: i64,
    #[uow(children)]
    entries: Vec<Entry>,
}

#[derive(Entity)]
#[uow(table = "entries", parent = "account_id")]
struct Entry {
    #[uow(id)]
    transfer: i64,
    amount: i64,
}

#[derive(Clone, Copy)]
struct Transfer {
    number: i64,
    accounts: [i64; 2],
    amount: i64,
    locks: bool,
}

async fn transfer(
    session: &mut AsyncSession,
    Transfer { number, accounts, amount, locks }: Transfer,
) -> Result<(), Error> {
    for (id, amount) in accounts.into_iter().zip([-amount, amount]) {
        let all = session.repository::<Account>();
        let account = if locks { all.of_id_for_update(&id, Wait::Yes).await? } else { all.of_id(&id).await? }.unwrap();
        // As if it asked another service.
        yield_now().await;
        account.balance += amount;
        account.entries.push(Entry { transfer: number, amount });
    }
    Ok(())
}

fn a_thousand_tasks_on_eight_connections_conserve_the_money(db: &Db) {
    run(async {
        let long = Duration::from_secs(200);
        let store = match db.kind {
            Kind::Memory => AsyncStore::in_memory(),
            _ => AsyncStore::builder(&db.url)
                .pool_size(8)
                .checkout_timeout(long)
                .lock_timeout(long)
                .build()
                .await
                .unwrap(),
        };
        store.create_tables::<Account>().await.unwrap();
        let accounts = (0..ACCOUNTS).map(|id| Account { id, balance: 100, entries: Vec::new() });
        store.unit_of_work(async |session| session.repository::<Account>().add_all(accounts).await).await.unwrap();

        let (mut random, mut tasks) = (fastrand::Rng::with_seed(seeds(1).start), JoinSet::new());
        let mut expected = [100; ACCOUNTS as usize];
        for number in 0..TASKS {
            let from = random.i64(0..ACCOUNTS - 1);
            let (accounts, amount) = ([from, random.i64(from + 1..ACCOUNTS)], random.i64(-50..50));
            expected[accounts[0] as usize] -= amount;
            expected[accounts[1] as usize] += amount;
            let (store, order) = (
                store.retrying(Retry::default().attempts(1000)),
                Transfer { number, accounts, amount, locks: random.bool() },
            );
            // In memory all the tasks queue at once, and a slow machine takes longer for them than that store's fixed timeout.
            let mut timeouts = 0..if db.kind == Kind::Memory { 10 } else { 0 };
            tasks.spawn(async move {
                loop {
                    match store.unit_of_work(async |session| transfer(session, order).await).await {
                        Err(Error::LockTimeout { .. }) if timeouts.next().is_some() => {}
                        outcome => return outcome,
                    }
                }
            });
        }
        tasks.join_all().await.into_iter().for_each(Result::unwrap);

        let mut session = store.begin().await.unwrap();
        let accounts = session.repository::<Account>().view_matching(&Specification::everything()).await.unwrap();
        assert_eq!(Vec::from_iter(accounts.iter().map(|account| account.balance)), expected);
        assert_eq!(accounts.iter().map(|account| account.entries.len()).sum::<usize>(), 2 * TASKS as usize);
        assert!(store.statistics().conflicts > 0, "the tasks never met");
    });
}
