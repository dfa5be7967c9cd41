//! The r2d2 pool under a store: one that we build from a URL, or one that the application has.

use std::any::Any;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use diesel::QueryResult;
use diesel::r2d2::{ConnectionManager, CustomizeConnection, PooledConnection, R2D2Connection};

use super::driver::Driver;
use super::{Database, Dialect};
use crate::backend::Backend;
use crate::error::{Error, Result};

/// A Diesel connection that a [`Store`](crate::Store) can run on: `SqliteConnection`,
/// `PgConnection` or `MariadbConnection`, each with its feature.
#[diagnostic::on_unimplemented(
    message = "a store cannot run on `{Self}`",
    note = "turn on diesel-uow's `sqlite`, `postgres` or `mariadb` feature for this connection"
)]
pub trait DieselConnection: R2D2Connection + Send + 'static + sealed::Sealed {}

pub(crate) mod sealed {
    use super::*;

    pub struct Adopted(pub(crate) Arc<dyn Backend>);

    pub trait Sealed: R2D2Connection + Send + 'static {
        fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> Adopted;
    }
}

/// What a pool needs to know of a database.
pub(super) trait Vendor: R2D2Connection + Driver + 'static {
    const DIALECT: Dialect;

    /// Prepares a new connection of a pool of our own.
    fn set_up(&mut self, options: &PoolOptions) -> QueryResult<()>;

    /// Runs at every checkout from an application's pool.
    fn borrow(&mut self) -> QueryResult<()> {
        Ok(())
    }
}

impl<C: Vendor> sealed::Sealed for C {
    fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> sealed::Adopted {
        sealed::Adopted(Database::new(
            C::DIALECT,
            Box::new(R2d2 { pool, ours: false, shown_url: "the pool's database".to_owned(), _keep: None }),
        ))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct PoolOptions {
    pub size: u32,
    pub connect_timeout: Duration,
    pub checkout_timeout: Duration,
    /// `None` leaves a server's own setting.
    pub lock_timeout: Option<Duration>,
    pub statement_timeout: Option<Duration>,
}

pub(super) trait Pool: Send + Sync {
    fn lease(&self) -> Result<Box<dyn Lease>>;
    fn size(&self) -> u32;
    /// Whether we set its connections up.
    fn is_ours(&self) -> bool;
}

pub(super) trait Lease: Send {
    fn driver(&mut self) -> &mut dyn Driver;
}

impl<C: Vendor> Lease for PooledConnection<ConnectionManager<C>> {
    fn driver(&mut self) -> &mut dyn Driver {
        &mut **self
    }
}

struct R2d2<C: Vendor> {
    pool: r2d2::Pool<ConnectionManager<C>>,
    ours: bool,
    shown_url: String,
    /// Something that must outlive the pool.
    _keep: Option<Box<dyn Any + Send + Sync>>,
}

impl<C: Vendor> Pool for R2d2<C> {
    fn lease(&self) -> Result<Box<dyn Lease>> {
        let mut connection = self.pool.get().map_err(|error| {
            if self.pool.state().connections == self.size() {
                return Error::PoolExhausted { size: self.size() };
            }
            // libpq quotes the part of a URL that it cannot parse, and we have not seen this one.
            let reason = error.to_string();
            let reason = if self.ours || reason.contains("connection to server") {
                &reason
            } else {
                reason.split('"').next().unwrap_or_default()
            };
            Error::Connect { url: self.shown_url.clone(), reason: reason.trim().to_owned() }
        })?;
        if !self.ours {
            Vendor::borrow(&mut *connection).map_err(|error| super::translate::error(error, None))?;
        }
        Ok(Box::new(connection))
    }

    fn size(&self) -> u32 {
        self.pool.max_size()
    }

    fn is_ours(&self) -> bool {
        self.ours
    }
}

impl<C: Vendor> CustomizeConnection<C, diesel::r2d2::Error> for PoolOptions {
    fn on_acquire(&self, connection: &mut C) -> Result<(), diesel::r2d2::Error> {
        Ok(connection.set_up(self)?)
    }
}

/// The error is the cause alone, and may quote the URL.
pub(crate) fn open(
    dialect: Dialect,
    url: &str,
    shown_url: &str,
    options: &PoolOptions,
) -> Result<Arc<dyn Backend>, String> {
    match dialect {
        #[cfg(feature = "sqlite-system")]
        Dialect::Sqlite => super::sqlite::open(url, shown_url, options),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => build::<diesel::PgConnection>(url, shown_url, options, None),
        #[cfg(feature = "mariadb")]
        Dialect::Mariadb => build::<diesel::mariadb::MariadbConnection>(url, shown_url, options, None),
        #[allow(unreachable_patterns, reason = "with every feature on")]
        _ => {
            let _ = (url, shown_url, options);
            Err(format!(
                "{dialect} needs the `{}` feature of diesel-uow, which is off",
                format!("{dialect:?}").to_lowercase()
            ))
        }
    }
}

pub(super) fn build<C: Vendor>(
    url: &str,
    shown_url: &str,
    options: &PoolOptions,
    keep: Option<Box<dyn Any + Send + Sync>>,
) -> Result<Arc<dyn Backend>, String> {
    try_connection::<C>(url, options)?;
    let pool = r2d2::Pool::builder()
        .max_size(options.size)
        .min_idle(Some(0))
        .test_on_check_out(false)
        .connection_timeout(options.checkout_timeout)
        .connection_customizer(Box::new(options.clone()))
        .build_unchecked(ConnectionManager::<C>::new(url));
    Ok(Database::new(C::DIALECT, Box::new(R2d2 { pool, ours: true, shown_url: shown_url.to_owned(), _keep: keep })))
}

/// r2d2 would retry a hopeless URL until its timeout, and MariaDB's driver has no timeout to set
/// for a server that does not answer. So the first connection is tried apart, on a thread.
fn try_connection<C: Vendor>(url: &str, options: &PoolOptions) -> Result<(), String> {
    let (sender, receiver) = mpsc::channel();
    let (url, own_options) = (url.to_owned(), options.clone());
    let attempt = move || {
        let connection = C::establish(&url).map_err(|error| error.to_string());
        let _ = sender.send(
            connection.and_then(|mut connection| connection.set_up(&own_options).map_err(|error| error.to_string())),
        );
    };
    std::thread::Builder::new().name("uow-connect".to_owned()).spawn(attempt).map_err(|error| error.to_string())?;
    receiver
        .recv_timeout(options.connect_timeout)
        .map_err(|_| format!("no answer within {:?}", options.connect_timeout))?
}
