//! From one store to another, a chunk at a time.

use super::parcel::Parcel;
use super::references::{self, Reference};
use super::selection::Part;
use super::side::{IfEqual, Side};
use super::{Existing, Report, Selection, removal};
use crate::backend::Isolation::ReadCommitted;
use crate::error::{Error, Result};
use crate::spec::{Cursor, Query};
use crate::store::Store;
use crate::waiting::block_on;

/// From [`Store::transfer_to`].
///
/// Each chunk is a transaction of the target, and each aggregate is from one committed state of the
/// source. No hook, observer or audit trail sees a transfer, and it raises no event.
#[must_use]
pub struct Transfer<'a> {
    job: Job<'a>,
    on_progress: Box<dyn FnMut(&Progress) + 'a>,
}

/// How far a copy has come. All up to here is committed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Progress {
    /// How many aggregates this run has been through.
    pub done: u64,
    /// How many it had before it when it started.
    pub total: u64,
    /// Where to resume.
    pub cursor: Cursor,
}

/// How the source's aggregates compare with the target's, in version and in every value.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Verification {
    /// How many are the same.
    pub same: u64,
    /// How many the target lacks.
    pub missing: u64,
    /// How many differ.
    pub different: u64,
    /// The first hundred that are missing or differ, each by type and id.
    pub examples: Vec<String>,
}

impl Verification {
    /// Whether the target has all of them as the source does.
    pub fn is_complete(&self) -> bool {
        self.missing + self.different == 0
    }
}

impl Store {
    /// Starts a copy, a move or a comparison from this store to another, which has the tables.
    /// Types with tenants need a tenant, or [`across_tenants`](Self::across_tenants), on both.
    pub fn transfer_to<'a>(&'a self, target: &'a Self, selection: &'a Selection) -> Transfer<'a> {
        Transfer { job: Job::new(self, target, selection), on_progress: Box::new(|_| ()) }
    }
}

/// The options that both kinds of transfer have.
macro_rules! transfer_options {
    () => {
        /// How many aggregates share a transaction. The default is 1,000. A chunk grows by those that
        /// it refers to and that would come later.
        pub fn chunk_size(mut self, chunk_size: u32) -> Self {
            self.job.chunk_size = chunk_size;
            self
        }

        /// What to do with an id that the target has. The default is [`Existing::Fail`].
        pub fn existing(mut self, existing: Existing) -> Self {
            self.job.existing = existing;
            self
        }

        /// Starts after the cursor of an earlier run with the same stores and selection.
        pub fn resume_from(mut self, cursor: impl Into<Option<Cursor>>) -> Self {
            self.job.cursor = cursor.into();
            self
        }
    };
}

impl<'a> Transfer<'a> {
    transfer_options!();

    /// Called after each chunk that is copied.
    pub fn on_progress(self, callback: impl FnMut(&Progress) + 'a) -> Self {
        Self { on_progress: Box::new(callback), ..self }
    }

    /// Copies. An error ends it, and the chunks before it stay.
    pub fn copy(self) -> Result<Report> {
        block_on(self.job.copy(self.on_progress))
    }

    /// Copies, and then deletes from the source each aggregate that is the same on both sides while
    /// both are locked, and that no row which stays refers to.
    pub fn move_over(self) -> Result<Report> {
        block_on(self.job.move_over(self.on_progress))
    }

    /// Compares, and writes nothing. It does not look for what only the target has.
    pub fn verify(self) -> Result<Verification> {
        block_on(self.job.verify())
    }
}

/// A transfer without its callback.
pub(super) struct Job<'a> {
    source: &'a Store,
    target: &'a Store,
    selection: &'a Selection,
    pub chunk_size: u32,
    pub existing: Existing,
    pub cursor: Option<Cursor>,
}

impl<'a> Job<'a> {
    pub fn new(source: &'a Store, target: &'a Store, selection: &'a Selection) -> Self {
        Self { source, target, selection, chunk_size: 1000, existing: Existing::Fail, cursor: None }
    }

    /// See [`Transfer::copy`].
    pub async fn copy(self, on_progress: impl FnMut(&Progress)) -> Result<Report> {
        let parts = self.parts()?;
        self.copy_parts(&parts, on_progress).await
    }

    /// See [`Transfer::move_over`].
    pub async fn move_over(self, on_progress: impl FnMut(&Progress)) -> Result<Report> {
        let parts = self.parts()?;
        if let Some(part) = parts.iter().find(|part| part.shape.forbids_removal) {
            return Err(Error::RemovalForbidden { aggregate: part.shape.name });
        }
        parts.iter().try_for_each(|part| part.shape.check_writable())?;
        // What cannot be removed safely is refused before anything is copied.
        removal::incoming(&mut Side::open(self.source, &parts, ReadCommitted).await?).await?;
        let report = self.copy_parts(&parts, on_progress).await?;
        let queries = parts.iter().map(|part| self.query(part)).collect::<Result<Vec<_>>>()?;
        let (removed, left) = removal::remove(self.source, self.target, &parts, &queries).await?;
        Ok(Report { removed, left, ..report })
    }

    /// See [`Transfer::verify`].
    pub async fn verify(self) -> Result<Verification> {
        let (parts, mut verification) = (self.parts()?, Verification::default());
        for (index, part) in parts.iter().enumerate() {
            let mut query = self.query(part)?;
            while let Some(parcels) = self.next(&parts, index, &mut query).await? {
                let present =
                    Side::open(self.target, &parts, ReadCommitted).await?.counterparts(&parcels, None).await?;
                for parcel in &parcels {
                    let is_same = present.get(&parcel.label()).map(|other| parcel.is_same(other, part));
                    *match is_same {
                        None => &mut verification.missing,
                        Some(false) => &mut verification.different,
                        Some(true) => &mut verification.same,
                    } += 1;
                    if is_same != Some(true) && verification.examples.len() < 100 {
                        verification.examples.push(format!("{} {}", part.shape.name, parcel.root.key));
                    }
                }
            }
        }
        Ok(verification)
    }

    fn parts(&self) -> Result<Vec<Part>> {
        if self.chunk_size == 0 {
            return Err(Error::usage("the size of a chunk must be at least 1"));
        }
        self.selection.parts(&self.target.options.tenancy)?;
        self.selection.parts(&self.source.options.tenancy)
    }

    fn query(&self, part: &Part) -> Result<Query> {
        Ok(Query { limit: Some(self.chunk_size.into()), ..part.query_in_any_order(&self.source.options.tenancy)? })
    }

    async fn next(&self, parts: &[Part], part: usize, query: &mut Query) -> Result<Option<Vec<Parcel>>> {
        Side::open(self.source, parts, ReadCommitted).await?.next(part, query).await
    }

    async fn copy_parts(&self, parts: &[Part], mut on_progress: impl FnMut(&Progress)) -> Result<Report> {
        let references = references::read(&mut Side::open(self.target, parts, ReadCommitted).await?).await?;
        let work = self.work(parts, &references::order(parts.len(), &references))?;
        let mut total = 0;
        for (part, query) in &work {
            let rest =
                query.after.iter().fold(query.filter.clone(), |filter, after| filter.and(query.order.after(after)));
            total += self.source.storage(ReadCommitted).await?.count(parts[*part].shape, &rest).await?;
        }
        let (mut report, mut done) = (Report::default(), 0);
        for (nth, (part, query)) in work.iter().enumerate() {
            let is_ahead = |reference: &&Reference| work[nth..].iter().any(|(part, _)| *part == reference.to.part);
            let (ahead, mut query) = (Vec::from_iter(references.iter().filter(is_ahead)), query.clone());
            while let Some(mut parcels) = self.next(parts, *part, &mut query).await? {
                done += parcels.len() as u64;
                report.add(match self.write(parts, &mut parcels, &ahead).await {
                    // The source may have gained what it refers to since that type was copied.
                    Err(Error::Reference { .. }) => {
                        self.write(parts, &mut parcels, &Vec::from_iter(&references)).await?
                    }
                    written => written?,
                });
                let cursor = Cursor::at(parts[*part].shape, &query, query.after.as_deref().unwrap_or_default());
                on_progress(&Progress { done, total: total.max(done), cursor });
            }
        }
        // One that was fetched early is met again in its turn.
        Ok(Report { skipped: done.saturating_sub(report.added + report.replaced), ..report })
    }

    /// The parts that are left after the cursor, each with its query.
    fn work(&self, parts: &[Part], order: &[usize]) -> Result<Vec<(usize, Query)>> {
        let mut work = order.iter().map(|&part| Ok((part, self.query(&parts[part])?))).collect::<Result<Vec<_>>>()?;
        let Some(cursor) = &self.cursor else { return Ok(work) };
        let mut places = work.iter().enumerate();
        let place = places.find_map(|(nth, (part, query))| Some((nth, cursor.values(parts[*part].shape, query).ok()?)));
        let (nth, after) = place.ok_or(Error::Cursor { reason: "it belongs to a transfer of another selection" })?;
        work[nth].1.after = Some(after);
        Ok(work.split_off(nth))
    }

    async fn write(&self, parts: &[Part], parcels: &mut Vec<Parcel>, references: &[&Reference]) -> Result<Report> {
        let (mut source, mut target) = (
            Side::open(self.source, parts, ReadCommitted).await?,
            Side::open(self.target, parts, ReadCommitted).await?,
        );
        references::gather(&mut source, parcels, references, Some(&mut target)).await?;
        source.storage.end().await;
        let report = target.write(parcels, self.existing, IfEqual::Skip).await?;
        target.commit_written().await.map(|()| report)
    }
}
