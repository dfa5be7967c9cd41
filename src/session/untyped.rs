//! A repository without its Rust type, so that its code is compiled once for all aggregates.
//!
//! It joins an identity map to the session's transaction, and looks aggregates up by key. Each other
//! kind of work is a module of functions on it.

pub(super) mod absent;
pub(super) mod bulk;
#[cfg(feature = "json")]
pub(super) mod history;
pub(super) mod identities;
pub(super) mod keys;
pub(super) mod locks;
pub(super) mod queries;
pub(super) mod removal;

use std::collections::{HashMap, HashSet};

use self::identities::Reserve;
use super::context::SessionContext;
use super::identity_map::{IdentityMap, Slot, Stamping, mark_on};
use super::options::SessionOptions;
use super::scope::{Removed, Scope};
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::{Codec, Key, Object, Shape};
use crate::spec::Filter;

pub(crate) struct UntypedRepository {
    context: SessionContext,
    pub(super) map: IdentityMap,
    reserve: Reserve,
}

impl UntypedRepository {
    pub(super) fn new(context: SessionContext, codec: Codec) -> Self {
        Self { context, map: IdentityMap::new(codec), reserve: Reserve::default() }
    }

    /// Fails if the session is finished, the mapping is wrong, or a tenant is missing.
    pub(super) fn scope(&self) -> Result<Scope<'_>> {
        self.context.check()?;
        let shape = (self.map.codec.shape)()?;
        Ok(Scope { shape, tenant: self.context.options.tenancy.of(shape)? })
    }

    fn shape(&self) -> Result<&'static Shape> {
        self.scope().map(|scope| scope.shape)
    }

    /// For each key, its slot if it is a member. Those that are not known yet load together.
    pub async fn find(&mut self, keys: &[Key]) -> Result<Vec<Option<Slot>>> {
        self.load(keys, Removed::Excluded).await?;
        Ok(keys.iter().map(|key| self.map.member(key)).collect())
    }

    pub async fn find_one(&mut self, key: Key) -> Result<Option<Slot>> {
        let (shape, keys) = (self.shape()?, std::slice::from_ref(&key));
        if self.map.known(&key).is_some() {
            self.refresh(keys).await?;
        } else if !key[0].is_null() {
            let loaded = self.context.read(async |transaction| transaction.load(shape, keys).await).await?;
            self.take_in(loaded, Removed::Excluded)?;
        }
        Ok(self.map.member(&key))
    }

    /// The members among the keys, each once, in the order of the keys.
    pub async fn find_distinct(&mut self, keys: &[Key]) -> Result<Vec<Slot>> {
        let mut seen = HashSet::with_capacity(keys.len());
        Ok(self.find(keys).await?.into_iter().flatten().filter(|&slot| seen.insert(slot)).collect())
    }

    /// As `find_distinct`, for ids without their tenant.
    pub async fn find_distinct_ids(&mut self, ids: Vec<Key>) -> Result<Vec<Slot>> {
        let keys = keys::of_ids(self, ids, Removed::Excluded).await?;
        self.find_distinct(&keys).await
    }

    async fn load(&mut self, keys: &[Key], removed: Removed) -> Result<()> {
        let shape = self.shape()?;
        self.refresh(keys).await?;
        let mut unknown: Vec<Key> =
            keys.iter().filter(|key| !key[0].is_null() && self.map.known(key).is_none()).cloned().collect();
        if unknown.is_empty() {
            return Ok(());
        }
        unknown.sort_unstable();
        unknown.dedup();
        let loaded = self.context.read(async |transaction| transaction.load(shape, &unknown).await).await?;
        self.take_in(loaded, removed)
    }

    fn take_in(&mut self, mut loaded: Vec<Stored>, removed: Removed) -> Result<()> {
        let scope = self.scope()?;
        loaded.retain(|stored| {
            scope.contains(&stored.key)
                && (removed == Removed::Included || mark_on(scope.shape, &stored.tape).is_none())
        });
        self.map.reserve(loaded.len());
        loaded.into_iter().try_for_each(|stored| self.map.insert_loaded(stored).map(drop))
    }

    /// Reads those of the aggregates again that a cascade or a trigger may have changed.
    async fn refresh(&mut self, keys: &[Key]) -> Result<()> {
        let slots = self.map.in_doubt(keys);
        if slots.is_empty() {
            return Ok(());
        }
        let (shape, keys) = (self.shape()?, Vec::from_iter(slots.iter().map(|&slot| self.map.key(slot).clone())));
        let loaded = self.context.read(async |transaction| transaction.load(shape, &keys).await).await?;
        let mut loaded: HashMap<_, _> = loaded.into_iter().map(|stored| (stored.key.clone(), stored)).collect();
        slots.into_iter().zip(keys).try_for_each(|(slot, key)| match loaded.remove(&key) {
            Some(stored) => self.map.catch_up(slot, stored),
            None => self.map.forget(&key),
        })
    }

    /// What a write at this time gives the type's stamps. `None` if it has none.
    pub async fn stamping<'o>(
        &mut self,
        options: &'o SessionOptions,
        time: impl FnOnce() -> i64,
    ) -> Result<Option<Stamping<'o>>> {
        let (shape, mut digits) = ((self.map.codec.shape)()?, Vec::new());
        if shape.stamps.is_empty() {
            return Ok(None);
        }
        for &(column, stamp) in &shape.stamps {
            digits.push(match stamp.is_time() && shape.format.has_field_columns() {
                true => self.context.read(async |transaction| transaction.time_digits(shape, column).await).await?,
                false => 6,
            });
        }
        Ok(Some(Stamping { shape, time: time(), digits, actor: options.actor.as_deref() }))
    }

    /// To be called after the session has written, when no change is pending.
    pub async fn note_side_effects(&mut self) -> Result<()> {
        if self.map.is_empty() {
            return Ok(());
        }
        let shape = (self.map.codec.shape)()?;
        let side_effects = self.context.write(async |transaction| transaction.side_effects(shape).await).await?;
        self.map.set_side_effects(side_effects);
        // The session holds their locks, so what has become of them is its own doing.
        let due = self.map.due_after_flush();
        match self.refresh(&due).await {
            Err(error) => self.context.fail(error).await,
            refreshed => refreshed,
        }
    }

    /// Whether it is a member, and if so the version that the store has, if any.
    pub async fn version(&mut self, key: &Key) -> Result<Option<Option<u64>>> {
        let shape = self.shape()?;
        self.refresh(std::slice::from_ref(key)).await?;
        if self.map.known(key).is_some() {
            return Ok(self.map.member(key).map(|slot| self.map.shown_version(slot)));
        }
        if key[0].is_null()
            || (shape.marker.is_some() && queries::count(self, &Filter::ids(vec![key.clone()])).await? == 0)
        {
            return Ok(None);
        }
        let found =
            self.context.read(async |transaction| transaction.versions(shape, std::slice::from_ref(key)).await).await?;
        Ok(found.into_iter().find(|(found, _)| found == key).map(|(_, version)| Some(version)))
    }

    pub fn check_addable(&self, key: &Key) -> Result<()> {
        let shape = self.shape()?;
        shape.check_writable()?;
        if shape.tenant.is_some() && !self.scope()?.contains(key) {
            return Err(shape.tenant_error(format!("{key} is not the session's to add")));
        }
        Ok(())
    }

    /// Gives the slot, and whether the object is new to the set.
    pub async fn add(&mut self, object: Box<Object>) -> Result<(Slot, bool)> {
        let key = self.map.key_of(&*object)?;
        self.check_addable(&key)?;
        self.refresh(std::slice::from_ref(&key)).await?;
        self.map.add(key, object)
    }

    /// Adds all of them, or none.
    pub async fn add_all(&mut self, objects: Vec<Box<Object>>) -> Result<()> {
        let mut added = Vec::new();
        for object in objects {
            let (slot, is_new) =
                self.add(object).await.inspect_err(|_| added.iter().for_each(|&slot| self.map.undo_add(slot)))?;
            added.extend(is_new.then_some(slot));
        }
        self.context.check()
    }

    /// Returns to where it was before a nested unit of work.
    pub fn undo_frame(&mut self) {
        self.map.undo_frame();
        // The counter that these ids came from may have been rolled back.
        self.reserve = Reserve::default();
    }
}
