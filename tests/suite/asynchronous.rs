//! Units of work from async code, on a runtime of one thread.

use std::sync::mpsc;
use std::time::Duration;

use diesel_uow::{Error, Retry, Store};
use tokio::sync::oneshot;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(
    the_runtime_goes_on_while_one_works,
    a_future_that_is_dropped_while_it_works_is_rolled_back,
    a_future_that_is_dropped_while_it_commits_is_stored,
    a_panic_reaches_the_caller_and_frees_the_connection,
    retries_lose_no_update,
);
on_stores!(sql: waiting_for_a_connection_holds_no_thread_and_ends, a_future_that_is_dropped_while_it_waits_never_runs);

/// With one thread for blocking work, a second user of it would wait for ever.
fn run(blocking_threads: usize, test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .max_blocking_threads(blocking_threads)
        .build()
        .unwrap();
    runtime.block_on(async { timeout(Duration::from_secs(60), test).await.unwrap() });
}

fn one_connection(db: &Db) -> Store {
    shop(db, 1);
    if db.kind == Kind::Memory {
        db.store.clone()
    } else {
        Store::builder(&db.url).pool_size(1).checkout_timeout(Duration::from_secs(2)).build().unwrap()
    }
}

async fn is_paid(store: &Store) -> bool {
    store.read_only_async(|session| session.repository::<Order>().exists(&!open())).await.unwrap()
}

/// A task that has paid and flushed, and goes on to its commit when it is told to.
async fn halfway(store: &Store) -> (tokio::task::JoinHandle<Result<(), Error>>, mpsc::Sender<()>) {
    let (store, (arrived, has_arrived), (go, may_go)) = (store.clone(), oneshot::channel(), mpsc::channel());
    let work = move |session: &mut diesel_uow::Session| {
        pay(session, 1).and_then(|()| session.flush())?;
        arrived.send(()).unwrap();
        may_go.recv().unwrap();
        Ok(())
    };
    let task = tokio::spawn(async move { store.unit_of_work_async(work).await });
    has_arrived.await.unwrap();
    (task, go)
}

fn the_runtime_goes_on_while_one_works(db: &Db) {
    let store = one_connection(db);
    run(1, async {
        let (task, go) = halfway(&store).await;
        sleep(Duration::from_millis(5)).await;
        go.send(()).unwrap();
        task.await.unwrap().unwrap();
        assert!(is_paid(&store).await);
    });
}

fn a_future_that_is_dropped_while_it_works_is_rolled_back(db: &Db) {
    let store = one_connection(db);
    run(1, async {
        let (task, go) = halfway(&store).await;
        task.abort();
        assert!(task.await.unwrap_err().is_cancelled());
        go.send(()).unwrap();
        assert!(!is_paid(&store).await);
    });
}

fn a_future_that_is_dropped_while_it_commits_is_stored(db: &Db) {
    let store = one_connection(db);
    // The commit waits for this lock.
    let mut holder = db.store.begin().unwrap();
    holder.repository::<Order>().of_id_for_update(&id(1), diesel_uow::Wait::Yes).unwrap();
    run(1, async {
        let (worked, has_worked) = oneshot::channel();
        let mut future =
            Box::pin(store.unit_of_work_async(move |session| pay(session, 1).map(|()| worked.send(()).unwrap())));
        tokio::select! {
            _ = &mut future => panic!("it cannot commit yet"),
            () = async { has_worked.await.unwrap(); sleep(Duration::from_millis(500)).await } => {}
        }
        drop((future, holder));
        assert!(is_paid(&store).await);
    });
}

fn a_panic_reaches_the_caller_and_frees_the_connection(db: &Db) {
    let store = one_connection(db);
    run(1, async {
        let (task, go) = halfway(&store).await;
        drop(go);
        assert!(task.await.unwrap_err().is_panic());
        assert!(!is_paid(&store).await);
    });
}

fn retries_lose_no_update(db: &Db) {
    shop(db, 0);
    run(8, async {
        let mut tasks = JoinSet::new();
        for store in std::iter::repeat_n(db.store.retrying(Retry::default().attempts(500)), 40) {
            tasks.spawn(async move {
                store
                    .unit_of_work_async(|session| {
                        session.repository::<Customer>().of_id(&ADA).map(|ada| ada.unwrap().points += 1)
                    })
                    .await
            });
        }
        tasks.join_all().await.into_iter().for_each(Result::unwrap);
        let (other, mut attempts) = (db.store.clone(), 0);
        let outrun = db.store.retrying(Retry::default().attempts(3));
        let outcome = outrun.unit_of_work_async(move |session| {
            attempts += 1;
            session.repository::<Customer>().of_id(&ADA)?.unwrap().points = -1;
            other.unit_of_work(|session| {
                session.repository::<Customer>().of_id(&ADA).map(|ada| ada.unwrap().points += attempts * 100)
            })
        });
        refused!(outcome.await, Error::Conflict { .. });
        let points = outrun
            .read_only_async(|session| session.repository::<Customer>().view(&ADA).map(|ada| ada.unwrap().points));
        assert_eq!(points.await.unwrap(), 40 + 600);
    });
}

fn waiting_for_a_connection_holds_no_thread_and_ends(db: &Db) {
    let store = one_connection(db);
    let mut holder = store.begin().unwrap();
    holder.repository::<Order>().len().unwrap();
    run(1, async {
        let mut tasks = JoinSet::new();
        for store in std::iter::repeat_n(store.clone(), 200) {
            tasks.spawn(async move { store.unit_of_work_async(|session| pay(session, 1)).await });
        }
        while store.statistics().waiting < 200 {
            tokio::task::yield_now().await;
        }
        assert_eq!(
            spawn_blocking({
                let store = store.clone();
                move || store.statistics().waiting
            })
            .await
            .unwrap(),
            200
        );
        tasks
            .join_all()
            .await
            .into_iter()
            .for_each(|outcome| _ = refused!(outcome, Error::PoolExhausted { size: 1, .. }));
        assert_eq!((store.statistics().waiting, store.statistics().checkout_timeouts), (0, 200));
        drop(holder);
        assert!(!is_paid(&store).await);
    });
}

fn a_future_that_is_dropped_while_it_waits_never_runs(db: &Db) {
    let (store, (ran, has_run)) = (one_connection(db), mpsc::channel());
    run(1, async {
        let (task, go) = halfway(&store).await;
        // One waits for the connection, and one has a connection and waits for the thread.
        for (store, ran) in [(&store, ran.clone()), (&db.store, ran)] {
            let waiting = store.unit_of_work_async(move |_| Ok::<_, Error>(ran.send(())));
            assert!(timeout(Duration::from_millis(20), waiting).await.is_err());
        }
        go.send(()).unwrap();
        task.await.unwrap().unwrap();
        assert!(is_paid(&store).await && has_run.try_recv() == Err(mpsc::TryRecvError::Disconnected));
    });
}

#[cfg(feature = "postgres")]
#[test]
fn the_primary_steps_in_for_a_postgres_replica_that_is_busy() {
    let db = Db::new(Kind::Postgres);
    shop(&db, 1);
    let store = Store::builder(&db.url).replica(&db.url).pool_size(1).build().unwrap();
    let held = store.read_only(|session| {
        session.repository::<Order>().len()?;
        run(1, async { assert!(!is_paid(&store).await) });
        Ok::<_, Error>(store.statistics())
    });
    assert_eq!(held.map(|now| (now.used_connections, now.idle_connections)).unwrap(), (1, 1));
}
