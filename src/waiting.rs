//! How one core serves blocking and async callers.
//!
//! Every function that may do input or output is `async`. A blocking driver has its answer before it returns,
//! so the blocking API polls such a future once, in `block_on`, and needs no runtime.

mod reply;
mod signal;

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

pub(crate) use self::reply::Reply;
pub(crate) use self::signal::Signal;

/// How a store's sessions pass the time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Waiting {
    /// The thread sleeps.
    Blocking,
    /// The task waits, and no thread of the runtime does.
    #[cfg(feature = "tokio")]
    Async,
}

impl Waiting {
    /// `None` if the time runs out first.
    pub async fn at_most<F: Future>(self, longest: Duration, future: F) -> Option<F::Output> {
        match self {
            Self::Blocking => block_until(pin!(future), Instant::now().checked_add(longest)),
            #[cfg(feature = "tokio")]
            Self::Async => tokio::time::timeout(longest, future).await.ok(),
        }
    }

    pub async fn sleep(self, pause: Duration) {
        self.at_most(pause, std::future::pending::<()>()).await;
    }

    /// Lets other tasks run now and then. A store in memory would otherwise never make its task wait.
    pub async fn cooperate(self) {
        #[cfg(feature = "tokio")]
        if self == Self::Async {
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Lets other tasks run now, before a long stretch of work.
    #[cfg(feature = "json")]
    pub async fn give_way(self) {
        #[cfg(feature = "tokio")]
        if self == Self::Async {
            tokio::task::yield_now().await;
        }
    }
}

/// Runs a future on this thread. Calls may be nested.
#[inline]
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    loop {
        if let Some(output) = block_until(future.as_mut(), None) {
            return output;
        }
    }
}

#[inline]
fn block_until<F: Future>(mut future: Pin<&mut F>, deadline: Option<Instant>) -> Option<F::Output> {
    // Only a future that has to wait pays for a waker.
    let mut sleeper: Option<(Arc<Sleeper>, Waker)> = None;
    loop {
        let waker = sleeper.as_ref().map_or(Waker::noop(), |(_, waker)| waker);
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(waker)) {
            return Some(output);
        }
        match &sleeper {
            None => sleeper = Some(Sleeper::new()),
            Some((sleeper, _)) => sleeper.sleep(deadline)?,
        }
    }
}

/// `thread::park` would use up a wake-up that the application meant for its own code.
#[derive(Default)]
struct Sleeper {
    is_woken: Mutex<bool>,
    woken: Condvar,
}

impl Sleeper {
    fn new() -> (Arc<Self>, Waker) {
        let sleeper = Arc::<Self>::default();
        (sleeper.clone(), sleeper.into())
    }

    /// `None` once the deadline has passed.
    fn sleep(&self, deadline: Option<Instant>) -> Option<()> {
        let mut is_woken = self.is_woken.lock();
        match deadline {
            Some(deadline) => _ = self.woken.wait_while_until(&mut is_woken, |is_woken| !*is_woken, deadline),
            None => self.woken.wait_while(&mut is_woken, |is_woken| !*is_woken),
        }
        *is_woken = false;
        deadline.is_none_or(|deadline| Instant::now() < deadline).then_some(())
    }
}

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        *self.is_woken.lock() = true;
        self.woken.notify_one();
    }
}

/// Waits for a task or a job of the runtime, and passes its panic on. `None` if the runtime is shutting down.
#[cfg(feature = "tokio")]
pub(crate) async fn joined<T>(task: tokio::task::JoinHandle<T>) -> Option<T> {
    task.await.map_err(|error| error.try_into_panic().map(|panic| std::panic::resume_unwind(panic))).ok()
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[test]
    fn a_thread_sleeps_until_the_signal_or_the_deadline() {
        let (signal, is_set) = (Signal::default(), AtomicBool::new(false));
        let wait = |longest| {
            block_on(Waiting::Blocking.at_most(longest, signal.until(|| is_set.load(Ordering::SeqCst).then_some(7))))
        };
        assert_eq!(wait(Duration::from_millis(10)), None);
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| wait(Duration::MAX));
            std::thread::sleep(Duration::from_millis(10));
            is_set.store(true, Ordering::SeqCst);
            signal.raise();
            assert_eq!(waiter.join().unwrap(), Some(7));
        });
    }
}
