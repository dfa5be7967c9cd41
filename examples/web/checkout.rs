//! A use case that awaits another service between loading an order and changing it. It names no type of the library.

use async_trait::async_trait;

use crate::domain::{Customer, CustomerId, Order, OrderId, ShopError};
use crate::payments::{Declined, Payments};

#[async_trait]
pub trait Orders: Send {
    async fn of_id(&mut self, id: OrderId) -> Result<Option<&mut Order>, ShopError>;
}

#[async_trait]
pub trait Customers: Send {
    async fn of_id(&mut self, id: CustomerId) -> Result<Option<&mut Customer>, ShopError>;
}

#[derive(Debug, thiserror::Error)]
pub enum CheckoutError {
    #[error(transparent)]
    Shop(#[from] ShopError),
    #[error(transparent)]
    Declined(#[from] Declined),
}

/// No lock is held while the gateway answers. If the order changes meanwhile, the commit is a conflict.
pub async fn pay(
    id: OrderId,
    orders: &mut dyn Orders,
    customers: &mut dyn Customers,
    payments: &Payments,
) -> Result<(), CheckoutError> {
    let order = orders.of_id(id).await?.ok_or(ShopError::NotFound("order"))?;
    let customer = customers.of_id(order.customer_id()).await?.ok_or(ShopError::NotFound("customer"))?;
    if order.is_paid() {
        return Err(ShopError::AlreadyPaid.into());
    }
    payments.authorize(id, order.total()).await?;
    Ok(order.pay(customer)?)
}
