//! Our own pool of diesel-async's connections, on bb8.

mod adopted;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use diesel_async::pooled_connection::PoolableConnection;
use diesel_async::{AsyncConnection, SimpleAsyncConnection};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{Limits, Own, Pool, PoolOptions, PoolState, Source, Taken};
use crate::backend::sql::connection::driver::Driver;
use crate::backend::sql::connection::driver::asynchronous::{AsyncDriver, Pooled, ServerConnection, status_of};
use crate::backend::sql::connection::watch::Watch;
use crate::waiting::{Reply, Waiting};

/// A server, as a URL has named it.
pub(crate) trait Target: Send + Sync + 'static {
    type Connection: ServerConnection;

    /// The error is the cause alone.
    fn connect(&self) -> Reply<'_, Result<Self::Connection, String>>;
}

pub(crate) async fn build<T: Target>(target: T, shown_url: &str, options: &PoolOptions) -> Result<Pool, String> {
    let (generation, last_failure) = (Arc::<AtomicU32>::default(), Arc::<Mutex<Option<String>>>::default());
    let connector = Connector {
        target,
        options: options.clone(),
        generation: generation.clone(),
        last_failure: last_failure.clone(),
    };
    // bb8 would retry a hopeless URL until its timeout.
    let first = bb8::ManageConnection::connect(&connector).await?;
    let pool = bb8::Pool::builder()
        .max_size(options.size)
        .connection_timeout(options.checkout_timeout)
        .build_unchecked(connector);
    pool.add(first).map_err(|_| "the server closed the connection at once")?;
    let own = Own {
        shown_url: shown_url.to_owned(),
        generation,
        is_behind_a_pooler: options.transaction_pooling,
        _keep: Box::new(()),
    };
    Ok(Pool::new(OwnPool { pool, last_failure }, Some(own)))
}

impl<C: ServerConnection> Taken for AsyncDriver<C> {
    fn driver(&mut self) -> &mut dyn Driver {
        self
    }
}

fn taken<C: ServerConnection>(connection: impl Pooled<C> + 'static) -> Box<dyn Taken> {
    Box::new(AsyncDriver::new(connection))
}

const NO_ANSWER: &str = "timed out waiting for a connection";

struct Connector<T> {
    target: T,
    options: PoolOptions,
    generation: Arc<AtomicU32>,
    /// bb8 connects in the background, and does not tell a waiting caller why that fails.
    last_failure: Arc<Mutex<Option<String>>>,
}

struct Connected<C> {
    connection: C,
    generation: u32,
}

impl<T: Target> Connector<T> {
    async fn establish(&self) -> Result<Connected<T::Connection>, String> {
        let generation = self.generation.load(Ordering::Relaxed);
        let mut connection = self.target.connect().await?;
        for script in T::Connection::PROTOCOL.set_up(&self.options) {
            script.check(connection.batch_execute(&script.sql).await).map_err(|error| error.to_string())?;
        }
        connection.set_instrumentation(Watch::new(T::Connection::PROTOCOL, None));
        Ok(Connected { connection, generation })
    }
}

impl<T: Target> bb8::ManageConnection for Connector<T> {
    type Connection = Connected<T::Connection>;
    type Error = String;

    async fn connect(&self) -> Result<Self::Connection, String> {
        let longest = self.options.connect_timeout;
        let outcome =
            timeout(longest, self.establish()).await.unwrap_or_else(|_| Err(format!("no answer within {longest:?}")));
        *self.last_failure.lock() = outcome.as_ref().err().cloned();
        outcome
    }

    /// It sends nothing.
    async fn is_valid(&self, connected: &mut Self::Connection) -> Result<(), String> {
        let is_current = connected.generation == self.generation.load(Ordering::Relaxed);
        if is_current && !self.has_broken(connected) {
            Ok(())
        } else {
            Err("the connection is old or closed".to_owned())
        }
    }

    fn has_broken(&self, connected: &mut Self::Connection) -> bool {
        connected.connection.is_broken()
    }
}

struct OwnPool<T: Target> {
    pool: bb8::Pool<Connector<T>>,
    last_failure: Arc<Mutex<Option<String>>>,
}

struct OwnConnection<T: Target>(bb8::PooledConnection<'static, Connector<T>>);

impl<T: Target> Deref for OwnConnection<T> {
    type Target = T::Connection;

    fn deref(&self) -> &T::Connection {
        &self.0.connection
    }
}

impl<T: Target> DerefMut for OwnConnection<T> {
    fn deref_mut(&mut self) -> &mut T::Connection {
        &mut self.0.connection
    }
}

impl<T: Target> Pooled<T::Connection> for OwnConnection<T> {
    fn close(mut self: Box<Self>) {
        status_of(&mut self.0.connection).set_in_error();
    }
}

impl<T: Target> Source for OwnPool<T> {
    fn take(&self, longest: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>> {
        Reply::later(async move {
            match timeout(longest, self.pool.get_owned()).await {
                Ok(Ok(connection)) => Ok(taken(OwnConnection(connection))),
                _ => Err(self.last_failure.lock().clone().unwrap_or_else(|| NO_ANSWER.to_owned())),
            }
        })
    }

    fn state(&self) -> PoolState {
        state_of(&self.pool)
    }

    fn limits(&self) -> Limits {
        limits_of(&self.pool)
    }
}

fn state_of<M: bb8::ManageConnection>(pool: &bb8::Pool<M>) -> PoolState {
    let bb8::State { connections, idle_connections, .. } = pool.state();
    PoolState { connections, idle_connections }
}

fn limits_of<M: bb8::ManageConnection>(pool: &bb8::Pool<M>) -> Limits {
    let config = pool.config();
    Limits { size: config.max_size, checkout_timeout: config.connection_timeout, mode: Waiting::Async }
}
