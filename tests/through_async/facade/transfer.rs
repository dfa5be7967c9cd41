//! Exports, imports and transfers.

use std::io::{self, Read, Write};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use library::query::Cursor;
pub use library::transfer::*;
use library::{AsyncStore, Result};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::wait;
use crate::Store;

impl Store {
    pub fn export(&self, selection: &Selection, output: impl Write) -> Result<u64> {
        wait(self.0.export(selection, Hesitant::new(output)))
    }

    pub fn import<'a>(&'a self, selection: &'a Selection) -> Import<'a> {
        Import(self.0.import(selection))
    }

    pub fn transfer_to<'a>(&'a self, target: &'a Self, selection: &'a Selection) -> Transfer<'a> {
        Transfer(self.0.transfer_to(&target.0, selection))
    }

    pub fn persist(&self, path: impl AsRef<Path>, selection: &Selection) -> Result<u64> {
        wait(self.0.persist(path, selection))
    }

    pub fn in_memory_from(path: impl AsRef<Path>, selection: &Selection) -> Result<Self> {
        wait(AsyncStore::in_memory_from(path, selection)).map(Self)
    }
}

pub struct Import<'a>(AsyncImport<'a>);

impl Import<'_> {
    options! {
        existing(existing: Existing);
        in_chunks(chunk_size: u32);
        line_limit(bytes: usize);
    }

    pub fn read(self, input: impl Read) -> Result<Report> {
        wait(self.0.read(Hesitant::new(input)))
    }
}

pub struct Transfer<'a>(AsyncTransfer<'a>);

impl<'a> Transfer<'a> {
    options! {
        chunk_size(chunk_size: u32);
        existing(existing: Existing);
        resume_from(cursor: impl Into<Option<Cursor>>);
        on_progress(callback: impl FnMut(&Progress) + Send + 'a);
    }

    pub fn copy(self) -> Result<Report> {
        wait(self.0.copy())
    }

    pub fn move_over(self) -> Result<Report> {
        wait(self.0.move_over())
    }

    pub fn verify(self) -> Result<Verification> {
        wait(self.0.verify())
    }
}

/// A blocking reader or writer as an async one, which is not ready at every other poll.
struct Hesitant<T> {
    inner: Box<T>,
    is_ready: bool,
}

impl<T> Hesitant<T> {
    fn new(inner: T) -> Self {
        Self { inner: Box::new(inner), is_ready: true }
    }

    fn poll<R>(&mut self, context: &Context<'_>, work: impl FnOnce(&mut T) -> R) -> Poll<R> {
        self.is_ready = !self.is_ready;
        if self.is_ready {
            return Poll::Ready(work(&mut self.inner));
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }
}

impl<R: Read> AsyncRead for Hesitant<R> {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.get_mut()
            .poll(context, |input| input.read(buffer.initialize_unfilled()).map(|length| buffer.advance(length)))
    }
}

impl<W: Write> AsyncWrite for Hesitant<W> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.get_mut().poll(context, |output| output.write(bytes))
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().poll(context, Write::flush)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}
