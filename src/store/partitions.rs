//! Named specifications, to which the queries that are special cases of them keep.

use super::Store;
use crate::backend::Partition;
use crate::error::{Error, Result};
use crate::mapping::{Mapping, shape_of};
use crate::spec::Specification;
use crate::storage;
use crate::waiting::block_on;

impl Store {
    /// Adds a partition to a repository, for this store and all that share its pool. A query that
    /// is a [special case](Specification::is_special_case_of) of it then reads only its members.
    /// No answer changes.
    ///
    /// In memory it is a set that each commit keeps up. On a database it is the index of
    /// [`partition_sql`](Self::partition_sql), which this creates if it is missing. Call it at each start.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, _) = shop()?;
    /// let open = Order::fields().status().eq(Status::Open);
    /// store.add_partition("open", &open)?;
    ///
    /// let ours = open.and(Order::fields().customer().eq("ada"));
    /// assert_eq!(store.read_only(|session| session.repository::<Order>().count(&ours))?, 1);
    /// # Ok(()) }
    /// ```
    pub fn add_partition<M: Mapping>(&self, name: &str, specification: &Specification<M>) -> Result<()> {
        block_on(self.backend.add_partition(partition(name, specification)?))
    }

    /// The `CREATE INDEX` of a partition on this store's tables, to paste into a migration. What
    /// the database cannot index is [`Error::Unsupported`](crate::Error::Unsupported).
    pub fn partition_sql<M: Mapping>(&self, name: &str, specification: &Specification<M>) -> Result<String> {
        block_on(self.index_of(&partition(name, specification)?))
    }

    pub(super) async fn index_of(&self, partition: &Partition) -> Result<String> {
        let no_sql = || Error::unsupported("the memory store keeps a partition as a set, and has no SQL for it");
        self.sql.as_ref().ok_or_else(no_sql)?.index_of(partition).await
    }
}

pub(super) fn partition<M: Mapping>(name: &str, specification: &Specification<M>) -> Result<Partition> {
    let shape = shape_of::<M>()?;
    let mut partition = Partition { shape: shape.stored(), name: name.to_owned(), filter: specification.resolve()? };
    if name.is_empty() || name.contains('\0') || shape.root().name.name.len() + name.len() > 62 {
        return Err(partition.refused("with the table's, its name must have at most 62 bytes"));
    }
    let no_columns = "of a document or a stream, only the id, the tenant and #[uow(index)] fields have columns";
    partition.filter = storage::stored_filter(shape, &partition.filter).ok_or_else(|| partition.refused(no_columns))?;
    Ok(partition)
}
