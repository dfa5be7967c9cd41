//! One unit of work: its repositories, its pending changes, and its end.

mod context;
pub(crate) mod finder;
#[cfg(feature = "json")]
pub(crate) mod history;
mod identity_map;
mod nested;
mod options;
mod read_only;
mod reading;
mod repositories;
mod repository;
mod scope;
mod untyped;
mod writing;

use std::fmt;
use std::sync::Arc;

use diesel::QueryResult;

use self::context::SessionContext;
pub(crate) use self::options::{SessionOptions, Tenancy};
pub use self::read_only::{ReadRepository, ReadSession};
pub use self::repositories::Mappings;
use self::repositories::RepositorySet;
pub use self::repository::Repository;
use self::untyped::removal;
use self::untyped::{UntypedRepository, bulk};
use crate::backend::sql::DieselConnection;
use crate::backend::{Access, Backend, Statements};
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::{Mapping, shape_of};
use crate::spec::{Assignment, Specification};

/// One unit of work, and one transaction.
///
/// It keeps a snapshot of each aggregate that it lends as `&mut`, and at commit writes what
/// differs. Dropping it rolls back. After an error from the database it is finished: every further
/// call fails, so a swallowed error cannot lead to a commit.
///
/// ```
/// # include!("doctest_fixture.rs");
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, id) = shop()?;
/// let mut session = store.begin()?;
/// if let Some(order) = session.repository::<Order>().of_id(&id)? {
///     order.status = Status::Paid;
/// }
/// session.commit()?;
/// # Ok(()) }
/// ```
pub struct Session {
    repositories: RepositorySet,
}

impl Session {
    pub(crate) fn new(backend: &Arc<dyn Backend>, options: Arc<SessionOptions>) -> Self {
        Self { repositories: RepositorySet::new(SessionContext::new(backend, options, Access::ReadWrite)) }
    }

    pub(crate) fn begun(self) -> Result<Self> {
        self.repositories.context.begin().map(|()| self)
    }

    /// Begins, works and commits. Also tells whether it lost a race.
    pub(crate) fn run<T, E: From<Error>>(
        mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> (Result<T, E>, bool) {
        let span = self.repositories.context.span.clone();
        let value =
            match self.repositories.context.begin().map_err(E::from).and_then(|()| span.in_scope(|| work(&mut self))) {
                Ok(value) => value,
                Err(error) => return (Err(error), self.repositories.context.lost_race()),
            };
        let committed = self.commit();
        let lost_race = committed.as_ref().is_err_and(Error::is_retryable);
        (committed.map(|()| value).map_err(E::from), lost_race)
    }

    /// The set of all aggregates of one type.
    pub fn repository<M: Mapping>(&mut self) -> &mut Repository<M> {
        self.repositories.repository()
    }

    /// Two to eight repositories at once, to hold aggregates of several types. Naming one type
    /// twice does not compile.
    ///
    /// ```
    /// # include!("doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// store.unit_of_work(|session| {
    ///     let (orders, customers) = session.repositories::<(Order, Customer)>();
    ///     let order = orders.of_id(&id)?.unwrap();
    ///     let customer = customers.of_id(&order.customer)?.unwrap();
    ///     customer.points += 10;
    ///     order.status = Status::Paid;
    ///     Ok(())
    /// })
    /// # }
    /// ```
    pub fn repositories<T: Mappings>(&mut self) -> T::Repositories<'_> {
        T::lend(&mut self.repositories)
    }

    /// What has changed since it was loaded or last flushed. See [`ChangeSet`] for an example.
    pub fn changes(&mut self) -> Result<ChangeSet> {
        self.repositories.context.check()?;
        let mut changes = Vec::new();
        self.repositories.untyped().try_for_each(|untyped| untyped.map.collect_changes(&mut changes))?;
        let mut checks = Vec::new();
        self.repositories.untyped().for_each(|untyped| untyped.map.collect_checks(&mut checks));
        Ok(ChangeSet::new(changes, checks))
    }

    /// The changes, once the change limit and the decisions have let them through.
    fn verified_changes(&mut self) -> Result<ChangeSet> {
        let changes = self.changes()?;
        if let Some(limit) = self.repositories.context.options.change_limit {
            let count = self.repositories.untyped().map(|untyped| untyped.map.changed()).sum();
            if count > limit {
                return self.repositories.context.fail(Error::TooManyChanges { count, limit });
            }
        }
        self.repositories.context.write(|transaction| transaction.verify(&changes))?;
        self.repositories.context.recorded(changes)
    }

    /// The statements that a commit would send now, between its `BEGIN` and `COMMIT`. See
    /// [`Statements`] for an example.
    ///
    /// The memory store sends none, and shows those that SQLite would get for tables without keys.
    pub fn preview(&mut self) -> Result<Statements> {
        let changes = self.changes()?;
        let changes = self.repositories.context.recorded(changes)?;
        self.repositories.context.read(|transaction| transaction.preview(&changes))
    }

    /// Writes the pending changes now, without committing. Conflicts and duplicates show at once,
    /// and the aggregates that were written stay locked until the session ends.
    ///
    /// However often a session flushes, it raises an aggregate's version only once.
    ///
    /// ```
    /// # include!("doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// let mut session = store.begin()?;
    /// session.repository::<Order>().of_id(&id)?.unwrap().status = Status::Paid;
    /// session.flush()?;
    /// assert_eq!(session.repository::<Order>().version_of(&id)?, Some(2));
    /// # Ok(()) }
    /// ```
    pub fn flush(&mut self) -> Result<()> {
        let changes = self.verified_changes()?;
        self.repositories.context.flush(&changes)?;
        self.repositories.untyped().for_each(|untyped| untyped.map.mark_flushed(&changes));
        self.note_side_effects()
    }

    fn note_side_effects(&mut self) -> Result<()> {
        self.repositories.untyped().try_for_each(|untyped| untyped.note_side_effects())
    }

    /// Flushes, and then writes by statement.
    fn in_bulk<M: Mapping>(&mut self, write: impl FnOnce(&mut UntypedRepository) -> Result<u64>) -> Result<u64> {
        self.flush()?;
        let count = write(&mut self.repository::<M>().untyped)?;
        self.note_side_effects().map(|()| count)
    }

    /// Flushes, then sets fields of every root that satisfies the specification. It gives their
    /// number. The roots are locked first, and then written with one statement.
    ///
    /// Their versions rise, and those that the session held are loaded afresh at their next
    /// look-up. No aggregate is built, so no validation hook runs.
    ///
    /// Documents are read and written a thousand at a time instead. So is any aggregate in a bulk
    /// call on a store with observers or an audit trail, which need the old values.
    ///
    /// ```
    /// # include!("doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// # let mut session = store.begin()?;
    /// let order = Order::fields();
    /// assert_eq!(session.bulk_update(&order.note().is_none(), [order.note().set("checked")])?, 1);
    /// assert_eq!(session.repository::<Order>().version_of(&id)?, Some(2));
    /// # Ok(()) }
    /// ```
    pub fn bulk_update<M: Mapping>(
        &mut self,
        specification: &Specification<M>,
        assignments: impl IntoIterator<Item = Assignment<M>>,
    ) -> Result<u64> {
        let (shape, filter) = (shape_of::<M>()?, specification.resolve()?);
        // The last value for a column wins.
        let values = assignments
            .into_iter()
            .map(|assignment| assignment.resolve(shape))
            .collect::<Result<std::collections::BTreeMap<_, _>>>()?;
        self.in_bulk::<M>(|untyped| bulk::update_where(untyped, &filter, &Vec::from_iter(values)))
    }

    /// Flushes, then removes every aggregate that satisfies the specification, with one statement
    /// for each table and without loading any. It gives their number. A type that is removed
    /// logically is marked.
    pub fn bulk_remove<M: Mapping>(&mut self, specification: &Specification<M>) -> Result<u64> {
        let filter = specification.resolve()?;
        self.in_bulk::<M>(|untyped| removal::bulk_remove(untyped, &filter))
    }

    /// Flushes, then deletes those of the logically removed aggregates that satisfy the
    /// specification. It gives their number.
    pub fn bulk_purge<M: Mapping>(&mut self, specification: &Specification<M>) -> Result<u64> {
        let filter = specification.resolve()?;
        self.in_bulk::<M>(|untyped| removal::bulk_purge(untyped, filter))
    }

    /// Flushes, and lends the Diesel connection inside the session's transaction.
    ///
    /// The closure names the type of connection. The session does not notice what it writes:
    /// aggregates that are loaded stay as they are, and versions do not rise. It is not scoped to
    /// the tenant, and sees logically removed rows. If a statement of yours ends the transaction, as
    /// DDL does on MariaDB, the error is [`Error::OutcomeUnknown`]. On the servers, a session that has
    /// not written or locked anything yet allows that, if your last statement is `BEGIN`.
    ///
    /// ```
    /// # include!("doctest_fixture.rs");
    /// # #[cfg(not(feature = "sqlite-system"))] fn main() {}
    /// # #[cfg(feature = "sqlite-system")]
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop_in(diesel_uow::Store::open(":memory:")?)?;
    /// use diesel::prelude::*;
    /// diesel::table!(order_lines (order_id, number) { order_id -> BigInt, number -> Integer, quantity -> Integer });
    ///
    /// let sold = store.unit_of_work(|session| {
    ///     session.diesel(|connection: &mut SqliteConnection| {
    ///         order_lines::table.select(diesel::dsl::sum(order_lines::quantity)).first::<Option<i64>>(connection)
    ///     })
    /// })?;
    /// assert_eq!(sold, Some(3));
    /// # Ok(()) }
    /// ```
    pub fn diesel<C: DieselConnection, T>(&mut self, work: impl FnOnce(&mut C) -> QueryResult<T>) -> Result<T> {
        self.flush()?;
        let (mut work, mut outcome) = (Some(work), None);
        self.repositories.context.read(|transaction| {
            transaction.lend(&mut |connection| {
                outcome = connection.downcast_mut().zip(work.take()).map(|(connection, work)| work(connection));
                // Only an error from the database finishes the session.
                outcome
                    .take_if(|outcome| matches!(outcome, Err(error) if *error != diesel::NotFound))
                    .map_or(Ok(()), |failed| failed.map(drop).map_err(Into::into))
            })
        })?;
        let other = || Error::unsupported(format!("this store does not run on {}", std::any::type_name::<C>()));
        outcome.ok_or_else(other)?.map_err(|error| Error::Database { source: Box::new(error) })
    }

    /// Writes the pending changes and commits. On an error nothing is stored, unless that error is
    /// [`Error::OutcomeUnknown`].
    pub fn commit(mut self) -> Result<()> {
        let changes = self.verified_changes()?;
        self.repositories.context.commit(changes)
    }

    /// Forgets the pending changes and undoes the flushed ones, as dropping the session does.
    pub fn rollback(self) {}
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").finish_non_exhaustive()
    }
}
