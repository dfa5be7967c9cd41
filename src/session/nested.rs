//! A unit of work inside another, on a savepoint.

use super::Session;
use super::context::SessionContext;
use crate::backend::Release;
use crate::error::Error;

impl Session {
    /// Runs `work` so that its failure can be survived. On `Err`, the database and the tracked
    /// aggregates return to where they were, and the session goes on.
    ///
    /// It flushes before and after, so what the database refuses is an `Err` of this call. An
    /// aggregate that `work` changed is built again from its snapshot, which resets the fields
    /// that are not stored. [`Error::Deadlock`], a lost connection and a panic finish the outer
    /// work too.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// let mut session = store.begin()?;
    /// let attempt = session.nested(|session| {
    ///     let (orders, customers) = session.repositories::<(Order, Customer)>();
    ///     orders.of_id(&id)?.unwrap().status = Status::Paid;
    ///     customers.add(Customer { name: "ada".into(), points: 0 }).map(drop)
    /// });
    /// assert!(matches!(attempt, Err(diesel_uow::Error::Duplicate { .. })));
    /// assert_eq!(session.repository::<Order>().view(&id)?.unwrap().status, Status::Open);
    /// session.commit()
    /// # }
    /// ```
    pub fn nested<T, E: From<Error>>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T, E> {
        self.flush()?;
        self.repositories.context.enter()?;
        self.repositories.untyped().for_each(|untyped| untyped.map.open_frame());
        let flushed = self.repositories.context.written().flushed.len();
        let mut unfinished = Unfinished(Some(self.repositories.context.clone()));
        let outcome = work(self).and_then(|value| Ok(self.flush().map(|()| value)?));
        unfinished.0 = None;

        if outcome.is_err() {
            self.repositories.context.written().flushed.truncate(flushed);
        }
        let left = self.repositories.context.leave(if outcome.is_ok() { Release::Keep } else { Release::Undo });
        self.repositories
            .untyped()
            .for_each(|untyped| if outcome.is_ok() { untyped.map.keep_frame() } else { untyped.undo_frame() });
        outcome.and_then(|value| Ok(left.map(|()| value)?))
    }
}

/// Keeps half of a nested unit of work from being committed after its panic is caught.
struct Unfinished(Option<SessionContext>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.iter().for_each(SessionContext::abandon);
    }
}
