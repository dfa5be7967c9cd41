//! The blocking session. Like each type in this folder, it hands every call to its async twin, which has the logic.

pub(crate) mod finder;
#[cfg(feature = "json")]
mod history;
mod read_only;
mod reading;
mod repository;

use std::fmt;

use diesel::QueryResult;

pub use self::read_only::{ReadRepository, ReadSession};
pub use self::repository::Repository;
use super::lending::other_connection;
use super::repositories::Mappings;
use super::{AsyncSession, Facade, Setback, nested};
use crate::backend::Statements;
use crate::backend::sql::DieselConnection;
use crate::change::ChangeSet;
use crate::error::{Error, Result};
use crate::mapping::{HasIdentity, Mapping};
use crate::spec::{Assignment, Specification};
use crate::waiting::block_on;

/// One unit of work, and one transaction.
///
/// It keeps a snapshot of each aggregate that it lends as `&mut`, and at commit writes what
/// differs. Dropping it rolls back. After an error from the database it is finished: every further
/// call fails, so a swallowed error cannot lead to a commit.
///
/// ```
/// # include!("../doctest_fixture.rs");
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, id) = shop()?;
/// let mut session = store.begin()?;
/// if let Some(order) = session.repository::<Order>().of_id(&id)? {
///     order.status = Status::Paid;
/// }
/// session.commit()?;
/// # Ok(()) }
/// ```
pub struct Session(pub(crate) AsyncSession);

impl Facade<AsyncSession> for Session {
    fn core(&mut self) -> &mut AsyncSession {
        &mut self.0
    }
}

impl Session {
    /// Begins, works and commits. Also tells why it failed.
    pub(crate) fn run<T, E: From<Error>>(
        self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> (Result<T, E>, Setback) {
        block_on(AsyncSession::run(self, async |session| work(session)))
    }

    /// The set of all aggregates of one type.
    pub fn repository<M: Mapping>(&mut self) -> &mut Repository<M> {
        self.0.repositories.get()
    }

    /// Two to eight repositories at once, to hold aggregates of several types. Naming one type
    /// twice does not compile.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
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
        T::lend(&mut self.0.repositories)
    }

    /// An id for a new child, which is unique in all of the entity's table. It comes from where
    /// [`Repository::next_identity`] takes that of a root.
    ///
    /// ```
    /// #[derive(diesel_uow::Entity)]
    /// #[uow(table = "order_lines", parent = "order_id")]
    /// struct Line {
    ///     #[uow(id, sequence = "line_seq")]
    ///     id: i64,
    /// }
    ///
    /// let mut session = diesel_uow::Store::in_memory().begin()?;
    /// assert_eq!([session.next_identity_of::<Line>()?, session.next_identity_of::<Line>()?], [1, 2]);
    /// # Ok::<_, diesel_uow::Error>(())
    /// ```
    pub fn next_identity_of<E: HasIdentity>(&mut self) -> Result<E::Id> {
        block_on(self.0.next_identity_of::<E>())
    }

    /// Flushes, then inserts an aggregate under the id that the database gives it, and lends it with that id.
    ///
    /// This is for an `AUTO_INCREMENT` or rowid key that another program takes too. It needs no table of the library's.
    /// The id that you pass is ignored. The aggregate is built again with the real one, which resets its `skip`
    /// fields. It must have no events yet, since they could hold the wrong id.
    ///
    /// ```
    /// #[derive(diesel_uow::Aggregate)]
    /// #[uow(table = "tickets")]
    /// struct Ticket {
    ///     #[uow(id)]
    ///     id: i64,
    ///     title: String,
    /// }
    ///
    /// let mut session = diesel_uow::Store::in_memory().begin()?;
    /// let ticket = session.add_numbered::<Ticket>(Ticket { id: 0, title: "No coffee".into() })?;
    /// assert_eq!(ticket.id, 1);
    /// # Ok::<_, diesel_uow::Error>(())
    /// ```
    pub fn add_numbered<M: Mapping>(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        block_on(self.0.add_numbered_in::<Repository<M>, M>(Box::new(aggregate)))
    }

    /// Has the commit write an event that belongs to no aggregate to the outbox, such as one for other services.
    ///
    /// Its message has the session's tenant, an empty aggregate type and id, and the version 0. Those of one session
    /// are delivered in order. No handler or observer gets it.
    ///
    /// ```
    /// #[derive(serde::Serialize)]
    /// struct PriceListImported { prices: u32 }
    ///
    /// let store = diesel_uow::Store::in_memory();
    /// store.unit_of_work(|session| session.publish(&PriceListImported { prices: 120 }))?;
    /// assert_eq!(store.outbox().backlog()?.pending, 1);
    /// # Ok::<_, diesel_uow::Error>(())
    /// ```
    #[cfg(feature = "json")]
    pub fn publish<E: serde::Serialize>(&mut self, event: &E) -> Result<()> {
        self.0.publish(event)
    }

    /// What has changed since it was loaded or last flushed. See [`ChangeSet`] for an example.
    pub fn changes(&mut self) -> Result<ChangeSet> {
        self.0.changes()
    }

    /// The statements that a commit would send now, between its `BEGIN` and `COMMIT`. See
    /// [`Statements`] for an example.
    ///
    /// The memory store sends none, and shows those that SQLite would get for tables without keys.
    pub fn preview(&mut self) -> Result<Statements> {
        block_on(self.0.preview())
    }

    /// Writes the pending changes now, without committing. Conflicts and duplicates show at once,
    /// and the aggregates that were written stay locked until the session ends.
    ///
    /// However often a session flushes, it raises an aggregate's version only once.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// let mut session = store.begin()?;
    /// session.repository::<Order>().of_id(&id)?.unwrap().status = Status::Paid;
    /// session.flush()?;
    /// assert_eq!(session.repository::<Order>().version_of(&id)?, Some(2));
    /// # Ok(()) }
    /// ```
    pub fn flush(&mut self) -> Result<()> {
        block_on(self.0.flush())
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
    /// # include!("../doctest_fixture.rs");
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
        block_on(self.0.update_in::<Repository<M>, M>(specification, Vec::from_iter(assignments)))
    }

    /// Flushes, then removes every aggregate that satisfies the specification, with one statement
    /// for each table and without loading any. It gives their number. A type that is removed
    /// logically is marked.
    pub fn bulk_remove<M: Mapping>(&mut self, specification: &Specification<M>) -> Result<u64> {
        block_on(self.0.remove_in::<Repository<M>, M>(specification))
    }

    /// Flushes, then deletes those of the logically removed aggregates that satisfy the
    /// specification. It gives their number.
    pub fn bulk_purge<M: Mapping>(&mut self, specification: &Specification<M>) -> Result<u64> {
        block_on(self.0.purge_in::<Repository<M>, M>(specification))
    }

    /// Runs `work` so that its failure can be survived. On `Err`, the database and the tracked
    /// aggregates return to where they were, and the session goes on.
    ///
    /// It flushes before and after, so what the database refuses is an `Err` of this call. An
    /// aggregate that `work` changed is built again from its snapshot, which resets the fields
    /// that are not stored. [`Error::Deadlock`], a lost connection and a panic finish the outer
    /// work too.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// let mut session = store.begin()?;
    /// let attempt = session.nested(|session| {
    ///     let (orders, customers) = session.repositories::<(Order, Customer)>();
    ///     orders.of_id(&id)?.unwrap().status = Status::Paid;
    ///     customers.add(Customer { name: "ada".into(), points: 0 }).map(drop)
    /// });
    /// assert!(matches!(attempt, Err(diesel_uow::Error::Duplicate { .. })));
    /// assert_eq!(session.repository::<Order>().view(&id)?.unwrap().status, Status::Open);
    /// session.commit()
    /// # }
    /// ```
    pub fn nested<T, E: From<Error>>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T, E> {
        block_on(nested::run(self, async |session| work(session)))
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
    /// # include!("../doctest_fixture.rs");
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
        block_on(self.0.lend(async |connection| work(connection)))?.ok_or_else(other_connection::<C>)
    }

    /// Runs the [handlers](crate::Store::with_handler), writes the pending changes and commits.
    /// On an error nothing is stored, unless that error is
    /// [`Error::OutcomeUnknown`].
    pub fn commit(mut self) -> Result<()> {
        block_on(AsyncSession::write_and_end(&mut self))
    }

    /// Forgets the pending changes and undoes the flushed ones, as dropping the session does.
    pub fn rollback(self) {}
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").finish_non_exhaustive()
    }
}
