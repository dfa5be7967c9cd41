//! What all Diesel connections have in common, behind one object-safe trait.

#[cfg(feature = "diesel-async")]
pub(crate) mod asynchronous;
pub(crate) mod blocking;

use std::marker::PhantomData;

use diesel::QueryResult;
use diesel::backend::Backend;
use diesel::query_builder::{AstPass, Query, QueryFragment, QueryId};
use diesel::row::Field;
use diesel::sql_types::Untyped;
use diesel_migrations::EmbeddedMigrations;

use super::failure::Failure;
use super::protocol::Protocol;
use crate::backend::Lent;
use crate::backend::sql::render::statement::{Param, Statement};
use crate::error::{Error, Result, Source};
use crate::value::{Value, ValueError};
use crate::waiting::Reply;

/// What differs between the Diesel connections of one kind of caller. Nothing here sends a statement. It has no
/// default methods.
pub(crate) trait ConnectionHooks {
    /// Registers the functions that the dialect's comparisons call.
    fn add_functions(&mut self) -> QueryResult<()>;

    /// Fails if the server is known to have closed the connection.
    fn poll(&mut self) -> QueryResult<()>;

    /// Makes the connection usable again, after a query has failed on it.
    fn recover(&mut self);

    /// With `BlocksWrites`, turns every commit into a rollback, if the driver can.
    fn set_commit_hook(&mut self, fence: Fence);
}

/// What is known of the settings of a connection from an application's pool.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Settings {
    /// The last connection from this pool needed no change.
    LikelyFit,
    Unknown,
}

/// Whether the closure of `session.diesel` can still write, if one of its statements ends the transaction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fence {
    AllowsWrites,
    BlocksWrites,
}

/// The state in which a borrower has left a connection.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "diesel-async"), allow(dead_code))]
pub(crate) enum Returned {
    Usable,
    Lost,
    /// It dropped a call halfway, so the next reply may not be the one to the next call.
    OutOfStep,
}

/// Whose connection it is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Ours,
    Application,
    /// The application's, after `adapt_settings` has changed it.
    Adapted,
}

/// The driver's answer to a call.
pub(crate) type Sent<'a, T> = Reply<'a, QueryResult<T>>;

pub(crate) type EachRow<'a> = &'a mut (dyn FnMut(&dyn Row) + Send);

/// A blocking driver does its work before it returns, so its replies are ready at once.
pub(crate) trait Driver: ConnectionHooks + Send {
    fn protocol(&self) -> &'static dyn Protocol;

    /// Gives the number of rows that the statement found.
    fn execute<'a>(&'a mut self, statement: Bound<'a>) -> Sent<'a, usize>;

    fn query<'a>(&'a mut self, statement: Bound<'a>, each: EachRow<'a>) -> Sent<'a, ()>;

    fn script<'a>(&'a mut self, sql: &'a str) -> Sent<'a, ()>;

    /// `None` unless it can send a statement before the last one is answered.
    fn pipeline(&mut self) -> Option<&mut dyn Pipeline>;

    fn migrate(&mut self, migrations: EmbeddedMigrations) -> Reply<'_, Result<(), Source>>;

    /// The error that the connection's `Watch` has seen since the last call, if it has one.
    fn take_failure(&mut self) -> Option<Error>;

    /// How many transactions Diesel knows to be open.
    fn depth(&mut self) -> QueryResult<u32>;

    /// Tells Diesel of a transaction that we began, so that its own become savepoints.
    fn adopt(&mut self) -> Sent<'_, ()>;

    fn begin(&mut self) -> Sent<'_, ()>;

    fn commit(&mut self) -> Sent<'_, ()>;

    fn rollback(&mut self) -> Sent<'_, ()>;

    /// Makes the pool close the connection and not lend it again.
    fn discard(&mut self);

    fn lend(&mut self) -> Lent<'_>;

    fn take_back(&mut self) -> Reply<'_, Returned>;

    /// Stops a call whose future was dropped, so that its locks go. Only `discard` may follow.
    fn cancel(&mut self) -> Reply<'_, ()>;
}

/// Sends several statements in one round trip. The server runs them in order, and each of them even if an earlier
/// one has failed. Inside a transaction, it then refuses the rest.
pub(crate) trait Pipeline: Send {
    /// The number of rows that each found.
    fn execute_all<'a>(&'a mut self, statements: &'a [Bound<'a>]) -> Reply<'a, Vec<QueryResult<usize>>>;

    /// The error is the script's, if that has failed.
    fn query_after<'a>(&'a mut self, script: &'a str, statement: Bound<'a>, each: EachRow<'a>) -> Sent<'a, ()>;
}

impl dyn Driver + '_ {
    /// All the rows that answer a question about the connection itself.
    pub async fn ask(&mut self, sql: &str) -> QueryResult<Vec<Vec<Value<'static>>>> {
        let (statement, mut rows) = (&Statement::new(self.protocol(), sql), Vec::new());
        self.query(Bound { statement, cached: false, generation: 0 }, &mut |row| rows.push(values_of(row))).await?;
        Ok(rows)
    }

    /// For an error that has just occurred.
    pub async fn failure(&mut self, error: diesel::result::Error) -> Failure {
        let protocol = self.protocol();
        Failure::of_driver(protocol, protocol.identify(self, error).await)
    }
}

/// What cannot be read is NULL.
pub(crate) fn values_of(row: &dyn Row) -> Vec<Value<'static>> {
    let mut values = Vec::new();
    (0..row.width())
        .for_each(|index| row.read(index, &mut |value| values.push(value.unwrap_or_default().into_owned())));
    values
}

/// The error of a driver that has given its connection up.
#[cfg(feature = "tokio")]
pub(crate) fn closed() -> diesel::result::Error {
    let kind = diesel::result::DatabaseErrorKind::ClosedConnection;
    diesel::result::Error::DatabaseError(kind, Box::new("the connection was closed".to_owned()))
}

pub(crate) type Visit<'v> = &'v mut dyn FnMut(Result<Value<'_>, ValueError>);

pub(crate) trait Row {
    fn width(&self) -> usize;
    /// The value only lives as long as Diesel's handle on the field, hence the callback.
    fn read(&self, index: usize, visit: Visit<'_>);
}

/// A statement as Diesel takes it.
#[derive(Clone, Copy)]
pub(crate) struct Bound<'a> {
    pub statement: &'a Statement<'a>,
    pub cached: bool,
    pub generation: u32,
}

impl QueryId for Bound<'_> {
    type QueryId = ();
    const HAS_STATIC_QUERY_ID: bool = false;
}

impl Query for Bound<'_> {
    type SqlType = Untyped;
}

/// How values travel to and from one of Diesel's backends, whichever connection carries them.
pub(crate) trait Wiring: Backend {
    fn bind<'b>(param: &'b Param<'_>, out: &mut AstPass<'_, 'b, Self>) -> QueryResult<()>;

    fn decode(raw: Self::RawValue<'_>, visit: Visit<'_>);
}

impl<DB: Wiring> QueryFragment<DB> for Bound<'_> {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, DB>) -> QueryResult<()> {
        let mut done = 0;
        for param in &self.statement.params {
            out.push_sql(&self.statement.sql[done..param.at.start]);
            DB::bind(param, &mut out)?;
            done = param.at.end;
        }
        out.push_sql(&self.statement.sql[done..]);
        if !self.cached {
            out.unsafe_to_cache_prepared();
        } else if self.generation > 0 {
            out.push_sql(&format!(" /* {} */", self.generation));
        }
        Ok(())
    }
}

/// One of Diesel's rows as a `Row`.
pub(crate) struct Fields<'r, 'a, R, DB>(pub &'r R, pub PhantomData<(&'a (), DB)>);

impl<'a, DB: Wiring, R: diesel::row::Row<'a, DB>> Row for Fields<'_, 'a, R, DB> {
    fn width(&self) -> usize {
        self.0.field_count()
    }

    fn read(&self, index: usize, visit: Visit<'_>) {
        let field = self.0.get(index);
        match field.as_ref().and_then(|field| field.value()) {
            Some(raw) => DB::decode(raw, visit),
            None => visit(Ok(Value::Null)),
        }
    }
}
