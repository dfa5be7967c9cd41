//! From the ids that a user gives to keys, which start with the tenant if the type has one.

use std::collections::HashMap;

use super::{UntypedRepository, queries};
use crate::error::{Error, Result};
use crate::mapping::{Key, Shape};
use crate::session::scope::Removed;
use crate::spec::{Filter, Query};
use crate::value::Value;

pub(in crate::session) async fn of_id(repository: &mut UntypedRepository, id: Key) -> Result<Key> {
    match (repository.map.codec.shape)()?.tenant {
        None => Ok(id),
        Some(_) => Ok(of_ids(repository, vec![id], Removed::Excluded).await?.remove(0)),
    }
}

/// Across tenants, an id that none of them has gets NULL for a tenant.
pub(in crate::session) async fn of_ids(
    repository: &mut UntypedRepository,
    ids: Vec<Key>,
    removed: Removed,
) -> Result<Vec<Key>> {
    let shape = repository.shape()?;
    let under = |tenant: &Value<'static>, id: &Key| [tenant].into_iter().chain(id.iter()).cloned().collect();
    match repository.scope()?.tenant {
        _ if shape.tenant.is_none() => Ok(ids),
        Some(tenant) => Ok(ids.iter().map(|id| under(tenant, id)).collect()),
        None => {
            let mut owners = owners(repository, shape, &ids, removed).await?;
            let key = |id: &Key| match &owners.entry(id.clone()).or_default()[..] {
                [] => Ok(under(&Value::Null, id)),
                [key] => Ok(key.clone()),
                [a, b, ..] => Err(Error::SeveralMatch { aggregate: shape.name, ids: [a.to_string(), b.to_string()] }),
            };
            ids.iter().map(key).collect()
        }
    }
}

/// The keys of all tenants, by id.
async fn owners(
    repository: &mut UntypedRepository,
    shape: &'static Shape,
    ids: &[Key],
    removed: Removed,
) -> Result<HashMap<Key, Vec<Key>>> {
    let parts = shape.id().iter().enumerate();
    let parts = parts.map(|(part, &column)| Filter::one_of(column, ids.iter().map(|id| id[part].clone()).collect()));
    let mut owners: HashMap<Key, Vec<Key>> = HashMap::new();
    let query = Query::new(shape, parts.fold(Filter::Always(true), Filter::and));
    let query = if removed == Removed::Included { query } else { repository.scope()?.query(&query)? };
    for hit in queries::merged_hits(repository, &query, Some(&[]), queries::Reader::Caller).await? {
        let id = hit.values[1..].iter().cloned().collect();
        owners.entry(id).or_default().push(hit.values.into_iter().collect());
    }
    Ok(owners)
}
