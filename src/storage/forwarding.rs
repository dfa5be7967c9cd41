//! The calls that are the same for every storage format. `Transaction` says what each does.
//!
//! A shape here is a stored one: that of tables, or the head or the events of another format.

use super::Storage;
use crate::backend::{Lent, Release, Statements};
use crate::change::{Change, ChangeSet};
use crate::error::{Result, Source};
use crate::mapping::{Key, Shape};
use crate::spec::Filter;
use crate::value::Value;
use crate::waiting::Reply;

impl Storage {
    pub fn begin(&mut self) -> Reply<'_, Result<()>> {
        self.0.begin()
    }

    pub fn savepoint(&mut self) -> Reply<'_, Result<()>> {
        self.0.savepoint()
    }

    pub fn release(&mut self, release: Release) -> Reply<'_, Result<()>> {
        self.0.release(release)
    }

    pub fn has_savepoint(&self) -> bool {
        self.0.has_savepoint()
    }

    pub fn is_sound(&self) -> bool {
        self.0.is_sound()
    }

    pub fn verify<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        self.0.verify(changes)
    }

    pub fn preview<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<Statements>> {
        self.0.preview(changes)
    }

    pub fn flush<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        self.0.flush(changes)
    }

    pub fn insert_numbered<'a>(&'a mut self, change: &'a Change) -> Reply<'a, Result<Value<'static>>> {
        self.0.insert_numbered(change)
    }

    pub fn time_digits(&mut self, shape: &'static Shape, column: usize) -> Reply<'_, Result<u32>> {
        self.0.time_digits(shape, column)
    }

    pub fn commit<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        self.0.commit(changes)
    }

    pub fn end(&mut self) -> Reply<'_, ()> {
        self.0.end()
    }

    pub fn lend(&mut self) -> Reply<'_, Result<Lent<'_>>> {
        self.0.lend()
    }

    pub fn take_back(&mut self, failure: Option<Source>) -> Reply<'_, Result<()>> {
        self.0.take_back(failure)
    }

    pub fn update_where<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        values: &'a [(usize, Value<'static>)],
    ) -> Reply<'a, Result<Vec<Key>>> {
        self.0.update_where(shape, filter, values)
    }

    pub fn remove_where<'a>(&'a mut self, shape: &'static Shape, filter: &'a Filter) -> Reply<'a, Result<Vec<Key>>> {
        self.0.remove_where(shape, filter)
    }
}

/// For the outbox, and for moving data.
#[cfg(feature = "json")]
impl Storage {
    pub fn update_records<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        values: &'a [(usize, Value<'static>)],
    ) -> Reply<'a, Result<u64>> {
        self.0.update_records(shape, filter, values)
    }

    pub fn binding(
        &mut self,
        shape: &'static Shape,
    ) -> Reply<'_, Result<Option<std::sync::Arc<crate::catalog::Binding>>>> {
        self.0.binding(shape)
    }

    pub fn incoming(&mut self, shape: &'static Shape) -> Reply<'_, Result<Vec<crate::backend::Incoming>>> {
        self.0.incoming(shape)
    }

    pub fn referred_to<'a>(
        &'a mut self,
        nth: usize,
        key: &'a crate::backend::Incoming,
        going: &'a [(&'static Shape, Vec<Key>)],
    ) -> Reply<'a, Result<Vec<Key>>> {
        self.0.referred_to(nth, key, going)
    }

    pub fn flush_confined<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        self.0.flush_confined(changes)
    }

    pub fn advance_sequences(&mut self, shape: &'static Shape) -> Reply<'_, Result<()>> {
        self.0.advance_sequences(shape)
    }
}
