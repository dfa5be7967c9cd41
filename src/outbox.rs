//! The events that commits have stored, and the relay that hands them to your publisher.
//!
//! ```
//! use diesel_uow::outbox::Message;
//!
//! #[derive(serde::Serialize)]
//! enum Happened { Rang }
//!
//! #[derive(diesel_uow::Aggregate)]
//! #[uow(table = "bells")]
//! struct Bell { #[uow(id)] id: i64, #[uow(events)] events: Vec<Happened> }
//!
//! let store = diesel_uow::Store::in_memory();
//! store.unit_of_work(|session| session.repository::<Bell>().add_all([Bell { id: 1, events: vec![Happened::Rang] }]))?;
//!
//! let publish = |message: &Message| {
//!     println!("{} {}: {}", message.aggregate_type, message.aggregate_id, message.data);
//!     Ok::<_, std::io::Error>(())
//! };
//! assert_eq!(store.outbox().relay(publish).drain()?, 1);
//! # Ok::<_, diesel_uow::Error>(())
//! ```

#[macro_use]
mod relay;

#[cfg(feature = "tokio")]
mod asynchronous;
mod blocking;
mod claim;
mod message;
mod stop;
mod table;

use std::time::SystemTime;

#[cfg(feature = "tokio")]
pub use self::asynchronous::AsyncRelay;
pub use self::blocking::{Outbox, Relay};
pub use self::message::Message;
pub use self::stop::Stop;
#[cfg(feature = "tokio")]
pub use self::table::AsyncOutbox;

/// What is not yet delivered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backlog {
    /// How many messages wait, those behind a parked one included.
    pub pending: u64,
    /// How many of those have failed, and will be tried again.
    pub failing: u64,
    /// How many are parked.
    pub parked: u64,
    /// The time of the first that waits.
    pub oldest: Option<SystemTime>,
}
