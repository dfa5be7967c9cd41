//! The pools that a store can adopt, and the Diesel connections that it can lend.

use diesel::r2d2::{ConnectionManager, R2D2Connection};

use super::Dialect;
use crate::backend::sql::connection::pool::Pool;

/// A Diesel connection that a [`Store`](crate::Store) can run on: `SqliteConnection`,
/// `PgConnection` or `MariadbConnection`, each with its feature.
#[diagnostic::on_unimplemented(
    message = "a store cannot run on `{Self}`",
    note = "turn on diesel-uow's `sqlite`, `postgres` or `mariadb` feature for this connection"
)]
pub trait DieselConnection: R2D2Connection + Send + 'static + Sealed {}

/// No other crate can name it.
pub trait Sealed: R2D2Connection + Send + 'static {
    fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> Adopted;
}

pub struct Adopted(pub(crate) Dialect, pub(crate) Pool);

/// A pool that an [`AsyncStore`](crate::AsyncStore) can run on: one of diesel-async's `bb8` or `deadpool` pools, or an
/// r2d2 pool of `SqliteConnection`.
#[cfg(feature = "tokio")]
#[diagnostic::on_unimplemented(
    message = "an async store cannot run on `{Self}`",
    note = "it takes diesel-async's bb8 and deadpool pools, with diesel-uow's `async-postgres` or `async-mariadb` feature",
    note = "for SQLite, it takes an r2d2 pool"
)]
pub trait AsyncPool: SealedPool {}

/// No other crate can name it.
#[cfg(feature = "tokio")]
pub trait SealedPool {
    fn adopt(self) -> Adopted;
}

/// A connection of diesel-async that an [`AsyncSession`](crate::AsyncSession) can lend: `AsyncPgConnection` or
/// `AsyncMariadbConnection`, each with its feature.
#[cfg(feature = "diesel-async")]
#[diagnostic::on_unimplemented(
    message = "an async session cannot lend `{Self}`",
    note = "turn on diesel-uow's `async-postgres` or `async-mariadb` feature for this connection",
    note = "for SQLite, use `diesel_blocking`"
)]
pub trait AsyncDieselConnection: diesel_async::AsyncConnection + 'static + SealedConnection {}

/// No other crate can name it.
#[cfg(feature = "diesel-async")]
pub trait SealedConnection {}

/// Makes one of diesel-async's connections known, with its pools.
#[cfg(feature = "diesel-async")]
macro_rules! adopt_async {
    ($connection:ty, $dialect:expr) => {
        const _: () = {
            use diesel_async::pooled_connection::{bb8, deadpool};
            use $crate::backend::sql::connection::pool::Pool;
            use $crate::backend::sql::dialects::adoption::{
                Adopted, AsyncDieselConnection, AsyncPool, SealedConnection, SealedPool,
            };

            impl AsyncDieselConnection for $connection {}
            impl SealedConnection for $connection {}
            impl AsyncPool for bb8::Pool<$connection> {}
            impl AsyncPool for deadpool::Pool<$connection> {}

            impl SealedPool for bb8::Pool<$connection> {
                fn adopt(self) -> Adopted {
                    Adopted($dialect, Pool::new(self, None))
                }
            }

            impl SealedPool for deadpool::Pool<$connection> {
                fn adopt(self) -> Adopted {
                    Adopted($dialect, Pool::new(self, None))
                }
            }
        };
    };
}
#[cfg(feature = "diesel-async")]
pub(super) use adopt_async;
