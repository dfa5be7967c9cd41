//! A thread that runs jobs in the order in which they come, until its last handle is dropped.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::thread;

use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

#[derive(Clone)]
pub(super) struct Worker(mpsc::Sender<Job>);

impl Worker {
    pub fn start() -> std::io::Result<Self> {
        let (sender, jobs) = mpsc::channel::<Job>();
        thread::Builder::new().name("uow-connection".to_owned()).spawn(|| jobs.into_iter().for_each(|job| job()))?;
        Ok(Self(sender))
    }

    /// The job runs whether or not its future is polled. The error is its panic.
    pub fn run<T: Send + 'static, F: FnOnce() -> T + Send + 'static>(
        &self,
        job: F,
    ) -> impl Future<Output = thread::Result<T>> + use<T, F> {
        let (sender, outcome) = oneshot::channel();
        // If the thread is gone, so is `sender`, and the future says so.
        drop(self.0.send(Box::new(|| drop(sender.send(catch_unwind(AssertUnwindSafe(job)))))));
        async { outcome.await.unwrap_or_else(|_| Err(Box::new("the connection's thread has ended"))) }
    }
}
