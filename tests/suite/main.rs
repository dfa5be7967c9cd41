//! One suite for every store. A test takes a `Db`, and `on_stores!` runs it on each.

#[macro_use]
#[allow(dead_code, unused_imports, reason = "the other test binaries use the rest")]
mod support;

use diesel_uow as library;
use support::pool::AppPool;

mod architecture;
mod asynchronous;
mod audit;
mod awaiting;
mod bank;
mod bulk;
#[cfg(all(feature = "postgres", feature = "mariadb"))]
mod cluster;
mod comparing;
mod copying;
mod costs;
mod diffing;
mod documents;
mod end_states;
mod events;
mod existing;
mod faults;
mod files;
mod firm;
mod formats;
mod identities;
mod implication;
mod interleaving;
mod isolation;
mod large_commits;
mod ledger;
mod legacy_data;
mod locks;
mod manual;
mod migrating;
mod names;
mod nested;
mod odd_documents;
mod old_documents;
mod opening;
mod partitions;
#[cfg(feature = "postgres")]
mod postgres_types;
mod queries;
mod query_sql;
mod random_queries;
mod records;
mod references;
mod relay;
mod relay_crashes;
mod removal;
mod repository;
mod retries;
mod schema;
mod sessions;
mod shapes;
mod shop;
mod sql;
mod streams;
mod telemetry;
mod tenants;
mod three_ways;
mod types;
mod use_cases;
mod wallet;
mod write_order;
