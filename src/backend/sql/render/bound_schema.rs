//! All that it takes to write the SQL for one aggregate type: its real tables, and what they were seen to hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::partitions::Predicate;
use super::select::Select;
use super::syntax::Syntax;
use super::varieties::Varieties;
use crate::catalog::Binding;

#[derive(Debug)]
pub(crate) struct BoundSchema {
    pub binding: Arc<Binding>,
    pub select: Select,
    /// The ids and references, each by table and column, that hold UUIDs in other encodings.
    pub uuids_in_other_encodings: Vec<(usize, usize)>,
    pub predicates: Vec<Predicate>,
    pub varieties: Varieties,
    saw_another_encoding: AtomicBool,
}

impl BoundSchema {
    pub fn new(syntax: &'static dyn Syntax, binding: Binding, uuids_in_other_encodings: Vec<(usize, usize)>) -> Self {
        Self {
            select: Select::new(syntax, &binding),
            varieties: Varieties::new(syntax.capabilities(), &binding),
            binding: Arc::new(binding),
            uuids_in_other_encodings,
            predicates: Vec::new(),
            saw_another_encoding: AtomicBool::new(false),
        }
    }

    /// Whether the sample, or any load since, has shown a root's id in another encoding than ours.
    pub fn has_ids_in_other_encodings(&self) -> bool {
        let is_id = |&(table, column): &(usize, usize)| table == 0 && self.binding.shape.root().key.contains(&column);
        self.saw_another_encoding.load(Ordering::Relaxed) || self.uuids_in_other_encodings.iter().any(is_id)
    }

    pub fn saw_another_encoding(&self) {
        self.saw_another_encoding.store(true, Ordering::Relaxed);
    }
}
