//! How time and memory grow. Arguments narrow the run: `-- sqlite tracking growth stream events moving`.

#[path = "../support/database.rs"]
#[allow(dead_code, reason = "shared with the other benchmark")]
mod database;
mod events;
mod growth;
mod million;
#[path = "../support/model.rs"]
mod model;
mod moving;

use std::time::Instant;

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// The seconds that some work takes, and the most heap that it holds.
fn measure(work: impl FnOnce()) -> [f64; 2] {
    HEAP.reset_peak_usage();
    let (before, started) = (HEAP.current_usage(), Instant::now());
    work();
    [started.elapsed().as_secs_f64(), HEAP.peak_usage().saturating_sub(before) as f64]
}

/// Runs two pieces of work in turn, and prints the second's time and memory over the first's.
fn compare(what: &str, rounds: usize, mut first: impl FnMut() -> [f64; 2], mut second: impl FnMut() -> [f64; 2]) {
    let ratios: Vec<_> =
        (0..=rounds).map(|_| (first(), second())).skip(1).map(|(a, b)| [b[0] / a[0], b[1] / a[1]]).collect();
    let [[time, low, high], [memory, ..]] =
        [0, 1].map(|part| model::quartiles(ratios.iter().map(|ratio| ratio[part]).collect()));
    println!("  {what:58} time {time:5.2} ({low:.2}-{high:.2})   memory {memory:5.2}");
}

fn main() {
    const PARTS: [&str; 5] = ["tracking", "growth", "stream", "events", "moving"];
    if let Ok(url) = std::env::var(million::CHILD) {
        return million::stream(&url);
    }
    if let Ok(urls) = std::env::var(moving::CHILD) {
        return moving::copy(&urls);
    }
    if database::is_chosen("moving", &PARTS) {
        println!("Memory");
        moving::in_memory();
    }
    for dialect in database::dialects() {
        println!("\n{dialect}");
        let parts: [fn(diesel_uow::Dialect); 5] =
            [growth::tracking, growth::growth, million::run, events::run, moving::run];
        PARTS
            .into_iter()
            .zip(parts)
            .filter(|(name, _)| database::is_chosen(name, &PARTS))
            .for_each(|(_, part)| part(dialect));
    }
}
