//! Blocking connections for async sessions. Each has a thread of its own while a session holds it.
//!
//! The runtime's blocking threads would not do. They can all be waiting for a lock whose holder needs one to go on.

mod worker;

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use diesel::QueryResult;

use diesel_migrations::EmbeddedMigrations;
use parking_lot::Mutex;

use self::worker::Worker;
use super::{Limits, PoolState, Source, Taken};
use crate::backend::Lent;
use crate::backend::sql::connection::driver::{
    Bound, ConnectionHooks, Driver, EachRow, Fence, Pipeline, Returned, Row, Sent, Visit, closed,
};
use crate::backend::sql::connection::protocol::Protocol;
use crate::backend::sql::connection::watch::Clock;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};
use crate::waiting::{Reply, Waiting, block_on};

type IdleWorkers = Arc<Mutex<Vec<Worker>>>;

/// A blocking pool, as an async one.
pub(crate) struct OnThreads {
    pool: Arc<dyn Source>,
    idle: IdleWorkers,
}

impl OnThreads {
    pub fn new(pool: impl Source + 'static) -> Self {
        Self { pool: Arc::new(pool), idle: Arc::default() }
    }
}

impl Source for OnThreads {
    fn take(&self, _: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>> {
        Reply::later(async move {
            let worker = self.idle.lock().pop().map_or_else(Worker::start, Ok).map_err(|error| error.to_string())?;
            let pool = self.pool.clone();
            let taken = worker.run(move || block_on(pool.take(pool.limits().checkout_timeout))).await;
            let mut connection = taken.unwrap_or_else(|panic| resume_unwind(panic))?;
            Ok(Box::new(OnThread {
                protocol: connection.driver().protocol(),
                clock: connection.clock(),
                is_cancelled: Arc::default(),
                connection: Arc::new(Mutex::new(Some(connection))),
                worker,
                idle: self.idle.clone(),
                is_discarded: false,
            }) as Box<dyn Taken>)
        })
    }

    fn state(&self) -> PoolState {
        self.pool.state()
    }

    fn limits(&self) -> Limits {
        Limits { mode: Waiting::Async, ..self.pool.limits() }
    }
}

/// A driver that hands each call to the connection's thread.
pub(crate) struct OnThread {
    /// `None` only once this is dropped.
    connection: Arc<Mutex<Option<Box<dyn Taken>>>>,
    protocol: &'static dyn Protocol,
    clock: Option<Clock>,
    is_cancelled: Arc<AtomicBool>,
    worker: Worker,
    idle: IdleWorkers,
    is_discarded: bool,
}

impl OnThread {
    /// For what sends nothing, and so need not leave this thread.
    fn here<T>(&mut self, work: impl FnOnce(&mut dyn Driver) -> T) -> QueryResult<T> {
        Ok(work(self.connection.lock().as_mut().ok_or_else(closed)?.driver()))
    }

    /// A panic in `work` reaches the caller.
    fn there<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut dyn Driver) -> QueryResult<T> + Send + 'static,
    ) -> Sent<'_, T> {
        let connection = self.connection.clone();
        let outcome = self.worker.run(move || work(connection.lock().as_mut().ok_or_else(closed)?.driver()));
        Reply::later(async move { outcome.await.unwrap_or_else(|panic| resume_unwind(panic)) })
    }

    /// It takes its turn after the call that may still be running. The answer need not be waited for.
    fn close(&mut self) -> Reply<'static, std::thread::Result<()>> {
        let connection = self.connection.clone();
        Reply::later(
            self.worker
                .run(move || connection.lock().take().into_iter().for_each(|mut taken| taken.driver().discard())),
        )
    }

    /// Runs `work` on the connection's thread. `None` if the connection is not a `C`.
    pub fn lend_there<C: 'static, T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut C) -> QueryResult<T> + Send + 'static,
    ) -> Sent<'_, Option<T>> {
        self.there(|driver| driver.lend().downcast_mut().map(work).transpose())
    }
}

/// A statement that another thread can take.
struct Owned(Statement<'static>, bool, u32);

impl Owned {
    fn of(Bound { statement, cached, generation }: Bound<'_>) -> Self {
        Self(statement.owned(), cached, generation)
    }

    fn bound(&self) -> Bound<'_> {
        Bound { statement: &self.0, cached: self.1, generation: self.2 }
    }
}

/// A row that has left its connection, with the reason for each value that could not be read.
struct OwnedRow(Vec<Result<Value<'static>, String>>);

impl OwnedRow {
    fn of(row: &dyn Row) -> Self {
        let mut values = Vec::with_capacity(row.width());
        for index in 0..row.width() {
            row.read(index, &mut |value| {
                values.push(value.map(Value::into_owned).map_err(|error| error.0.to_string()))
            });
        }
        Self(values)
    }
}

impl Row for OwnedRow {
    fn width(&self) -> usize {
        self.0.len()
    }

    fn read(&self, index: usize, visit: Visit<'_>) {
        visit(match self.0.get(index) {
            Some(Ok(value)) => Ok(value.borrowed()),
            Some(Err(reason)) => Err(ValueError::new(reason.clone())),
            None => Ok(Value::Null),
        });
    }
}

impl Driver for OnThread {
    fn protocol(&self) -> &'static dyn Protocol {
        self.protocol
    }

    fn execute<'a>(&'a mut self, statement: Bound<'a>) -> Sent<'a, usize> {
        let (statement, protocol, is_cancelled) = (Owned::of(statement), self.protocol, self.is_cancelled.clone());
        self.there(move |driver| block_on(protocol.execute_until(driver, statement.bound(), &is_cancelled)))
    }

    fn query<'a>(&'a mut self, statement: Bound<'a>, each: EachRow<'a>) -> Sent<'a, ()> {
        let statement = Owned::of(statement);
        let rows = self.there(move |driver| {
            let mut rows = Vec::new();
            block_on(driver.query(statement.bound(), &mut |row| rows.push(OwnedRow::of(row)))).map(|()| rows)
        });
        Reply::later(async move { rows.await.map(|rows| rows.into_iter().for_each(|row| each(&row))) })
    }

    fn script<'a>(&'a mut self, sql: &'a str) -> Sent<'a, ()> {
        let sql = sql.to_owned();
        self.there(move |driver| block_on(driver.script(&sql)))
    }

    fn pipeline(&mut self) -> Option<&mut dyn Pipeline> {
        None
    }

    fn migrate(&mut self, migrations: EmbeddedMigrations) -> Reply<'_, Result<(), crate::error::Source>> {
        let outcome = self.there(|driver| Ok(block_on(driver.migrate(migrations))));
        Reply::later(async move { outcome.await? })
    }

    fn take_failure(&mut self) -> Option<Error> {
        self.here(|driver| driver.take_failure()).ok()?
    }

    fn depth(&mut self) -> QueryResult<u32> {
        self.here(|driver| driver.depth())?
    }

    fn adopt(&mut self) -> Sent<'_, ()> {
        self.there(|driver| block_on(driver.adopt()))
    }

    fn begin(&mut self) -> Sent<'_, ()> {
        self.there(|driver| block_on(driver.begin()))
    }

    fn commit(&mut self) -> Sent<'_, ()> {
        self.there(|driver| block_on(driver.commit()))
    }

    fn rollback(&mut self) -> Sent<'_, ()> {
        self.there(|driver| block_on(driver.rollback()))
    }

    fn discard(&mut self) {
        self.is_discarded = true;
    }

    fn lend(&mut self) -> Lent<'_> {
        self
    }

    fn take_back(&mut self) -> Reply<'_, Returned> {
        Reply::now(Returned::Usable)
    }

    /// It waits until the connection is closed, so that the pool does not count it as free too early.
    fn cancel(&mut self) -> Reply<'_, ()> {
        self.is_cancelled.store(true, Ordering::Relaxed);
        self.clock.iter().for_each(|clock| clock.lock().is_cancelled = true);
        let closing = self.close();
        Reply::later(async move { drop(closing.await) })
    }
}

impl ConnectionHooks for OnThread {
    fn add_functions(&mut self) -> QueryResult<()> {
        self.here(|driver| driver.add_functions())?
    }

    fn poll(&mut self) -> QueryResult<()> {
        self.here(|driver| driver.poll())?
    }

    fn recover(&mut self) {
        drop(self.here(|driver| driver.recover()));
    }

    fn set_commit_hook(&mut self, fence: Fence) {
        drop(self.here(|driver| driver.set_commit_hook(fence)));
    }
}

impl Taken for OnThread {
    fn driver(&mut self) -> &mut dyn Driver {
        self
    }
}

impl Drop for OnThread {
    fn drop(&mut self) {
        // During a panic, r2d2 would close the connection on this thread.
        if self.is_discarded || std::thread::panicking() {
            drop(self.close());
        } else {
            self.connection.lock().take();
            self.idle.lock().push(self.worker.clone());
        }
    }
}
