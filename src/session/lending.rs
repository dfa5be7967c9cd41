//! Lending the Diesel connection to the application's own code.

use std::any::{Any, type_name};

use diesel::QueryResult;

use super::AsyncSession;
#[cfg(feature = "diesel-async")]
use crate::backend::sql::AsyncDieselConnection;
#[cfg(feature = "tokio")]
use crate::backend::sql::{DieselConnection, OnThread};
use crate::error::{Error, Result};

impl AsyncSession {
    /// Flushes, and lends diesel-async's connection inside the session's transaction. The rules of
    /// [`Session::diesel`](crate::Session::diesel) hold. For SQLite, use [`diesel_blocking`](Self::diesel_blocking).
    ///
    /// ```no_run
    /// # #[cfg(feature = "async-postgres")]
    /// # async fn example(store: diesel_uow::AsyncStore) -> Result<(), diesel_uow::Error> {
    /// use diesel_uow::diesel_async::{AsyncPgConnection, RunQueryDsl};
    ///
    /// store.unit_of_work(async |session| {
    ///     session.diesel(async |connection: &mut AsyncPgConnection| {
    ///         diesel::sql_query("REFRESH MATERIALIZED VIEW sales").execute(connection).await
    ///     }).await
    /// }).await?;
    /// # Ok(()) }
    /// ```
    #[cfg(feature = "diesel-async")]
    pub async fn diesel<C: AsyncDieselConnection, T>(
        &mut self,
        work: impl AsyncFnOnce(&mut C) -> QueryResult<T>,
    ) -> Result<T> {
        self.lend(work).await?.ok_or_else(other_connection::<C>)
    }

    /// As [`Session::diesel`](crate::Session::diesel), for SQLite, which has no async connection. `work` runs on the
    /// connection's own thread.
    ///
    /// ```
    /// # #[cfg(not(feature = "sqlite-system"))] fn main() {}
    /// # #[cfg(feature = "sqlite-system")]
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), diesel_uow::Error> {
    /// use diesel::{RunQueryDsl, SqliteConnection};
    ///
    /// let store = diesel_uow::AsyncStore::open(":memory:").await?;
    /// let mut session = store.begin().await?;
    /// session.diesel_blocking(|connection: &mut SqliteConnection| diesel::sql_query("ANALYZE").execute(connection)).await?;
    /// session.commit().await
    /// # }
    /// ```
    #[cfg(feature = "tokio")]
    pub async fn diesel_blocking<C: DieselConnection, T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut C) -> QueryResult<T> + Send + 'static,
    ) -> Result<T> {
        let outcome = self.lend(async |thread: &mut OnThread| thread.lend_there(work).await).await?;
        outcome.flatten().ok_or_else(other_connection::<C>)
    }

    /// Flushes, and lends the connection. `None` if that is not a `C`.
    pub(super) async fn lend<C: Any, T>(
        &mut self,
        work: impl AsyncFnOnce(&mut C) -> QueryResult<T>,
    ) -> Result<Option<T>> {
        self.flush().await?;
        let lending = self.repositories.context.read(async |transaction| {
            let connection = transaction.lend().await?.downcast_mut::<C>();
            let (outcome, failure) = match connection {
                None => (None, None),
                Some(connection) => match work(connection).await {
                    // Only an error from the database finishes the session.
                    Err(error) if error != diesel::NotFound => (None, Some(error.into())),
                    outcome => (Some(outcome), None),
                },
            };
            transaction.take_back(failure).await.map(|()| outcome)
        });
        lending.await?.transpose().map_err(|error| Error::Database { source: Box::new(error) })
    }
}

pub(super) fn other_connection<C>() -> Error {
    Error::unsupported(format!("this store does not run on {}", type_name::<C>()))
}
