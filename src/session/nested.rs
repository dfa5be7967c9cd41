//! A unit of work inside another, on a savepoint.

use super::context::SessionContext;
use super::{AsyncSession, Facade};
use crate::backend::Release;
use crate::error::Error;

impl AsyncSession {
    /// Runs `work` so that its failure can be survived.
    /// See [`Session::nested`](crate::Session::nested).
    pub async fn nested<T, E: From<Error>>(
        &mut self,
        work: impl AsyncFnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        run(self, work).await
    }
}

pub(super) async fn run<S: Facade<AsyncSession>, T, E: From<Error>>(
    facade: &mut S,
    work: impl AsyncFnOnce(&mut S) -> Result<T, E>,
) -> Result<T, E> {
    let session = facade.core();
    session.flush().await?;
    session.repositories.context.enter().await?;
    session.repositories.untyped().for_each(|untyped| untyped.map.open_frame());
    let flushed = session.repositories.context.written().flushed.len();
    let waiting = session.events.len();
    let mut unfinished = Unfinished(Some(session.repositories.context.clone()));
    let outcome = match work(facade).await {
        Ok(value) => facade.core().flush().await.map(|()| value).map_err(E::from),
        failed => failed,
    };
    unfinished.0 = None;
    let AsyncSession { repositories, child_ids, events, published, .. } = facade.core();
    if outcome.is_err() {
        // The counter that these ids came from is rolled back.
        child_ids.clear();
        events.truncate(waiting);
        published.clear();
        repositories.context.written().flushed.truncate(flushed);
    }
    let left = repositories.context.leave(if outcome.is_ok() { Release::Keep } else { Release::Undo }).await;
    repositories
        .untyped()
        .for_each(|untyped| if outcome.is_ok() { untyped.map.keep_frame() } else { untyped.undo_frame() });
    outcome.and_then(|value| Ok(left.map(|()| value)?))
}

/// Keeps half of a nested unit of work from being committed after its panic is caught, or its future is dropped.
struct Unfinished(Option<SessionContext>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        drop(self.0.as_ref().and_then(SessionContext::abandon));
    }
}
