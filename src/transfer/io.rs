//! The reader of an import and the writer of an export, be they blocking or async.

use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::task::{Context, Poll};

pub(super) trait Input {
    fn poll_read(&mut self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>>;
}

pub(super) trait Output {
    fn poll_write(&mut self, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>>;

    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>>;
}

/// Gives 0 at the end.
pub(super) async fn read(input: &mut impl Input, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match poll_fn(|context| input.poll_read(context, buffer)).await {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

pub(super) async fn write_all(output: &mut impl Output, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match poll_fn(|context| output.poll_write(context, bytes)).await {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => bytes = &bytes[written..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

pub(super) async fn flush(output: &mut impl Output) -> io::Result<()> {
    poll_fn(|context| output.poll_flush(context)).await
}

pub(super) struct Blocking<T>(pub T);

impl<R: Read> Input for Blocking<R> {
    fn poll_read(&mut self, _: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.read(buffer))
    }
}

impl<W: Write> Output for Blocking<W> {
    fn poll_write(&mut self, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.write(bytes))
    }

    fn poll_flush(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.flush())
    }
}

#[cfg(feature = "tokio")]
pub(super) struct Async<T>(pub std::pin::Pin<Box<T>>);

#[cfg(feature = "tokio")]
impl<R: tokio::io::AsyncRead> Input for Async<R> {
    fn poll_read(&mut self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let mut buffer = tokio::io::ReadBuf::new(buffer);
        self.0.as_mut().poll_read(context, &mut buffer).map_ok(|()| buffer.filled().len())
    }
}

#[cfg(feature = "tokio")]
impl<W: tokio::io::AsyncWrite> Output for Async<W> {
    fn poll_write(&mut self, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.0.as_mut().poll_write(context, bytes)
    }

    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.as_mut().poll_flush(context)
    }
}
