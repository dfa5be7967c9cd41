//! Joins the domain's ports to the library, and opens the database.

use diesel_migrations::{EmbeddedMigrations, embed_migrations};
use diesel_uow::{Dialect, Error, Repository, Store};

use crate::domain::{Customer, CustomerId, Customers, Order, OrderId, Orders, ShopError};

const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/shop/sqlite");
const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/shop/postgres");
const MARIADB: EmbeddedMigrations = embed_migrations!("migrations/shop/mariadb");

pub fn open(url: &str) -> Result<Store, ShopError> {
    let store = Store::open(url)?;
    store.migrate(match store.dialect() {
        Some(Dialect::Postgres) => POSTGRES,
        Some(Dialect::Mariadb) => MARIADB,
        _ => SQLITE,
    })?;
    store.check::<Customer>()?;
    store.check::<Order>()?;
    Ok(store)
}

impl From<Error> for ShopError {
    fn from(error: Error) -> Self {
        if error.is_retryable() { Self::Outrun(error.to_string()) } else { Self::Storage(error.into()) }
    }
}

impl Orders for Repository<Order> {
    fn next_identity(&mut self) -> Result<OrderId, ShopError> {
        Ok(Repository::next_identity(self)?)
    }

    fn add(&mut self, order: Order) -> Result<&mut Order, ShopError> {
        Ok(Repository::add(self, order)?)
    }

    fn of_id(&mut self, id: OrderId) -> Result<Option<&mut Order>, ShopError> {
        Ok(Repository::of_id(self, &id)?)
    }
}

impl Customers for Repository<Customer> {
    fn next_identity(&mut self) -> Result<CustomerId, ShopError> {
        Ok(Repository::next_identity(self)?)
    }

    fn add(&mut self, customer: Customer) -> Result<&mut Customer, ShopError> {
        Ok(Repository::add(self, customer)?)
    }

    fn of_id(&mut self, id: CustomerId) -> Result<Option<&mut Customer>, ShopError> {
        Ok(Repository::of_id(self, &id)?)
    }
}
