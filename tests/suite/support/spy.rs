//! What Diesel's own instrumentation sees of a store's statements.

use std::sync::{Arc, Mutex};

use diesel::connection::{Instrumentation, InstrumentationEvent};
use diesel_uow::Store;

use super::{Kind, PoolOptions};

#[derive(Debug, Clone, Default)]
pub struct Spy(Arc<Mutex<Vec<String>>>);

impl Spy {
    pub fn on(kind: Kind, url: &str) -> (Store, Self) {
        let spy = Self::default();
        (crate::AppPool::new(kind, url, PoolOptions { spy: Some(spy.clone()), ..PoolOptions::quiet() }).store(), spy)
    }

    pub fn instrumentation(&self) -> impl Instrumentation + use<> {
        let statements = self.0.clone();
        move |event: InstrumentationEvent<'_>| {
            if let InstrumentationEvent::StartQuery { query, .. } = event {
                statements.lock().unwrap().push(query.to_string());
            }
        }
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
