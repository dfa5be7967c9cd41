//! A condition variable for futures, which needs no runtime.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::task::{Poll, Waker};

use parking_lot::Mutex;

#[derive(Debug, Default)]
pub(crate) struct Signal(Mutex<Waiters>);

#[derive(Debug, Default)]
struct Waiters {
    last_ticket: u64,
    /// Those that came first are woken first.
    wakers: BTreeMap<u64, Waker>,
}

/// One waiter's entry, which goes with its future.
struct Place<'a> {
    signal: &'a Signal,
    ticket: Option<u64>,
}

impl Signal {
    /// Has every waiter check again.
    pub fn raise(&self) {
        let wakers = std::mem::take(&mut self.0.lock().wakers);
        if !wakers.is_empty() {
            wakers.into_values().for_each(Waker::wake);
        }
    }

    /// Waits until `check` gives something. Whoever changes its answer must then call `raise`.
    pub fn until<T>(&self, mut check: impl FnMut() -> Option<T>) -> impl Future<Output = T> {
        let mut place = Place { signal: self, ticket: None };
        poll_fn(move |context| {
            // The second check covers a change between the first and the entry.
            let answer = check().or_else(|| {
                place.enter(context.waker());
                check()
            });
            answer.map_or(Poll::Pending, Poll::Ready)
        })
    }
}

impl Place<'_> {
    fn enter(&mut self, waker: &Waker) {
        let mut waiters = self.signal.0.lock();
        waiters.last_ticket += 1;
        let ticket = *self.ticket.get_or_insert(waiters.last_ticket);
        waiters.wakers.insert(ticket, waker.clone());
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.signal.0.lock().wakers.remove(&ticket);
        }
    }
}
