//! Every future is `Send`, also where its closure borrows, and a domain's port fits on a repository.

use std::sync::atomic::{AtomicU32, Ordering};

use async_trait::async_trait;
use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, AsyncRepository, AsyncSession, AsyncStore, Error, Retry, Specification, Wait};
use futures_util::TryStreamExt;

use super::dropping::script;
use super::{open_shop, paid, run};
use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(awaiting:
    a_session_and_its_repositories_work_in_a_spawned_task,
    a_stores_jobs_work_in_a_spawned_task,
    a_port_works_as_a_bound_and_as_dyn,
    handlers_and_once_work_in_a_spawned_task,
);

fn a_session_and_its_repositories_work_in_a_spawned_task(db: &Db) {
    async fn work(store: AsyncStore, kind: Kind) -> Result<(), Error> {
        let (new, order, all) = (vec![order(3), order(4)], Order::fields(), Specification::everything());
        let attempts = AtomicU32::new(0);
        store
            .retrying(Retry::default())
            .unit_of_work(async |session| {
                attempts.fetch_add(1, Ordering::Relaxed);
                let orders = session.repository::<Order>();
                orders.add_all(new.iter().map(|order| Order { note: None, ..order.clone() })).await?;
                assert_eq!(orders.of_ids(new.iter().map(|order| &order.id)).await?.len(), 2);
                assert_eq!(orders.view_all(new.iter().map(|order| &order.id)).await?.len(), 2);
                assert!(orders.of_ids_disjoint([&id(1), &id(2)]).await?.iter().all(Option::is_some));
                assert!(
                    orders.of_id_at(&id(1), 1).await?.is_some() && orders.of_id_for_decision(&id(1)).await?.is_some()
                );
                assert!(orders.of_id_for_update(&id(2), Wait::No).await?.is_some() && orders.contains(&id(2)).await?);
                assert!(orders.one_matching(&order.id().eq(id(3))).await?.is_some() && !orders.is_empty().await?);
                assert_eq!((orders.matching(&all).await?.len(), orders.max(order.id(), &all).await?), (4, Some(id(4))));
                assert_eq!(orders.find(&all).sort_by(order.id().desc()).page(0, 3).await?.total, 4);
                assert!(orders.find(&all).view().slice(0, 3).await?.has_next);
                assert!(orders.find(&all).select(order.id()).after(None, 3).await?.next.is_some());
                assert_eq!(
                    orders.find(&all).select_into((order.id(), order.note()), |(id, _)| id).first().await?,
                    Some(id(1))
                );
                assert_eq!(orders.find(&all).claim(1).await?.len(), 1);
                assert_eq!(orders.find(&all).stream()?.try_collect::<Vec<_>>().await?.len(), 4);
                assert_eq!(orders.find(&all).select(order.id()).stream()?.try_next().await?, Some(id(1)));
                let next = orders.next_identity().await?;
                orders.remove(&next).await?;
                orders.remove_all(new.iter().skip(1).map(|order| &order.id)).await?;
                assert_eq!(orders.remove_matching(&order.id().eq(id(3))).await?, 1);
                session.preview().await?;
                session
                    .nested(async |session| session.bulk_update(&all, [order.status().set(Status::Paid)]).await)
                    .await?;
                assert_eq!(session.bulk_remove(&open()).await?, 0);
                if kind != Kind::Memory {
                    script(session, kind, "UPDATE orders SET remark = 'lent'").await?;
                }
                Ok::<_, Error>(())
            })
            .await?;
        let version = store
            .retrying(Retry::default())
            .read_only(async |session| {
                let (orders, _) = session.repositories::<(Order, Customer)>();
                assert!(orders.of_ids(new.iter().map(|order| &order.id)).await?.is_empty());
                orders.version_of(&id(1)).await
            })
            .await?;
        assert_eq!((version, attempts.into_inner()), (Some(2), 1));
        store.begin().await?.commit().await
    }
    run(async {
        let store = open_shop(db, 2).await;
        tokio::spawn(work(store.clone(), db.kind)).await.unwrap().unwrap();
        assert_eq!(paid(&store).await, 2);
    });
}

#[derive(Aggregate)]
#[uow(table = "bells")]
struct Bell {
    #[uow(id)]
    id: i64,
    rings: i32,
    #[uow(events)]
    events: Vec<i32>,
}

fn handlers_and_once_work_in_a_spawned_task(db: &Db) {
    async fn echo(session: &mut AsyncSession, rings: &i32) -> Result<(), Error> {
        tokio::task::yield_now().await;
        session.repository::<Bell>().add_if_absent(Bell { id: 2, rings: 0, events: Vec::new() }).await?.rings += rings;
        session.publish(rings)
    }
    async fn work(store: AsyncStore) -> Result<(i32, u64), Error> {
        store.migrate_library().await?;
        store.create_tables::<Bell>().await?;
        let (store, rung) = (store.with_handler(echo), vec![3, 4]);
        let ring = async |session: &mut AsyncSession| {
            session.repository::<Bell>().add(Bell { id: 1, rings: 0, events: rung.clone() }).await.map(drop)
        };
        store.once("ring").unit_of_work(ring).await?;
        store.retrying(Retry::default()).once("ring").unit_of_work(ring).await?;
        let rings = store
            .read_only(async |session| session.repository::<Bell>().of_id(&2).await.map(|bell| bell.unwrap().rings));
        Ok((rings.await?, store.prune_once(std::time::Duration::ZERO).await?))
    }
    run(async { assert_eq!(tokio::spawn(work(super::connect(db, 2).await)).await.unwrap().unwrap(), (7, 1)) });
}

fn a_stores_jobs_work_in_a_spawned_task(db: &Db) {
    async fn work(store: AsyncStore) -> Result<(), Error> {
        store.migrate_library().await?;
        store.create_tables::<Bell>().await?;
        store.check::<Bell>().await?;
        store.add_partition("rung", &Bell::fields().rings().gt(0)).await?;
        let (store, step, all) =
            (store.caught_up_to(store.position().await?).with_audit(), 7, Specification::<Bell>::everything());
        store
            .unit_of_work(async |session| {
                session.repository::<Bell>().add_all((1..=3).map(|id| Bell { id, rings: 0, events: Vec::new() })).await
            })
            .await?;

        let mut done = 0;
        store
            .batch(&all)
            .chunk_size(2)
            .on_progress(|progress| done = progress.done)
            .for_each(async |bell| {
                bell.rings += step;
                bell.events.push(bell.rings);
                Ok::<_, Error>(())
            })
            .await?;
        let audited = async |session: &mut AsyncSession, ids: &[i64]| {
            session.repository::<Bell>().audit_trail(&ids[0]).await.map(|trail| assert_eq!(trail.len(), 2))
        };
        assert_eq!((done, store.batch(&all).for_each_chunk(audited).await?), (3, 3));

        let (broker, mut received) = tokio::sync::mpsc::channel(8);
        let mut relay = store.outbox().relay(async move |message| broker.send(message.data.clone()).await);
        assert_eq!((relay.drain().await?, received.recv().await.as_deref()), (3, Some("7")));
        assert_eq!((store.outbox().backlog().await?.pending, store.outbox().retry_all().await?), (0, 0));

        let (selection, mut file, [first, second]) =
            (Selection::new().all::<Bell>(), Vec::new(), [(); 2].map(|()| AsyncStore::in_memory()));
        store.export(&selection, &mut file).await?;
        assert_eq!(first.import(&selection).read(&file[..]).await?.added, 3);
        assert!(store.transfer_to(&first, &selection).verify().await?.is_complete());
        assert_eq!(
            first
                .transfer_to(&second, &selection)
                .on_progress(|progress| done = progress.total)
                .move_over()
                .await?
                .removed,
            3
        );
        let folder = tempfile::tempdir().unwrap();
        second.persist(folder.path().join("bells"), &selection).await?;
        let loaded = AsyncStore::in_memory_from(folder.path().join("bells"), &selection).await?;
        assert_eq!(loaded.transfer_to(&first, &selection).copy().await?.added, 3);
        Ok(())
    }
    run(async { tokio::spawn(work(super::connect(db, 2).await)).await.unwrap().unwrap() });
}

trait Orders {
    fn of_id(&mut self, id: OrderId) -> impl Future<Output = Result<Option<&mut Order>, Error>> + Send;
}

impl Orders for AsyncRepository<Order> {
    async fn of_id(&mut self, id: OrderId) -> Result<Option<&mut Order>, Error> {
        AsyncRepository::of_id(self, &id).await
    }
}

#[async_trait]
trait Customers: Send {
    async fn of_id(&mut self, id: uuid::Uuid) -> Result<Option<&mut Customer>, Error>;
}

#[async_trait]
impl Customers for AsyncRepository<Customer> {
    async fn of_id(&mut self, id: uuid::Uuid) -> Result<Option<&mut Customer>, Error> {
        AsyncRepository::of_id(self, &id).await
    }
}

async fn pay_through(orders: &mut impl Orders, customers: &mut dyn Customers) -> Result<i64, Error> {
    let order = orders.of_id(id(1)).await?.unwrap();
    let customer = customers.of_id(order.customer_id).await?.unwrap();
    (order.status, customer.points) = (Status::Paid, customer.points + 5);
    Ok(customer.points)
}

fn a_port_works_as_a_bound_and_as_dyn(db: &Db) {
    run(async {
        let store = open_shop(db, 1).await;
        let shared = store.clone();
        let task = tokio::spawn(async move {
            shared
                .unit_of_work(async |session| {
                    let (orders, customers) = session.repositories::<(Order, Customer)>();
                    pay_through(orders, customers).await
                })
                .await
        });
        assert_eq!((task.await.unwrap().unwrap(), paid(&store).await), (5, 1));
    });
}
