//! Diesel's blocking connections as drivers.

use std::marker::PhantomData;

use diesel::QueryResult;
use diesel::connection::{AnsiTransactionManager as Manager, LoadConnection, TransactionManager};
use diesel::expression::QueryMetadata;
use diesel::r2d2::R2D2Connection;
use diesel::sql_types::Untyped;
use diesel_migrations::EmbeddedMigrations;

use super::{Bound, ConnectionHooks, Driver, EachRow, Fields, Pipeline, Returned, Sent, Wiring};
use crate::backend::Lent;
use crate::backend::sql::connection::pool::PoolOptions;
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::connection::watch::{Clock, Watch};
use crate::error::{Error, Result, Source};
use crate::waiting::Reply;

/// What a dialect adds to one of them. It has no default methods.
pub(crate) trait BlockingConnection:
    LoadConnection<TransactionManager = Manager, Backend: Wiring + QueryMetadata<Untyped>>
    + R2D2Connection
    + ConnectionHooks
    + 'static
{
    const PROTOCOL: &'static dyn Protocol;

    /// What a new connection of a pool of our own needs after `Protocol::set_up`. It gives a clock if it times
    /// statements itself.
    fn set_up(&mut self, options: &PoolOptions) -> QueryResult<Option<Clock>>;

    fn run_migrations_of(&mut self, migrations: EmbeddedMigrations) -> Result<(), Source>;
}

impl<C: BlockingConnection> Driver for C {
    fn protocol(&self) -> &'static dyn Protocol {
        C::PROTOCOL
    }

    fn execute<'a>(&'a mut self, statement: Bound<'a>) -> Sent<'a, usize> {
        Reply::now(self.execute_returning_count(&statement))
    }

    fn query<'a>(&'a mut self, statement: Bound<'a>, each: EachRow<'a>) -> Sent<'a, ()> {
        let read = LoadConnection::load(self, statement).and_then(|mut rows| {
            rows.try_for_each(|row| row.map(|row| each(&Fields::<_, C::Backend>(&row, PhantomData))))
        });
        Reply::now(read.inspect_err(|_| self.recover()))
    }

    fn script<'a>(&'a mut self, sql: &'a str) -> Sent<'a, ()> {
        Reply::now(self.batch_execute(sql))
    }

    fn pipeline(&mut self) -> Option<&mut dyn Pipeline> {
        None
    }

    fn migrate(&mut self, migrations: EmbeddedMigrations) -> Reply<'_, Result<(), Source>> {
        Reply::now(self.run_migrations_of(migrations))
    }

    fn take_failure(&mut self) -> Option<Error> {
        self.instrumentation().downcast_mut::<Watch>()?.failure.take()
    }

    fn depth(&mut self) -> QueryResult<u32> {
        Ok(Manager::transaction_manager_status_mut(self).transaction_depth()?.map_or(0, u32::from))
    }

    fn adopt(&mut self) -> Sent<'_, ()> {
        Reply::now(Manager::begin_transaction_sql(self, "SELECT 1"))
    }

    fn begin(&mut self) -> Sent<'_, ()> {
        Reply::now(Manager::begin_transaction(self))
    }

    fn commit(&mut self) -> Sent<'_, ()> {
        Reply::now(Manager::commit_transaction(self))
    }

    fn rollback(&mut self) -> Sent<'_, ()> {
        Reply::now(Manager::rollback_transaction(self))
    }

    fn discard(&mut self) {
        Manager::transaction_manager_status_mut(self).set_in_error();
    }

    fn lend(&mut self) -> Lent<'_> {
        self
    }

    fn take_back(&mut self) -> Reply<'_, Returned> {
        Reply::now(Returned::Usable)
    }

    fn cancel(&mut self) -> Reply<'_, ()> {
        Reply::now(())
    }
}
