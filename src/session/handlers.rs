//! Gives the events that aggregates raised to the store's handlers, right before the commit.
//!
//! A flush only moves events to the session's queue. So no handler runs inside nested work, whose failure could undo it.

use std::any::{Any, TypeId};
use std::collections::VecDeque;
use std::sync::Arc;

use super::blocking::Session;
use super::identity_map::Unhandled;
use super::{AsyncSession, Facade, Setback};
use crate::error::{Error, Result, Source};
use crate::waiting::Reply;

/// How many handlers may follow from each other.
const LONGEST_CHAIN: usize = 100;
/// Where each event leads to several, memory would run out before a chain is that long.
const MOST_FROM_HANDLERS: usize = 1_000_000;

pub(crate) type Handling<'a> = Reply<'a, Result<(), Source>>;
type Call<S> = dyn for<'a> Fn(&'a mut S, &'a dyn Any) -> Handling<'a> + Send + Sync;

/// It takes the session that the store's own units of work get, since that has their repositories.
#[derive(Clone)]
pub(crate) enum Handler {
    Blocking(Arc<Call<Session>>),
    Async(Arc<Call<AsyncSession>>),
}

/// A session that can be committed.
pub(crate) trait Handled: Facade<AsyncSession> {
    fn call<'a>(&'a mut self, handler: &'a Handler, event: &'a dyn Any) -> Handling<'a>;
}

impl Handled for Session {
    fn call<'a>(&'a mut self, handler: &'a Handler, event: &'a dyn Any) -> Handling<'a> {
        match handler {
            Handler::Blocking(call) => call(self, event),
            Handler::Async(call) => call(&mut self.0, event),
        }
    }
}

impl Handled for AsyncSession {
    fn call<'a>(&'a mut self, handler: &'a Handler, event: &'a dyn Any) -> Handling<'a> {
        match handler {
            Handler::Blocking(_) => {
                Reply::now(Err(Error::usage("an async session cannot run a blocking handler").into()))
            }
            Handler::Async(call) => call(self, event),
        }
    }
}

/// An event, and the one whose handler raised it.
struct Cause {
    name: String,
    earlier: Option<Arc<Cause>>,
    length: usize,
}

/// The events that have a handler, and that it has not had yet.
#[derive(Default)]
pub(super) struct EventQueue {
    waiting: VecDeque<(Unhandled, Option<Arc<Cause>>)>,
    /// The event that is being handled.
    current: Option<Arc<Cause>>,
    from_handlers: usize,
}

impl EventQueue {
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn truncate(&mut self, length: usize) {
        self.waiting.truncate(length);
    }

    fn begin(&mut self, name: &str, earlier: Option<Arc<Cause>>) -> Result<()> {
        let length = earlier.as_ref().map_or(1, |earlier| earlier.length + 1);
        let cause = &**self.current.insert(Arc::new(Cause { name: name.to_owned(), earlier, length }));
        if length <= LONGEST_CHAIN && self.from_handlers <= MOST_FROM_HANDLERS {
            return Ok(());
        }
        let chain = std::iter::successors(Some(cause), |cause| cause.earlier.as_deref());
        let mut events = Vec::from_iter(chain.map(|cause| cause.name.clone()));
        events.reverse();
        Err(Error::EndlessEvents { events })
    }
}

impl AsyncSession {
    fn has_handler_for(&self, event: TypeId) -> bool {
        self.repositories.context.options.handlers.iter().any(|(own, _)| *own == event)
    }

    /// To be called before the events are stored, which empties their fields.
    pub(super) fn gather_events(&mut self) -> Result<()> {
        if self.repositories.context.options.handlers.is_empty() {
            self.repositories.untyped().for_each(|untyped| untyped.map.forget_events());
            return Ok(());
        }
        self.repositories.context.check()?;
        for nth in 0..self.repositories.len() {
            for unhandled in self.repositories.nth(nth).map.gather_events()? {
                if !unhandled.names.is_empty() && self.has_handler_for(unhandled.events.rust_type) {
                    self.events.from_handlers += self.events.current.as_ref().map_or(0, |_| unhandled.names.len());
                    self.events.waiting.push_back((unhandled, self.events.current.clone()));
                }
            }
        }
        Ok(())
    }

    pub(super) fn awaits_handlers(&mut self) -> bool {
        if self.repositories.context.options.handlers.is_empty() {
            return false;
        }
        let types = Vec::from_iter(self.repositories.untyped().flat_map(|untyped| untyped.map.unhandled_types()));
        !self.events.waiting.is_empty() || types.into_iter().any(|event| self.has_handler_for(event))
    }
}

/// Runs the handlers until no event is left.
pub(super) async fn run<S: Handled>(facade: &mut S) -> Result<()> {
    let context = facade.core().repositories.context.clone();
    let handlers = &context.options.handlers;
    facade.core().gather_events()?;
    while let Some((Unhandled { events, names }, cause)) = facade.core().events.waiting.pop_front() {
        for (nth, name) in names.into_iter().enumerate() {
            facade.core().events.begin(&name, cause.clone())?;
            for (wanted, handler) in handlers {
                let handling = match events.get(nth) {
                    Some(event) if *wanted == events.rust_type => facade.call(handler, event),
                    _ => continue,
                };
                handling.await.map_err(|source| match source.downcast::<Error>() {
                    Ok(ours) => *ours,
                    Err(source) => Error::Handler {
                        event: name.clone(),
                        retryable: context.setback() == Setback::LostRace,
                        source,
                    },
                })?;
                facade.core().gather_events()?;
            }
        }
    }
    Ok(())
}
