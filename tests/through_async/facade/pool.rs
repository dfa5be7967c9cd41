//! The application's pool.

use super::wait;
use crate::Store;
use crate::support::async_pool::AsyncAppPool;
use crate::support::{Kind, PoolOptions};

pub struct AppPool(AsyncAppPool);

impl AppPool {
    pub fn new(kind: Kind, url: &str, options: PoolOptions) -> Self {
        Self(wait(async { AsyncAppPool::new(kind, url, options) }))
    }

    pub fn store(&self) -> Store {
        Store(self.0.store.clone())
    }

    pub fn script(&self, sql: &str) {
        wait(self.0.text_after(sql, "''"));
    }

    pub fn text(&self, expression: &str) -> String {
        wait(self.0.text_after("SELECT 1", expression))
    }
}
