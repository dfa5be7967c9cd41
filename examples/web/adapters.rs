//! Joins the use case's ports to the library, and opens the database.

use async_trait::async_trait;
use diesel_migrations::{EmbeddedMigrations, embed_migrations};
use diesel_uow::{AsyncRepository, AsyncStore, Dialect, Error};

use crate::checkout::{Customers, Orders};
use crate::domain::{Customer, CustomerId, Order, OrderId, ShopError};

const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/shop/sqlite");
const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/shop/postgres");
const MARIADB: EmbeddedMigrations = embed_migrations!("migrations/shop/mariadb");

pub async fn open(url: &str) -> Result<AsyncStore, Error> {
    let store = AsyncStore::open(url).await?;
    store
        .migrate(match store.dialect() {
            Some(Dialect::Postgres) => POSTGRES,
            Some(Dialect::Mariadb) => MARIADB,
            _ => SQLITE,
        })
        .await?;
    store.check::<Customer>().await?;
    store.check::<Order>().await?;
    Ok(store)
}

impl From<Error> for ShopError {
    fn from(error: Error) -> Self {
        Self::Storage(error.into())
    }
}

#[async_trait]
impl Orders for AsyncRepository<Order> {
    async fn of_id(&mut self, id: OrderId) -> Result<Option<&mut Order>, ShopError> {
        Ok(AsyncRepository::of_id(self, &id).await?)
    }
}

#[async_trait]
impl Customers for AsyncRepository<Customer> {
    async fn of_id(&mut self, id: CustomerId) -> Result<Option<&mut Customer>, ShopError> {
        Ok(AsyncRepository::of_id(self, &id).await?)
    }
}
