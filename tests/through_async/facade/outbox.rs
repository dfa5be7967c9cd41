//! The outbox and its relay.

use std::time::Duration;

pub use library::outbox::*;
use library::{Error, Result, Retry};
use uuid::Uuid;

use super::wait;
use crate::Store;

#[derive(Debug, Clone)]
pub struct Outbox(AsyncOutbox);

impl Store {
    pub fn outbox(&self) -> Outbox {
        Outbox(self.0.outbox())
    }
}

impl Outbox {
    pub fn relay<'a, E: std::fmt::Display>(
        &self,
        mut publish: impl FnMut(&Message) -> Result<(), E> + Send + 'a,
    ) -> Relay<'a> {
        Relay(Box::new(self.0.relay(async move |message| publish(message).map_err(|error| error.to_string()))))
    }

    pub fn backlog(&self) -> Result<Backlog> {
        wait(self.0.backlog())
    }

    pub fn parked(&self, limit: u32) -> Result<Vec<Message>> {
        wait(self.0.parked(limit))
    }

    pub fn retry(&self, id: Uuid) -> Result<bool> {
        wait(self.0.retry(id))
    }

    pub fn retry_all(&self) -> Result<u64> {
        wait(self.0.retry_all())
    }

    pub fn discard(&self, id: Uuid) -> Result<bool> {
        wait(self.0.discard(id))
    }

    pub fn prune(&self, age: Duration) -> Result<u64> {
        wait(self.0.prune(age))
    }
}

/// The blocking relay's type does not name its publisher.
pub struct Relay<'a>(Box<dyn AnyRelay<'a> + 'a>);

macro_rules! relay {
    ($($name:ident($type:ty);)*) => {
        trait AnyRelay<'a>: Send {
            $(fn $name(self: Box<Self>, option: $type) -> Relay<'a>;)*
            fn deliver(&mut self, stop: Option<&Stop>) -> Result<u64>;
        }

        impl<'a, P: AsyncFnMut(&Message) -> Result<(), String> + Send + 'a> AnyRelay<'a> for AsyncRelay<'a, P> {
            $(fn $name(self: Box<Self>, option: $type) -> Relay<'a> {
                Relay(Box::new((*self).$name(option)))
            })*

            fn deliver(&mut self, stop: Option<&Stop>) -> Result<u64> {
                match stop {
                    Some(stop) => wait(self.run(stop)),
                    None => wait(self.drain()),
                }
            }
        }
    };
}

relay! {
    chunk_size(u32);
    lease(Duration);
    poll_interval(Duration);
    retrying(Retry);
    keep_delivered(Duration);
    on_store_error(Box<dyn FnMut(&Error) + Send + 'a>);
    on_failure(Box<dyn FnMut(&Message, &str) + Send + 'a>);
}

impl<'a> Relay<'a> {
    pub fn chunk_size(self, option: u32) -> Self {
        self.0.chunk_size(option)
    }

    pub fn lease(self, option: Duration) -> Self {
        self.0.lease(option)
    }

    pub fn poll_interval(self, option: Duration) -> Self {
        self.0.poll_interval(option)
    }

    pub fn retrying(self, option: Retry) -> Self {
        self.0.retrying(option)
    }

    pub fn keep_delivered(self, option: Duration) -> Self {
        self.0.keep_delivered(option)
    }

    pub fn on_store_error(self, callback: impl FnMut(&Error) + Send + 'a) -> Self {
        self.0.on_store_error(Box::new(callback))
    }

    pub fn on_failure(self, callback: impl FnMut(&Message, &str) + Send + 'a) -> Self {
        self.0.on_failure(Box::new(callback))
    }

    pub fn drain(&mut self) -> Result<u64> {
        self.0.deliver(None)
    }

    pub fn run(&mut self, stop: &Stop) -> Result<u64> {
        self.0.deliver(Some(stop))
    }
}
