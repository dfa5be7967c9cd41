//! What the three Diesel connections have in common, behind one object-safe trait.

use std::any::Any;

use diesel::QueryResult;
use diesel::query_builder::{Query, QueryId};
use diesel::sql_types::Untyped;
use diesel_migrations::EmbeddedMigrations;

use super::failure::Failure;
use super::protocol::Protocol;
use crate::backend::sql::render::statement::Statement;
use crate::error::{Error, Result, Source};
use crate::value::{Value, ValueError};

/// What a Diesel connection needs beyond running statements. It has no default methods.
pub(crate) trait ConnectionHooks {
    /// Registers the functions that the dialect's comparisons call.
    fn add_functions(&mut self) -> QueryResult<()>;

    /// Fails if the server is known to have closed the connection. It sends nothing.
    fn poll(&mut self) -> QueryResult<()>;

    /// Makes the connection usable again, after a query has failed on it.
    fn recover(&mut self);

    /// Adds what Diesel leaves out of an error that has just occurred.
    fn identify(&mut self, error: diesel::result::Error) -> diesel::result::Error;

    /// At each checkout from an application's pool. True if it changed what `restore_settings` must put back.
    fn adapt_settings(&mut self, known: Settings) -> QueryResult<bool>;

    fn restore_settings(&mut self) -> QueryResult<()>;

    /// Before the connection is lent. If the transaction ends meanwhile, this keeps what follows
    /// from being committed alone.
    fn fence(&mut self, origin: Origin, fence: Fence) -> QueryResult<()>;

    fn lift_fence(&mut self, origin: Origin) -> QueryResult<()>;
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

/// Whose connection it is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Ours,
    Application,
    /// The application's, after `adapt_settings` has changed it.
    Adapted,
}

pub(crate) trait Driver: ConnectionHooks + Send {
    fn protocol(&self) -> &'static dyn Protocol;

    /// Gives the number of rows that the statement found.
    fn execute(&mut self, statement: Bound<'_>) -> QueryResult<usize>;
    fn query(&mut self, statement: Bound<'_>, each: &mut dyn FnMut(&dyn Row)) -> QueryResult<()>;
    fn script(&mut self, sql: &str) -> QueryResult<()>;

    /// All the rows of a small result. What cannot be read is NULL.
    fn fetch(&mut self, statement: Bound<'_>) -> QueryResult<Vec<Vec<Value<'static>>>> {
        let mut rows = Vec::new();
        self.query(statement, &mut |row| {
            let mut values = Vec::new();
            (0..row.width())
                .for_each(|index| row.read(index, &mut |value| values.push(value.unwrap_or_default().into_owned())));
            rows.push(values);
        })?;
        Ok(rows)
    }

    /// As `fetch`, for a question about the connection itself.
    fn ask(&mut self, sql: &str) -> QueryResult<Vec<Vec<Value<'static>>>> {
        let statement = &Statement::new(self.protocol(), sql);
        self.fetch(Bound { statement, cached: false, generation: 0 })
    }

    /// For an error that has just occurred.
    fn failure(&mut self, error: diesel::result::Error) -> Failure {
        Failure::of_driver(self.protocol(), self.identify(error))
    }

    fn migrate(&mut self, migrations: EmbeddedMigrations) -> Result<(), Source>;

    /// The error that the connection's `Watch` has seen since the last call, if it has one.
    fn take_failure(&mut self) -> Option<Error>;

    /// How many transactions Diesel knows to be open.
    fn depth(&mut self) -> QueryResult<u32>;
    /// Tells Diesel of a transaction that we began, so that its own become savepoints.
    fn adopt(&mut self) -> QueryResult<()>;
    fn begin(&mut self) -> QueryResult<()>;
    fn commit(&mut self) -> QueryResult<()>;
    fn rollback(&mut self) -> QueryResult<()>;
    /// Makes the pool close the connection and not lend it again.
    fn discard(&mut self);
    fn as_any(&mut self) -> &mut dyn Any;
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

/// Implements `Driver` from a module's `bind`, `decode` and `migrate`.
macro_rules! driver {
    ($connection:ty, $backend:ty, $dialect:expr) => {
        const _: () = {
            use diesel::connection::{
                AnsiTransactionManager as Manager, LoadConnection, SimpleConnection, TransactionManager,
            };
            use diesel::query_builder::{AstPass, QueryFragment};
            use diesel::row::Field;
            use diesel::{Connection, QueryResult};
            use $crate::backend::sql::connection::driver::{Bound, ConnectionHooks, Driver, Row, Visit};

            impl QueryFragment<$backend> for Bound<'_> {
                fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, $backend>) -> QueryResult<()> {
                    let mut done = 0;
                    for param in &self.statement.params {
                        out.push_sql(&self.statement.sql[done..param.at.start]);
                        bind(param, &mut out)?;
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

            struct Fields<'r, 'a, R>(&'r R, std::marker::PhantomData<&'a ()>);

            impl<'a, R: diesel::row::Row<'a, $backend>> Row for Fields<'_, 'a, R> {
                fn width(&self) -> usize {
                    self.0.field_count()
                }

                fn read(&self, index: usize, visit: Visit<'_>) {
                    let field = self.0.get(index);
                    match field.as_ref().and_then(|field| field.value()) {
                        Some(raw) => decode(raw, visit),
                        None => visit(Ok($crate::value::Value::Null)),
                    }
                }
            }

            impl Driver for $connection {
                fn protocol(&self) -> &'static dyn $crate::backend::sql::connection::protocol::Protocol {
                    &$dialect
                }

                fn execute(&mut self, statement: Bound<'_>) -> QueryResult<usize> {
                    self.execute_returning_count(&statement)
                }

                fn query(&mut self, statement: Bound<'_>, each: &mut dyn FnMut(&dyn Row)) -> QueryResult<()> {
                    let read = <Self as LoadConnection>::load(self, statement).and_then(|mut rows| {
                        rows.try_for_each(|row| row.map(|row| each(&Fields(&row, std::marker::PhantomData))))
                    });
                    read.inspect_err(|_| self.recover())
                }

                fn script(&mut self, sql: &str) -> QueryResult<()> {
                    self.batch_execute(sql)
                }

                fn migrate(
                    &mut self,
                    migrations: diesel_migrations::EmbeddedMigrations,
                ) -> Result<(), $crate::error::Source> {
                    migrate(self, migrations)
                }

                fn take_failure(&mut self) -> Option<$crate::error::Error> {
                    self.instrumentation()
                        .downcast_mut::<$crate::backend::sql::connection::watch::Watch>()?
                        .failure
                        .take()
                }

                fn depth(&mut self) -> QueryResult<u32> {
                    Ok(Manager::transaction_manager_status_mut(self).transaction_depth()?.map_or(0, u32::from))
                }

                fn adopt(&mut self) -> QueryResult<()> {
                    Manager::begin_transaction_sql(self, "SELECT 1")
                }

                fn begin(&mut self) -> QueryResult<()> {
                    Manager::begin_transaction(self)
                }

                fn commit(&mut self) -> QueryResult<()> {
                    Manager::commit_transaction(self)
                }

                fn rollback(&mut self) -> QueryResult<()> {
                    Manager::rollback_transaction(self)
                }

                fn discard(&mut self) {
                    Manager::transaction_manager_status_mut(self).set_in_error();
                }

                fn as_any(&mut self) -> &mut dyn std::any::Any {
                    self
                }
            }
        };
    };
}
pub(crate) use driver;
