//! The numbers in an aggregate's rows that no field holds, and that a write needs.

use std::collections::HashMap;
use std::sync::Arc;

use super::Key;
use super::relinked::Links;
use crate::value::Value;

/// Most aggregates have none.
#[derive(Debug, Clone, Default)]
pub(crate) struct RowNumbers(Option<Box<Maps>>);

#[derive(Debug, Clone, Default)]
struct Maps {
    /// Of those lists that other tools numbered with gaps, ties or from another start, by table and link.
    positions: HashMap<(usize, Key), Vec<Value<'static>>>,
    /// Of children that have their own, by table and full key.
    versions: HashMap<(usize, Key), i64>,
    links: Option<Arc<Links>>,
}

impl RowNumbers {
    pub fn positions(&self, table: usize, link: impl FnOnce() -> Key) -> Option<&[Value<'static>]> {
        self.0.as_ref()?.positions.get(&(table, link())).map(Vec::as_slice)
    }

    /// Each list, with its table and link.
    pub fn all_positions(&self) -> impl Iterator<Item = (usize, &[Value<'static>], &[Value<'static>])> {
        let lists = self.0.iter().flat_map(|maps| &maps.positions);
        lists.map(|((table, link), positions)| (*table, &link[..], &positions[..]))
    }

    pub fn set_positions(&mut self, table: usize, link: Key, positions: Vec<Value<'static>>) {
        self.0.get_or_insert_default().positions.insert((table, link), positions);
    }

    /// `None` unless it was loaded through a relinked shape, and not written since.
    pub fn links(&self) -> Option<&Arc<Links>> {
        self.0.as_ref()?.links.as_ref()
    }

    pub fn set_links(&mut self, links: Links) {
        self.0.get_or_insert_default().links = Some(Arc::new(links));
    }

    pub fn version(&self, table: usize, key: Key) -> Option<i64> {
        self.0.as_ref()?.versions.get(&(table, key)).copied()
    }

    /// Takes the versions in `read` in the place of its own.
    pub fn keep_versions(&mut self, read: &Self) {
        for ((table, key), version) in read.0.iter().flat_map(|maps| &maps.versions) {
            self.set_version(*table, key.clone(), *version);
        }
    }

    pub fn forget_version(&mut self, table: usize, key: impl FnOnce() -> Key) {
        if let Some(maps) = &mut self.0 {
            maps.versions.remove(&(table, key()));
        }
    }

    pub fn set_version(&mut self, table: usize, key: Key, version: i64) {
        self.0.get_or_insert_default().versions.insert((table, key), version);
    }
}
