//! Makes calls overlap: each runs on a thread, and stops at gates that open in a seeded order.
//! A slow machine changes which orders occur, and never the verdict.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

/// After this long, a call that has not reached its next gate is taken to wait for a lock.
const PATIENCE: Duration = Duration::from_millis(25);

pub struct Gate<'a> {
    reached: Sender<()>,
    /// A lock makes the gate `Sync`, as the callbacks of async code need.
    opened: Mutex<Receiver<()>>,
    holders: &'a AtomicUsize,
}

impl Gate<'_> {
    pub fn pause(&self) {
        // Once the director has left, all gates are open.
        _ = (self.reached.send(()), self.opened.lock().unwrap().recv());
    }

    /// Pauses with work that is flushed and not committed.
    pub fn hold(&self) {
        self.holders.fetch_add(1, Ordering::SeqCst);
        self.pause();
        self.holders.fetch_sub(1, Ordering::SeqCst);
    }

    pub fn another_holds(&self) -> bool {
        self.holders.load(Ordering::SeqCst) > 0
    }
}

/// Runs a call for each actor. `gates` says how often it stops on its way.
pub fn race<A: Sync, T: Send>(
    random: &mut fastrand::Rng,
    actors: &[A],
    gates: impl Fn(&A) -> usize,
    act: impl Fn(&A, &Gate<'_>) -> T + Sync,
) -> Vec<T> {
    // In most races no one passes a last gate before all are under way, since that overlaps most.
    let end_together = random.u8(..3) > 0;
    let turns = |(nth, actor)| vec![nth; gates(actor) + usize::from(!end_together)];
    let mut order = Vec::from_iter(actors.iter().enumerate().flat_map(turns));
    let mut ends = Vec::from_iter((0..actors.len()).filter(|_| end_together));
    random.shuffle(&mut order);
    random.shuffle(&mut ends);

    let (holders, act) = (&AtomicUsize::new(0), &act);
    std::thread::scope(|scope| {
        let start = |actor| {
            let ((reached, arrivals), (open, opened)) = (channel(), channel());
            let thread = scope.spawn(move || {
                let gate = Gate { reached, opened: Mutex::new(opened), holders };
                _ = gate.opened.lock().unwrap().recv();
                act(actor, &gate)
            });
            (thread, (open, arrivals))
        };
        let (threads, gates): (Vec<_>, Vec<_>) = actors.iter().map(start).unzip();
        let mut is_alone = true;
        for &nth in order.iter().chain(&ends) {
            let (open, arrivals) = &gates[nth];
            arrivals.try_iter().for_each(drop);
            _ = open.send(());
            // Nothing can be in the way of the first, so it gets its locks however slow the machine is.
            is_alone &= nth == order[0];
            _ = arrivals.recv_timeout(if is_alone { Duration::from_secs(60) } else { PATIENCE });
        }
        drop(gates);
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
