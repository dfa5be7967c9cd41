//! A unit of work for Diesel: load an aggregate, change it as a plain `&mut`, and the commit writes
//! what changed.
//!
//! Say how the model is stored, with [`Aggregate`](derive@Aggregate) on the root and
//! [`Entity`](derive@Entity), [`Embedded`](derive@Embedded) and [`Scalar`](derive@Scalar) inside:
//!
//! ```
//! use diesel_uow::{Aggregate, Entity, Error, Store};
//!
//! #[derive(Aggregate)]
//! #[uow(table = "orders")]
//! struct Order {
//!     #[uow(id)]
//!     id: i64,
//!     #[uow(children)]
//!     lines: Vec<Line>,
//! }
//!
//! #[derive(Entity)]
//! #[uow(table = "order_lines", parent = "order_id")]
//! struct Line {
//!     #[uow(id)]
//!     sku: String,
//!     quantity: i32,
//! }
//!
//! // A store is a database, or maps in memory.
//! let store = Store::in_memory();
//!
//! // A unit of work is one transaction. Its repositories are sets, with `add` and `remove`.
//! let id = store.unit_of_work(|session| {
//!     let orders = session.repository::<Order>();
//!     let id = orders.next_identity()?;
//!     orders.add(Order { id, lines: Vec::new() })?;
//!     Ok::<_, Error>(id)
//! })?;
//!
//! // There is no `save`. The session compares the order with the snapshot that it took.
//! store.unit_of_work(|session| {
//!     let order = session.repository::<Order>().of_id(&id)?.unwrap();
//!     order.lines.push(Line { sku: "TEA".into(), quantity: 2 });
//!     assert_eq!(session.changes()?.to_string(), "~ Order 1, version 1 -> 2\n  + lines TEA: quantity 2");
//!     Ok::<_, Error>(())
//! })?;
//! # Ok::<_, Error>(())
//! ```
//!
//! Read on at [`Store`], [`Session`] and [`Repository`]. The [`guide`] is the full manual.
//!
//! If a trait has a derive, implement it only with that derive. Its hidden items are not part of the API.

#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![recursion_limit = "256"]

#[cfg(test)]
extern crate self as diesel_uow;

// Each module imports only from those before it.
mod error;

mod telemetry;

mod value;
mod waiting;

mod mapping;

mod spec;

mod change;

mod catalog;

mod plan;

mod backend;

mod storage;

mod session;

mod store;

#[cfg(feature = "json")]
pub mod outbox;

#[cfg(feature = "json")]
pub mod transfer;

pub mod testing;

#[cfg(all(doc, any(not(doctest), feature = "sqlite-system")))]
#[cfg_attr(docsrs, doc(auto_cfg = false))]
pub mod guide;

/// The types that building and running a query passes through. Few need to be named.
pub mod query {
    pub use crate::session::blocking::finder::{Finder, Stream};
    #[cfg(feature = "tokio")]
    pub use crate::session::finder::AsyncFinder;
    pub use crate::session::finder::{KeysetPage, Lent, Output, Page, Selected, Slice, Viewed};
    pub use crate::spec::{
        Assignment, Children, Cursor, Field, Operand, Optional, Projection, Size, Sort, Summable, Textual, Values,
    };
    #[cfg(feature = "tokio")]
    pub use crate::store::asynchronous::batch::AsyncBatch;
    pub use crate::store::batch::{Batch, Progress};
}

/// What changed, and when: for observers, the audit trail and streams.
#[cfg(feature = "json")]
pub mod history {
    pub use crate::change::{AggregateChange, ChangeKind, FieldChange};
    pub use crate::session::history::{AuditEntry, Recorded};
}

pub use diesel;
#[cfg(feature = "diesel-async")]
pub use diesel_async;
pub use diesel_migrations;
/// Maps the root of an aggregate to a table. [Mapping](guide::mapping) lists all options.
///
/// ```
/// #[derive(diesel_uow::Aggregate)]
/// #[uow(table = "customers")]
/// struct Customer {
///     #[uow(id)]
///     id: i64,
///     #[uow(column = "full_name")]
///     name: String,
/// }
/// ```
pub use diesel_uow_macros::Aggregate;
/// Maps a value object, or an enum with data, to columns of its owner's row. [Mapping](guide::mapping) lists
/// all options.
///
/// ```
/// #[derive(diesel_uow::Embedded)]
/// struct Address {
///     street: String,
///     #[uow(column = "town")]
///     city: String,
/// }
/// ```
pub use diesel_uow_macros::Embedded;
/// Maps a child to a table of its own. [Mapping](guide::mapping) lists
/// all options.
///
/// ```
/// #[derive(diesel_uow::Entity)]
/// #[uow(table = "order_lines", parent = "order_id", position = "position")]
/// struct Line {
///     #[uow(id)]
///     sku: String,
///     quantity: i32,
/// }
/// ```
pub use diesel_uow_macros::Entity;
/// Makes a struct of optional fields an example for [`Specification::by_example`].
///
/// Each field that is `Some` must equal the aggregate's field of that name, or the one at
/// `field = ship_to.city`. In the place of equality, a field can ask for `ne`, `lt`, `le`, `gt`,
/// `ge`, `is_in`, `starts_with`, `ends_with` or `contains`. `skip` leaves it out.
///
/// ```
/// # include!("doctest_fixture.rs");
/// #[derive(Default, diesel_uow::Probe)]
/// #[uow(of = Order)]
/// struct OrderSearch {
///     status: Option<Status>,
///     #[uow(field = customer, starts_with)]
///     name: Option<String>,
/// }
///
/// # fn main() {
/// let search = OrderSearch { name: Some("ad".into()), ..OrderSearch::default() };
/// assert!(diesel_uow::Specification::by_example(&search).is_satisfied_by(&Order::new(OrderId(1))));
/// # }
/// ```
pub use diesel_uow_macros::Probe;
/// Stores a newtype as its inner value, an enum without data as its label, or any type through a
/// module that converts it.
///
/// ```
/// #[derive(diesel_uow::Scalar)]
/// enum Status {
///     Open, // 'open'
///     #[uow(rename = "settled")]
///     Paid,
/// }
///
/// #[derive(diesel_uow::Scalar)]
/// #[uow(with = percent)]
/// pub struct Percent(u8);
///
/// mod percent {
///     pub fn to_stored(percent: &super::Percent) -> u8 {
///         percent.0
///     }
///
///     pub fn from_stored(number: u8) -> Result<super::Percent, &'static str> {
///         if number <= 100 { Ok(super::Percent(number)) } else { Err("it is above 100") }
///     }
/// }
/// # fn main() {}
/// ```
pub use diesel_uow_macros::Scalar;
#[cfg(feature = "json")]
pub use serde_json;

#[cfg(feature = "diesel-async")]
pub use crate::backend::sql::AsyncDieselConnection;
pub use crate::backend::sql::DieselConnection;
pub use crate::backend::{Dialect, Isolation, Statements, Wait};
pub use crate::change::ChangeSet;
pub use crate::error::{Error, Result};
#[cfg(feature = "json")]
pub use crate::mapping::events::EventSourced;
pub use crate::mapping::{Aggregate, Embedded, Entity, Mapping};
pub use crate::session::{Mappings, ReadRepository, ReadSession, Repository, Session};
pub use crate::spec::{Probe, Specification};
#[cfg(feature = "json")]
pub use crate::store::Once;
pub use crate::store::{Position, Retry, Retrying, Statistics, Store, StoreBuilder, Tenant};
pub use crate::value::Scalar;
#[cfg(feature = "tokio")]
pub use crate::{
    backend::sql::AsyncPool,
    session::{AsyncReadRepository, AsyncReadSession, AsyncRepository, AsyncSession},
    store::asynchronous::{AsyncRetrying, AsyncStore, AsyncStoreBuilder},
};

/// What the derives refer to. It is not part of the API, and changes without notice.
#[doc(hidden)]
pub mod __private {
    pub use core::option::Option::{None, Some};
    pub use core::result::Result::{self, Ok};
    pub use std::vec::Vec;

    pub use diesel::Column as DieselColumn;

    pub use crate::__needs_json as needs_json;
    pub use crate::mapping::collection::{Collection, read_one, write_one};
    pub use crate::mapping::layout::*;
    pub use crate::mapping::naming::Case;
    #[cfg(feature = "json")]
    pub use crate::mapping::pick;
    pub use crate::mapping::tape::{Patch, Reader, Writer, show_version, tagged, variant};
    pub use crate::mapping::{
        Embedded, Entity, Fault, HasIdentity, Identified, Mapping, ShapeCell, events, read_flagged, table_check,
        write_flagged,
    };
    pub use crate::spec::nesting::{At, HasFields, flagged};
    pub use crate::spec::{
        Children as TypedChildren, Field as TypedField, Optional, Probe, Specification, Summable, Textual, Values,
    };
    #[cfg(feature = "json")]
    pub use crate::value::json;
    pub use crate::value::{Kind, Scalar, Type, Value, ValueError};
}

/// Passes on what a derive emits, or says which feature it lacks.
#[cfg(feature = "json")]
#[doc(hidden)]
#[macro_export]
macro_rules! __needs_json {
    ($what:literal, $($code:tt)*) => { $($code)* };
}

#[cfg(not(feature = "json"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __needs_json {
    ($what:literal, $($code:tt)*) => {
        ::core::compile_error!(::core::concat!($what, " needs the `json` feature of diesel-uow"));
    };
}

/// Compiles and runs the code in the README.
#[cfg(all(doctest, feature = "sqlite-system"))]
#[doc = include_str!("../README.md")]
struct Readme;
