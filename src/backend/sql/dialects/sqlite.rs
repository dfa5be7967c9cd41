//! SQLite.

pub(crate) mod catalog;
#[cfg(feature = "sqlite-system")]
pub(crate) mod driver;
#[cfg(feature = "sqlite-system")]
mod functions;
