//! r2d2's pools of blocking connections.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use diesel::r2d2::{ConnectionManager, PooledConnection};
use r2d2::ManageConnection;

use super::connector::Connector;
use super::{Limits, Own, Pool, PoolOptions, PoolState, Source, Taken};
use crate::backend::sql::connection::driver::Driver;
use crate::backend::sql::connection::driver::blocking::BlockingConnection;
use crate::backend::sql::connection::watch::Clock;
use crate::telemetry::Counter;
use crate::waiting::{Reply, Waiting};

/// r2d2 opens a connection only when one is asked for, unless it keeps some idle. So a thread that is already
/// waiting would get nothing from a place that a closed connection has left.
struct Queue<M: ManageConnection> {
    pool: r2d2::Pool<M>,
    waiting: Counter,
}

impl<M: ManageConnection> Queue<M> {
    fn of(pool: r2d2::Pool<M>) -> Arc<Self> {
        Arc::new(Self { pool, waiting: Counter::default() })
    }
}

/// The connection is dropped first.
struct Held<M: ManageConnection>(PooledConnection<M>, #[expect(dead_code, reason = "it acts when dropped")] Refill<M>);

struct Refill<M: ManageConnection>(Arc<Queue<M>>);

impl<M: ManageConnection> Drop for Refill<M> {
    fn drop(&mut self) {
        let Queue { pool, waiting } = &*self.0;
        let has_room = |state: r2d2::State| state.idle_connections == 0 && state.connections < pool.max_size();
        if waiting.get() > 0 && pool.min_idle() == Some(0) && has_room(pool.state()) {
            _ = pool.get_timeout(Duration::ZERO);
        }
    }
}

impl<M: ManageConnection> Source for Arc<Queue<M>>
where
    PooledConnection<M>: Taken,
{
    fn take(&self, _: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>> {
        let _waiting = self.waiting.hold();
        Reply::now(match self.pool.get() {
            Ok(connection) => Ok(Box::new(Held(connection, Refill(self.clone())))),
            Err(error) => Err(error.to_string()),
        })
    }

    fn state(&self) -> PoolState {
        let r2d2::State { connections, idle_connections, .. } = self.pool.state();
        PoolState { connections, idle_connections }
    }

    fn limits(&self) -> Limits {
        Limits { size: self.pool.max_size(), checkout_timeout: self.pool.connection_timeout(), mode: Waiting::Blocking }
    }
}

impl<M: ManageConnection> Taken for Held<M>
where
    PooledConnection<M>: Taken,
{
    fn driver(&mut self) -> &mut dyn Driver {
        self.0.driver()
    }

    fn clock(&self) -> Option<Clock> {
        self.0.clock()
    }
}

impl<C: BlockingConnection> Taken for PooledConnection<ConnectionManager<C>> {
    fn driver(&mut self) -> &mut dyn Driver {
        &mut **self
    }
}

impl<C: BlockingConnection> Taken for PooledConnection<Connector<C>> {
    fn driver(&mut self) -> &mut dyn Driver {
        &mut self.connection
    }

    fn clock(&self) -> Option<Clock> {
        self.clock.clone()
    }
}

impl Pool {
    /// A pool that the application has.
    pub fn adopt<C: BlockingConnection>(pool: r2d2::Pool<ConnectionManager<C>>) -> Self {
        Self::new(Queue::of(pool), None)
    }

    /// The same, for async sessions.
    #[cfg(feature = "tokio")]
    #[allow(dead_code, reason = "only a database without an async driver needs it")]
    pub fn adopt_on_threads<C: BlockingConnection>(pool: r2d2::Pool<ConnectionManager<C>>) -> Self {
        Self::new(super::threads::OnThreads::new(Queue::of(pool)), None)
    }
}

/// `keep` is dropped after the last connection.
pub(crate) fn build<C: BlockingConnection>(
    url: &str,
    shown_url: &str,
    options: &PoolOptions,
    keep: Box<dyn Any + Send + Sync>,
) -> Result<Pool, String> {
    let generation = Arc::<AtomicU32>::default();
    let connector = Connector::<C>::new(url, options, generation.clone());
    // r2d2 would retry a hopeless URL until its timeout.
    connector.connect().map_err(|error| error.0)?;
    let pool = r2d2::Pool::builder()
        .max_size(options.size)
        .min_idle(Some(0))
        .test_on_check_out(true)
        .connection_timeout(options.checkout_timeout)
        .build_unchecked(connector);
    let own = Some(Own {
        shown_url: shown_url.to_owned(),
        generation,
        is_behind_a_pooler: options.transaction_pooling,
        _keep: keep,
    });
    Ok(match options.mode {
        Waiting::Blocking => Pool::new(Queue::of(pool), own),
        #[cfg(feature = "tokio")]
        Waiting::Async => Pool::new(super::threads::OnThreads::new(Queue::of(pool)), own),
    })
}
