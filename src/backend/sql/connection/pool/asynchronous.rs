//! Our own pool of diesel-async's connections, on deadpool.
//!
//! bb8 would lose a place for good if the runtime that is connecting for it shuts down.

mod adopted;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use deadpool::managed::{Manager, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use diesel_async::pooled_connection::PoolableConnection;
use diesel_async::{AsyncConnection, SimpleAsyncConnection};
use tokio::time::{sleep, timeout};

use super::{Limits, Own, Pool, PoolOptions, PoolState, Source, Taken};
use crate::backend::sql::connection::driver::Driver;
use crate::backend::sql::connection::driver::asynchronous::{AsyncDriver, Pooled, ServerConnection};
use crate::backend::sql::connection::watch::Watch;
use crate::waiting::{Reply, Waiting, joined};

/// As in r2d2, a connection is not used again after this long.
const LIFETIME: Duration = Duration::from_secs(30 * 60);
const IDLE_TIME: Duration = Duration::from_secs(10 * 60);

const NO_ANSWER: &str = "timed out waiting for a connection";

/// A server, as a URL has named it.
pub(crate) trait Target: Send + Sync + 'static {
    type Connection: ServerConnection;

    /// The error is the cause alone.
    fn connect(&self) -> Reply<'_, Result<Self::Connection, String>>;
}

pub(crate) async fn build<T: Target>(target: T, shown_url: &str, options: &PoolOptions) -> Result<Pool, String> {
    let generation = Arc::<AtomicU32>::default();
    let connector = Connector { target, options: options.clone(), generation: generation.clone() };
    let builder =
        deadpool::managed::Pool::builder(connector).max_size(options.size as usize).queue_mode(QueueMode::Lifo);
    let pool = OwnPool(builder.build().map_err(|error| error.to_string())?);
    pool.get().await?;
    let own = Own {
        shown_url: shown_url.to_owned(),
        generation,
        is_behind_a_pooler: options.transaction_pooling,
        _keep: Box::new(()),
    };
    Ok(Pool::new(pool, Some(own)))
}

impl<C: ServerConnection> Taken for AsyncDriver<C> {
    fn driver(&mut self) -> &mut dyn Driver {
        self
    }
}

fn taken<C: ServerConnection>(connection: impl Pooled<C> + 'static) -> Box<dyn Taken> {
    Box::new(AsyncDriver::new(connection))
}

struct Connector<T> {
    target: T,
    options: PoolOptions,
    generation: Arc<AtomicU32>,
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

impl<T: Target> Manager for Connector<T> {
    type Type = Connected<T::Connection>;
    type Error = String;

    async fn create(&self) -> Result<Self::Type, String> {
        let longest = self.options.connect_timeout;
        timeout(longest, self.establish()).await.unwrap_or_else(|_| Err(format!("no answer within {longest:?}")))
    }

    /// It sends nothing.
    async fn recycle(&self, connected: &mut Self::Type, metrics: &Metrics) -> RecycleResult<String> {
        let is_current = connected.generation == self.generation.load(Ordering::Relaxed);
        let is_young = metrics.age() < LIFETIME && metrics.last_used() < IDLE_TIME;
        if is_current && is_young && !connected.connection.is_broken() {
            Ok(())
        } else {
            Err(RecycleError::message("it is old or closed"))
        }
    }
}

struct OwnPool<T: Target>(deadpool::managed::Pool<Connector<T>>);

impl<T: Target> OwnPool<T> {
    /// A new connection is opened in a task. Otherwise callers that give up sooner than that takes would never have one.
    async fn get(&self) -> Result<OwnConnection<T>, String> {
        let outcome = if self.0.status().available > 0 {
            self.0.get().await
        } else {
            let pool = self.0.clone();
            joined(tokio::spawn(async move { pool.get().await })).await.ok_or("the runtime is shutting down")?
        };
        outcome.map(OwnConnection).map_err(|error| match error {
            PoolError::Backend(cause) => cause,
            other => other.to_string(),
        })
    }
}

impl<T: Target> Source for OwnPool<T> {
    /// As r2d2 does, it waits out a server that is restarting.
    fn take(&self, longest: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>> {
        Reply::later(async move {
            let (mut failure, mut pause) = (None, Duration::from_millis(50));
            let trying = async {
                loop {
                    match self.get().await {
                        Ok(connection) => return taken(connection),
                        Err(cause) => failure = Some(cause),
                    }
                    sleep(pause).await;
                    pause = (pause * 2).min(Duration::from_secs(2));
                }
            };
            timeout(longest, trying).await.map_err(|_| failure.unwrap_or_else(|| NO_ANSWER.to_owned()))
        })
    }

    fn state(&self) -> PoolState {
        state_of(&self.0)
    }

    fn limits(&self) -> Limits {
        let options = &self.0.manager().options;
        Limits { size: options.size, checkout_timeout: options.checkout_timeout, mode: Waiting::Async }
    }
}

struct OwnConnection<T: Target>(Object<Connector<T>>);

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
    fn close(self: Box<Self>) {
        drop(Object::take(self.0));
    }
}

fn state_of<M: Manager>(pool: &deadpool::managed::Pool<M>) -> PoolState {
    let status = pool.status();
    PoolState { connections: at_most_u32(status.size), idle_connections: at_most_u32(status.available) }
}

fn at_most_u32(count: usize) -> u32 {
    count.try_into().unwrap_or(u32::MAX)
}
