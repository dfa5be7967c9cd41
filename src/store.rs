//! Where aggregates live, and where sessions come from.

#[macro_use]
pub(crate) mod batch;

#[cfg(feature = "tokio")]
pub(crate) mod asynchronous;
mod builder;
mod handlers;
#[cfg(feature = "tokio")]
mod off_runtime;
#[cfg(feature = "json")]
mod once;
mod options;
mod partitions;
mod position;
mod retry;
mod statistics;
#[cfg(feature = "json")]
mod tending;
mod url;

use std::fmt;
use std::sync::Arc;

use diesel::r2d2::ConnectionManager;
use diesel_migrations::EmbeddedMigrations;

use self::batch::Batch;
pub use self::builder::StoreBuilder;
#[cfg(feature = "json")]
pub use self::once::Once;
pub use self::options::Tenant;
pub use self::position::Position;
pub use self::retry::{Retry, Retrying};
pub use self::statistics::Statistics;
use crate::backend::memory::Memory;
use crate::backend::sql::{DieselConnection, SqlStore};
use crate::backend::{Backend, DEFAULT_LOCK_TIMEOUT, Dialect};
use crate::error::{Error, Result};
use crate::mapping::{Mapping, Shape, shape_of};
use crate::session::{AsyncReadSession, AsyncSession, ReadSession, Session, SessionOptions};
use crate::spec::Specification;
use crate::storage::library::{audit, outbox};
use crate::waiting::{Waiting, block_on};

/// A database behind a pool of connections, or maps in memory. Clones share it.
///
/// ```
/// # use diesel_uow::{Error, Store};
/// # include!("doctest_fixture.rs");
/// # fn main() -> Result<(), Error> {
/// let store = Store::in_memory();
/// store.unit_of_work(|session| session.repository::<Order>().add_all([Order::new(OrderId(1))]))?;
///
/// let orders = store.read_only(|session| session.repository::<Order>().len())?;
/// assert_eq!(orders, 1);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Store {
    pub(crate) backend: Arc<dyn Backend>,
    /// `None` unless the backend is an SQL database.
    sql: Option<SqlStore>,
    pub(crate) options: Arc<SessionOptions>,
}

impl Store {
    fn on_sql(sql: SqlStore) -> Self {
        Self { backend: sql.backend(), sql: Some(sql), options: Arc::default() }
    }

    pub(crate) fn on_memory(mode: Waiting) -> Self {
        Self { backend: Arc::new(Memory::new(DEFAULT_LOCK_TIMEOUT, mode)), sql: None, options: Arc::default() }
    }

    pub(crate) fn options_mut(&mut self) -> &mut SessionOptions {
        Arc::make_mut(&mut self.options)
    }

    /// Connects with the default options.
    ///
    /// | `url` | Store |
    /// | --- | --- |
    /// | a path, `sqlite://path` or `file:path` | SQLite, in that file, which is created if need be |
    /// | `:memory:` | SQLite, in a private temporary file that goes with the store |
    /// | `postgres://user:password@host/database` | PostgreSQL |
    /// | `mariadb://user:password@host/database` | MariaDB |
    ///
    /// ```
    /// let error = diesel_uow::Store::open("oracle://scott:tiger@localhost/shop").unwrap_err();
    /// assert!(error.to_string().starts_with("cannot connect to oracle://scott:***@localhost/shop: "));
    /// ```
    pub fn open(url: impl AsRef<str>) -> Result<Self> {
        Self::builder(url).build()
    }

    /// As [`open`](Self::open), with options.
    pub fn builder(url: impl AsRef<str>) -> StoreBuilder {
        StoreBuilder::new(url.as_ref(), Waiting::Blocking)
    }

    /// Runs on a pool that the application already has.
    ///
    /// An SQLite connection gets foreign keys, a busy timeout and a journal if it lacks them. A MariaDB
    /// connection whose settings could change results gets others while a session holds it. In a pool of
    /// test transactions, each session is a savepoint.
    ///
    /// ```
    /// # #[cfg(feature = "sqlite-system")] {
    /// use diesel::SqliteConnection;
    /// use diesel::r2d2::{ConnectionManager, Pool};
    ///
    /// let pool = Pool::builder().max_size(1).build(ConnectionManager::<SqliteConnection>::new(":memory:")).unwrap();
    /// let store = diesel_uow::Store::from_pool(pool.clone());
    /// # }
    /// ```
    pub fn from_pool<C: DieselConnection>(pool: r2d2::Pool<ConnectionManager<C>>) -> Self {
        Self::on_sql(SqlStore::adopt(pool))
    }

    /// Maps in memory, which need no schema. They check ids, versions and `#[uow(unique)]`, and no other key.
    pub fn in_memory() -> Self {
        Self::on_memory(Waiting::Blocking)
    }

    /// Runs `work` on a new session. `Ok` commits; `Err` or a panic rolls back.
    ///
    /// ```
    /// # include!("doctest_fixture.rs");
    /// #[derive(Debug, thiserror::Error)]
    /// enum ShopError {
    ///     #[error("no such order")]
    ///     NoSuchOrder,
    ///     #[error(transparent)]
    ///     Store(#[from] diesel_uow::Error),
    /// }
    ///
    /// # fn main() -> Result<(), ShopError> {
    /// # let (store, id) = shop()?;
    /// store.unit_of_work(|session| {
    ///     let order = session.repository::<Order>().of_id(&id)?.ok_or(ShopError::NoSuchOrder)?;
    ///     order.status = Status::Paid;
    ///     Ok::<_, ShopError>(())
    /// })?;
    /// # Ok(()) }
    /// ```
    pub fn unit_of_work<T, E: From<Error>>(&self, work: impl FnOnce(&mut Session) -> Result<T, E>) -> Result<T, E> {
        self.session().run(work).0
    }

    /// Runs `work` on a session that can only read.
    pub fn read_only<T, E: From<Error>>(&self, work: impl FnOnce(&mut ReadSession) -> Result<T, E>) -> Result<T, E> {
        self.read_session().run(work).0
    }

    /// A session to commit yourself. It takes a connection at first use and holds it to its end.
    pub fn begin(&self) -> Result<Session> {
        block_on(self.session().0.begun()).map(Session)
    }

    /// A transaction for what works on stored rows, and not on aggregates.
    #[cfg(feature = "json")]
    pub(crate) async fn storage(&self, isolation: crate::backend::Isolation) -> Result<crate::storage::Storage> {
        self.backend.waiting().cooperate().await;
        let is_strict = isolation != crate::backend::Isolation::ReadCommitted;
        let options =
            crate::backend::TransactionOptions { isolation, is_fresh: is_strict, ..self.options.transaction.clone() };
        let mut transaction = self.backend.clone().transaction(&options);
        if is_strict {
            transaction.begin().await?;
        }
        Ok(crate::storage::Storage::new(transaction))
    }

    fn session(&self) -> Session {
        Session(AsyncSession::new(&self.backend, self.options.clone()))
    }

    fn read_session(&self) -> ReadSession {
        ReadSession(AsyncReadSession::new(&self.backend, self.options.clone()))
    }

    /// Starts a job over all that satisfy the specification, with a unit of work for each chunk.
    pub fn batch<M: Mapping>(&self, specification: &Specification<M>) -> Batch<'_, M> {
        Batch::new(self, specification)
    }

    /// Reads the catalog afresh, and lists every way in which an aggregate does not fit its tables.
    ///
    /// Call it at start-up. Without it the same error comes at first use, except that a required
    /// column which no field fills is only noticed when a row is added.
    ///
    /// ```
    /// # include!("doctest_fixture.rs");
    /// # #[cfg(not(feature = "sqlite-system"))] fn main() {}
    /// # #[cfg(feature = "sqlite-system")]
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// let store = diesel_uow::Store::open(":memory:")?;
    /// assert!(store.check::<Order>().unwrap_err().to_string().contains(r#"there is no table "orders""#));
    ///
    /// store.create_tables::<Order>()?;
    /// store.check::<Order>()
    /// # }
    /// ```
    pub fn check<M: Mapping>(&self) -> Result<()> {
        block_on(self.check_shape(shape_of::<M>()?))
    }

    async fn check_shape(&self, shape: &'static Shape) -> Result<()> {
        for shape in Vec::from_iter(shape.all_stored().chain(self.recorders(shape))) {
            self.backend.check(shape).await?;
        }
        Ok(())
    }

    /// The library's tables that a commit of an aggregate writes to.
    fn recorders(&self, shape: &Shape) -> impl Iterator<Item = &'static Shape> {
        shape.publishes().then(outbox::shape).into_iter().chain(self.options.is_audited.then(audit::shape))
    }

    /// Creates those tables of an aggregate that are missing, as [`Dialect::schema_of`] writes
    /// them, and the outbox and the audit trail if it needs them. It is meant for tests and first
    /// steps, and never alters a table.
    pub fn create_tables<M: Mapping>(&self) -> Result<()> {
        block_on(self.create_shape(shape_of::<M>()?))
    }

    async fn create_shape(&self, shape: &'static Shape) -> Result<()> {
        for shape in Vec::from_iter([shape].into_iter().chain(self.recorders(shape))) {
            self.backend.create_tables(shape).await?;
        }
        Ok(())
    }

    /// Runs the pending ones of some `diesel_migrations`. The memory store has nothing to run.
    ///
    /// ```
    /// # #[cfg(feature = "sqlite-system")] {
    /// use diesel_uow::diesel_migrations::{self, EmbeddedMigrations, embed_migrations};
    ///
    /// const MIGRATIONS: EmbeddedMigrations = embed_migrations!("migrations/shop/sqlite");
    ///
    /// let store = diesel_uow::Store::open(":memory:")?;
    /// store.migrate(MIGRATIONS)?;
    /// # }
    /// # Ok::<_, diesel_uow::Error>(())
    /// ```
    pub fn migrate(&self, migrations: EmbeddedMigrations) -> Result<()> {
        self.sql.as_ref().map_or(Ok(()), |sql| block_on(sql.migrate(migrations)))
    }

    /// Runs the pending migrations of the library's own tables: the outbox, the audit trail, the keys of `once`
    /// and the counters of `next_identity`. You may copy `migrations/library` into yours instead.
    pub fn migrate_library(&self) -> Result<()> {
        self.sql.as_ref().map_or(Ok(()), |sql| self.migrate(sql.library_migrations()))
    }

    /// The kind of database, or `None` for the memory store.
    pub fn dialect(&self) -> Option<Dialect> {
        self.sql.as_ref().map(|sql| sql.dialect)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("dialect", &self.dialect()).finish_non_exhaustive()
    }
}
