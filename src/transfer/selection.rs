//! Which aggregates of which types.

use std::fmt;
use std::sync::Arc;

use super::format::Layout;
use crate::error::{Error, Result};
use crate::mapping::{Codec, Mapping, Shape};
use crate::session::Tenancy;
use crate::spec::{Filter, Ordering, Query, Specification};
use crate::storage::library::{audit, once, outbox};

/// The aggregates to move, by type. Those that are logically removed are among them.
///
/// An export has the types in this order, so name a type before those that refer to it. An import
/// works either way, but holds an aggregate in memory until those that it refers to have come.
#[derive(Clone, Default)]
#[must_use]
pub struct Selection(Vec<Arc<dyn Fn() -> Result<Part> + Send + Sync>>);

/// One type of a selection.
pub(super) struct Part {
    pub shape: &'static Shape,
    /// `None` for the library's own tables.
    pub codec: Option<Codec>,
    pub filter: Filter,
    pub layout: Layout,
}

impl Selection {
    /// Of nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// And every aggregate of a type.
    pub fn all<M: Mapping>(self) -> Self {
        self.matching(&Specification::<M>::everything())
    }

    /// And those that satisfy a specification.
    pub fn matching<M: Mapping>(mut self, specification: &Specification<M>) -> Self {
        let (specification, codec) = (specification.clone(), Codec::of::<M>());
        self.0.push(Arc::new(move || Ok(Part::new((codec.shape)()?, Some(codec), specification.resolve()?))));
        self
    }

    /// And the messages in the outbox, each of which counts as an aggregate.
    pub fn outbox(mut self) -> Self {
        self.0.push(Arc::new(|| Ok(Part::new(outbox::shape(), None, Filter::Always(true)))));
        self
    }

    /// And the entries of the audit trail, each of which counts as an aggregate.
    pub fn audit_trail(mut self) -> Self {
        self.0.push(Arc::new(|| Ok(Part::new(audit::shape(), None, Filter::Always(true)))));
        self
    }

    /// And the keys of [`Store::once`](crate::Store::once) with their results, each of which counts as an aggregate.
    pub fn once_keys(mut self) -> Self {
        self.0.push(Arc::new(|| Ok(Part::new(once::shape(), None, Filter::Always(true)))));
        self
    }

    /// Each type once, within a store's tenancy.
    pub(super) fn parts(&self, tenancy: &Tenancy) -> Result<Vec<Part>> {
        let mut parts: Vec<Part> = Vec::new();
        for part in &self.0 {
            let part = part()?;
            part.scope(tenancy, part.shape)?;
            match parts.iter_mut().find(|other| other.shape.name == part.shape.name) {
                Some(other) if std::ptr::eq(other.shape, part.shape) => {
                    other.filter = other.filter.clone().or(part.filter)
                }
                Some(_) => {
                    let name = part.shape.name;
                    return Err(Error::usage(format!(
                        "two selected types are called {name}. Give one #[uow(name = \"...\")]"
                    )));
                }
                None => parts.push(part),
            }
        }
        Ok(parts)
    }
}

impl fmt::Debug for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Selection").finish_non_exhaustive()
    }
}

impl Part {
    fn new(shape: &'static Shape, codec: Option<Codec>, filter: Filter) -> Self {
        Self { shape, codec, filter, layout: Layout::of(shape) }
    }

    pub fn stored(&self) -> &'static Shape {
        self.shape.stored()
    }

    /// What a tenancy may reach, on the part's own shape or its stored one.
    pub fn scope(&self, tenancy: &Tenancy, on: &Shape) -> Result<Filter> {
        if self.shape.role.is_library_table() {
            return Ok(tenancy.records());
        }
        Ok(on
            .tenant
            .zip(tenancy.of(self.shape)?)
            .map_or(Filter::Always(true), |(column, tenant)| Filter::is(column, tenant.clone())))
    }

    /// All of it, by id, or in the order of their numbers if the store gives them any.
    pub fn query(&self, tenancy: &Tenancy) -> Result<Query> {
        let filter = self.scope(tenancy, self.shape)?.and(self.filter.clone());
        let order = match self.shape.serial {
            Some(column) => Ordering::by(self.shape, column),
            None => Ordering::new(self.shape, []),
        };
        Ok(Query { order, ..Query::new(self.shape, filter) })
    }

    /// As `query`, in whichever order of ids the store finds best.
    pub fn query_in_any_order(&self, tenancy: &Tenancy) -> Result<Query> {
        let mut query = self.query(tenancy)?;
        query.order.any = !query.filter.orders_uuids();
        Ok(query)
    }
}
