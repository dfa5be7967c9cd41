//! Finders and batches.

use std::cell::RefCell;

use futures_util::StreamExt;
pub use library::query::*;
use library::{Error, Mapping, Result, Retry, Specification};
use ref_cast::RefCast;

use super::wait;
use crate::{Session, Store};

pub struct Finder<'r, M, O>(pub AsyncFinder<'r, M, O>);

impl<'r, M: Mapping, O: Output<M>> Finder<'r, M, O> {
    options! { sort_by(sort: Sort<M>); }

    pub fn view(self) -> Finder<'r, M, Viewed> {
        Finder(self.0.view())
    }

    pub fn select<P: Projection<M>>(self, fields: P) -> Finder<'r, M, Selected<P, impl Fn(P::Row) -> P::Row>> {
        Finder(self.0.select(fields))
    }

    pub fn select_into<P: Projection<M>, T, F: Fn(P::Row) -> T>(
        self,
        fields: P,
        build: F,
    ) -> Finder<'r, M, Selected<P, F>> {
        Finder(self.0.select_into(fields, build))
    }

    pub fn all(self) -> Result<Vec<O::Item<'r>>> {
        wait(self.0.all())
    }

    pub fn first(self) -> Result<Option<O::Item<'r>>> {
        wait(self.0.first())
    }

    pub fn page(self, number: u64, size: u32) -> Result<Page<O::Item<'r>>> {
        wait(self.0.page(number, size))
    }

    pub fn slice(self, number: u64, size: u32) -> Result<Slice<O::Item<'r>>> {
        wait(self.0.slice(number, size))
    }

    pub fn after(self, cursor: Option<&Cursor>, size: u32) -> Result<KeysetPage<O::Item<'r>>> {
        wait(self.0.after(cursor, size))
    }

    pub fn stream(self) -> Result<impl Iterator<Item = Result<O::Owned>>> {
        self.0.stream().map(|mut stream| std::iter::from_fn(move || wait(stream.next())))
    }
}

impl<'r, M: Mapping> Finder<'r, M, Lent> {
    pub fn claim(self, count: u32) -> Result<Vec<&'r mut M::Aggregate>> {
        wait(self.0.claim(count))
    }
}

pub struct Batch<'a, M>(AsyncBatch<'a, M>);

impl Store {
    pub fn batch<M: Mapping>(&self, specification: &Specification<M>) -> Batch<'_, M> {
        Batch(self.0.batch(specification))
    }
}

impl<'a, M: Mapping> Batch<'a, M> {
    options! {
        chunk_size(chunk_size: u32);
        retrying(retry: Retry);
        resume_from(cursor: impl Into<Option<Cursor>>);
        on_progress(callback: impl FnMut(&Progress) + Send + 'a);
    }

    pub fn for_each<E: From<Error>>(self, work: impl FnMut(&mut M::Aggregate) -> Result<(), E>) -> Result<u64, E> {
        let work = RefCell::new(work);
        wait(self.0.for_each(async |aggregate| work.borrow_mut()(aggregate)))
    }

    pub fn for_each_chunk<E: From<Error>>(
        self,
        work: impl FnMut(&mut Session, &[M::Id]) -> Result<(), E>,
    ) -> Result<u64, E> {
        let work = RefCell::new(work);
        wait(self.0.for_each_chunk(async |session, ids| work.borrow_mut()(Session::ref_cast_mut(session), ids)))
    }
}
