//! The unique keys that a mapping declares, kept as its generated schema would keep them.

use std::collections::HashMap;

use super::{MemoryTransaction, Record, Tables, TypeKey};
use crate::error::Result;
use crate::mapping::{Key, Shape};

/// A unique column, with the tenant and the value.
pub(super) type Claim = (usize, Key);

/// For each claim, the aggregates that a transaction has ever given it to.
pub(super) type Claimants = HashMap<(TypeKey, Claim), Vec<Key>>;

impl Record {
    /// A removed aggregate has none, and nor has `None`.
    pub(super) fn claims(&self, shape: &'static Shape) -> Vec<Claim> {
        if shape.root().unique.is_empty() {
            return Vec::new();
        }
        let row = self.candidate(shape);
        let is_live = !shape.is_removed(&row.values);
        let filled = shape.root().unique.iter().filter(|&&column| is_live && !row.values[column].is_null());
        filled.map(|&column| (column, Key::from_iter(row.pick(shape.within_tenant(column))))).collect()
    }
}

impl MemoryTransaction {
    /// Fails if an aggregate that was written shares a claim with another, in a committed state under this transaction's work.
    pub(super) fn check_unique(&self, tables: &Tables, shape: &'static Shape, key: &Key) -> Result<()> {
        if shape.root().unique.is_empty() {
            return Ok(());
        }
        let claims = |key| self.record(tables, shape, key).map(|record| record.claims(shape)).unwrap_or_default();
        for claim in claims(key) {
            let committed = tables.get(&TypeKey(shape)).and_then(|table| table.holders.get(&claim));
            let mut others =
                self.claimants.get(&(TypeKey(shape), claim.clone())).into_iter().flatten().chain(committed);
            if others.any(|other| other != key && claims(other).contains(&claim)) {
                return Err(shape.duplicate_in(shape.within_tenant(claim.0), key));
            }
        }
        Ok(())
    }
}
