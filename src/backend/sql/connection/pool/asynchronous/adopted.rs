//! The application's pools of diesel-async's connections.

use std::time::Duration;

use deadpool::managed::{Manager, Object};
use tokio::time::timeout;

use super::{NO_ANSWER, at_most_u32, state_of, taken};
use crate::backend::sql::connection::driver::asynchronous::{Pooled, ServerConnection, status_of};
use crate::backend::sql::connection::pool::{DEFAULT_CHECKOUT_TIMEOUT, Limits, PoolState, Source, Taken};
use crate::waiting::{Reply, Waiting};

impl<M: bb8::ManageConnection<Connection: ServerConnection>> Pooled<M::Connection>
    for bb8::PooledConnection<'static, M>
{
    fn close(mut self: Box<Self>) {
        status_of(&mut **self).set_in_error();
    }
}

impl<M: bb8::ManageConnection<Connection: ServerConnection, Error: std::error::Error>> Source for bb8::Pool<M> {
    fn take(&self, longest: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>> {
        Reply::later(async move {
            timeout(longest, self.get_owned())
                .await
                .map_err(|_| NO_ANSWER)?
                .map(taken)
                .map_err(|error| error.to_string())
        })
    }

    fn state(&self) -> PoolState {
        let bb8::State { connections, idle_connections, .. } = self.state();
        PoolState { connections, idle_connections }
    }

    fn limits(&self) -> Limits {
        let config = self.config();
        Limits { size: config.max_size, checkout_timeout: config.connection_timeout, mode: Waiting::Async }
    }
}

impl<M: Manager<Type: ServerConnection>> Pooled<M::Type> for Object<M> {
    fn close(self: Box<Self>) {
        drop(Object::take(*self));
    }
}

impl<M: Manager<Type: ServerConnection, Error: std::error::Error> + 'static> Source for deadpool::managed::Pool<M> {
    fn take(&self, longest: Duration) -> Reply<'_, Result<Box<dyn Taken>, String>> {
        Reply::later(async move {
            timeout(longest, self.get()).await.map_err(|_| NO_ANSWER)?.map(taken).map_err(|error| error.to_string())
        })
    }

    fn state(&self) -> PoolState {
        state_of(self)
    }

    /// By default deadpool waits for ever.
    fn limits(&self) -> Limits {
        let checkout_timeout = self.timeouts().wait.unwrap_or(DEFAULT_CHECKOUT_TIMEOUT);
        Limits { size: at_most_u32(self.status().max_size), checkout_timeout, mode: Waiting::Async }
    }
}
