//! The Diesel connections whose pools a store can adopt.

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
