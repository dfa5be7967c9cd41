//! Stores that share another's pool, and run their sessions differently.

use super::Store;
use super::retry::{Retry, Retrying};
use crate::backend::Isolation;
use crate::change::ChangeSet;
use crate::session::Tenancy;
use crate::spec::Seal;
use crate::value::{Scalar, Type, Value, ValueError};

/// What [`Store::for_tenant`] takes: any [`Scalar`], or a `&str`.
pub trait Tenant {
    #[doc(hidden)]
    fn stored(&self, _: Seal) -> (Type, Result<Value<'_>, ValueError>);
}

impl<T: Scalar> Tenant for T {
    fn stored(&self, _: Seal) -> (Type, Result<Value<'_>, ValueError>) {
        (T::TYPE, self.to_value())
    }
}

impl Tenant for &str {
    fn stored(&self, _: Seal) -> (Type, Result<Value<'_>, ValueError>) {
        (String::TYPE, Ok(Value::text(*self)))
    }
}

impl Store {
    pub(super) fn with(&self, change: impl FnOnce(&mut crate::session::SessionOptions)) -> Self {
        let mut store = self.clone();
        change(store.options_mut());
        store
    }

    /// Runs a unit of work again after a conflict, a deadlock or a serialization failure, and
    /// after nothing else, but for [`Retry::on_duplicate`]. The session notes these itself, so your error type need not show them.
    ///
    /// The closure may run several times, so it must have no effect outside the session.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// store.retrying(diesel_uow::Retry::default()).unit_of_work(|session| {
    ///     session.repository::<Order>().of_id(&id)?.unwrap().lines[0].quantity += 1;
    ///     Ok(())
    /// })
    /// # }
    /// ```
    pub fn retrying(&self, retry: Retry) -> Retrying {
        Retrying { store: self.clone(), retry }
    }

    /// This store with another isolation. Above read committed, a session begins its transaction
    /// at once, and may end with [`Error::Deadlock`](crate::Error::Deadlock), so retry it.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// let (orders, customers) = store.with_isolation(diesel_uow::Isolation::RepeatableRead).read_only(|session| {
    ///     Ok::<_, diesel_uow::Error>((session.repository::<Order>().len()?, session.repository::<Customer>().len()?))
    /// })?;
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn with_isolation(&self, isolation: Isolation) -> Self {
        self.with(|options| options.transaction.isolation = isolation)
    }

    /// This store, refusing a unit of work that adds, changes or removes more aggregates than
    /// `limit` with [`Error::TooManyChanges`](crate::Error::TooManyChanges). What was flushed counts
    /// too, and each bulk call counts all that it touches.
    #[must_use]
    pub fn with_change_limit(&self, limit: u64) -> Self {
        self.with(|options| options.change_limit = Some(limit))
    }

    /// This store, calling `observer` after each commit that changed something, with all that it
    /// changed. It runs on the committing thread, once the connection is back in the pool.
    ///
    /// It is not called after [`Error::OutcomeUnknown`](crate::Error::OutcomeUnknown), or if the
    /// process dies first. Raise an event for what must not be missed. A panic in it reaches the
    /// caller and skips the later observers, and the commit stands.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// let (sender, committed) = std::sync::mpsc::channel();
    /// let store = store.with_observer(move |changes| drop(sender.send(changes.to_string())));
    ///
    /// store.unit_of_work(|session| session.repository::<Order>().of_id(&id).map(|order| order.unwrap().status = Status::Paid))?;
    /// assert_eq!(committed.recv().unwrap(), "~ Order 1, version 1 -> 2: status 'open' -> 'paid'");
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn with_observer(&self, observer: impl Fn(&ChangeSet) + Send + Sync + 'static) -> Self {
        self.with(|options| options.observers.push(std::sync::Arc::new(observer)))
    }

    /// This store, writing what each unit of work changes to the table `uow_audit`, in the same
    /// transaction. Of a field with `#[uow(mask)]`, it only stores that it changed.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// let store = store.with_audit();
    /// store.with_actor("support").unit_of_work(|session| session.repository::<Order>().remove(&id))?;
    ///
    /// let trail = store.read_only(|session| session.repository::<Order>().audit_trail(&id))?;
    /// assert_eq!(trail[0].actor.as_deref(), Some("support"));
    /// # Ok(()) }
    /// ```
    #[cfg(feature = "json")]
    #[must_use]
    pub fn with_audit(&self) -> Self {
        self.with(|options| options.is_audited = true)
    }

    /// This store, naming who acts: in `created_by` and `updated_by` fields, and in the audit trail.
    #[must_use]
    pub fn with_actor(&self, actor: impl Into<String>) -> Self {
        self.with(|options| options.actor = Some(actor.into()))
    }

    /// This store as one tenant sees it. Its sessions read and write only that tenant's aggregates
    /// of each type with a `#[uow(tenant)]` field. [`Session::diesel`](crate::Session::diesel) is
    /// not scoped.
    ///
    /// ```
    /// #[derive(diesel_uow::Aggregate)]
    /// #[uow(table = "notes")]
    /// struct Note { #[uow(tenant)] company: String, #[uow(id)] id: i64 }
    ///
    /// let store = diesel_uow::Store::in_memory();
    /// let note = Note { company: "acme".into(), id: 1 };
    /// store.for_tenant("acme").unit_of_work(|session| session.repository::<Note>().add_all([note]))?;
    ///
    /// assert!(!store.for_tenant("zenith").read_only(|session| session.repository::<Note>().contains(&1))?);
    /// # Ok::<_, diesel_uow::Error>(())
    /// ```
    #[must_use]
    pub fn for_tenant(&self, tenant: impl Tenant) -> Self {
        let tenancy = match tenant.stored(Seal) {
            (ty, Ok(value)) if !value.is_null() => Tenancy::One(ty.kind, value.into_owned()),
            _ => Tenancy::None,
        };
        self.with(|options| options.tenancy = tenancy)
    }

    /// This store with every tenant's aggregates in reach, for administration. Looking up an id
    /// that several tenants have is [`Error::SeveralMatch`](crate::Error::SeveralMatch).
    #[must_use]
    pub fn across_tenants(&self) -> Self {
        self.with(|options| options.tenancy = Tenancy::All)
    }
}
