//! The suite and the safety tests once more, from the same source, with every call going through the async API.
//!
//! Here the name `diesel_uow` means this crate. It passes the library on, with `facade` in the place of the blocking types.

#![allow(dead_code, unused_imports, reason = "not all modules of the suite are here")]

extern crate diesel_uow as library;
extern crate self as diesel_uow;

mod facade;

pub use library::*;

use self::facade::pool::AppPool;
pub use self::facade::repository::{ReadRepository, Repository};
pub use self::facade::session::{ReadSession, Session};
pub use self::facade::store::{Retrying, Store, StoreBuilder};
pub use self::facade::{outbox, query, transfer};
use self::safety::*;
use self::suite::*;

#[macro_use]
#[path = "../suite"]
mod suite {
    #[macro_use]
    pub mod support;

    pub mod audit;
    pub mod bank;
    pub mod bulk;
    pub mod cluster;
    pub mod comparing;
    pub mod copying;
    pub mod costs;
    pub mod diffing;
    pub mod documents;
    pub mod end_states;
    pub mod events;
    pub mod existing;
    pub mod faults;
    pub mod files;
    pub mod firm;
    pub mod formats;
    pub mod identities;
    pub mod interleaving;
    pub mod isolation;
    pub mod large_commits;
    pub mod ledger;
    pub mod legacy_data;
    pub mod locks;
    pub mod migrating;
    pub mod names;
    pub mod nested;
    pub mod odd_documents;
    pub mod old_documents;
    pub mod opening;
    pub mod partitions;
    pub mod postgres_types;
    pub mod queries;
    pub mod query_sql;
    pub mod random_queries;
    pub mod records;
    pub mod references;
    pub mod relay;
    pub mod relay_crashes;
    pub mod removal;
    pub mod repository;
    pub mod retries;
    pub mod schema;
    pub mod sessions;
    pub mod shapes;
    pub mod shop;
    pub mod sql;
    pub mod streams;
    pub mod telemetry;
    pub mod tenants;
    pub mod three_ways;
    pub mod types;
    pub mod use_cases;
    pub mod wallet;
    pub mod write_order;
}

#[path = "../safety"]
mod safety {
    pub mod cases;
    pub mod paging;
    pub mod races;
    pub mod random_schemas;
    pub mod wire;
}
