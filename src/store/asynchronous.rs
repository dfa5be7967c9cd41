//! The store for async code. It holds a `Store` whose backend waits as a task, and calls none of its blocking methods.

pub(crate) mod batch;
mod builder;
mod options;
mod retry;

use std::fmt;

use diesel_migrations::EmbeddedMigrations;

use self::batch::AsyncBatch;
pub use self::builder::AsyncStoreBuilder;
pub use self::retry::AsyncRetrying;
pub(crate) use super::off_runtime::abandoned;
use super::partitions::partition;
use super::{Position, Statistics, Store, StoreBuilder};
use crate::backend::Dialect;
use crate::backend::sql::{AsyncPool, SqlStore};
use crate::error::{Error, Result};
use crate::mapping::{Mapping, shape_of};
use crate::session::{AsyncReadSession, AsyncSession};
use crate::spec::Specification;
use crate::waiting::{Waiting, joined};

/// A [`Store`] for async code, whose units of work can await. Clones share it.
///
/// It needs a tokio runtime with its timer, and with its I/O driver for a server. A future may be dropped at any
/// `await`: [Async](crate::guide::asynchronous) says what happens then.
///
/// ```
/// # include!("../doctest_fixture.rs");
/// # async fn authorize(_: usize) -> Result<(), diesel_uow::Error> { Ok(()) }
/// # #[tokio::main]
/// # async fn main() -> Result<(), diesel_uow::Error> {
/// # let id = OrderId(1);
/// let store = diesel_uow::AsyncStore::in_memory();
/// store.unit_of_work(async |session| session.repository::<Order>().add_all([Order::new(id)]).await).await?;
///
/// store.unit_of_work(async |session| {
///     let order = session.repository::<Order>().of_id(&id).await?.unwrap();
///     authorize(order.lines.len()).await?;
///     order.status = Status::Paid;
///     Ok(())
/// }).await
/// # }
/// ```
#[derive(Clone)]
pub struct AsyncStore(pub(crate) Store);

impl AsyncStore {
    /// Connects with the default options. It takes the URLs of [`Store::open`].
    pub async fn open(url: impl AsRef<str>) -> Result<Self> {
        Self::builder(url).build().await
    }

    /// As [`open`](Self::open), with options.
    pub fn builder(url: impl AsRef<str>) -> AsyncStoreBuilder {
        AsyncStoreBuilder(StoreBuilder::new(url.as_ref(), Waiting::Async))
    }

    /// Runs on a pool that the application already has. See [`Store::from_pool`].
    pub fn from_pool(pool: impl AsyncPool) -> Self {
        Self(Store::on_sql(SqlStore::adopt_async(pool)))
    }

    /// Maps in memory, which need no schema. See [`Store::in_memory`].
    pub fn in_memory() -> Self {
        Self(Store::on_memory(Waiting::Async))
    }

    /// Runs `work` on a new session. `Ok` commits. `Err`, a panic or dropping the future rolls back.
    pub async fn unit_of_work<T, E: From<Error>>(
        &self,
        work: impl AsyncFnOnce(&mut AsyncSession) -> Result<T, E>,
    ) -> Result<T, E> {
        AsyncSession::run(self.0.session().0, work).await.0
    }

    /// Runs `work` on a session that can only read.
    pub async fn read_only<T, E: From<Error>>(
        &self,
        work: impl AsyncFnOnce(&mut AsyncReadSession) -> Result<T, E>,
    ) -> Result<T, E> {
        AsyncReadSession::run(self.0.read_session().0, work).await.0
    }

    /// A session to commit yourself. It takes a connection at first use and holds it to its end.
    pub async fn begin(&self) -> Result<AsyncSession> {
        self.0.session().0.begun().await
    }

    /// Starts a job over all that satisfy the specification, with a unit of work for each chunk.
    pub fn batch<M: Mapping>(&self, specification: &Specification<M>) -> AsyncBatch<'_, M> {
        AsyncBatch::new(self, specification)
    }

    /// As [`Store::check`].
    pub async fn check<M: Mapping>(&self) -> Result<()> {
        self.0.check_shape(shape_of::<M>()?).await
    }

    /// As [`Store::create_tables`].
    pub async fn create_tables<M: Mapping>(&self) -> Result<()> {
        self.0.create_shape(shape_of::<M>()?).await
    }

    /// As [`Store::migrate`]. Once begun, the migrations run to their end even if the future is dropped.
    pub async fn migrate(&self, migrations: EmbeddedMigrations) -> Result<()> {
        let Some(sql) = self.0.sql.clone() else { return Ok(()) };
        joined(tokio::spawn(async move { sql.migrate(migrations).await })).await.ok_or_else(abandoned)?
    }

    /// As [`Store::migrate_library`].
    pub async fn migrate_library(&self) -> Result<()> {
        match &self.0.sql {
            Some(sql) => self.migrate(sql.library_migrations()).await,
            None => Ok(()),
        }
    }

    /// As [`Store::add_partition`].
    pub async fn add_partition<M: Mapping>(&self, name: &str, specification: &Specification<M>) -> Result<()> {
        self.0.backend.add_partition(partition(name, specification)?).await
    }

    /// As [`Store::partition_sql`].
    pub async fn partition_sql<M: Mapping>(&self, name: &str, specification: &Specification<M>) -> Result<String> {
        self.0.index_of(&partition(name, specification)?).await
    }

    /// As [`Store::position`].
    pub async fn position(&self) -> Result<Position> {
        self.0.backend.position().await.map(Position)
    }

    /// As [`Store::statistics`].
    pub fn statistics(&self) -> Statistics {
        self.0.statistics()
    }

    /// The kind of database, or `None` for the memory store.
    pub fn dialect(&self) -> Option<Dialect> {
        self.0.dialect()
    }
}

impl fmt::Debug for AsyncStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncStore").field("dialect", &self.dialect()).finish_non_exhaustive()
    }
}
