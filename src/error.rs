//! Everything that can go wrong, as one enum.

use std::fmt::Write as _;

/// The result of a call into this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

pub(crate) type Source = Box<dyn std::error::Error + Send + Sync + 'static>;

/// Why a call failed.
///
/// An error names aggregates, ids, tables, columns and constraints. It never shows a password or
/// the value of a field, and neither does the database error that it keeps as its source. Text
/// that you wrote yourself, in a validation hook, a converter or a trigger, is passed on as it is.
///
/// ```
/// # use diesel_uow::Error;
/// # include!("doctest_fixture.rs");
/// # fn main() -> Result<(), Error> {
/// # let (store, id) = shop()?;
/// let mut slow = store.begin()?;
/// slow.repository::<Order>().of_id(&id)?.unwrap().status = Status::Paid;
/// store.unit_of_work(|session| session.repository::<Order>().remove(&id))?;
///
/// let error = slow.commit().unwrap_err();
/// assert!(matches!(error, Error::Conflict { aggregate: "Order", .. }));
/// assert!(error.is_retryable());
/// # Ok(()) }
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another writer changed or removed the aggregate after this session, or the client behind
    /// [`of_id_at`](crate::Repository::of_id_at), read it.
    #[error("{aggregate} {id} {}", match found {
        None => format!("was changed or removed by another writer after version {version} was read"),
        Some(found) => format!("has version {found}, and version {version} was expected"),
    })]
    #[non_exhaustive]
    Conflict {
        /// The aggregate's type.
        aggregate: &'static str,
        /// The aggregate's id.
        id: String,
        /// The version that this session expected.
        version: u64,
        /// The version that `of_id_at` found in its place. No retry mends that.
        found: Option<u64>,
    },

    /// An id or another unique key is taken.
    #[error("{}: the unique key{} is taken", subject(*aggregate, id), key(constraint, columns))]
    #[non_exhaustive]
    Duplicate {
        /// The aggregate's type, unless the statement was your own.
        aggregate: Option<&'static str>,
        /// The aggregate's id, where it can be told.
        id: Option<String>,
        /// The key's columns, where they can be told.
        columns: Vec<String>,
        /// The key's name, where the database gives one.
        constraint: Option<String>,
        /// The database's error.
        #[source]
        source: Option<Source>,
    },

    /// A foreign key points at a row that is missing, or a removed row is still referred to.
    #[error(
        "{}: the foreign key{} refers to a missing row, or a removed row is still in use",
        subject(*aggregate, id), key(constraint, &[])
    )]
    #[non_exhaustive]
    Reference {
        /// The aggregate's type, where it can be told.
        aggregate: Option<&'static str>,
        /// The aggregate's id, where it can be told.
        id: Option<String>,
        /// The key's name, where the database gives one.
        constraint: Option<String>,
        /// The database's error.
        source: Source,
    },

    /// A row breaks a `CHECK` or exclusion constraint.
    #[error("{}: the check{} failed", subject(*aggregate, id), key(constraint, &[]))]
    #[non_exhaustive]
    Check {
        /// The aggregate's type, unless the statement was your own.
        aggregate: Option<&'static str>,
        /// The aggregate's id, where it can be told.
        id: Option<String>,
        /// The constraint's name, where the database gives one.
        constraint: Option<String>,
        /// The database's error.
        source: Source,
    },

    /// A value cannot be stored as it is, or cannot be read into its field.
    #[error(
        "{field}{} (table \"{table}\", column \"{column}\"): {reason}",
        id.as_ref().map(|id| format!(" of {aggregate} {id}")).unwrap_or_default()
    )]
    #[non_exhaustive]
    Value {
        /// The aggregate's type.
        aggregate: &'static str,
        /// The aggregate's id, unless the id itself is at fault.
        id: Option<String>,
        /// The path to the field, such as `Order.lines.quantity`.
        field: &'static str,
        /// The field's table.
        table: &'static str,
        /// The field's column.
        column: &'static str,
        /// What is wrong with the value.
        #[source]
        reason: Source,
    },

    /// The aggregate's validation hook or `TryFrom` refused it, or its children do not add up.
    #[error("{aggregate} {id} is invalid: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The aggregate's type.
        aggregate: &'static str,
        /// The aggregate's id.
        id: String,
        /// The hook's own error, or the rule that was broken.
        #[source]
        reason: Source,
    },

    /// A document or an event was stored by a program with more upgrade steps than this one has.
    #[error("{aggregate} {id} has schema version {found}, and this program only knows those up to {known}")]
    #[non_exhaustive]
    NewerSchema {
        /// The aggregate's type.
        aggregate: &'static str,
        /// The aggregate's id.
        id: String,
        /// The schema version that is stored.
        found: u32,
        /// The latest that this program has.
        known: u32,
    },

    /// The id field of an aggregate was changed while a session held it.
    #[error("the id of {aggregate} {id} was changed. An id is for life: remove the aggregate and add a new one")]
    #[non_exhaustive]
    IdChanged {
        /// The aggregate's type.
        aggregate: &'static str,
        /// The id under which the session holds it.
        id: String,
    },

    /// The mapping contradicts itself, or does not fit the database's schema.
    #[error("{aggregate} cannot be mapped:{}", list(problems))]
    #[non_exhaustive]
    Mapping {
        /// The aggregate's type.
        aggregate: &'static str,
        /// Every mismatch, each with its remedy.
        problems: Vec<String>,
    },

    /// The rows wait for each other through their keys, and none can safely step aside.
    #[error(
        "no order of writes satisfies the foreign and unique keys of these rows:{}\n\
         Make one of the key columns nullable or the constraint deferrable, or commit in two steps.",
        list(&rows[..rows.len().min(20)])
    )]
    #[non_exhaustive]
    NoWriteOrder {
        /// The rows of the cycle, each by table and key. The message shows the first 20.
        rows: Vec<String>,
    },

    /// The database gave up this transaction to resolve a deadlock or a serialization failure.
    #[error("the database rolled this unit of work back to let a competing one through")]
    #[non_exhaustive]
    Deadlock {
        /// The database's error.
        source: Source,
    },

    /// Another transaction held a lock for too long.
    #[error("timed out waiting for a lock that another transaction holds")]
    #[non_exhaustive]
    LockTimeout {
        /// The database's error.
        source: Source,
    },

    /// A statement ran for longer than the statement timeout, and was cancelled.
    #[error("a statement ran for too long and was cancelled")]
    #[non_exhaustive]
    StatementTimeout {
        /// The database's error.
        source: Source,
    },

    /// The call would cross the line between tenants, or no tenant is set.
    #[error("{aggregate} belongs to a tenant, but {reason}")]
    #[non_exhaustive]
    Tenant {
        /// The aggregate's type.
        aggregate: &'static str,
        /// What was wrong.
        reason: String,
    },

    /// The aggregate's type has `#[uow(forbid_removal)]`.
    #[error("{aggregate} forbids removal")]
    #[non_exhaustive]
    RemovalForbidden {
        /// The aggregate's type.
        aggregate: &'static str,
    },

    /// The unit of work changes more aggregates than the store's change limit. Nothing was stored.
    #[error("this unit of work changes {count} aggregates, and the limit is {limit}")]
    #[non_exhaustive]
    TooManyChanges {
        /// How many it changes.
        count: u64,
        /// How many it may change.
        limit: u64,
    },

    /// A [handler](crate::Store::with_handler) failed, and nothing was stored. [`Error::into_handler_error`] gives
    /// its error back. A handler's error of this very type is passed on as it is.
    #[error("a handler of {event} failed: {source}")]
    #[non_exhaustive]
    Handler {
        /// The event's name.
        event: String,
        /// The handler's error.
        source: Source,
        /// Whether the session had lost a race.
        retryable: bool,
    },

    /// Handlers went on raising events for each other. Nothing was stored.
    #[error("handlers keep raising events, and were stopped at: {}", events[events.len().saturating_sub(8)..].join(" -> "))]
    #[non_exhaustive]
    EndlessEvents {
        /// The names of the events that led to each other. The message shows the last 8.
        events: Vec<String>,
    },

    /// The store could not be opened, or its server cannot be reached.
    #[error("cannot connect to {url}: {reason}")]
    #[non_exhaustive]
    Connect {
        /// The URL, without its password and options.
        url: String,
        /// The cause.
        reason: String,
    },

    /// Every connection of the pool stayed in use for the whole checkout timeout.
    #[error("all {size} connections of the pool are in use")]
    #[non_exhaustive]
    PoolExhausted {
        /// The size of the pool.
        size: u32,
    },

    /// The connection broke before the commit was sent. Nothing was stored.
    #[error("the connection to the database was lost; nothing was stored")]
    #[non_exhaustive]
    ConnectionLost {
        /// The driver's error.
        source: Source,
    },

    /// The connection broke while committing. The unit of work was stored whole or not at all.
    ///
    /// Or a statement of yours ended the transaction inside [`Session::diesel`](crate::Session::diesel).
    /// The message then says so, and the work before that statement may be stored.
    #[error("{}", match source.is::<EndedWhileLent>() {
        true => source.to_string(),
        false => "the connection was lost during the commit, so the unit of work may or may not be stored".to_owned(),
    })]
    #[non_exhaustive]
    OutcomeUnknown {
        /// The driver's error.
        source: Source,
    },

    /// An earlier error rolled this session back.
    #[error("this session was rolled back by an earlier error: {cause}")]
    #[non_exhaustive]
    Finished {
        /// The message of the earlier error.
        cause: String,
        /// Whether the earlier error was retryable.
        retryable: bool,
    },

    /// A cursor is damaged, or belongs to another query.
    #[error("the cursor cannot be used: {reason}")]
    #[non_exhaustive]
    Cursor {
        /// What is wrong with it.
        reason: &'static str,
    },

    /// At most one aggregate was expected to satisfy a specification, and more do.
    #[error("more than one {aggregate} matches, among them {} and {}", ids[0], ids[1])]
    #[non_exhaustive]
    SeveralMatch {
        /// The aggregate's type.
        aggregate: &'static str,
        /// The ids of the first two.
        ids: [String; 2],
    },

    /// The arguments of a call do not make sense.
    #[error("{reason}")]
    #[non_exhaustive]
    Usage {
        /// What is wrong with them.
        reason: String,
    },

    /// This kind of store cannot do what was asked.
    #[error("{reason}")]
    #[non_exhaustive]
    Unsupported {
        /// What was asked, and what to do instead.
        reason: String,
    },

    /// A file cannot be imported. Nothing of it is stored, but for the chunks that were asked for.
    #[error("line {line}{}: {reason}", field.as_ref().map(|field| format!(", field {field}")).unwrap_or_default())]
    #[non_exhaustive]
    Import {
        /// The line, from 1.
        line: u64,
        /// The path to the field in that line, such as `data.lines[0].quantity`.
        field: Option<String>,
        /// What is wrong. If the store refused the aggregate, this is its `Error`.
        #[source]
        reason: Source,
    },

    /// A file could not be read or written.
    #[error("cannot {action}: {source}")]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: String,
        /// The system's error.
        source: std::io::Error,
    },

    /// A migration failed.
    #[error("a migration failed: {source}")]
    #[non_exhaustive]
    Migration {
        /// The error of `diesel_migrations`.
        source: Source,
    },

    /// Any other error from Diesel or the database.
    #[error("database error: {source}")]
    #[non_exhaustive]
    Database {
        /// Diesel's error.
        source: Source,
    },
}

/// The cause of an [`Error::OutcomeUnknown`] that no lost connection is behind.
#[derive(Debug, thiserror::Error)]
#[error(
    "a statement inside session.diesel ended the transaction. Unless it rolled back, the work before it was committed. \
     If the database commits at TRUNCATE or at DDL, run those outside a unit of work"
)]
pub(crate) struct EndedWhileLent(#[source] pub Error);

impl Error {
    /// Whether the unit of work lost a race, so that running it again on a new session may succeed.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self,
            Self::Conflict { found: None, .. }
                | Self::Deadlock { .. }
                | Self::Finished { retryable: true, .. }
                | Self::Handler { retryable: true, .. }
        )
    }

    /// The error that a handler returned, if this is an [`Error::Handler`] with one of that type.
    /// [`Store::with_handler`](crate::Store::with_handler) has an example.
    pub fn into_handler_error<E: std::error::Error + 'static>(self) -> Result<E> {
        match self {
            Self::Handler { event, source, retryable } => {
                source.downcast().map(|own| *own).map_err(|source| Self::Handler { event, source, retryable })
            }
            other => Err(other),
        }
    }

    /// That of the variant.
    pub(crate) fn name(&self) -> String {
        format!("{self:?}").chars().take_while(char::is_ascii_alphabetic).collect()
    }

    pub(crate) fn usage(reason: impl Into<String>) -> Self {
        Self::Usage { reason: reason.into() }
    }

    pub(crate) fn unsupported(reason: impl Into<String>) -> Self {
        Self::Unsupported { reason: reason.into() }
    }
}

fn subject(aggregate: Option<&str>, id: &Option<String>) -> String {
    match (aggregate, id) {
        (Some(aggregate), Some(id)) => format!("cannot store {aggregate} {id}"),
        (Some(aggregate), None) => format!("cannot store {aggregate}"),
        (None, _) => "the database refused a write".to_owned(),
    }
}

fn key(constraint: &Option<String>, columns: &[String]) -> String {
    let mut text = String::new();
    if let Some(name) = constraint {
        let _ = write!(text, " \"{name}\"");
    }
    if !columns.is_empty() {
        let _ = write!(text, " ({})", columns.join(", "));
    }
    text
}

fn list(items: &[String]) -> String {
    items.iter().flat_map(|item| ["\n- ", item]).collect()
}
