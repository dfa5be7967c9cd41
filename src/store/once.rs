//! Units of work that run only once for each key.

use std::fmt::Display;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Retry, Retrying, Store};
use crate::backend::Isolation;
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::session::handlers::Handled;
use crate::session::once;
use crate::session::{AsyncSession, Session, Setback};
use crate::spec::{Filter, Op};
use crate::storage::library::once as column;
use crate::value::{Value, calendar};
use crate::waiting::block_on;

/// From [`Store::once`]. `S` is the kind of store that it came from.
#[derive(Debug, Clone)]
#[must_use]
pub struct Once<S = Store> {
    store: S,
    key: String,
}

enum Claim {
    Ours(Session),
    /// With the first result, as JSON.
    Done(String),
}

impl Store {
    /// A unit of work that runs only once for this key and the store's tenant. A repeat runs nothing, and gets the
    /// first result.
    ///
    /// The key and the result are stored with the work, in the table `uow_once`. A failed attempt leaves the key free.
    /// [Use cases](crate::guide::use_cases#commands-that-run-once) has the rules.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// let add_one = || store.once("request-7").unit_of_work(|session| {
    ///     let line = &mut session.repository::<Order>().of_id(&id)?.unwrap().lines[1];
    ///     line.quantity += 1;
    ///     Ok::<_, diesel_uow::Error>(line.quantity)
    /// });
    /// assert_eq!([add_one()?, add_one()?], [2, 2]);
    /// # Ok(()) }
    /// ```
    pub fn once(&self, key: impl Display) -> Once {
        Once { store: self.clone(), key: key.to_string() }
    }

    /// Deletes the keys of [`once`](Self::once) that are at least this old, and gives their number. A repeat with such
    /// a key runs again. Without a tenant, it deletes those of all.
    pub fn prune_once(&self, age: Duration) -> Result<u64> {
        block_on(self.prune_keys(age))
    }

    async fn prune_keys(&self, age: Duration) -> Result<u64> {
        let before = Value::Timestamp(self.options.now().saturating_sub(calendar::micros_in(age)));
        let old = Filter::Compare(column::RECORDED_AT, Op::Le, before).and(self.options.tenancy.records());
        self.prune(column::shape(), &old).await
    }

    async fn run_once<S: Handled, T: Serialize + DeserializeOwned, E: From<Error>>(
        &self,
        key: &str,
        facade: fn(Session) -> S,
        work: impl AsyncFnOnce(&mut S) -> Result<T, E>,
    ) -> (Result<T, E>, Setback) {
        match self.claim(key).await {
            Ok((key, Claim::Ours(session))) => AsyncSession::run_claimed(facade(session), key, work).await,
            Ok((key, Claim::Done(result))) => (once::read(&key, &result).map_err(E::from), Setback::Other),
            Err(error) => (Err(error.into()), Setback::Other),
        }
    }

    /// No work has run yet, so a lost race can be tried again. A new session then sees the winner.
    async fn claim(&self, key: &str) -> Result<(Key, Claim)> {
        let (key, retry, mut attempt) = (once::key_of(&self.options, key)?, Retry::default().on_duplicate(), 1);
        loop {
            match self.try_to_claim(&key).await {
                Err(error)
                    if retry.goes_on(attempt, retry.covers(Setback::of(&error)), self.backend.waiting()).await =>
                {
                    attempt += 1
                }
                claim => return claim.map(|claim| (key, claim)),
            }
        }
    }

    /// It looks at read committed. A serializable look for a missing key would clash with the inserts of other keys.
    async fn try_to_claim(&self, key: &Key) -> Result<Claim> {
        let mut session = self.with_isolation(Isolation::ReadCommitted).session();
        if let Some(result) = session.0.first_result(key).await? {
            return Ok(Claim::Done(result));
        }
        if self.options.transaction.isolation != Isolation::ReadCommitted {
            session.0.rollback().await;
            session = self.session();
        }
        session.0.claim(key).await.map(|()| Claim::Ours(session))
    }
}

impl Retrying {
    /// As [`Store::once`].
    pub fn once(&self, key: impl Display) -> Once<Self> {
        Once { store: self.clone(), key: key.to_string() }
    }
}

impl Once {
    /// As [`Store::unit_of_work`], unless one with this key has been committed.
    pub fn unit_of_work<T: Serialize + DeserializeOwned, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T, E>,
    ) -> Result<T, E> {
        block_on(self.store.run_once(&self.key, |session| session, async |session| work(session))).0
    }
}

impl Once<Retrying> {
    /// As [`Retrying::unit_of_work`], unless one with this key has been committed.
    pub fn unit_of_work<T: Serialize + DeserializeOwned, E: From<Error>>(
        &self,
        mut work: impl FnMut(&mut Session) -> Result<T, E>,
    ) -> Result<T, E> {
        let store = &self.store.store;
        self.store.run(|| block_on(store.run_once(&self.key, |session| session, async |session| work(session))))
    }
}

#[cfg(feature = "tokio")]
mod asynchronous {
    use super::*;
    use crate::store::asynchronous::{AsyncRetrying, AsyncStore};

    impl AsyncStore {
        /// As [`Store::once`].
        pub fn once(&self, key: impl Display) -> Once<Self> {
            Once { store: self.clone(), key: key.to_string() }
        }

        /// As [`Store::prune_once`].
        pub async fn prune_once(&self, age: Duration) -> Result<u64> {
            self.0.prune_keys(age).await
        }
    }

    impl AsyncRetrying {
        /// As [`Store::once`].
        pub fn once(&self, key: impl Display) -> Once<Self> {
            Once { store: self.clone(), key: key.to_string() }
        }
    }

    impl Once<AsyncStore> {
        /// As [`AsyncStore::unit_of_work`], unless one with this key has been committed.
        pub async fn unit_of_work<T: Serialize + DeserializeOwned, E: From<Error>>(
            &self,
            work: impl AsyncFnOnce(&mut AsyncSession) -> Result<T, E>,
        ) -> Result<T, E> {
            self.store.0.run_once(&self.key, core_of, work).await.0
        }
    }

    impl Once<AsyncRetrying> {
        /// As [`AsyncRetrying::unit_of_work`], unless one with this key has been committed.
        pub async fn unit_of_work<T: Serialize + DeserializeOwned, E: From<Error>>(
            &self,
            work: impl AsyncFn(&mut AsyncSession) -> Result<T, E> + Clone,
        ) -> Result<T, E> {
            let (store, mut made) = (&self.store.store().0, 0);
            loop {
                match store.run_once(&self.key, core_of, work.clone()).await {
                    (Err(_), setback) if store.tries_again(self.store.retry, &mut made, setback).await => {}
                    (outcome, _) => return outcome,
                }
            }
        }
    }

    fn core_of(session: Session) -> AsyncSession {
        session.0
    }
}
