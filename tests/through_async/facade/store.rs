//! The store, its builder, and retries.

use std::cell::RefCell;
use std::fmt::Display;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use diesel_migrations::EmbeddedMigrations;
use library::{
    AsyncRetrying, AsyncSession, AsyncStore, AsyncStoreBuilder, ChangeSet, Error, Isolation, Mapping, Position, Result,
    Retry, Specification, Tenant,
};
use ref_cast::RefCast;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::wait;
use crate::{ReadSession, Session};

#[derive(Clone, RefCast)]
#[repr(transparent)]
pub struct Store(pub AsyncStore);

/// For what is not async, and for the functions of `testing`.
impl Deref for Store {
    type Target = AsyncStore;

    fn deref(&self) -> &AsyncStore {
        &self.0
    }
}

impl DerefMut for Store {
    fn deref_mut(&mut self) -> &mut AsyncStore {
        &mut self.0
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&format!("{:?}", self.0).replace("Async", ""))
    }
}

macro_rules! variants {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {$(
        pub fn $name(&self, $($argument: $type),*) -> Self {
            Self(self.0.$name($($argument),*))
        }
    )*};
}

impl Store {
    pub fn open(url: impl AsRef<str>) -> Result<Self> {
        wait(AsyncStore::open(url)).map(Self)
    }

    pub fn builder(url: impl AsRef<str>) -> StoreBuilder {
        StoreBuilder(AsyncStore::builder(url))
    }

    pub fn in_memory() -> Self {
        Self(AsyncStore::in_memory())
    }

    variants! {
    with_isolation(isolation: Isolation);
    with_change_limit(limit: u64);
    with_observer(observer: impl Fn(&ChangeSet) + Send + Sync + 'static);
    with_audit();
    with_actor(actor: impl Into<String>);
    for_tenant(tenant: impl Tenant);
    across_tenants();
    caught_up_to(position: Position);
    }

    pub fn unit_of_work<T, E: From<Error>>(&self, work: impl FnOnce(&mut Session) -> Result<T, E>) -> Result<T, E> {
        wait(self.0.unit_of_work(async |session| work(Session::ref_cast_mut(session))))
    }

    pub fn read_only<T, E: From<Error>>(&self, work: impl FnOnce(&mut ReadSession) -> Result<T, E>) -> Result<T, E> {
        wait(self.0.read_only(async |session| work(ReadSession::ref_cast_mut(session))))
    }

    pub fn begin(&self) -> Result<Session> {
        wait(self.0.begin()).map(Session)
    }

    pub async fn unit_of_work_async<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T, E>,
    ) -> Result<T, E> {
        self.0.unit_of_work(async |session| work(Session::ref_cast_mut(session))).await
    }

    pub fn retrying(&self, retry: Retry) -> Retrying {
        Retrying(self.0.retrying(retry))
    }

    pub fn with_handler<Event: Sync + 'static, E: Into<Box<dyn std::error::Error + Send + Sync>> + 'static>(
        &self,
        handler: impl Fn(&mut Session, &Event) -> Result<(), E> + Send + Sync + 'static,
    ) -> Self {
        let handler = Arc::new(handler);
        Self(self.0.with_handler(async move |session: &mut AsyncSession, event: &Event| {
            handler(Session::ref_cast_mut(session), event)
        }))
    }

    pub fn once(&self, key: impl Display) -> Once<AsyncStore> {
        Once(self.0.once(key))
    }

    pub fn prune_once(&self, age: Duration) -> Result<u64> {
        wait(self.0.prune_once(age))
    }

    pub fn check<M: Mapping>(&self) -> Result<()> {
        wait(self.0.check::<M>())
    }

    pub fn create_tables<M: Mapping>(&self) -> Result<()> {
        wait(self.0.create_tables::<M>())
    }

    pub fn migrate(&self, migrations: EmbeddedMigrations) -> Result<()> {
        wait(self.0.migrate(migrations))
    }

    pub fn migrate_library(&self) -> Result<()> {
        wait(self.0.migrate_library())
    }

    pub fn add_partition<M: Mapping>(&self, name: &str, specification: &Specification<M>) -> Result<()> {
        wait(self.0.add_partition(name, specification))
    }

    pub fn partition_sql<M: Mapping>(&self, name: &str, specification: &Specification<M>) -> Result<String> {
        wait(self.0.partition_sql(name, specification))
    }

    pub fn position(&self) -> Result<Position> {
        wait(self.0.position())
    }
}

#[derive(Debug, Clone)]
pub struct StoreBuilder(AsyncStoreBuilder);

impl StoreBuilder {
    options! {
    pool_size(size: u32);
    connect_timeout(timeout: Duration);
    checkout_timeout(timeout: Duration);
    lock_timeout(timeout: Duration);
    statement_timeout(timeout: Duration);
    replica(url: impl AsRef<str>);
    transaction_pooling();
    }

    pub fn build(self) -> Result<Store> {
        wait(self.0.build()).map(Store)
    }
}

#[derive(Debug, Clone)]
pub struct Retrying(AsyncRetrying);

impl Retrying {
    variants! {
    with_actor(actor: impl Into<String>);
    for_tenant(tenant: impl Tenant);
    }

    pub fn once(&self, key: impl Display) -> Once<AsyncRetrying> {
        Once(self.0.once(key))
    }

    pub fn store(&self) -> &Store {
        Store::ref_cast(self.0.store())
    }

    pub fn unit_of_work<T, E: From<Error>>(&self, work: impl FnMut(&mut Session) -> Result<T, E>) -> Result<T, E> {
        let work = RefCell::new(work);
        wait(self.0.unit_of_work(async |session| work.borrow_mut()(Session::ref_cast_mut(session))))
    }

    pub fn read_only<T, E: From<Error>>(&self, work: impl FnMut(&mut ReadSession) -> Result<T, E>) -> Result<T, E> {
        let work = RefCell::new(work);
        wait(self.0.read_only(async |session| work.borrow_mut()(ReadSession::ref_cast_mut(session))))
    }
}

pub struct Once<S>(library::Once<S>);

impl Once<AsyncStore> {
    pub fn unit_of_work<T: Serialize + DeserializeOwned, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T, E>,
    ) -> Result<T, E> {
        wait(self.0.unit_of_work(async |session| work(Session::ref_cast_mut(session))))
    }
}

impl Once<AsyncRetrying> {
    pub fn unit_of_work<T: Serialize + DeserializeOwned, E: From<Error>>(
        &self,
        work: impl FnMut(&mut Session) -> Result<T, E>,
    ) -> Result<T, E> {
        let work = RefCell::new(work);
        wait(self.0.unit_of_work(async |session| work.borrow_mut()(Session::ref_cast_mut(session))))
    }
}
