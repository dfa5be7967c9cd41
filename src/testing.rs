//! For the tests of your own services: what a store sent, and ids that are the same on every run.
//!
//! ```
//! # include!("doctest_fixture.rs");
//! # #[cfg(not(feature = "sqlite-system"))] fn main() {}
//! # #[cfg(feature = "sqlite-system")]
//! # fn main() -> Result<(), diesel_uow::Error> {
//! # let (mut store, id) = shop_in(diesel_uow::Store::open(":memory:")?)?;
//! let recorder = diesel_uow::testing::Recorder::attach(&mut store);
//! store.unit_of_work(|session| session.repository::<Order>().of_id(&id).map(|order| order.unwrap().status = Status::Paid))?;
//!
//! let statements = recorder.take();
//! assert_eq!(statements.len(), 2); // or `insta::assert_snapshot!(statements)`
//! # Ok(()) }
//! ```

use std::ops::DerefMut;
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;

use crate::backend::Statements;
use crate::session::SessionOptions;
use crate::spec::Seal;
use crate::store::Store;
use crate::value::{Scalar, Value};

/// A [`Store`] or an `AsyncStore`, or a pointer to one.
#[allow(private_interfaces, reason = "the hidden method also seals the trait")]
pub trait AnyStore {
    #[doc(hidden)]
    fn options(&mut self, _: Seal) -> &mut SessionOptions;
}

#[allow(private_interfaces)]
mod stores {
    use super::*;

    impl AnyStore for Store {
        fn options(&mut self, _: Seal) -> &mut SessionOptions {
            self.options_mut()
        }
    }

    #[cfg(feature = "tokio")]
    impl AnyStore for crate::store::asynchronous::AsyncStore {
        fn options(&mut self, _: Seal) -> &mut SessionOptions {
            self.0.options_mut()
        }
    }

    impl<P: DerefMut<Target: AnyStore>> AnyStore for P {
        fn options(&mut self, seal: Seal) -> &mut SessionOptions {
            (**self).options(seal)
        }
    }
}

/// Keeps the statements that a store sends, with their values.
///
/// It leaves out `BEGIN` and `COMMIT`, what you send yourself through `session.diesel`, and the store's
/// own checks: catalog reads, samples, the locks of a bulk call, and rows that are read back after a
/// trigger. The memory store sends nothing.
#[derive(Debug, Clone)]
pub struct Recorder(Arc<Mutex<Statements>>);

impl Recorder {
    /// Records this store from now on, and the clones that are made of it from now on.
    pub fn attach(store: &mut impl AnyStore) -> Self {
        let log = Arc::<Mutex<Statements>>::default();
        store.options(Seal).transaction.log = Some(log.clone());
        Self(log)
    }

    /// The statements since the last call.
    pub fn take(&self) -> Statements {
        std::mem::take(&mut self.0.lock())
    }
}

/// Makes `next_identity` count, on this store and the clones that are made of it from now on:
/// `00000000-0000-7000-8000-000000000001`, and so on. Integer ids count anyway.
///
/// ```
/// #[derive(diesel_uow::Aggregate)]
/// #[uow(table = "carts")]
/// struct Cart { #[uow(id)] id: uuid::Uuid }
///
/// let mut store = diesel_uow::Store::in_memory();
/// diesel_uow::testing::sequential_ids(&mut store);
/// let id = store.unit_of_work(|session| session.repository::<Cart>().next_identity())?;
/// assert_eq!(id.to_string(), "00000000-0000-7000-8000-000000000001");
/// # Ok::<_, diesel_uow::Error>(())
/// ```
pub fn sequential_ids(store: &mut impl AnyStore) {
    store.options(Seal).counted_uuids = Some(Arc::default());
}

/// Stops the clock that dates events, stamps, audit entries and logical removals, on this store and the
/// clones that are made of it from now on. A relay keeps the real time.
pub fn fixed_time(store: &mut impl AnyStore, time: SystemTime) {
    store.options(Seal).fixed_time =
        if let Ok(Value::Timestamp(micros)) = time.to_value() { Some(micros) } else { None };
}
