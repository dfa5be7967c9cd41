//! A pool that an application has set up, for the blocking API. `crate::AppPool` is this or its async twin.

use std::any::Any;
use std::time::Duration;

use diesel::RunQueryDsl;
use diesel::connection::SimpleConnection;
use diesel::r2d2::{ConnectionManager, CustomizeConnection, Pool, R2D2Connection};

use super::{Kind, Spy};
use crate::library::Store;

#[derive(Debug, Clone)]
pub struct PoolOptions {
    pub size: u32,
    /// Whether a connection is asked a question at each checkout.
    pub pings: bool,
    /// Each new connection runs these.
    pub set_up: Vec<String>,
    pub has_test_transactions: bool,
    pub spy: Option<Spy>,
}

impl PoolOptions {
    pub const CHECKOUT_TIMEOUT: Duration = Duration::from_secs(60);

    /// Of one connection, so that what a session leaves on it meets the next.
    pub fn one(set_up: &[&str]) -> Self {
        Self {
            size: 1,
            pings: true,
            set_up: set_up.iter().map(|&sql| sql.to_owned()).collect(),
            has_test_transactions: false,
            spy: None,
        }
    }

    /// Of two connections, which sends nothing of its own.
    pub fn quiet() -> Self {
        Self { size: 2, pings: false, ..Self::one(&[]) }
    }

    pub fn r2d2<C: R2D2Connection + 'static>(self, url: &str) -> Pool<ConnectionManager<C>> {
        let pool = Pool::builder().max_size(self.size).min_idle(Some(0)).test_on_check_out(self.pings);
        pool.connection_timeout(Self::CHECKOUT_TIMEOUT)
            .connection_customizer(Box::new(self))
            .build_unchecked(ConnectionManager::new(url))
    }
}

impl<C: diesel::Connection> CustomizeConnection<C, diesel::r2d2::Error> for PoolOptions {
    fn on_acquire(&self, connection: &mut C) -> Result<(), diesel::r2d2::Error> {
        self.set_up.iter().try_for_each(|sql| connection.batch_execute(sql))?;
        if self.has_test_transactions {
            connection.begin_test_transaction()?;
        }
        self.spy.iter().for_each(|spy| connection.set_instrumentation(spy.instrumentation()));
        Ok(())
    }
}

pub struct AppPool(Kind, Box<dyn Any>);

impl AppPool {
    pub fn new(kind: Kind, url: &str, options: PoolOptions) -> Self {
        Self(kind, with_connection!(kind, C => Box::new(options.r2d2::<C>(url))))
    }

    fn typed<C: R2D2Connection + 'static>(&self) -> &Pool<ConnectionManager<C>> {
        self.1.downcast_ref().unwrap()
    }

    pub fn store(&self) -> Store {
        with_connection!(self.0, C => Store::from_pool(self.typed::<C>().clone()))
    }

    /// Runs SQL on one of its connections, as the application would.
    pub fn script(&self, sql: &str) {
        with_connection!(self.0, C => self.typed::<C>().get().unwrap().batch_execute(sql)).unwrap();
    }

    pub fn text(&self, expression: &str) -> String {
        let query = diesel::select(diesel::dsl::sql::<diesel::sql_types::Text>(expression));
        with_connection!(self.0, C => query.get_result(&mut self.typed::<C>().get().unwrap())).unwrap()
    }
}
