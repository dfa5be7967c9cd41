//! Both kinds of session, and the connection that one lends.

use diesel::{Connection, QueryResult, SqliteConnection};
use library::diesel_async::async_connection_wrapper::{AsyncConnectionWrapper, BlockOn};
use library::diesel_async::{AsyncMariadbConnection, AsyncPgConnection};
use library::query::Assignment;
use library::{
    AsyncReadSession, AsyncSession, AsyncStore, ChangeSet, Error, Mapping, Result, Specification, Statements,
};
use ref_cast::RefCast;

use super::wait;
use crate::{ReadRepository, Repository};

#[derive(Debug, RefCast)]
#[repr(transparent)]
pub struct Session(pub AsyncSession);

impl Session {
    awaited! {
    preview() -> Statements;
    flush() -> ();
    bulk_update[M: Mapping](specification: &Specification<M>, assignments: impl IntoIterator<Item = Assignment<M>>) -> u64;
    bulk_remove[M: Mapping](specification: &Specification<M>) -> u64;
    bulk_purge[M: Mapping](specification: &Specification<M>) -> u64;
    }

    pub fn add_numbered<M: Mapping>(&mut self, aggregate: M::Aggregate) -> Result<&mut M::Aggregate> {
        wait(self.0.add_numbered::<M>(aggregate))
    }

    pub fn repository<M: Mapping>(&mut self) -> &mut Repository<M> {
        Repository::ref_cast_mut(self.0.repository())
    }

    pub fn repositories<T: Several>(&mut self) -> T::Lent<'_> {
        T::lend(&mut self.0)
    }

    pub fn changes(&mut self) -> Result<ChangeSet> {
        self.0.changes()
    }

    pub fn publish(&mut self, event: &impl serde::Serialize) -> Result<()> {
        self.0.publish(event)
    }

    pub fn next_identity_of<E: library::__private::HasIdentity>(&mut self) -> Result<E::Id, Error> {
        wait(self.0.next_identity_of::<E>())
    }

    pub fn nested<T, E: From<Error>>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T, E> {
        wait(self.0.nested(async |session| work(Self::ref_cast_mut(session))))
    }

    /// `C` is the blocking connection, and `work` gets one that runs on its async twin.
    pub fn diesel<C: Twin, T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut C::Lent<'_>) -> QueryResult<T>,
    ) -> Result<T> {
        C::lend(&mut self.0, work)
    }

    pub fn commit(mut self) -> Result<()> {
        wait(self.take().commit())
    }

    pub fn rollback(self) {}

    fn take(&mut self) -> AsyncSession {
        let spare =
            tracing::dispatcher::with_default(&tracing::Dispatch::none(), || wait(AsyncStore::in_memory().begin()));
        std::mem::replace(&mut self.0, spare.unwrap())
    }
}

/// The tests expect the locks to be free at once. `awaiting` tests the rollback that a drop starts.
impl Drop for Session {
    fn drop(&mut self) {
        wait(self.take().rollback());
    }
}

#[derive(Debug, RefCast)]
#[repr(transparent)]
pub struct ReadSession(AsyncReadSession);

impl ReadSession {
    pub fn repository<M: Mapping>(&mut self) -> &mut ReadRepository<M> {
        ReadRepository::ref_cast_mut(self.0.repository())
    }

    pub fn repositories<T: Several>(&mut self) -> T::Viewed<'_> {
        T::view(&mut self.0)
    }
}

pub trait Several {
    type Lent<'s>;
    type Viewed<'s>;

    fn lend(session: &mut AsyncSession) -> Self::Lent<'_>;
    fn view(session: &mut AsyncReadSession) -> Self::Viewed<'_>;
}

macro_rules! several {
    ($(($($mapping:ident $place:tt),*))*) => {$(
        impl<$($mapping: Mapping),*> Several for ($($mapping),*) {
            type Lent<'s> = ($(&'s mut Repository<$mapping>),*);
            type Viewed<'s> = ($(&'s mut ReadRepository<$mapping>),*);

            fn lend(session: &mut AsyncSession) -> Self::Lent<'_> {
                let all = session.repositories::<Self>();
                ($(Repository::ref_cast_mut(all.$place)),*)
            }

            fn view(session: &mut AsyncReadSession) -> Self::Viewed<'_> {
                let all = session.repositories::<Self>();
                ($(ReadRepository::ref_cast_mut(all.$place)),*)
            }
        }
    )*};
}

several!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3));

pub trait Twin {
    type Lent<'c>;

    fn lend<T: Send + 'static>(
        session: &mut AsyncSession,
        work: impl FnOnce(&mut Self::Lent<'_>) -> QueryResult<T>,
    ) -> Result<T>;
}

pub struct Waiter;

impl BlockOn for Waiter {
    fn block_on<F: Future>(&self, future: F) -> F::Output {
        wait(future)
    }

    fn get_runtime() -> Self {
        Self
    }
}

macro_rules! twins {
    ($($blocking:ty: $twin:ty),*) => {$(
        impl Twin for $blocking {
            type Lent<'c> = AsyncConnectionWrapper<&'c mut $twin, Waiter>;

            fn lend<T: Send + 'static>(
                session: &mut AsyncSession,
                work: impl FnOnce(&mut Self::Lent<'_>) -> QueryResult<T>,
            ) -> Result<T> {
                wait(session.diesel(async |connection: &mut $twin| work(&mut connection.into())))
            }
        }
    )*};
}

twins!(diesel::PgConnection: AsyncPgConnection, diesel::mariadb::MariadbConnection: AsyncMariadbConnection);

impl Twin for SqliteConnection {
    type Lent<'c> = Self;

    /// A test's closure borrows, and cannot go to the connection's thread. So the connection comes here and goes back.
    fn lend<T: Send + 'static>(
        session: &mut AsyncSession,
        work: impl FnOnce(&mut Self) -> QueryResult<T>,
    ) -> Result<T> {
        let ((out, arriving), (back, returning)) = (tokio::sync::oneshot::channel(), std::sync::mpsc::channel());
        let lending = session.diesel_blocking(move |connection: &mut Self| {
            drop(out.send(std::mem::replace(connection, Self::establish(":memory:").unwrap())));
            let outcome;
            (*connection, outcome) = returning.recv().unwrap();
            outcome
        });
        let working = async move {
            if let Ok(mut connection) = arriving.await {
                let outcome = work(&mut connection);
                back.send((connection, outcome)).unwrap();
            }
        };
        wait(futures_util::future::join(lending, working)).0
    }
}
