//! PostgreSQL.

pub(crate) mod catalog;
#[cfg(feature = "postgres")]
pub(crate) mod driver;
pub(crate) mod fusion;
