//! A stand-in for the client of a payment gateway.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uuid::Uuid;

use crate::domain::{Cents, OrderId};

const LIMIT: Cents = Cents(100_000);

#[derive(Debug, thiserror::Error)]
#[error("the payment was declined")]
pub struct Declined;

/// The amount that is held for each order.
#[derive(Clone, Default)]
pub struct Payments(Arc<Mutex<HashMap<Uuid, Cents>>>);

impl Payments {
    /// A unit of work may run again or be dropped, and the gateway cannot be rolled back. So the order's id is the
    /// idempotency key, and a repeat replaces the hold. A real shop would capture the money from an outbox event.
    pub async fn authorize(&self, order: OrderId, amount: Cents) -> Result<(), Declined> {
        tokio::time::sleep(Duration::from_millis(20)).await;
        if amount.0 > LIMIT.0 {
            return Err(Declined);
        }
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).insert(order.0, amount);
        Ok(())
    }
}
