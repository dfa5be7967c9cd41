//! What only `AsyncStore` does, on a runtime of one thread. `tests/through_async` has all that both APIs do.

mod bank;
mod dropping;
#[cfg(all(feature = "postgres", feature = "mariadb", feature = "async-postgres", feature = "async-mariadb"))]
#[cfg(all(feature = "bigdecimal", feature = "chrono"))]
mod servers;
mod spawning;
#[cfg(all(feature = "async-postgres", feature = "async-mariadb"))]
mod tls;

use std::time::{Duration, Instant};

use diesel_uow::{AsyncSession, AsyncStore, Error, Wait};
use futures_util::StreamExt;
use futures_util::future::join;
use tokio::time::{sleep, timeout};

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(awaiting:
    a_task_that_waits_for_a_lock_lets_its_holder_go_on,
    two_repositories_of_a_session_can_be_awaited_together,
    a_stream_that_reads_ahead_leaves_the_session_to_other_calls,
    a_call_that_is_no_longer_polled_is_an_error_and_no_hang,
    a_call_that_waits_long_keeps_its_turn,
    a_busy_store_lets_other_tasks_run,
    a_panic_rolls_back_and_frees_the_connection,
);

/// With one thread for blocking work, whatever held it for long would stall the rest.
fn run<T>(test: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(1).build().unwrap();
    runtime.block_on(async { timeout(Duration::from_secs(240), test).await.expect("the test ends") })
}

async fn connect(db: &Db, pool_size: u32) -> AsyncStore {
    if db.kind == Kind::Memory {
        return AsyncStore::in_memory();
    }
    AsyncStore::builder(&db.url).pool_size(pool_size).build().await.unwrap()
}

/// The shop with the orders 1 and 2.
async fn open_shop(db: &Db, pool_size: u32) -> AsyncStore {
    shop(db, 2);
    let store = connect(db, pool_size).await;
    if db.kind == Kind::Memory {
        let fill = async |session: &mut AsyncSession| {
            session.repository::<Customer>().add(customer(ADA)).await?;
            session.repository::<Order>().add_all([order(1), order(2)]).await
        };
        store.unit_of_work(fill).await.unwrap();
    }
    store
}

async fn lock(session: &mut AsyncSession, number: u32, wait: Wait) -> Result<&mut Order, Error> {
    Ok(session.repository::<Order>().of_id_for_update(&id(number), wait).await?.unwrap())
}

async fn paid(store: &AsyncStore) -> u64 {
    store.read_only(async |session| session.repository::<Order>().count(&!open()).await).await.unwrap()
}

async fn until_no_connection_is_used(store: &AsyncStore) {
    let started = Instant::now();
    while store.statistics().used_connections + store.statistics().waiting > 0 {
        assert!(started.elapsed() < Duration::from_secs(8), "{:?}", store.statistics());
        sleep(Duration::from_millis(1)).await;
    }
}

fn a_task_that_waits_for_a_lock_lets_its_holder_go_on(db: &Db) {
    run(async {
        let store = open_shop(db, 4).await;
        let add_line = async |number: i32| {
            store
                .unit_of_work(async |session| {
                    let order = lock(session, 1, Wait::Yes).await?;
                    sleep(Duration::from_millis(100)).await;
                    order.lines.push(line(number, &number.to_string()));
                    Ok::<_, Error>(order.lines.len())
                })
                .await
                .unwrap()
        };
        let mut lengths = futures_util::future::join_all([3, 4, 5].map(&add_line)).await;
        lengths.sort();
        assert_eq!(lengths, [3, 4, 5]);
    });
}

fn two_repositories_of_a_session_can_be_awaited_together(db: &Db) {
    run(async {
        let store = open_shop(db, 1).await;
        let mut session = store.begin().await.unwrap();
        let ((orders, customers), first) = (session.repositories::<(Order, Customer)>(), id(1));
        let (order, ada) = join(orders.of_id_for_update(&first, Wait::Yes), customers.of_id(&ADA)).await;
        (order.unwrap().unwrap().status, ada.unwrap().unwrap().points) = (Status::Paid, 7);
        session.commit().await.unwrap();
        let points = store
            .read_only(async |session| {
                session
                    .repository::<Customer>()
                    .sum(Customer::fields().points(), &diesel_uow::Specification::everything())
                    .await
            })
            .await;
        assert_eq!((paid(&store).await, points.unwrap()), (1, 7));
    });
}

fn a_stream_that_reads_ahead_leaves_the_session_to_other_calls(db: &Db) {
    run(async {
        let mut session = open_shop(db, 1).await.begin().await.unwrap();
        session.repository::<Order>().add_all((3..=2100).map(order)).await.unwrap();
        session.flush().await.unwrap();
        let ((orders, customers), mut seen) = (session.repositories::<(Order, Customer)>(), 0);
        let mut chunks = orders.find(&open()).select(Order::fields().id()).stream().unwrap().ready_chunks(300);
        while let Some(chunk) = chunks.next().await {
            seen += chunk.into_iter().map(Result::unwrap).count();
            assert!(customers.contains(&ADA).await.unwrap());
        }
        assert_eq!(seen, 2100);
    });
}

fn a_call_that_is_no_longer_polled_is_an_error_and_no_hang(db: &Db) {
    run(async {
        let (store, first) = (open_shop(db, 2).await, id(1));
        let (mut holder, mut session) = (store.begin().await.unwrap(), store.begin().await.unwrap());
        lock(&mut holder, 1, Wait::Yes).await.unwrap();
        let (orders, customers) = session.repositories::<(Order, Customer)>();
        let mut paused = Box::pin(orders.of_id_for_update(&first, Wait::Yes));
        assert!(timeout(Duration::from_millis(50), &mut paused).await.is_err());
        assert!(refused!(customers.len().await, Error::Usage { .. }).contains("no longer polled"));
        drop((paused, holder));
        refused!(session.commit().await, Error::Finished { .. });
    });
}

fn a_call_that_waits_long_keeps_its_turn(db: &Db) {
    run(async {
        let (store, first) = (open_shop(db, 2).await, id(1));
        let (mut holder, mut session) = (store.begin().await.unwrap(), store.begin().await.unwrap());
        lock(&mut holder, 1, Wait::Yes).await.unwrap();
        tokio::spawn(async { drop((sleep(Duration::from_millis(4500)).await, holder)) });
        let (orders, customers) = session.repositories::<(Order, Customer)>();
        let (order, count) = join(orders.of_id_for_update(&first, Wait::Yes), customers.len()).await;
        assert_eq!((order.unwrap().is_some(), count.unwrap()), (true, 1));
    });
}

fn a_busy_store_lets_other_tasks_run(db: &Db) {
    run(async {
        let store = open_shop(db, 1).await;
        let (other, mut reads) = (tokio::spawn(async {}), 0);
        while !other.is_finished() {
            reads += 1 + paid(&store).await;
            assert!(reads < 1000, "the other task never ran");
        }
    });
}

fn a_panic_rolls_back_and_frees_the_connection(db: &Db) {
    run(async {
        let store = open_shop(db, 1).await;
        let shared = store.clone();
        let task = tokio::spawn(async move {
            shared
                .unit_of_work::<(), Error>(async |session| {
                    lock(session, 1, Wait::Yes).await?.status = Status::Paid;
                    session.flush().await?;
                    panic!("as planned")
                })
                .await
        });
        assert!(task.await.unwrap_err().is_panic());
        store.unit_of_work(async |session| lock(session, 1, Wait::Yes).await.map(drop)).await.unwrap();
        assert_eq!(paid(&store).await, 0);
    });
}

#[test]
fn transfers_in_memory_let_other_tasks_run_between_their_chunks() {
    use std::sync::atomic::{AtomicU32, Ordering};

    #[derive(diesel_uow::Aggregate)]
    #[uow(table = "dots")]
    struct Dot {
        #[uow(id)]
        id: i32,
    }
    static TURNS: AtomicU32 = AtomicU32::new(0);

    run(async {
        let ([source, imported, copied], all) =
            ([(); 3].map(|()| AsyncStore::in_memory()), diesel_uow::transfer::Selection::new().all::<Dot>());
        let dots = Vec::from_iter((0..4000).map(|id| Dot { id }));
        source.unit_of_work(async |session| session.repository::<Dot>().add_all(dots).await).await.unwrap();
        let other = tokio::spawn(async {
            loop {
                TURNS.fetch_add(1, Ordering::Relaxed);
                tokio::task::yield_now().await;
            }
        });
        let (mut file, turns) = (Vec::new(), || TURNS.swap(0, Ordering::Relaxed));
        source.export(&all, &mut file).await.unwrap();
        assert!(turns() >= 3);
        imported.import(&all).read(&file[..]).await.unwrap();
        assert!(turns() >= 3);
        source.transfer_to(&copied, &all).copy().await.unwrap();
        assert!(turns() >= 3);
        other.abort();
    });
}
