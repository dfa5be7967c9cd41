//! The connections of diesel-async as drivers.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::pin::pin;

use diesel::QueryResult;
use diesel::connection::TransactionManagerStatus;
use diesel_async::async_connection_wrapper::AsyncConnectionWrapper;
use diesel_async::pooled_connection::PoolableConnection;
use diesel_async::{AnsiTransactionManager as Manager, AsyncConnection, TransactionManager};
use diesel_migrations::EmbeddedMigrations;
use futures_util::{FutureExt, TryStreamExt};

use super::{Bound, ConnectionHooks, Driver, EachRow, Fence, Fields, Pipeline, Returned, Sent, Wiring, closed};
use crate::backend::Lent;
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::connection::watch::Watch;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Error, Result, Source};
use crate::value::Value;
use crate::waiting::{Reply, joined};

/// What a dialect adds to one of them. It has no default methods.
pub(crate) trait ServerConnection:
    AsyncConnection<TransactionManager = Manager, Backend: Wiring> + PoolableConnection + 'static
{
    const PROTOCOL: &'static dyn Protocol;

    /// Whether it reads the reply to a statement whose future was dropped as the reply to the next one.
    const MAY_FALL_OUT_OF_STEP: bool;

    /// The statement as it must be written for this driver, if that differs.
    fn rewritten<'s>(statement: &'s Statement<'_>) -> Option<Statement<'s>>;

    /// See `Driver::pipeline`.
    fn pipeline(&mut self) -> Option<&mut dyn Pipeline>;

    /// It runs on a thread that may block.
    fn run_migrations_of(
        connection: &mut AsyncConnectionWrapper<Held<Self>>,
        migrations: EmbeddedMigrations,
    ) -> Result<(), Source>;

    /// Has the server stop whatever the connection is running, and closes it. Closing alone would not do: a server
    /// that waits for a lock does not notice, and keeps the locks that it has.
    fn cancel(connection: Held<Self>) -> Reply<'static, ()>;
}

/// A connection that returns to its pool when it is dropped.
pub(crate) trait Pooled<C>: DerefMut<Target = C> + Send {
    /// Closes it now, and frees its place in the pool.
    fn close(self: Box<Self>);
}

/// A connection of any pool. It is closed when it is dropped, unless it was given back.
pub(crate) struct Held<C>(Option<Box<dyn Pooled<C>>>);

impl<C> Held<C> {
    fn give_back(mut self) {
        self.0.take();
    }
}

impl<C> Deref for Held<C> {
    type Target = C;

    fn deref(&self) -> &C {
        self.0.as_deref().expect("it is only taken by value")
    }
}

impl<C> DerefMut for Held<C> {
    fn deref_mut(&mut self) -> &mut C {
        self.0.as_deref_mut().expect("it is only taken by value")
    }
}

impl<C> Drop for Held<C> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Pooled::close);
    }
}

/// `None` once the connection is closed.
pub(crate) struct AsyncDriver<C>(Option<Held<C>>);

impl<C> Drop for AsyncDriver<C> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Held::give_back);
    }
}

impl<C: ServerConnection> AsyncDriver<C> {
    pub fn new(connection: impl Pooled<C> + 'static) -> Self {
        Self(Some(Held(Some(Box::new(connection)))))
    }

    fn connection(&mut self) -> QueryResult<&mut C> {
        self.0.as_deref_mut().ok_or_else(closed)
    }

    /// Whether it is closed, or a statement was dropped halfway. diesel-async counts an open transaction as broken too.
    fn is_broken(&mut self) -> bool {
        let Ok(connection) = self.connection() else { return true };
        let status = std::mem::take(status_of(connection));
        let is_broken = connection.is_broken();
        *status_of(connection) = status;
        is_broken
    }

    /// Sees whether a question gets its own answer.
    async fn echo(&mut self) -> Returned {
        const ENDS: [&str; 4] = ["closed", "reset", "broken pipe", "bytes remaining"];
        let number = (uuid::Uuid::now_v7().as_u64_pair().1 >> 2).cast_signed();
        match <dyn Driver>::ask(self, &format!("SELECT {number}")).await {
            Ok(rows) if rows == [[Value::Int(number)]] => Returned::Usable,
            Err(diesel::result::Error::DatabaseError(_, info))
                if info.sqlstate().is_some() || ENDS.iter().any(|end| info.message().to_lowercase().contains(end)) =>
            {
                Returned::Lost
            }
            _ => Returned::OutOfStep,
        }
    }
}

pub(crate) fn status_of<C: ServerConnection>(connection: &mut C) -> &mut TransactionManagerStatus {
    Manager::transaction_manager_status_mut(connection)
}

fn in_place_of<'a>(bound: Bound<'a>, rewritten: &'a Option<Statement<'a>>) -> Bound<'a> {
    rewritten.as_ref().map_or(bound, |statement| Bound { statement, cached: bound.cached && statement.recurs, ..bound })
}

pub(crate) async fn read_rows<'a, C>(connection: &'a mut C, statement: Bound<'a>, each: EachRow<'a>) -> QueryResult<()>
where
    C: diesel_async::AsyncConnectionCore<Backend: Wiring>,
{
    let mut rows = pin!(connection.load(statement).await?);
    while let Some(row) = rows.try_next().await? {
        each(&Fields::<_, C::Backend>(&row, PhantomData));
    }
    Ok(())
}

impl<C: ServerConnection> Driver for AsyncDriver<C> {
    fn protocol(&self) -> &'static dyn Protocol {
        C::PROTOCOL
    }

    fn execute<'a>(&'a mut self, statement: Bound<'a>) -> Sent<'a, usize> {
        Reply::later(async move {
            let rewritten = C::rewritten(statement.statement);
            self.connection()?.execute_returning_count(in_place_of(statement, &rewritten)).await
        })
    }

    fn query<'a>(&'a mut self, statement: Bound<'a>, each: EachRow<'a>) -> Sent<'a, ()> {
        Reply::later(async move {
            let rewritten = C::rewritten(statement.statement);
            read_rows(self.connection()?, in_place_of(statement, &rewritten), each).await
        })
    }

    fn script<'a>(&'a mut self, sql: &'a str) -> Sent<'a, ()> {
        Reply::later(async move { self.connection()?.batch_execute(sql).await })
    }

    fn pipeline(&mut self) -> Option<&mut dyn Pipeline> {
        self.connection().ok()?.pipeline()
    }

    /// Diesel's migrations only run on a blocking connection.
    fn migrate(&mut self, migrations: EmbeddedMigrations) -> Reply<'_, Result<(), Source>> {
        Reply::later(async move {
            let connection = self.0.take().ok_or_else(closed)?;
            let migrating = tokio::task::spawn_blocking(move || {
                let mut connection = AsyncConnectionWrapper::from(connection);
                (C::run_migrations_of(&mut connection, migrations), connection.into_inner())
            });
            let (outcome, connection) = joined(migrating).await.ok_or_else(closed)?;
            self.0 = Some(connection);
            outcome
        })
    }

    fn take_failure(&mut self) -> Option<Error> {
        self.connection().ok()?.instrumentation().downcast_mut::<Watch>()?.failure.take()
    }

    fn depth(&mut self) -> QueryResult<u32> {
        Ok(status_of(self.connection()?).transaction_depth()?.map_or(0, u32::from))
    }

    fn adopt(&mut self) -> Sent<'_, ()> {
        Reply::later(async move { Manager::begin_transaction_sql(self.connection()?, "SELECT 1").await })
    }

    fn begin(&mut self) -> Sent<'_, ()> {
        Reply::later(async move { Manager::begin_transaction(self.connection()?).await })
    }

    /// diesel-async counts a transaction as over when its commit has failed, though the server may not. So the count
    /// cannot be trusted from then on, and the rollback closes the connection.
    fn commit(&mut self) -> Sent<'_, ()> {
        Reply::later(async move {
            let connection = self.connection()?;
            Manager::commit_transaction(connection).await.inspect_err(|_| status_of(connection).set_in_error())
        })
    }

    fn rollback(&mut self) -> Sent<'_, ()> {
        Reply::later(async move { Manager::rollback_transaction(self.connection()?).await })
    }

    fn discard(&mut self) {
        self.0 = None;
    }

    fn lend(&mut self) -> Lent<'_> {
        match &mut self.0 {
            Some(connection) => &mut **connection,
            closed => closed,
        }
    }

    fn take_back(&mut self) -> Reply<'_, Returned> {
        if self.is_broken() {
            // Only a closed connection fails without a wait.
            let is_closed = self.script("SELECT 1").now_or_never().is_some_and(|outcome| outcome.is_err());
            return Reply::now(if is_closed { Returned::Lost } else { Returned::OutOfStep });
        }
        if C::MAY_FALL_OUT_OF_STEP { Reply::later(self.echo()) } else { Reply::now(Returned::Usable) }
    }

    fn cancel(&mut self) -> Reply<'_, ()> {
        self.0.take().map_or(Reply::now(()), C::cancel)
    }
}

impl<C: ServerConnection> ConnectionHooks for AsyncDriver<C> {
    fn poll(&mut self) -> QueryResult<()> {
        if self.is_broken() { Err(closed()) } else { Ok(()) }
    }

    fn add_functions(&mut self) -> QueryResult<()> {
        Ok(())
    }

    fn recover(&mut self) {}

    fn set_commit_hook(&mut self, _: Fence) {}
}
