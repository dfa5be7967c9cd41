//! What Diesel's own instrumentation sees of a store's statements.

use std::sync::{Arc, Mutex};

use diesel::connection::InstrumentationEvent;
use diesel::r2d2::{ConnectionManager, CustomizeConnection, Pool};
use diesel_uow::Store;

use super::Kind;

#[derive(Debug, Clone, Default)]
pub struct Spy(Arc<Mutex<Vec<String>>>);

impl Spy {
    pub fn on(kind: Kind, url: &str) -> (Store, Self) {
        let spy = Self::default();
        let store = with_connection!(kind, C => {
            let pool = Pool::builder().max_size(2).min_idle(Some(0)).test_on_check_out(false).connection_customizer(Box::new(spy.clone()));
            Store::from_pool(pool.build(ConnectionManager::<C>::new(url)).unwrap())
        });
        (store, spy)
    }

    /// The text of the statements since the last call, without those that ask about the connection.
    pub fn take(&self) -> Vec<String> {
        let statements = std::mem::take(&mut *self.0.lock().unwrap());
        let text = |statement: &String| statement.split(" -- binds: ").next().unwrap().to_owned();
        let is_work = |sql: &String| !["PRAGMA", "SHOW", "SELECT @@"].iter().any(|start| sql.starts_with(start));
        statements.iter().map(text).filter(is_work).collect()
    }

    /// As `take`, without those that begin and end a transaction.
    pub fn take_work(&self) -> Vec<String> {
        let is_control = |sql: &String| ["BEGIN", "COMMIT", "SET TRANSACTION"].iter().any(|word| sql.starts_with(word));
        self.take().into_iter().filter(|sql| !is_control(sql)).collect()
    }
}

impl<C: diesel::Connection> CustomizeConnection<C, diesel::r2d2::Error> for Spy {
    fn on_acquire(&self, connection: &mut C) -> Result<(), diesel::r2d2::Error> {
        let statements = self.0.clone();
        connection.set_instrumentation(move |event: InstrumentationEvent<'_>| {
            if let InstrumentationEvent::StartQuery { query, .. } = event {
                statements.lock().unwrap().push(query.to_string());
            }
        });
        Ok(())
    }
}
