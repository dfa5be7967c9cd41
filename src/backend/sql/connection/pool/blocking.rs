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
use crate::waiting::{Reply, Waiting};

impl<M: ManageConnection> Source for r2d2::Pool<M>
where
    PooledConnection<M>: Taken,
{
    fn take(&self, _: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>> {
        Reply::now(match self.get() {
            Ok(connection) => Ok(Box::new(connection)),
            Err(error) => Err(error.to_string()),
        })
    }

    fn state(&self) -> PoolState {
        let r2d2::State { connections, idle_connections, .. } = self.state();
        PoolState { connections, idle_connections }
    }

    fn limits(&self) -> Limits {
        Limits { size: self.max_size(), checkout_timeout: self.connection_timeout(), mode: Waiting::Blocking }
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
        Self::new(pool, None)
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
        Waiting::Blocking => Pool::new(pool, own),
        #[cfg(feature = "tokio")]
        Waiting::Async => Pool::new(super::threads::OnThreads::new(pool), own),
    })
}
