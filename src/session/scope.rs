//! What a session may reach: one tenant's aggregates, and of those the ones that are not removed.
//!
//! Every filter passes through `Scope::filter` on its way to the store, and every id through `untyped::keys`.

use super::identity_map::marker_value;
use crate::error::{Error, Result};
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::value::Value;

pub(super) struct Scope<'a> {
    pub shape: &'static Shape,
    /// `None` if the type has no tenants, or if all are in reach.
    pub tenant: Option<&'a Value<'static>>,
}

/// Whether a look-up also finds the aggregates that are logically removed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Removed {
    Excluded,
    Included,
}

impl Scope<'_> {
    pub fn contains(&self, key: &Key) -> bool {
        self.tenant.is_none_or(|tenant| key[0] == *tenant)
    }

    /// A filter that names the removal marker is left to mean what it says. Only the library can write one.
    pub fn filter(&self, filter: &Filter) -> Result<Filter> {
        let mut filter = filter.clone();
        if let Some(marker) = self.shape.marker {
            let mut is_named = false;
            filter.names(0, &mut |table, column| is_named |= (table, column) == (0, marker));
            filter = if is_named { filter } else { (!self.removed()?).and(filter) };
        }
        Ok(match self.shape.tenant.zip(self.tenant) {
            Some((column, tenant)) => Filter::is(column, tenant.clone()).and(filter),
            None => filter,
        })
    }

    pub fn query(&self, query: &Query) -> Result<Query> {
        let (order, after) = (query.order.clone(), query.after.clone());
        Ok(Query { filter: self.filter(&query.filter)?, order, after, ..*query })
    }

    /// Selects those that are logically removed.
    pub fn removed(&self) -> Result<Filter> {
        match self.shape.marker.zip(marker_value(self.shape, Some(0))) {
            Some((marker, flag @ Value::Bool(_))) => Ok(Filter::is(marker, flag)),
            Some((marker, _)) => Ok(!Filter::IsNull(marker)),
            None => Err(Error::usage(format!(
                "{} is not removed logically. Give it #[uow(removed_at = \"...\")] or #[uow(removed_flag = \"...\")]",
                self.shape.name
            ))),
        }
    }
}
