//! What an application service needs around its aggregates.

mod absent;
mod handlers;
mod once;
mod random;
mod stamps;

use std::sync::Barrier;

/// Runs the work on as many threads, which start together.
fn race<T: Send>(threads: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (start, work) = (&Barrier::new(threads), &work);
    std::thread::scope(|scope| {
        let run = |nth| {
            scope.spawn(move || {
                start.wait();
                work(nth)
            })
        };
        Vec::from_iter((0..threads).map(run)).into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
