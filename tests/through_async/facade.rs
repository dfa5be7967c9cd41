//! Types with the names and methods of the blocking API, each of which calls its async twin and waits for it.

#![allow(missing_docs, clippy::type_complexity, clippy::len_without_is_empty, reason = "the library documents them")]

/// Methods that hand their arguments to the method of the same name on `.0`, and wait for its future.
macro_rules! awaited {
    ($($name:ident $([$($generic:tt)*])? ($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        pub fn $name $(<$($generic)*>)? (&mut self, $($argument: $type),*) -> Result<$output> {
            crate::facade::wait(self.0.$name($($argument),*))
        }
    )*};
}

/// Methods of a builder, which do the same to `.0`.
macro_rules! options {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {$(
        pub fn $name(self, $($argument: $type),*) -> Self {
            Self(self.0.$name($($argument),*))
        }
    )*};
}

pub mod outbox;
pub mod pool;
pub mod query;
pub mod repository;
pub mod session;
pub mod store;
pub mod transfer;

use std::sync::LazyLock;

use tokio::runtime::{Builder, Runtime};

/// Polls on the test's own thread, so that a test's closure can wait again inside.
pub fn wait<F: Future>(future: F) -> F::Output {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Builder::new_multi_thread().enable_all().build().unwrap());
    let _inside = RUNTIME.enter();
    pollster::block_on(future)
}
