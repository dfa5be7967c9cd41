//! The calls that are the same for every storage format. `Transaction` says what each does.
//!
//! A shape here is a stored one: that of tables, or the head or the events of another format.

use super::Storage;
use crate::backend::Release;
use crate::backend::{Borrower, Statements};
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::{Key, Shape};
use crate::spec::Filter;
use crate::value::Value;

impl Storage {
    pub async fn begin(&mut self) -> Result<()> {
        self.0.begin()
    }

    pub async fn savepoint(&mut self) -> Result<()> {
        self.0.savepoint()
    }

    pub async fn release(&mut self, release: Release) -> Result<()> {
        self.0.release(release)
    }

    pub fn has_savepoint(&self) -> bool {
        self.0.has_savepoint()
    }

    pub fn is_sound(&self) -> bool {
        self.0.is_sound()
    }

    pub async fn verify(&mut self, changes: &ChangeSet) -> Result<()> {
        self.0.verify(changes)
    }

    pub async fn preview(&mut self, changes: &ChangeSet) -> Result<Statements> {
        self.0.preview(changes)
    }

    pub async fn flush(&mut self, changes: &ChangeSet) -> Result<()> {
        self.0.flush(changes)
    }

    pub async fn commit(&mut self, changes: &ChangeSet) -> Result<()> {
        self.0.commit(changes)
    }

    pub async fn end(&mut self) {
        self.0.end()
    }

    pub async fn lend(&mut self, borrower: Borrower<'_>) -> Result<()> {
        self.0.lend(borrower)
    }

    pub async fn update_where(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: &[(usize, Value<'static>)],
    ) -> Result<Vec<Key>> {
        self.0.update_where(shape, filter, values)
    }

    pub async fn remove_where(&mut self, shape: &'static Shape, filter: &Filter) -> Result<Vec<Key>> {
        self.0.remove_where(shape, filter)
    }
}

/// For the outbox, and for moving data.
#[cfg(feature = "json")]
impl Storage {
    pub async fn update_records(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        values: &[(usize, Value<'static>)],
    ) -> Result<u64> {
        self.0.update_records(shape, filter, values)
    }

    pub async fn binding(&mut self, shape: &'static Shape) -> Result<Option<std::sync::Arc<crate::catalog::Binding>>> {
        self.0.binding(shape)
    }

    pub async fn incoming(&mut self, shape: &'static Shape) -> Result<Vec<crate::backend::Incoming>> {
        self.0.incoming(shape)
    }

    pub async fn referred_to(
        &mut self,
        nth: usize,
        key: &crate::backend::Incoming,
        going: &[(&'static Shape, Vec<Key>)],
    ) -> Result<Vec<Key>> {
        self.0.referred_to(nth, key, going)
    }

    pub async fn flush_confined(&mut self, changes: &ChangeSet) -> Result<()> {
        self.0.flush_confined(changes)
    }

    pub async fn advance_sequences(&mut self, shape: &'static Shape) -> Result<()> {
        self.0.advance_sequences(shape)
    }
}
