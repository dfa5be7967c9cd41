//! From a store to a file.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::io::{Blocking, Output, flush, write_all};
use super::side::Side;
use super::{Selection, format};
use crate::backend::Isolation;
use crate::error::{Error, Result};
use crate::session::Tenancy;
use crate::spec::Query;
use crate::store::Store;
use crate::waiting::block_on;

impl Store {
    /// Writes the selection as JSON Lines, all from one committed state, and gives the number of
    /// aggregates. It holds a thousand at a time.
    pub fn export(&self, selection: &Selection, output: impl Write) -> Result<u64> {
        block_on(export(self, selection, Blocking(output)))
    }

    /// Exports every tenant's aggregates to a file, which has either its old content or all of the
    /// new, whatever happens meanwhile. The memory store refuses a selection that lacks a type
    /// which it holds.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("shop.jsonl");
    /// let everything = diesel_uow::transfer::Selection::new().all::<Customer>().all::<Order>();
    /// store.persist(&path, &everything)?;
    ///
    /// let store = diesel_uow::Store::in_memory_from(&path, &everything)?;
    /// assert!(store.read_only(|session| session.repository::<Order>().contains(&id))?);
    /// # Ok(()) }
    /// ```
    pub fn persist(&self, path: impl AsRef<Path>, selection: &Selection) -> Result<u64> {
        if matches!(self.options.tenancy, Tenancy::One(..)) {
            return Err(Error::usage(
                "persist writes every tenant's aggregates, and this store is for one. Use export",
            ));
        }
        let parts = selection.parts(&Tenancy::All)?;
        let is_selected =
            |held| parts.iter().flat_map(|part| part.shape.all_stored()).any(|shape| std::ptr::eq(shape, held));
        if let Some(lost) = self.backend.shapes_held().into_iter().find(|held| !is_selected(*held)) {
            return Err(Error::usage(format!(
                "the store holds {}, which the selection lacks and the file would lose",
                lost.name
            )));
        }
        // Otherwise an older state could be the last to be renamed.
        static ONE_AT_A_TIME: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock();
        // Through a link, it is the file behind it that is replaced.
        let path = fs::canonicalize(&path).unwrap_or_else(|_| path.as_ref().to_owned());
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let draft = folder.join(format!(".uow-{}.tmp", uuid::Uuid::now_v7()));
        let failed = |source: io::Error| Error::Io { action: format!("write {}", path.display()), source };
        let write = || {
            let file = File::create_new(&draft).map_err(failed)?;
            fs::metadata(&path).map_or(Ok(()), |old| file.set_permissions(old.permissions())).map_err(failed)?;
            let count = self.across_tenants().export(selection, &file)?;
            file.sync_all().and_then(|()| fs::rename(&draft, &path)).map_err(failed)?;
            // Not every system can sync a folder.
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
            Ok(count)
        };
        write().inspect_err(|_| drop(fs::remove_file(&draft)))
    }

    /// A memory store with what a file has, as [`persist`](Self::persist) or `export` wrote it.
    pub fn in_memory_from(path: impl AsRef<Path>, selection: &Selection) -> Result<Self> {
        Self::in_memory().filled_from(path.as_ref(), selection)
    }

    pub(super) fn filled_from(self, path: &Path, selection: &Selection) -> Result<Self> {
        let file =
            File::open(path).map_err(|source| Error::Io { action: format!("read {}", path.display()), source })?;
        // All of the file is going to be in memory anyway.
        self.across_tenants().import(selection).line_limit(usize::MAX).read(file).map(|_| self)
    }
}

pub(super) async fn export(store: &Store, selection: &Selection, mut output: impl Output) -> Result<u64> {
    const BLOCK: usize = 8192;
    let parts = selection.parts(&store.options.tenancy)?;
    let queries = parts.iter().map(|part| part.query(&store.options.tenancy)).collect::<Result<Vec<_>>>()?;
    let mut side = Side::open(store, &parts, Isolation::RepeatableRead).await?;
    let failed = |source| Error::Io { action: "write the export".to_owned(), source };
    let count = side.count(&queries).await?;
    let mut text = format::header(count) + "\n";
    for (index, query) in queries.into_iter().enumerate() {
        let mut query = Query { limit: Some(1000), ..query };
        while let Some(parcels) = side.next(index, &mut query).await? {
            for parcel in &parcels {
                text.extend([&parts[index].layout.line(parcel)?, "\n"]);
                if text.len() >= BLOCK {
                    write_all(&mut output, text.as_bytes()).await.map_err(failed)?;
                    text.clear();
                }
            }
        }
    }
    side.storage.end().await;
    write_all(&mut output, text.as_bytes()).await.map_err(failed)?;
    flush(&mut output).await.map_err(failed).map(|()| count)
}
