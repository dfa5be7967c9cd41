//! MariaDB.

pub(crate) mod catalog;
#[cfg(feature = "mariadb")]
pub(crate) mod driver;
#[cfg(feature = "mariadb")]
mod settings;
pub(crate) mod sort_length;
