//! Gives a store handlers, with their types erased.

use std::any::{Any, TypeId};
use std::sync::Arc;

use super::Store;
use crate::error::Source;
use crate::session::Session;
use crate::session::handlers::{Handler, Handling};
use crate::waiting::Reply;

/// Tells the compiler that the closure's result may borrow from its arguments.
fn erased<S, F: for<'a> Fn(&'a mut S, &'a dyn Any) -> Handling<'a>>(call: F) -> Arc<F> {
    Arc::new(call)
}

impl Store {
    /// This store, calling `handler` for each event of its type that an aggregate has raised, right before the commit.
    ///
    /// The type is that of the elements of an `#[uow(events)]` field. A handler works in the same transaction. It may
    /// change aggregates, which may raise more events. Its error rolls everything back.
    /// [Use cases](crate::guide::use_cases#handlers) has the rules.
    ///
    /// ```
    /// use diesel_uow::{Aggregate, Error, Session, Store};
    ///
    /// struct SeatTaken { row: i32 }
    ///
    /// #[derive(Aggregate)]
    /// #[uow(table = "tickets")]
    /// struct Ticket { #[uow(id)] id: i64, #[uow(events = "local")] events: Vec<SeatTaken> }
    ///
    /// #[derive(Debug, PartialEq, thiserror::Error)]
    /// #[error("there is no such row")]
    /// struct NoSuchRow;
    ///
    /// let store = Store::in_memory()
    ///     .with_handler(|_: &mut Session, seat: &SeatTaken| if seat.row > 20 { Err(NoSuchRow) } else { Ok(()) });
    ///
    /// let ticket = Ticket { id: 1, events: vec![SeatTaken { row: 21 }] };
    /// let error: Error = store.unit_of_work(|session| session.repository::<Ticket>().add_all([ticket])).unwrap_err();
    /// assert_eq!(error.into_handler_error::<NoSuchRow>()?, NoSuchRow);
    /// # Ok::<_, Error>(())
    /// ```
    #[must_use]
    pub fn with_handler<Event: 'static, E: Into<Source>>(
        &self,
        handler: impl Fn(&mut Session, &Event) -> Result<(), E> + Send + Sync + 'static,
    ) -> Self {
        let call = erased(move |session: &mut Session, event| {
            Reply::now(event.downcast_ref().map_or(Ok(()), |event| handler(session, event).map_err(Into::into)))
        });
        self.with(|options| options.handlers.push((TypeId::of::<Event>(), Handler::Blocking(call))))
    }
}

#[cfg(feature = "tokio")]
mod asynchronous {
    use super::*;
    use crate::session::AsyncSession;
    use crate::store::asynchronous::AsyncStore;

    /// An async function or closure whose future is `Send`. That cannot be said of an `AsyncFn`.
    #[diagnostic::on_unimplemented(message = "the future of this handler is not `Send`")]
    pub trait SendHandler<'a, Event: 'a, E>: FnOnce(&'a mut AsyncSession, &'a Event) -> Self::Future {
        type Future: Future<Output = Result<(), E>> + Send + 'a;
    }

    impl<'a, Event: 'a, E, F, Fut> SendHandler<'a, Event, E> for F
    where
        F: FnOnce(&'a mut AsyncSession, &'a Event) -> Fut,
        Fut: Future<Output = Result<(), E>> + Send + 'a,
    {
        type Future = Fut;
    }

    impl AsyncStore {
        /// As [`Store::with_handler`]. Each event gets a clone of the handler, so share its state through an `Arc`.
        ///
        /// ```
        /// use diesel_uow::{AsyncSession, AsyncStore, Error};
        ///
        /// struct SeatTaken { row: i32 }
        ///
        /// let venue = String::from("Globe");
        /// let store = AsyncStore::in_memory().with_handler(async move |session: &mut AsyncSession, seat: &SeatTaken| {
        ///     println!("row {} in the {venue}", seat.row);
        ///     session.flush().await
        /// });
        /// ```
        #[must_use]
        pub fn with_handler<Event: 'static, E: Into<Source>, F>(&self, handler: F) -> Self
        where
            F: AsyncFnOnce(&mut AsyncSession, &Event) -> Result<(), E> + Clone + Send + Sync + 'static,
            F: for<'a> SendHandler<'a, Event, E>,
        {
            Self(self.0.with(|options| options.handlers.push((TypeId::of::<Event>(), of_async(handler)))))
        }
    }

    fn of_async<Event: 'static, E: Into<Source>>(
        handler: impl for<'a> SendHandler<'a, Event, E> + Clone + Send + Sync + 'static,
    ) -> Handler {
        Handler::Async(erased(move |session: &mut AsyncSession, event| match event.downcast_ref() {
            Some(event) => {
                let handling = handler.clone()(session, event);
                Reply::later(async move { handling.await.map_err(Into::into) })
            }
            None => Reply::now(Ok(())),
        }))
    }
}
