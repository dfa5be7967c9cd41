//! `Ok` means that all is stored, on schemas and servers that the library did not set up.

#[macro_use]
#[path = "../suite"]
#[allow(dead_code, unused_imports, unused_macros, reason = "the suite uses the rest")]
mod suite {
    #[macro_use]
    pub mod support;
}
use diesel_uow as library;
use suite::support;
use suite::support::pool::AppPool;

mod cases;
mod paging;
mod races;
mod random_schemas;
mod wire;
