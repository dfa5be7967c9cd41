//! Puts what a session asks and writes in the terms of relinked shapes.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use super::SqlTransaction;
use crate::backend::sql::execute::queries::Executor;
use crate::catalog::Binding;
use crate::change::{Change, ChangeSet};
use crate::error::Result;
use crate::plan;
use crate::spec::{Filter, Query};

impl Executor<'_> {
    pub(super) fn relinked<'f>(&self, filter: &'f Filter) -> Cow<'f, Filter> {
        let shape = self.schema.binding.shape;
        if shape.relinked.is_some() { Cow::Owned(filter.relinked(shape, 0)) } else { Cow::Borrowed(filter) }
    }

    pub(super) fn relinked_query<'q>(&self, query: &'q Query) -> Cow<'q, Query> {
        match self.relinked(&query.filter) {
            Cow::Owned(filter) => Cow::Owned(Query { filter, ..query.clone() }),
            Cow::Borrowed(_) => Cow::Borrowed(query),
        }
    }
}

impl SqlTransaction {
    /// An aggregate that was flushed before is loaded again for its links. The session has it locked.
    pub(super) async fn relinked(&mut self, changes: &ChangeSet, bindings: &[Arc<Binding>]) -> Result<ChangeSet> {
        let (mut loaded, place) = (HashMap::new(), |change: &Change| std::ptr::from_ref(change.shape).addr());
        for shape in
            Vec::from_iter(bindings.iter().map(|binding| binding.shape).filter(|shape| shape.relinked.is_some()))
        {
            let own = changes.stored().filter(|change| std::ptr::eq(change.shape, shape.declared()));
            let keys =
                Vec::from_iter(own.filter(|change| plan::needs_links(change, shape)).map(|change| change.key.clone()));
            for stored in self.ask_as_bound(shape, async |executor| executor.load(&keys).await).await? {
                let declared = std::ptr::from_ref(shape.declared()).addr();
                loaded.extend(stored.numbers.links().cloned().map(|links| ((declared, stored.key), links)));
            }
        }
        plan::relinked(changes, bindings, |change| loaded.get(&(place(change), change.key.clone())))
    }
}
