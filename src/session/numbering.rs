//! Adds an aggregate whose id the database gives. That takes an insert, so the session learns of it afterwards.

use super::AsyncSession;
use super::repositories::AnyRepository;
use crate::change::Change;
use crate::error::Result;
use crate::mapping::{Key, Mapping, Object, typed_mut};

impl AsyncSession {
    /// `R` is the kind of repository that the caller uses.
    pub(super) async fn add_numbered_in<R: AnyRepository, M: Mapping>(
        &mut self,
        object: Box<Object>,
    ) -> Result<&mut M::Aggregate> {
        let place = self.repositories.place::<R>();
        let repository = self.repositories.nth(place);
        let key = repository.map.draft(&*object, None)?.key;
        repository.check_addable(&key)?;
        self.flush().await?;
        let (context, repository) = (self.repositories.context.clone(), self.repositories.nth(place));
        let stamping = repository.stamping(&context.options, || context.time()).await?;
        let draft = repository.map.draft(&*object, stamping.as_ref())?;
        let key = match self.insert_numbered(place, &draft).await {
            Ok(key) => key,
            // The row may be there, and the session does not know it.
            Err(error) => return context.fail_unless_finished(error).await,
        };
        // A trigger may have changed it.
        let repository = self.repositories.nth(place);
        let lent = repository.find_one(key).await?.map(|slot| repository.map.lend_one(slot)).transpose()?.flatten();
        lent.map(typed_mut::<M>).ok_or_else(|| draft.shape.ignored(None, &draft.shape.root().name))
    }

    async fn insert_numbered(&mut self, place: usize, draft: &Change) -> Result<Key> {
        let id = self.repositories.context.write(async |transaction| transaction.insert_numbered(draft).await).await?;
        let key = self.repositories.nth(place).map.add_numbered(draft, &id)?;
        let mut changes = self.verified_changes().await?;
        let is_own = |change: &&mut Change| std::ptr::eq(change.shape, draft.shape) && change.key == key;
        changes.aggregates.iter_mut().filter(is_own).for_each(|change| change.is_stored = true);
        self.write_out(&changes).await.map(|()| key)
    }
}
