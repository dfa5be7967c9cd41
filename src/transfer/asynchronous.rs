//! Exports, imports and transfers for async code.

use std::path::Path;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::spawn_blocking;

use super::copy::Job;
use super::export::export;
use super::io::Async;
use super::{Existing, Import, Progress, Report, Selection, Verification};
use crate::error::Result;
use crate::spec::Cursor;
use crate::store::asynchronous::{AsyncStore, abandoned};
use crate::waiting::joined;

impl AsyncStore {
    /// As [`Store::export`](crate::Store::export).
    pub async fn export(&self, selection: &Selection, output: impl AsyncWrite) -> Result<u64> {
        export(&self.0, selection, Async(Box::pin(output))).await
    }

    /// As [`Store::import`](crate::Store::import).
    pub fn import<'a>(&'a self, selection: &'a Selection) -> AsyncImport<'a> {
        AsyncImport(self.0.import(selection))
    }

    /// As [`Store::transfer_to`](crate::Store::transfer_to).
    pub fn transfer_to<'a>(&'a self, target: &'a Self, selection: &'a Selection) -> AsyncTransfer<'a> {
        AsyncTransfer { job: Job::new(&self.0, &target.0, selection), on_progress: Box::new(|_| ()) }
    }

    /// As [`Store::persist`](crate::Store::persist), on one of the runtime's blocking threads. Once begun, it runs to
    /// its end even if the future is dropped.
    pub async fn persist(&self, path: impl AsRef<Path>, selection: &Selection) -> Result<u64> {
        let (store, path, selection) = (self.0.clone(), path.as_ref().to_owned(), selection.clone());
        joined(spawn_blocking(move || store.persist(path, &selection))).await.ok_or_else(abandoned)?
    }

    /// As [`Store::in_memory_from`](crate::Store::in_memory_from), on one of the runtime's blocking threads.
    pub async fn in_memory_from(path: impl AsRef<Path>, selection: &Selection) -> Result<Self> {
        let (store, path, selection) = (Self::in_memory().0, path.as_ref().to_owned(), selection.clone());
        joined(spawn_blocking(move || store.filled_from(&path, &selection))).await.ok_or_else(abandoned)?.map(Self)
    }
}

/// From [`AsyncStore::import`]. It works as an [`Import`] does.
#[derive(Debug)]
#[must_use]
pub struct AsyncImport<'a>(Import<'a>);

impl AsyncImport<'_> {
    /// As [`Import::existing`].
    pub fn existing(self, existing: Existing) -> Self {
        Self(self.0.existing(existing))
    }

    /// As [`Import::in_chunks`].
    pub fn in_chunks(self, chunk_size: u32) -> Self {
        Self(self.0.in_chunks(chunk_size))
    }

    /// As [`Import::line_limit`].
    pub fn line_limit(self, bytes: usize) -> Self {
        Self(self.0.line_limit(bytes))
    }

    /// As [`Import::read`].
    pub async fn read(self, input: impl AsyncRead) -> Result<Report> {
        self.0.run(Async(Box::pin(input))).await
    }
}

/// From [`AsyncStore::transfer_to`]. It works as a [`Transfer`](super::Transfer) does.
#[must_use]
pub struct AsyncTransfer<'a> {
    job: Job<'a>,
    on_progress: Box<dyn FnMut(&Progress) + Send + 'a>,
}

impl<'a> AsyncTransfer<'a> {
    transfer_options!();

    /// Called after each chunk that is copied.
    pub fn on_progress(self, callback: impl FnMut(&Progress) + Send + 'a) -> Self {
        Self { on_progress: Box::new(callback), ..self }
    }

    /// As [`Transfer::copy`](super::Transfer::copy).
    pub async fn copy(self) -> Result<Report> {
        self.job.copy(self.on_progress).await
    }

    /// As [`Transfer::move_over`](super::Transfer::move_over).
    pub async fn move_over(self) -> Result<Report> {
        self.job.move_over(self.on_progress).await
    }

    /// As [`Transfer::verify`](super::Transfer::verify).
    pub async fn verify(self) -> Result<Verification> {
        self.job.verify().await
    }
}
