//! A future that is dropped stores all or nothing, frees its locks, and leaves the pool fit.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use diesel_uow::{AsyncSession, AsyncStore, Error, Specification, Wait};
use futures_util::TryStreamExt;
use tokio::task::yield_now;
use tokio::time::timeout;

use super::{connect, lock, open_shop, paid, run, until_no_connection_is_used};
use crate::shop::*;
use crate::support::async_pool::AsyncAppPool;
use crate::support::{Db, Kind, PoolOptions};

on_stores!(awaiting:
    a_plain_command_can_be_dropped_at_each_await,
    a_long_unit_of_work_can_be_dropped_at_each_await,
    a_dropped_session_rolls_back,
    a_session_that_outlives_a_dropped_call_cannot_commit,
    a_session_that_outlives_dropped_nested_work_cannot_commit,
    dropping_a_wait_for_a_lock_frees_the_locks_that_are_held,
    dropping_a_wait_for_a_lock_frees_the_connection,
);

const PROMPTLY: Wait = Wait::AtMost(Duration::from_secs(5));

/// Polls a future until it has waited `waits` times, and drops it then. With `is_woken`, it is dropped only once what
/// it waits for has come. `None` if it was dropped.
async fn drop_after<T>(waits: usize, is_woken: bool, future: impl Future<Output = T>) -> Option<T> {
    let (mut future, mut waited) = (Box::pin(future), 0);
    poll_fn(|context| {
        if waited == waits {
            return Poll::Ready(None);
        }
        let polled = future.as_mut().poll(context);
        waited += 1;
        if polled.is_pending() && waited == waits && !is_woken { Poll::Ready(None) } else { polled.map(Some) }
    })
    .await
}

/// Counts one more in the customer, in an order and in its line. On PostgreSQL its commit is one statement.
async fn plain(session: &mut AsyncSession, _: Kind) -> Result<(), Error> {
    session.repository::<Customer>().of_id(&ADA).await?.unwrap().points += 1;
    yield_now().await;
    for order in session.repository::<Order>().of_ids(&[id(1), id(2)]).await? {
        order.lines[0].quantity += 1;
    }
    Ok(())
}

/// The same count, with every kind of call on the way.
async fn long(session: &mut AsyncSession, kind: Kind) -> Result<(), Error> {
    lock(session, 1, Wait::Yes).await?.lines[0].quantity += 1;
    session.flush().await?;
    yield_now().await;
    let taken = session.nested(async |session| session.repository::<Order>().add_all([order(3), order(2)]).await).await;
    refused!(taken, Error::Duplicate { .. });
    session
        .nested(async |session| {
            lock(session, 2, PROMPTLY).await?.lines[0].quantity += 1;
            yield_now().await;
            Ok::<_, Error>(())
        })
        .await?;
    let (customer, everyone) = (Customer::fields(), Specification::everything());
    let points: Vec<i64> =
        session.repository::<Customer>().find(&everyone).select(customer.points()).stream()?.try_collect().await?;
    session.bulk_update(&everyone, [customer.points().set(points[0] + 1)]).await?;
    if kind != Kind::Memory {
        script(session, kind, "UPDATE orders SET remark = 'lent'").await?;
    }
    Ok(())
}

/// Runs SQL on the connection that the session lends.
pub(super) async fn script(session: &mut AsyncSession, kind: Kind, sql: &'static str) -> Result<(), Error> {
    #[cfg(feature = "diesel-async")]
    use diesel_uow::diesel_async::{self, SimpleAsyncConnection};
    match kind {
        #[cfg(feature = "sqlite-system")]
        Kind::Sqlite => {
            session
                .diesel_blocking(|connection: &mut diesel::SqliteConnection| {
                    diesel::connection::SimpleConnection::batch_execute(connection, sql)
                })
                .await
        }
        #[cfg(feature = "async-postgres")]
        Kind::Postgres => {
            session
                .diesel(async |connection: &mut diesel_async::AsyncPgConnection| connection.batch_execute(sql).await)
                .await
        }
        #[cfg(feature = "async-mariadb")]
        Kind::Mariadb => {
            session
                .diesel(async |connection: &mut diesel_async::AsyncMariadbConnection| {
                    connection.batch_execute(sql).await
                })
                .await
        }
        other => panic!("{other:?} cannot run {sql} in {session:?}"),
    }
}

/// How many units of work are stored. It takes every lock that they take, and fails if one is stored in part.
async fn count(store: &AsyncStore) -> i64 {
    store
        .unit_of_work(async |session| {
            let points = session.repository::<Customer>().of_id_for_update(&ADA, PROMPTLY).await?.unwrap().points;
            let quantities = [
                lock(session, 1, PROMPTLY).await?.lines[0].quantity,
                lock(session, 2, PROMPTLY).await?.lines[0].quantity,
            ];
            assert_eq!((quantities.map(i64::from), session.repository::<Order>().len().await?), ([points + 1; 2], 2));
            Ok::<_, Error>(points)
        })
        .await
        .unwrap()
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Start {
    Warm,
    /// It has not read the catalog.
    Cold,
    /// On MariaDB, its connections have settings that must be changed and put back.
    ApplicationsPool,
}

fn sweep(db: &Db, starts: &[Start], work: impl AsyncFn(&mut AsyncSession, Kind) -> Result<(), Error>) {
    run(async {
        let (watcher, mut stored, mut lost) = (open_shop(db, 1).await, 0, 0);
        for &start in if db.kind == Kind::Memory { &starts[..1] } else { starts } {
            let mut store = match start {
                _ if db.kind == Kind::Memory => watcher.clone(),
                Start::Warm | Start::Cold => connect(db, 1).await,
                Start::ApplicationsPool => {
                    AsyncAppPool::new(db.kind, &db.url, PoolOptions::one(db.pick(&[], &[], &["SET sql_mode = ''"])))
                        .store
                }
            };
            for waits in 1.. {
                let mut has_ended = true;
                for is_woken in [false, true] {
                    if start == Start::Cold {
                        store = connect(db, 1).await;
                    } else {
                        // It shows that the pool is fit, and that no work was left open on its connection.
                        store.unit_of_work(async |session| work(session, db.kind).await).await.unwrap();
                        stored += 1;
                    }
                    let outcome =
                        drop_after(waits, is_woken, store.unit_of_work(async |session| work(session, db.kind).await))
                            .await
                            .map(Result::unwrap);
                    until_no_connection_is_used(&store).await;
                    let gained = count(&watcher).await - stored;
                    assert!(
                        gained == 1 || (gained == 0 && outcome.is_none()),
                        "{start:?}, {waits}, {is_woken}: {gained}"
                    );
                    (stored, lost, has_ended) = (stored + gained, lost + 1 - gained, has_ended && outcome.is_some());
                }
                if has_ended {
                    break;
                }
            }
        }
        println!("{lost} were dropped before their commit, and {stored} stored");
        assert!(lost >= 2);
    });
}

fn a_plain_command_can_be_dropped_at_each_await(db: &Db) {
    sweep(db, &[Start::Warm, Start::ApplicationsPool, Start::Cold], plain);
}

fn a_long_unit_of_work_can_be_dropped_at_each_await(db: &Db) {
    sweep(db, &[Start::Warm], long);
}

fn a_dropped_session_rolls_back(db: &Db) {
    run(async {
        let store = open_shop(db, 1).await;
        for _ in 0..2 {
            let mut session = store.begin().await.unwrap();
            lock(&mut session, 1, PROMPTLY).await.unwrap().status = Status::Paid;
            session.flush().await.unwrap();
            // There is no runtime on that thread.
            std::thread::spawn(|| drop(session)).join().unwrap();
        }
        until_no_connection_is_used(&store).await;
        assert_eq!(store.statistics().idle_connections, u64::from(db.kind != Kind::Memory), "it is kept");
        assert_eq!(paid(&store).await, 0);
    });
}

fn a_session_that_outlives_a_dropped_call_cannot_commit(db: &Db) {
    run(async {
        let store = open_shop(db, 2).await;
        let (mut holder, mut session) = (store.begin().await.unwrap(), store.begin().await.unwrap());
        lock(&mut holder, 2, Wait::Yes).await.unwrap();
        session.repository::<Order>().of_id(&id(1)).await.unwrap().unwrap().status = Status::Paid;
        assert!(timeout(Duration::from_millis(50), lock(&mut session, 2, Wait::Yes)).await.is_err());
        holder.rollback().await;
        assert!(refused!(session.commit().await, Error::Finished { retryable: false, .. }).contains("dropped"));
        assert_eq!(paid(&store).await, 0);
    });
}

fn a_session_that_outlives_dropped_nested_work_cannot_commit(db: &Db) {
    run(async {
        let store = open_shop(db, 1).await;
        let (mut session, (arrived, has_arrived)) = (store.begin().await.unwrap(), tokio::sync::oneshot::channel());
        let half = session.nested(async |session| {
            lock(session, 1, Wait::Yes).await?.status = Status::Paid;
            arrived.send(()).unwrap();
            std::future::pending::<Result<(), Error>>().await
        });
        futures_util::future::select(Box::pin(half), has_arrived).await;
        refused!(session.commit().await, Error::Finished { .. });
        assert_eq!(paid(&store).await, 0);
    });
}

/// SQLite has one lock, so there the holder of a lock can only be kept by its own statement.
fn dropping_a_wait_for_a_lock_frees_the_locks_that_are_held(db: &Db) {
    const ENDLESS: &str = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n";
    run(async {
        let own = open_shop(db, 3).await;
        let mut stores = vec![own.clone()];
        if matches!(db.kind, Kind::Postgres | Kind::Mariadb) {
            stores.extend(
                [PoolOptions::one(&[]), PoolOptions::quiet()]
                    .map(|pool| AsyncAppPool::new(db.kind, &db.url, pool).store),
            );
        }
        let mut holder = own.begin().await.unwrap();
        if db.kind != Kind::Sqlite {
            lock(&mut holder, 2, Wait::Yes).await.unwrap();
        }
        for (store, delay) in stores.iter().flat_map(|store| [(store, 0), (store, 300)]) {
            let mut session = store.begin().await.unwrap();
            lock(&mut session, 1, Wait::Yes).await.unwrap().status = Status::Paid;
            let stuck = async move {
                if db.kind == Kind::Sqlite {
                    script(&mut session, db.kind, ENDLESS).await
                } else {
                    lock(&mut session, 2, Wait::Yes).await.map(drop)
                }
            };
            assert!(timeout(Duration::from_millis(delay), stuck).await.is_err());
            own.unit_of_work(async |session| lock(session, 1, PROMPTLY).await.map(drop)).await.unwrap();
        }
        assert_eq!(paid(&own).await, 0);
    });
}

fn dropping_a_wait_for_a_lock_frees_the_connection(db: &Db) {
    run(async {
        let store = open_shop(db, 2).await;
        let mut holder = store.begin().await.unwrap();
        lock(&mut holder, 1, Wait::Yes).await.unwrap();
        let waiting = store.unit_of_work(async |session| lock(session, 1, Wait::Yes).await.map(drop));
        assert!(timeout(Duration::from_millis(300), waiting).await.is_err());
        assert_eq!(timeout(Duration::from_secs(5), paid(&store)).await, Ok(0));
    });
}
