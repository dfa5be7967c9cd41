//! From a file to a store.

mod completion;

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::mem::discriminant;

use super::format::{self, Fault};
use super::io::{Blocking, Input};
use super::lines::Lines;
use super::parcel::Parcel;
use super::references::{self, Reference};
use super::side::{IfEqual, Side};
use super::{Existing, Report, Selection};
use crate::backend::Isolation::ReadCommitted;
use crate::backend::Release;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::waiting::block_on;

/// From [`Store::import`].
///
/// It builds each aggregate, so your conversions and validation hook check it. No observer or audit
/// trail sees an import, and it raises no event.
#[derive(Debug)]
#[must_use]
pub struct Import<'a> {
    store: &'a Store,
    selection: &'a Selection,
    existing: Existing,
    chunk_size: Option<u32>,
    line_limit: usize,
}

impl Store {
    /// Starts an import of what [`export`](Self::export) wrote. A type that the selection lacks is
    /// an error, and an aggregate that does not satisfy its specification is skipped.
    pub fn import<'a>(&'a self, selection: &'a Selection) -> Import<'a> {
        Import { store: self, selection, existing: Existing::Fail, chunk_size: None, line_limit: 64 << 20 }
    }
}

/// How many aggregates, and how many bytes of lines, are written at a time.
const BATCH: usize = 1000;
const BATCH_BYTES: usize = 16 << 20;

impl Import<'_> {
    /// What to do with an id that the store has. The default is [`Existing::Fail`].
    pub fn existing(self, existing: Existing) -> Self {
        Self { existing, ..self }
    }

    /// Commits after this many aggregates, so that an error leaves the chunks before it stored. To
    /// go on after one, import again with [`Existing::Skip`].
    pub fn in_chunks(self, chunk_size: u32) -> Self {
        Self { chunk_size: Some(chunk_size), ..self }
    }

    /// The most bytes that a line may have. The default is 64 MiB.
    pub fn line_limit(self, bytes: usize) -> Self {
        Self { line_limit: bytes, ..self }
    }

    /// Reads the file, and stores all of it or nothing. What is wrong with it is [`Error::Import`].
    pub fn read(self, input: impl Read) -> Result<Report> {
        block_on(self.run(Blocking(input)))
    }

    pub(super) async fn run(self, input: impl Input) -> Result<Report> {
        if self.chunk_size == Some(0) {
            return Err(Error::usage("the size of a chunk must be at least 1"));
        }
        let (parts, mut lines) =
            (self.selection.parts(&self.store.options.tenancy)?, Lines::new(input, self.line_limit).await?);
        let (number, header) =
            lines.next().await?.ok_or_else(|| Fault::at("", "the file is empty, and needs a header").on(1))?;
        let announced = format::read_header(header).map_err(|fault| fault.on(number))?;

        let mut side = Side::open(self.store, &parts, ReadCommitted).await?;
        let mut batch =
            Batch { references: references::read(&mut side).await?, existing: self.existing, ..Batch::default() };
        let size = self.chunk_size.map_or(BATCH, |size| size as usize);
        // Two hashes stand for a key, so that a million cost little memory.
        let (hashers, mut seen, mut growth) = ([RandomState::new(), RandomState::new()], HashSet::new(), 1);
        while let Some((number, line)) = lines.next().await? {
            let parcel = format::read_line(line, &parts).map_err(|fault| fault.on(number))?;
            let (label, part) = (parcel.label(), &parts[parcel.part]);
            if !seen.insert(hashers.each_ref().map(|hasher| hasher.hash_one(&label))) {
                return Err(
                    Fault::at("data", format!("an earlier line has {} {} too", part.shape.name, label.1)).on(number)
                );
            }
            // Following references takes it apart, which shows two children with one key.
            let sound = if batch.references.is_empty() { Ok(()) } else { parcel.rows(part).map(drop) };
            match sound
                .and_then(|()| completion::complete(part, parcel))
                .map_err(|error| Fault::from(error).on(number))?
            {
                Some(parcel) => batch.push(parcel, number, line.len()),
                None => batch.report.skipped += 1,
            }
            if batch.parcels.len() < size * growth && (self.chunk_size.is_some() || batch.bytes < BATCH_BYTES * growth)
            {
                continue;
            }
            // What it refers to may be yet to come.
            if batch.unmet(&mut side).await?.is_some() {
                growth *= 2;
                continue;
            }
            growth = 1;
            batch.write(&mut side).await?;
            if self.chunk_size.is_some() {
                side.commit_written().await?;
                side = Side::open(self.store, &parts, ReadCommitted).await?;
            }
        }
        if let Some(announced) = announced.filter(|&announced| announced > seen.len() as u64) {
            let reason = format!(
                "the file is cut short: it ends after {} of {announced} aggregates. If you took lines out, drop \"count\" from the header",
                seen.len()
            );
            return Err(Fault::at("", reason).on(lines.number));
        }
        batch.write(&mut side).await?;
        side.commit_written().await.map(|()| batch.report)
    }
}

#[derive(Default)]
struct Batch {
    references: Vec<Reference>,
    existing: Existing,
    parcels: Vec<Parcel>,
    /// The line of each.
    lines: Vec<u64>,
    bytes: usize,
    report: Report,
}

impl Batch {
    fn push(&mut self, parcel: Parcel, line: u64, bytes: usize) {
        self.parcels.push(parcel);
        self.lines.push(line);
        self.bytes += bytes;
    }

    /// The line and the field of a reference to what is neither here nor stored.
    async fn unmet(&self, side: &mut Side<'_>) -> Result<Option<(u64, &'static str)>> {
        for reference in &self.references {
            let unmet = reference.unmet(side, &self.parcels).await?;
            for (parcel, &line) in self.parcels.iter().zip(&self.lines).filter(|_| !unmet.is_empty()) {
                if reference.from.has_any(side.parts, parcel, &unmet)? {
                    return Ok(Some((line, reference.from.name(side.parts))));
                }
            }
        }
        Ok(None)
    }

    async fn write(&mut self, side: &mut Side<'_>) -> Result<()> {
        if !self.parcels.is_empty() {
            match self.attempt(side, self.parcels.len(), Release::Keep).await? {
                Ok(report) => self.report.add(report),
                Err(error) => return Err(self.blame(side, error).await?),
            }
        }
        (self.parcels, self.lines, self.bytes) = Default::default();
        Ok(())
    }

    /// Writes the first few under a savepoint. The inner error is a refusal of what they hold.
    async fn attempt(&self, side: &mut Side<'_>, count: usize, release: Release) -> Result<Result<Report>> {
        side.storage.savepoint().await?;
        match side.write(&self.parcels[..count], self.existing, IfEqual::Refuse).await {
            Err(error) if !is_refusal(&error) || !side.storage.has_savepoint() => Err(error),
            outcome => {
                side.storage.release(if outcome.is_ok() { release } else { Release::Undo }).await.map(|()| outcome)
            }
        }
    }

    /// A database does not say which row of a statement it refused, so the batch is halved until it shows.
    async fn blame(&self, side: &mut Side<'_>, mut error: Error) -> Result<Error> {
        if matches!(error, Error::Reference { .. })
            && let Some((line, field)) = self.unmet(side).await?
        {
            return Ok(Fault::at(field, error).on(line));
        }
        let (mut sound, mut refused) = (0, self.parcels.len());
        while refused - sound > 1 {
            let middle = sound.midpoint(refused);
            match self.attempt(side, middle, Release::Undo).await? {
                Err(same) if discriminant(&same) == discriminant(&error) => (refused, error) = (middle, same),
                _ => sound = middle,
            }
        }
        Ok(Fault::from(error).on(self.lines[sound]))
    }
}

fn is_refusal(error: &Error) -> bool {
    use Error::{Check, Duplicate, Invalid, NoWriteOrder, Reference, Tenant, Value};
    matches!(
        error,
        Duplicate { .. }
            | Reference { .. }
            | Check { .. }
            | Value { .. }
            | Invalid { .. }
            | Tenant { .. }
            | NoWriteOrder { .. }
    )
}
