//! A session's bulk calls: each flushes, and then writes by statement.
//!
//! `R` is the kind of repository that the caller uses, since that one holds the aggregates which must be forgotten.

use std::collections::BTreeMap;

use super::AsyncSession;
use super::repositories::AnyRepository;
use super::untyped::{UntypedRepository, bulk, removal};
use crate::error::{Error, Result};
use crate::mapping::{Mapping, shape_of};
use crate::spec::{Assignment, Specification};

impl AsyncSession {
    async fn in_bulk<R: AnyRepository>(
        &mut self,
        write: impl AsyncFnOnce(&mut UntypedRepository) -> Result<u64>,
    ) -> Result<u64> {
        self.flush().await?;
        let count = write(self.repositories.get::<R>().untyped()).await?;
        self.note_side_effects().await.map(|()| count)
    }

    pub(super) async fn update_in<R: AnyRepository, M: Mapping>(
        &mut self,
        specification: &Specification<M>,
        assignments: Vec<Assignment<M>>,
    ) -> Result<u64> {
        let (shape, filter) = (shape_of::<M>()?, specification.resolve()?);
        // The last value for a column wins.
        let values = assignments.into_iter().map(|assignment| assignment.resolve(shape));
        let values = Vec::from_iter(values.collect::<Result<BTreeMap<_, _>>>()?);
        if let Some(&(stamp, _)) = shape.stamps.iter().find(|(stamp, _)| values.iter().any(|(own, _)| own == stamp)) {
            return Err(Error::usage(format!(
                "{} is a stamp, and cannot be assigned",
                shape.root().columns[stamp].field
            )));
        }
        self.in_bulk::<R>(async |untyped| bulk::update_where(untyped, &filter, &values).await).await
    }

    pub(super) async fn remove_in<R: AnyRepository, M: Mapping>(
        &mut self,
        specification: &Specification<M>,
    ) -> Result<u64> {
        let filter = specification.resolve()?;
        self.in_bulk::<R>(async |untyped| removal::bulk_remove(untyped, &filter).await).await
    }

    pub(super) async fn purge_in<R: AnyRepository, M: Mapping>(
        &mut self,
        specification: &Specification<M>,
    ) -> Result<u64> {
        let filter = specification.resolve()?;
        self.in_bulk::<R>(async |untyped| removal::bulk_purge(untyped, filter).await).await
    }
}
