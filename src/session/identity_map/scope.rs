//! What a session may reach: one tenant's aggregates, and of those the ones that are not removed.
//!
//! Every id passes through `keys` and every filter through `scoped` on its way to the store.

use std::collections::HashMap;

use super::IdentityMap;
use crate::error::{Error, Result};
use crate::mapping::{Key, Shape};
use crate::spec::{Filter, Query};
use crate::value::Value;

impl IdentityMap {
    pub(super) fn tenant(&self, shape: &Shape) -> Result<Option<&Value<'static>>> {
        self.context.options.tenancy.of(shape)
    }

    pub(super) fn is_in_scope(&self, shape: &Shape, key: &Key) -> bool {
        self.tenant(shape).is_ok_and(|tenant| tenant.is_none_or(|tenant| key[0] == *tenant))
    }

    /// No field leads to the removal marker, so a filter that names it is ours, and means it.
    pub fn scoped(&self, filter: &Filter) -> Result<Filter> {
        let (shape, mut filter) = (self.shape()?, filter.clone());
        if let Some(marker) = shape.marker {
            let mut is_named = false;
            filter.names(0, &mut |table, column| is_named |= (table, column) == (0, marker));
            filter = if is_named { filter } else { (!self.removed()?).and(filter) };
        }
        Ok(match shape.tenant.zip(self.tenant(shape)?) {
            Some((column, tenant)) => Filter::is(column, tenant.clone()).and(filter),
            None => filter,
        })
    }

    /// The key of an id, which starts with the tenant if the type has one.
    pub fn key(&mut self, id: Key) -> Result<Key> {
        if (self.codec.shape)()?.tenant.is_none() { Ok(id) } else { Ok(self.keys(vec![id])?.remove(0)) }
    }

    pub fn keys(&mut self, ids: Vec<Key>) -> Result<Vec<Key>> {
        self.keys_among(ids, false)
    }

    /// Across tenants, an id that none of them has gets NULL for a tenant.
    pub(super) fn keys_among(&mut self, ids: Vec<Key>, even_if_removed: bool) -> Result<Vec<Key>> {
        let shape = self.shape()?;
        let under = |tenant: &Value<'static>, id: &Key| [tenant].into_iter().chain(id.iter()).cloned().collect();
        match self.tenant(shape)? {
            _ if shape.tenant.is_none() => Ok(ids),
            Some(tenant) => Ok(ids.iter().map(|id| under(tenant, id)).collect()),
            None => {
                let mut owners = self.owners(shape, &ids, even_if_removed)?;
                let key = |id: &Key| match &owners.entry(id.clone()).or_default()[..] {
                    [] => Ok(under(&Value::Null, id)),
                    [key] => Ok(key.clone()),
                    [a, b, ..] => {
                        Err(Error::SeveralMatch { aggregate: shape.name, ids: [a.to_string(), b.to_string()] })
                    }
                };
                ids.iter().map(key).collect()
            }
        }
    }

    /// The keys of all tenants, by id.
    fn owners(&mut self, shape: &'static Shape, ids: &[Key], even_if_removed: bool) -> Result<HashMap<Key, Vec<Key>>> {
        let parts = shape.id().iter().enumerate();
        let parts =
            parts.map(|(part, &column)| Filter::one_of(column, ids.iter().map(|id| id[part].clone()).collect()));
        let mut owners: HashMap<Key, Vec<Key>> = HashMap::new();
        let query = Query::new(shape, parts.fold(Filter::Always(true), Filter::and));
        let query = if even_if_removed { query } else { self.scoped_query(&query)? };
        for hit in self.merged_hits(&query, Some(&[]))? {
            let id = hit.values[1..].iter().cloned().collect();
            owners.entry(id).or_default().push(hit.values.into_iter().collect());
        }
        Ok(owners)
    }
}
