//! Moving aggregates between stores, and to and from files, with their versions and tenants.
//!
//! ```
//! # include!("doctest_fixture.rs");
//! use diesel_uow::Store;
//! use diesel_uow::transfer::Selection;
//!
//! # fn main() -> Result<(), diesel_uow::Error> {
//! # let (source, _) = shop()?;
//! let selection = Selection::new().all::<Customer>().matching(&Order::fields().status().eq(Status::Open));
//!
//! let target = Store::in_memory();
//! assert_eq!(source.transfer_to(&target, &selection).copy()?.added, 2);
//!
//! let mut file = Vec::new();
//! target.export(&selection, &mut file)?;
//! assert_eq!(Store::in_memory().import(&selection).read(&file[..])?.added, 2);
//! # Ok(()) }
//! ```

#[macro_use]
mod copy;

#[cfg(feature = "tokio")]
mod asynchronous;
mod export;
mod format;
mod import;
mod io;
mod lines;
mod parcel;
mod references;
mod removal;
mod selection;
mod side;

#[cfg(feature = "tokio")]
pub use self::asynchronous::{AsyncImport, AsyncTransfer};
pub use self::copy::{Progress, Transfer, Verification};
pub use self::import::Import;
pub use self::selection::Selection;

/// What to do with an aggregate whose id the target has already.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Existing {
    /// Stop with an error. A copy passes over one that is the same in every way.
    #[default]
    Fail,
    /// Keep the target's.
    Skip,
    /// Store the new one in its place, with the new one's version. A writer that holds that same
    /// version would not notice, so do this while no one works on the target.
    Replace,
}

/// How many aggregates a copy, a move or an import did what with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Report {
    /// New to the target.
    pub added: u64,
    /// Stored in the place of another.
    pub replaced: u64,
    /// Not written: the target had it, or an import's selection did not want it.
    pub skipped: u64,
    /// Removed from the source by a move.
    pub removed: u64,
    /// Left in the source by a move: it differs at the target, is locked, or is still referred to.
    pub left: u64,
}

impl Report {
    fn add(&mut self, other: Self) {
        self.added += other.added;
        self.replaced += other.replaced;
        self.skipped += other.skipped;
    }
}
