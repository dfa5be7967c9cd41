//! The future that the methods of our object-safe traits return.

use std::pin::Pin;
use std::task::{Context, Poll};

/// An answer that is there already costs no allocation.
#[must_use]
pub(crate) struct Reply<'a, T>(State<'a, T>);

enum State<'a, T> {
    Now(Option<T>),
    Later(Pin<Box<dyn Future<Output = T> + Send + 'a>>),
}

impl<'a, T> Reply<'a, T> {
    pub fn now(answer: T) -> Self {
        Self(State::Now(Some(answer)))
    }

    pub fn later(future: impl Future<Output = T> + Send + 'a) -> Self {
        Self(State::Later(Box::pin(future)))
    }
}

impl<T> Unpin for Reply<'_, T> {}

impl<T> Future for Reply<'_, T> {
    type Output = T;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        match &mut self.0 {
            State::Now(answer) => Poll::Ready(answer.take().expect("a reply is not polled after it is ready")),
            State::Later(future) => future.as_mut().poll(context),
        }
    }
}
